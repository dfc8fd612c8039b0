"""Making sure that our four inner packages are found.

They have everyday names, so Python could otherwise find a user's own analysis.py in their place.
"""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).resolve().parent.parent


class _Shared(ModuleType):
    """A user's module that has the name of one of our packages.

    Our submodules are imported through it, but they never replace its own attributes.
    """

    def __setattr__(self, name: str, value: object) -> None:
        ours = isinstance(value, ModuleType) and str(getattr(value, "__file__", "")).startswith(str(_ROOT))
        if not (ours and name in vars(self)):
            super().__setattr__(name, value)


def pin() -> None:
    """Import each inner package from our own folder, or attach that folder to a module that has taken its name."""
    for name in ("protocols", "stimuli", "experiments", "analysis"):
        folder = _ROOT / name
        module = sys.modules.get(name)
        if module:
            _attach(module, folder)
        else:
            _import_from(name, folder)


def _attach(module: ModuleType, folder: Path) -> None:
    paths = [str(Path(path).resolve()) for path in getattr(module, "__path__", [])]
    if str(folder) not in paths:
        module.__path__ = [*paths, str(folder)]
        module.__class__ = _Shared


def _import_from(name: str, folder: Path) -> None:
    spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
    if spec and spec.loader:
        module = importlib.util.module_from_spec(spec)
        sys.modules[name] = module
        spec.loader.exec_module(module)
