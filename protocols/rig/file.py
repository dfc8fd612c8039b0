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
    """Write a rig as a commented TOML file."""
    return commented_toml(rig, f"One lab's screen, devices and keys. Try it with: oculab check --rig {RIG_FILE}")


def save_rig(path: Path, changes: Mapping[str, Mapping[str, Any]]) -> Rig:
    """Change settings in a rig file, or create the file, and return the new rig.

    `changes` holds the new values by table and key, and None removes a key. Nothing is written unless the result is
    valid.
    """
    if not path.exists():
        rig = Rig().replace(**changes)
        path.write_text(new_rig_text(rig), encoding="utf-8")
        return rig
    load_rig(path)  # If the file cannot be read, this raises an error that says why.
    content = path.read_bytes()
    text = content.decode(declared_encoding(content)).removeprefix("\ufeff")
    newline = "\r\n" if "\r\n" in text else "\n"
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    document: Any = tomlkit.parse(text)
    for name, values in changes.items():
        for key, value in values.items():
            _set(document.setdefault(name, {}), key, value)
    text = tomlkit.dumps(document)
    rig = parse_settings(Rig, tomllib.loads(text), path)

    new_content = text.replace("\n", newline).encode()
    if content.startswith(codecs.BOM_UTF8):
        new_content = codecs.BOM_UTF8 + new_content
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(new_content)
    partial.replace(path.resolve())
    return rig


def _set(table: Any, key: str, value: Any) -> None:
    if value is None:
        table.pop(key, None)
    elif isinstance(value, Mapping) and key in table:  # A subtable is changed in place, so that its comments stay.
        for inner in {*table[key], *value}:
            _set(table[key], inner, value.get(inner))
    else:
        table[key] = value
