"""A report's sentences, which stand as Jinja macros in a .j2 file beside the module that uses them."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2

from analysis.reporting.tables import with_interval
from protocols.errors import counted, listing


class Prose:
    def __init__(self, file: Path) -> None:
        self._file = file

    @cached_property
    def _macros(self) -> Any:
        environment = jinja2.Environment(undefined=jinja2.StrictUndefined)  # the page escapes what it is given
        helpers = {"counted": counted, "listing": listing, "with_interval": with_interval}
        return environment.from_string(self._file.read_text(encoding="utf-8"), helpers).module

    def __getattr__(self, name: str) -> Callable[..., str]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *values: " ".join(getattr(self._macros, name)(*values).split())


def prose(module_file: str) -> Prose:
    return Prose(Path(module_file).with_suffix(".j2"))
