"""Changing a few settings of a rig file, and leaving the rest as its owner wrote it."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from protocols.rig.settings import Rig, load_rig
from protocols.settings import declared_encoding, parse_settings
from protocols.template import commented_toml

RIG_FILE = "rig.toml"


def new_rig_text(rig: Rig) -> str:
    return commented_toml(rig, f"One lab's screen, devices and keys. Try it with: oculab check --rig {RIG_FILE}")


def save_rig(path: Path, changes: Mapping[str, Mapping[str, Any]]) -> Rig:
    """By table and key; None removes a key. Nothing is written unless the result is valid."""
    if not path.exists():
        rig = Rig().replace(**changes)
        path.write_text(new_rig_text(rig), encoding="utf-8")
        return rig
    load_rig(path)  # a file that cannot be read says why
    content = path.read_bytes()
    text = content.decode(declared_encoding(content)).removeprefix("\ufeff")
    newline = "\r\n" if "\r\n" in text else "\n"
    document: Any = tomlkit.parse(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    for name, values in changes.items():
        for key, value in values.items():
            _set(document.setdefault(name, {}), key, value)
    text = tomlkit.dumps(document)
    rig, partial = parse_settings(Rig, tomllib.loads(text), path), path.with_name(f".{path.name}.partial")
    partial.write_bytes(codecs.BOM_UTF8 * content.startswith(codecs.BOM_UTF8) + text.replace("\n", newline).encode())
    partial.replace(path.resolve())
    return rig


def _set(table: Any, key: str, value: Any) -> None:
    if value is None:
        table.pop(key, None)
    elif isinstance(value, Mapping) and key in table:  # in place, so that its comments stay
        for inner in {*table[key], *value}:
            _set(table[key], inner, value.get(inner))
    else:
        table[key] = value
