"""Typed settings, and reading them from TOML files, whichever editor saved those."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from protocols.errors import OculabError, did_you_mean
from protocols.rig.units import NAMED, volts_per

MAX_FILE_BYTES = 1_000_000
FORMAT = 1
_MOST_PROBLEMS_SHOWN = 10

Text = Annotated[str, Field(max_length=5000)]
Name = Annotated[str, Field(max_length=200)]
Seconds = Annotated[float, Field(ge=0, le=7200)]
Duration = Annotated[float, Field(gt=0, le=7200)]
Share = Annotated[float, Field(ge=0, le=1)]
Colour = Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Settings(BaseModel):
    """The base of all settings. They are immutable, and unknown keys are refused.

    A field's docstring becomes its comment in the files that `oculab init` writes.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
        serialize_by_alias=True,
    )

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with these changes. A dictionary changes only the keys that it names in a table."""
        content = merged(self.model_dump(mode="json"), changes)
        return parse_settings(type(self), content, "The change")


S = TypeVar("S", bound=Settings)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` applied. Nested tables are merged key by key."""
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def declared_encoding(content: bytes) -> str:
    """Return the encoding that the byte-order mark declares, or UTF-8 if there is no mark."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """Read a small text file in UTF-8, or in any Unicode encoding that has a byte-order mark."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise OculabError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > MAX_FILE_BYTES:
        raise OculabError(f"{path} is over 1 MB, the limit for a settings file. Is it the right file?")
    try:
        text = content.decode(declared_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise OculabError(
            f"{path}, line {line}: the text is not UTF-8; it may be in a Windows code page. "
            "Save the file again with the encoding UTF-8."
        ) from None
    if "\0" in text:
        raise OculabError(
            f"{path} is binary, or UTF-16 without a byte-order mark. Save it as text with the encoding UTF-8."
        )
    text = re.sub(r"\r+\n|\r", "\n", text)
    # Editors may leave a second byte-order mark at the start, or the end-of-file character of DOS at the end.
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path, may_be_empty: bool = True) -> dict[str, Any]:
    """Read a TOML file. A syntax error is reported with its line and the likely fix."""
    text = read_text(path)
    if not (may_be_empty or text.strip()):
        raise OculabError(f"{path} is empty; perhaps it was never saved. `oculab init` writes a new one.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f"\n  {line[:200]}" if line else ""
        raise OculabError(f"{path} is not valid TOML: {error}.{shown}\n{_syntax_hint(line)}") from None


def _syntax_hint(line: str) -> str:
    """Guess what is wrong with a line that is not valid TOML."""
    if re.search("[“”„‘’«»]", line):
        return 'Use plain quotes (") in place of typographic ones.'
    if re.search("[\u00a0\u3000\u200b\u202f]", line):
        return "The line holds a non-breaking or invisible space. Type it again."
    if "\\" in line:
        return "Put a Windows path in single quotes, or write it with forward slashes."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, as in 0.5."
    return 'A line reads key = 1.5, key = true or key = "text", and each key stands once.'


def parse_settings(model: type[S], content: Mapping[str, Any], source: object) -> S:
    """Validate `content` strictly, so that `true` is never taken for the number 1. Errors name the `source`."""
    version = content.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise OculabError(f"{source} has format {version}, from a newer oculab. Upgrade oculab.")
    try:
        respelt = _respelt(dict(content), model)
        return model.model_validate_json(json.dumps(respelt, default=_as_json_value), strict=True)
    except ValidationError as error:
        explanations = [_explain(model, dict(item)) for item in error.errors()[:_MOST_PROBLEMS_SHOWN]]
        problems = dict.fromkeys(explanations)  # Each is shown only once.
        raise OculabError(f"{source} is not valid:\n  " + "\n  ".join(problems)) from None


def _respelt(value: Any, annotation: Any) -> Any:
    """Return `value` with every choice spelt as the settings spell it, so that letter case does not matter."""
    if isinstance(value, list | tuple):
        return [_respelt(item, annotation) for item in value]
    if isinstance(value, Mapping):
        table = table_type(annotation)
        if table is None:
            return {_respelt(key, annotation): item for key, item in value.items()}
        kinds = {field.alias or name: field.annotation for name, field in table.model_fields.items()}
        return {key: _respelt(item, kinds.get(key)) for key, item in value.items()}
    if isinstance(value, str):
        choices = {choice.lower(): choice for choice in _choices(annotation)}
        # A unit may be written in other ways too, such as "microvolts" for "uV".
        unit = next((name.lower() for name, volts in NAMED.items() if volts == volts_per(value)), None)
        return choices.get(value.strip().lower()) or choices.get(unit or "", value)
    return value


def _choices(annotation: Any) -> list[str]:
    """List the strings that the `Literal` types in an annotation allow."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _as_json_value(value: object) -> object:
    return value.model_dump(mode="json") if isinstance(value, BaseModel) else str(value)


def _explain(model: type[Settings], problem: dict[str, Any]) -> str:
    """Turn one of pydantic's validation errors into a line for the user."""
    location = problem["loc"]
    key = ".".join(str(part) for part in location)
    if problem["type"] == "extra_forbidden":
        homes = [f"[{table}]" for table in model.model_fields if location[-1] in _keys_of_table(model, table)]
        if homes:
            return f"{key}: unknown key. It belongs under {' or '.join(homes)}."
        return f"{key}: unknown key. {did_you_mean(str(location[-1]), _keys_at(model, location[:-1]))}"
    if problem["type"] in ("value_error", "missing"):
        message = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {message}" if key else message
    return f"{key}: {problem['msg']}, but it is {repr(problem['input'])[:80]}."


def _keys_of_table(model: type[Settings], name: str) -> list[str]:
    return _keys_at(model, (name,)) if table_type(model.model_fields[name].annotation) else []


def _keys_at(model: type[Settings], location: tuple[Any, ...]) -> list[str]:
    """List the keys that the table at `location` may have."""
    for part in location:
        if part in model.model_fields:
            model = table_type(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def table_type(annotation: Any) -> type[Settings] | None:
    """Return the settings class inside an annotation such as `list[Fault]`, or None if there is none."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    for argument in get_args(annotation):
        if table := table_type(argument):
            return table
    return None
