"""Run, record and analyse EEG and EOG experiments on the eyes.

The names below are the public API. Each loads its libraries when it is first used.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any


def _refuse_shadows() -> None:
    root = Path(__file__).resolve().parent.parent
    for name in ("protocols", "stimuli", "experiments", "analysis"):
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        origin = spec.origin if spec else getattr(sys.modules.get(name), "__file__", None)
        if origin is None or Path(origin).resolve().parent != root / name:
            raise ImportError(
                f"oculab has a package '{name}', and {origin or 'a folder of that name'} shadows it. Rename yours."
            )


_refuse_shadows()

from protocols.errors import OculabError  # noqa: E402
from protocols.version import __version__  # noqa: E402

_HOMES = {
    "oculab.sessions": ("check", "init", "replay", "run", "simulate_devices"),
    "oculab.analyses": (
        "analyze",
        "analyze_eog",
        "analyze_gaze",
        "analyze_intent",
        "compare_gaze_models",
        "export_bids",
        "export_gaze_samples",
        "inspect",
        "read_raw",
        "study",
        "train_eog_svm",
    ),
    "oculab.decoding": ("live", "load_decoder"),
    "oculab.demonstration": ("demo",),
    "protocols.catalogue": ("load_protocol",),
    "protocols.rig": ("load_rig",),
    "analysis.settings": ("load_settings",),
}
__all__ = ["OculabError", "__version__", *(name for names in _HOMES.values() for name in names)]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'oculab' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
