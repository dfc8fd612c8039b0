"""Our four inner packages have everyday names, so a user's own analysis.py could be found in their place."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).resolve().parent.parent


class _Shared(ModuleType):
    """A user's module that our submodules are imported through. Its own names stay as they are."""

    def __setattr__(self, name: str, value: object) -> None:
        ours = isinstance(value, ModuleType) and str(getattr(value, "__file__", "")).startswith(str(_ROOT))
        if not (ours and name in vars(self)):
            super().__setattr__(name, value)


def pin() -> None:
    for name in ("protocols", "stimuli", "experiments", "analysis"):
        folder = _ROOT / name
        if module := sys.modules.get(name):
            if str(folder) not in (paths := [str(Path(path).resolve()) for path in getattr(module, "__path__", [])]):
                module.__path__, module.__class__ = [*paths, str(folder)], _Shared
        elif (spec := importlib.util.spec_from_file_location(name, folder / "__init__.py")) and spec.loader:
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
