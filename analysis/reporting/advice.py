"""What each warning of a report means, and what to do about it. The texts are in advice.toml."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Advice:
    name: str
    pattern: str
    title: str
    means: str
    do: str


@cache
def all_advice() -> list[Advice]:
    entries = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return [Advice(name, **entry) for name, entry in entries.items()]


def advice_for(warning: str) -> Advice | None:
    return next((advice for advice in all_advice() if re.search(advice.pattern, warning)), None)


def warnings_of_kind(name: str, warnings: list[str]) -> list[str]:
    """`name` is that of a table in advice.toml."""
    (wanted,) = (advice for advice in all_advice() if advice.name == name)
    return [warning for warning in warnings if advice_for(warning) == wanted]
