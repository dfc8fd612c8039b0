"""Which reader a file needs, and the formats that need little beyond MNE's."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np

from analysis.reading.description import Description, HoldsEpochs
from analysis.reading.formats.brainvision import read_brainvision
from analysis.reading.formats.edf import read_edf
from analysis.reading.formats.epochs import is_epochs_file
from analysis.reading.formats.headbands import read_headband
from analysis.reading.formats.names import KNOWN, main_file, suffix_of
from analysis.reading.formats.through_mne import read_with
from analysis.settings import ReadSettings
from protocols.errors import OculabError


def describe_file(given: Path, settings: ReadSettings) -> Description:
    """Any continuous recording but an XDF."""
    path = main_file(given)
    if path.is_file() and not path.stat().st_size:
        raise OculabError(f"{path} is empty. Copy it again.")
    found = _describe(path, settings)
    if path != given:
        found.notes.append(f"{given.name} belongs to {path.name}, which was read.")
    return found


def _describe(path: Path, settings: ReadSettings) -> Description:
    if is_epochs_file(path):
        raise HoldsEpochs(path)
    match suffix_of(path):
        case ".vhdr" | ".ahdr":
            return read_brainvision(path)
        case ".edf" | ".bdf":
            return read_edf(path)
        case ".fif":
            return read_with(path, "FIF", mne.io.read_raw_fif, "V")
        case ".set":
            return _eeglab(path)
        case ".cnt":
            return _cnt(path, settings.cnt_format)
        case ".mff" | ".raw":
            return _egi(path)
        case ".npz":
            raise OculabError(f"{path} is no continuous recording. `oculab gaze` reads EEGEyeNet's position task.")
        case ".gdf":
            return read_with(path, "GDF", mne.io.read_raw_gdf, "uV")
        case ".cdt" | ".dap":
            return read_with(path, "Curry", mne.io.read_raw_curry, "uV")
        case ".txt" | ".csv" | ".tsv" if found := read_headband(path):
            return found
    try:
        return read_with(path, "a recording", mne.io.read_raw, "V")
    except OculabError as error:
        if "pip install" in str(error):
            raise
        raise OculabError(f"{path} is of no format that oculab or MNE can read. {KNOWN}") from None


def _eeglab(path: Path) -> Description:
    found = read_with(path, "EEGLAB", mne.io.read_raw_eeglab, "uV")
    beside = [other for other in path.parent.iterdir() if other.name.lower() == f"{path.stem.lower()}.fdt"]
    if beside and (extra := beside[0].stat().st_size / 4 / len(found.samples) - len(found.info.channels)) >= 1:
        raise OculabError(
            f"{beside[0].name} holds {extra:.0f} more channels' worth of samples than {path} describes, so they would "
            "be scrambled. The two are from different saves: save the data set again in EEGLAB."
        )
    return found


def _cnt(path: Path, width: str) -> Description:
    """ANT and Neuroscan share the extension."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            # antio crashes the whole process when it is asked for a birthday that a file lacks.
            with patch("antio.parser.read_subject_info", return_value=("", "", 0, None)):
                return read_with(path, "ANT", mne.io.read_raw_ant, "uV")
    other = {"auto": "int16 or int32", "int16": "int32", "int32": "int16"}[width]
    fix = f"Its sample width may be misjudged: try --cnt-format {other}."
    found = read_with(path, "Neuroscan", lambda file: mne.io.read_raw_cnt(file, data_format=width), "uV", fix)
    start = found.samples[:20000]
    # 32-bit samples read as 16-bit ones: every other sample of a channel is another channel's.
    if width != "int32" and np.abs(start[2:] - start[:-2]).sum() < 0.7 * np.abs(np.diff(start, axis=0)).sum():
        raise OculabError(f"{path}: its samples alternate between two signals. Read it with --cnt-format int32.")
    if found.warnings and width == "int32":
        raise OculabError(f"{path} has too few bytes for samples of 32 bits. {fix}")
    return replace(found, unit_hint=fix)


def _egi(path: Path) -> Description:
    found = read_with(path, "EGI", mne.io.read_raw_egi, "uV")
    channels = found.info.channels
    for channel in channels:
        if channel["type"] == "stim":  # a line for each code, which MNE has made annotations of already
            channel["type"] = "misc"
    net = [channel for channel in channels if channel["type"] == "eeg"]
    if len(net) in (33, 65, 129, 257):  # the last is the net's reference
        found.info = replace(found.info, notes={"reference": net[-1]["label"]})
    return found
