"""Tell file formats apart by the files' names. No heavy library is imported here."""

from pathlib import Path

KNOWN_FORMATS = (
    "The known formats are XDF, BrainVision, EDF, BDF, GDF, EEGLAB, FIF, EGI, ANT, Neuroscan, Curry, and the text "
    "files of the OpenBCI GUI (OpenBCI-RAW-...) and of muse-lsl. Export it as EDF or BrainVision."
)
_VENDOR_SUFFIXES = (".vhdr", ".ahdr", ".edf", ".bdf", ".gdf", ".set", ".cnt", ".fif", ".mff", ".raw", ".cdt", ".dap")
_FOLDER_SUFFIXES = (".mff", ".ds", ".mefd")
_HEADER_SUFFIX_OF = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def suffix_of(path: Path) -> str:
    """Return a file's extension in lower case, ignoring a final .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_xdf(path: Path) -> bool:
    """Tell whether a path names an XDF file, compressed or not."""
    return suffix_of(path) in (".xdf", ".xdfz")


def is_file(path: Path) -> bool:
    """Tell whether a path is a file, or a folder that is one recording, such as EGI's .mff."""
    return path.is_file() or (path.is_dir() and suffix_of(path) in _FOLDER_SUFFIXES)


def recordings_in(folder: Path) -> list[Path]:
    """List the recordings in vendors' formats in a folder. Hidden files are left out."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in visible if suffix_of(path) in _VENDOR_SUFFIXES)


def main_file(path: Path) -> Path:
    """Return the header that a data or marker file belongs to, such as x.vhdr for x.eeg, or else the path itself."""
    header_suffix = _HEADER_SUFFIX_OF.get(suffix_of(path))
    if not header_suffix:
        return path
    header_name = path.with_suffix(header_suffix).name.lower()
    return next((other for other in path.parent.iterdir() if other.name.lower() == header_name), path)
