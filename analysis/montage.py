"""Look up electrode positions, and find channels that are flat or noisy."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne
import numpy as np

from analysis.signals import butterworth, robust_sd, zero_phase
from protocols.errors import require_choice

# The montages to try when the rig names none, each with the fewest EEG channels for which it is tried.
# EGI's nets share their labels, so a net can be recognised only by its size.
_USUAL_MONTAGES = {"colin27_1005": 0, "GSN-HydroCel-129": 100, "GSN-HydroCel-257": 200}
_MIN_KNOWN_SHARE = 0.8  # A montage is used if it knows this share of the EEG channels.

_NOISE_BAND_HZ = (15, 45)  # Eye movements have little power here.
_SEGMENT_S = 2
_MAX_SEGMENTS = 40
_FLAT_V = 1e-9
_FLAT_RATIO = 50  # A segment is flat if its standard deviation is this many times below the median.
_NOISY_RATIO = 6  # It is noisy if its standard deviation is this many times above the median.
_MAX_BAD_SEGMENT_SHARE = 0.3


@cache
def _standard_montage(name: str) -> Any:
    name = name.lower().replace("standard_", "colin27_")  # MNE used to call these montages standard_*.
    name = require_choice("standard montage", name, mne.channels.get_builtin_montages())
    return mne.channels.make_standard_montage(name)


def make_info(ch_names: Sequence[str], kinds: Sequence[str] | str, sfreq: float, montage: str | None = None) -> Any:
    """Make an `mne.Info`. It has positions if a standard montage knows nearly all of the EEG channels."""
    ch_types = kinds if isinstance(kinds, str) else list(kinds)
    info = mne.create_info(list(ch_names), sfreq, ch_types)
    scalp = {info.ch_names[index] for index in mne.pick_types(info, eeg=True)}
    usual = [name for name, min_channels in _USUAL_MONTAGES.items() if len(scalp) >= min_channels]
    candidates = [montage] if montage else usual
    for name in candidates:
        standard = _standard_montage(name)
        known = scalp & set(standard.ch_names)
        if len(known) >= max(1, _MIN_KNOWN_SHARE * len(scalp)):
            info.set_montage(standard, on_missing="ignore", verbose="error")
            break
    return info


def placed(info: Any) -> list[int]:
    """Return the indices of the EEG channels that have a position. Of two at the same position, the first is kept."""
    index_at: dict[tuple[float, ...], int] = {}
    for index in mne.pick_types(info, eeg=True, exclude=()):
        position = info["chs"][index]["loc"][:3]
        if np.isfinite(position).all() and position.any():
            index_at.setdefault(tuple(position.round(4)), int(index))
    return list(index_at.values())


def bad_channels(data: np.ndarray, rows: Sequence[int], sfreq: float) -> dict[int, str]:
    """Return "flat" or "noisy" for each bad one of `rows`. `data` is (channels, samples), in volts.

    Channels are compared with each other in short band-passed segments, spread evenly over the recording.
    """
    n_samples = data.shape[1]
    length = min(round(_SEGMENT_S * sfreq), n_samples)
    n_segments = min(_MAX_SEGMENTS, n_samples // length)
    starts = np.linspace(0, n_samples - length, n_segments).astype(int)
    segments = np.stack([data[list(rows), start : start + length] for start in starts])
    band_pass = butterworth(sfreq, *_NOISE_BAND_HZ)
    sd = robust_sd(zero_phase(band_pass, segments))
    median_sd = np.median(sd)
    flat_shares = (sd < max(_FLAT_V, median_sd / _FLAT_RATIO)).mean(axis=0)
    noisy_shares = (sd > _NOISY_RATIO * median_sd).mean(axis=0)
    bad = {}
    for row, flat_share, noisy_share in zip(rows, flat_shares, noisy_shares, strict=True):
        if flat_share > _MAX_BAD_SEGMENT_SHARE:
            bad[row] = "flat"
        elif noisy_share > _MAX_BAD_SEGMENT_SHARE:
            bad[row] = "noisy"
    return bad
