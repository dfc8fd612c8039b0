"""Recognise and read files of epochs from MNE or EEGLAB."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from analysis.reading.formats.names import main_file, suffix_of
from analysis.reading.formats.through_mne import in_lower_case, reading
from protocols.errors import OculabError


def is_epochs_file(path: Path) -> bool:
    """Tell whether a .fif or .set file holds epochs. Its content decides, not an ending such as -epo.fif."""
    path = main_file(path)
    if not path.is_file() or suffix_of(path) not in (".fif", ".set"):
        return False
    try:
        with in_lower_case(path) as readable_path, reading(path, "epochs"):
            if suffix_of(path) == ".fif":
                mne.read_epochs(readable_path, preload=False, verbose="error")  # This fails for any other FIF file.
                return True
            # EEGLAB saves its fields either inside a structure called EEG, or at the top level.
            content = read_mat(readable_path, variable_names=["EEG", "trials"])
            n_trials = content.get("EEG", content)["trials"]
            return bool(np.max(n_trials) > 1)
    except OculabError:
        return False


def read_epochs_file(path: Path) -> Any:
    """Read a .fif or .set file as `mne.Epochs`."""
    path = main_file(path)
    is_eeglab = suffix_of(path) == ".set"
    name = "EEGLAB epochs" if is_eeglab else "MNE epochs"
    reader = mne.read_epochs_eeglab if is_eeglab else mne.read_epochs
    with in_lower_case(path) as readable_path, reading(path, name):
        return reader(readable_path)
