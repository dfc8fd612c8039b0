"""Telling files apart by their names. Nothing heavy is imported here."""

from pathlib import Path

KNOWN = (
    "Known are XDF, BrainVision, EDF, BDF, GDF, EEGLAB, FIF, EGI, ANT, Neuroscan, Curry, and the text files of the "
    "OpenBCI GUI (OpenBCI-RAW-...) and of muse-lsl. Export it as EDF or BrainVision."
)
_RECORDINGS = (".vhdr", ".ahdr", ".edf", ".bdf", ".gdf", ".set", ".cnt", ".fif", ".mff", ".raw", ".cdt", ".dap")
_FOLDERS = (".mff", ".ds", ".mefd")
_BELONGS_TO = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def suffix_of(path: Path) -> str:
    """In lower case, and without .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_xdf(path: Path) -> bool:
    return suffix_of(path) in (".xdf", ".xdfz")


def is_file(path: Path) -> bool:
    """Some formats' files are folders."""
    return path.is_file() or (path.is_dir() and suffix_of(path) in _FOLDERS)


def recordings_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if suffix_of(path) in _RECORDINGS and not path.name.startswith("."))


def main_file(path: Path) -> Path:
    """The header, for one of its companions."""
    if wanted := _BELONGS_TO.get(suffix_of(path)):
        name = path.with_suffix(wanted).name.lower()
        return next((other for other in path.parent.iterdir() if other.name.lower() == name), path)
    return path
