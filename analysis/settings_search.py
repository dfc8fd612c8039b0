"""Finding the study's `settings.toml`, so that every way to start an analysis uses the same settings."""

import os
from contextlib import suppress
from pathlib import Path

from analysis.settings import AnalysisSettings, load_settings
from protocols.errors import OculabError
from protocols.settings import read_toml

SETTINGS_FILE = "settings.toml"
_LEVELS_UP = 4  # From data/sub-01/ses-01/balls to the study's folder, which holds data.


def settings_for(path: Path | None) -> AnalysisSettings:
    """Those of the nearest `settings.toml` in or above a path, or in the working folder, or else the defaults."""
    folders = []
    if path is not None:
        start = path.resolve() if path.is_dir() else path.resolve().parent
        folders = [start, *start.parents[:_LEVELS_UP]]
    for folder in [*folders, Path.cwd()]:
        file = folder / SETTINGS_FILE
        if os.path.isfile(file) and _is_ours(file):  # noqa: PTH113  (It is false for a folder that may not be read.)
            return load_settings(_shortest(file))
    return AnalysisSettings()


def _is_ours(file: Path) -> bool:
    """Other programs use the same name. A file that cannot be read is taken for ours, so that its mistake is shown."""
    try:
        return not read_toml(file).keys().isdisjoint(AnalysisSettings.model_fields)
    except OculabError:
        return True


def _shortest(file: Path) -> Path:
    with suppress(ValueError):
        return file.relative_to(Path.cwd())
    return file
