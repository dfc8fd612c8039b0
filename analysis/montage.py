"""Electrode positions, and channels that are flat or noisy."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne
import numpy as np

from analysis.signals import butterworth, robust_sd, zero_phase
from protocols.errors import require_choice

_USUAL = ("colin27_1005", "GSN-HydroCel-129", "GSN-HydroCel-257")


@cache
def _standard(name: str) -> Any:
    name = name.lower().replace("standard_", "colin27_")  # MNE's former name
    return mne.channels.make_standard_montage(
        require_choice("standard montage", name, mne.channels.get_builtin_montages())
    )


def make_info(ch_names: Sequence[str], kinds: Sequence[str] | str, sfreq: float, montage: str | None = None) -> Any:
    """An `mne.Info`, with positions if a standard montage knows nearly all of the EEG channels."""
    info = mne.create_info(list(ch_names), sfreq, kinds if isinstance(kinds, str) else list(kinds))
    scalp = {info.ch_names[index] for index in mne.pick_types(info, eeg=True)}
    # EGI's nets share their labels, so a net is recognised only by its size.
    usual = _USUAL[:1] if len(scalp) < 100 else _USUAL[:2] if len(scalp) < 200 else _USUAL
    for name in [montage] if montage else usual:
        if len(scalp & set(_standard(name).ch_names)) >= max(1, 0.8 * len(scalp)):
            info.set_montage(_standard(name), on_missing="ignore", verbose="error")
            break
    return info


def placed(info: Any) -> list[int]:
    """The EEG channels that have a position, and do not share it with an earlier one."""
    found: dict[tuple[float, ...], int] = {}
    for index in mne.pick_types(info, eeg=True, exclude=()):
        place = info["chs"][index]["loc"][:3]
        if np.isfinite(place).all() and place.any():
            found.setdefault(tuple(place.round(4)), int(index))
    return list(found.values())


def bad_channels(data: np.ndarray, rows: Sequence[int], sfreq: float) -> dict[int, str]:
    """Judged above 15 Hz, where eye movements leave little, in up to 40 stretches of two seconds."""
    length = min(round(2 * sfreq), data.shape[1])
    starts = np.linspace(0, data.shape[1] - length, min(40, data.shape[1] // length)).astype(int)
    pieces = np.stack([data[list(rows), start : start + length] for start in starts])
    spread = robust_sd(zero_phase(butterworth(sfreq, 15, 45), pieces))
    typical = np.median(spread)
    flat, noisy = (spread < max(1e-9, typical / 50)).mean(axis=0), (spread > 6 * typical).mean(axis=0)
    return {row: "flat" if flat[i] > 0.3 else "noisy" for i, row in enumerate(rows) if max(flat[i], noisy[i]) > 0.3}
