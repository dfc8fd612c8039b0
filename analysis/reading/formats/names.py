"""Tell file formats apart by the files' names. No heavy library is imported here."""

from pathlib import Path

KNOWN_FORMATS = (
    "The known formats are XDF, BrainVision, EDF, BDF, GDF, EEGLAB, FIF, EGI, ANT, Neuroscan, Curry, the text files "
    "of the OpenBCI GUI and of muse-lsl, and tables of samples with a header. Export it as EDF or BrainVision."
)
BIDS_FILE = "dataset_description.json"
"""The file at the root of every BIDS data set."""
BIDS_DEPTH = 4
"""How many folders above a recording that root can be. The deepest place is sub-01/ses-01/eeg/."""
_VENDOR_SUFFIXES = (".vhdr", ".ahdr", ".edf", ".bdf", ".gdf", ".set", ".cnt", ".fif", ".mff", ".raw", ".cdt", ".dap")
_FOLDER_SUFFIXES = (".mff", ".ds", ".mefd")
_HEADER_SUFFIXES_OF = {
    ".eeg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".dat": (".vhdr", ".dap"),
    ".fdt": (".set",),
    **dict.fromkeys((".rs3", ".cef", ".ceo"), (".dap",)),
}
_CURRY_COMPANIONS = (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")
_EYELINK_SIGNATURE = b"SR_RESEARCH"


def suffix_of(path: Path) -> str:
    """Return a file's extension in lower case, ignoring a final .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_xdf(path: Path) -> bool:
    """Tell whether a path names an XDF file, compressed or not."""
    return suffix_of(path) in (".xdf", ".xdfz")


def is_file(path: Path) -> bool:
    """Tell whether a path is a file, or a folder that is one recording, such as EGI's .mff."""
    return path.is_file() or (path.is_dir() and suffix_of(path) in _FOLDER_SUFFIXES)


def is_eyelink_file(path: Path) -> bool:
    if suffix_of(path) != ".edf" or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_EYELINK_SIGNATURE)) == _EYELINK_SIGNATURE


def recordings_in(folder: Path) -> list[Path]:
    """List the recordings in vendors' formats in a folder. Hidden files and an EyeLink's files are left out."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in visible if suffix_of(path) in _VENDOR_SUFFIXES and not is_eyelink_file(path))


def main_file(path: Path) -> Path:
    """Return the header that a data or marker file belongs to, such as x.vhdr for x.eeg, or else the path itself."""
    if path.name.lower().endswith(_CURRY_COMPANIONS):
        wanted = [path.stem.lower()]
    else:
        wanted = [path.with_suffix(suffix).name.lower() for suffix in _HEADER_SUFFIXES_OF.get(suffix_of(path), ())]
    if not wanted:
        return path
    neighbours = {other.name.lower(): other for other in path.parent.iterdir()}
    return next((neighbours[name] for name in wanted if name in neighbours), path)
