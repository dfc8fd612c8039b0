"""Files of ready-cut epochs, from MNE or EEGLAB."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from analysis.reading.formats.names import main_file, suffix_of
from analysis.reading.formats.through_mne import in_lower_case, reading
from protocols.errors import OculabError


def is_epochs_file(path: Path) -> bool:
    """By what it holds, whatever it is called."""
    path = main_file(path)
    if not path.is_file() or suffix_of(path) not in (".fif", ".set"):
        return False
    try:
        with in_lower_case(path) as shown, reading(path, "epochs"):
            if suffix_of(path) == ".fif":
                return bool(mne.read_epochs(shown, preload=False, verbose="error").info)
            content = read_mat(shown, variable_names=["EEG", "trials"])
            return bool(np.max(content.get("EEG", content)["trials"]) > 1)
    except OculabError:
        return False


def read_epochs_file(path: Path) -> Any:
    path = main_file(path)
    eeglab = suffix_of(path) == ".set"
    with in_lower_case(path) as shown, reading(path, "EEGLAB epochs" if eeglab else "MNE epochs"):
        return mne.read_epochs_eeglab(shown) if eeglab else mne.read_epochs(shown)
