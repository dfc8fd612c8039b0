"""Sessions with an external amplifier, and other forms of its file."""

import mne
import numpy as np

from tests.support import faulty


def external(*faults, **simulation):
    return faulty(*faults, **simulation).replace(eeg={"source": "external"}, triggers={"port": "COM3"})


def vendors_file(folder, number=1):
    """Return the simulated amplifier's file without its markers, and the code on its trigger port at each sample."""
    raw = mne.io.read_raw(folder / f"simulated-vendor-{number:02d}.vhdr", preload=True, verbose="error")
    codes = np.zeros(raw.n_times, int)
    for mark in raw.annotations:
        codes[round(mark["onset"] * 500) :][:5] = int(mark["description"][-3:])
    return raw.set_annotations(None), codes


def with_channels(raw, kind, channels):
    info = mne.create_info(list(channels), raw.info["sfreq"], kind)
    further = mne.io.RawArray(np.array(list(channels.values()), float), info, verbose="error")
    return raw.copy().add_channels([further], force_update_info=True)
