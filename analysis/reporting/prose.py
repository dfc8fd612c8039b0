"""A report's sentences. They are Jinja macros, in a .j2 file beside the module that uses them."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2

from analysis.reporting.tables import with_interval
from protocols.errors import counted, listing


class Prose:
    """The macros of one .j2 file, as methods. Each returns its text as one line."""

    def __init__(self, file: Path) -> None:
        self._file = file

    @cached_property
    def _macros(self) -> Any:
        # Nothing is escaped here, because the report's page escapes all text that it is given.
        environment = jinja2.Environment(undefined=jinja2.StrictUndefined)
        functions = {"counted": counted, "listing": listing, "with_interval": with_interval}
        return environment.from_string(self._file.read_text(encoding="utf-8"), functions).module

    def __getattr__(self, name: str) -> Callable[..., str]:
        if name.startswith("_"):
            raise AttributeError(name)

        def render(*values: Any) -> str:
            macro = getattr(self._macros, name)
            return " ".join(macro(*values).split())

        return render


def prose(module_file: str) -> Prose:
    """Return the macros of the .j2 file that has this module's name. Call it as `prose(__file__)`."""
    return Prose(Path(module_file).with_suffix(".j2"))
