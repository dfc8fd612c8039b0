"""Settings written out as commented TOML, ready to edit."""

import textwrap
from typing import Any

import tomlkit

from protocols.settings import Settings


def commented_toml(settings: Settings, title: str) -> str:
    return "\n".join([*_comment(title), "", *_table(settings, "")]).rstrip() + "\n"


def _table(settings: Settings, prefix: str) -> list[str]:
    keys: list[str] = []
    tables: list[str] = []
    values = settings.model_dump(mode="json", exclude_none=True)
    for attribute, field in type(settings).model_fields.items():
        name, value, comment = field.alias or attribute, getattr(settings, attribute), _comment(field.description or "")
        if isinstance(value, Settings):
            tables += ["", *comment, f"[{prefix}{name}]", *_table(value, f"{prefix}{name}.")]
        elif value is None:
            keys += [*comment, f"# {name} = {_value((field.examples or [''])[0])}"]
        else:
            keys += [*comment, f"{name} = {_value(values[name])}"]
    return keys + tables


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{tomlkit.key(k).as_string()} = {_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        line = ", ".join(_value(item) for item in value)
        if len(line) > 90:
            return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
        return f"[{line}]"
    return tomlkit.item(value).as_string()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 100, initial_indent="# ", subsequent_indent="# ")
