"""Where an EOG channel is faulty because it sits at the amplifier's limit, as it does when an electrode comes loose."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from analysis.eog.hills import noise_sd
from analysis.signals import stretches

Limits = Sequence[tuple[float | None, float | None]]
"""For each channel, the values below and above which it is clipped. None stands for a limit that it never reached."""

_WINDOW_S = 0.2
_LEAST_WINDOW_SAMPLES = 25
_FLAT_SHARE = 0.3  # A channel is flat or clipped if this share of a window's samples equal its extremes exactly.
_SUSPECT_S = 0.4  # On its way to and from the limit, a channel is no better.
# At its limit a converter still has a little noise, but far less than a good electrode has.
_TOLERANCE_SHARE = 0.3
_MOST_TOLERANCE_V = 1.5e-6
# A channel's extreme is a limit if it stays there for this long in all, and for this share of the time.
_AT_LIMIT_S = 0.3
_AT_LIMIT_SHARE = 0.005
_LEAST_REAL_NOISE_V = 1e-8  # A signal with less noise was made by a program, and its flat stretches are no fault.

# A channel that clips for a larger share of the time is not trusted in between either. One long failure, as when the
# cap is taken off, does not count against it.
_MOST_FAULTY_SHARE = 0.15
_LONG_FAILURE_S = 30.0


def find_limits(pieces: Sequence[np.ndarray], sfreq: float) -> Limits:
    """The limits that unbroken pieces (channels, samples) reach. Signals without noise have none at all."""
    signals = np.hstack(pieces)
    noises = np.array([noise_sd([piece[row] for piece in pieces], sfreq) for row in range(len(signals))])
    is_real = (noises > _LEAST_REAL_NOISE_V) & (np.median(np.abs(np.diff(signals)), axis=1) > _LEAST_REAL_NOISE_V / 10)
    if not is_real.any():
        return []
    tolerance = min(_MOST_TOLERANCE_V, _TOLERANCE_SHARE * float(noises[is_real].max()))
    least_count = max(_AT_LIMIT_S * sfreq, _AT_LIMIT_SHARE * signals.shape[1])
    limits = []
    for channel in signals:
        low = float(channel.min()) + tolerance
        high = float(channel.max()) - tolerance
        limits.append(
            (
                low if (channel < low).sum() > least_count else None,
                high if (channel > high).sum() > least_count else None,
            )
        )
    return limits


def clipped(signals: np.ndarray, sfreq: float, limits: Limits) -> np.ndarray:
    """Whether each sample of (channels, samples) lies in or near a stretch that is clipped or flat."""
    if not limits:
        return np.zeros(signals.shape, bool)
    window = max(_LEAST_WINDOW_SAMPLES, round(_WINDOW_S * sfreq))
    at_extreme = signals == ndimage.maximum_filter1d(signals, window)
    at_extreme |= signals == ndimage.minimum_filter1d(signals, window)
    counts = np.rint(window * ndimage.uniform_filter1d(at_extreme.astype(float), window))
    clips = counts > _FLAT_SHARE * window
    for channel, own, (low, high) in zip(signals, clips, limits, strict=True):
        if low is not None:
            own |= channel < low
        if high is not None:
            own |= channel > high
    return ndimage.maximum_filter1d(clips, 2 * round(_SUSPECT_S * sfreq) + 1)


def is_trusted(faulty: np.ndarray, sfreq: float) -> bool:
    """Whether to search a channel at all, given the mask of its faulty samples."""
    lengths = np.array([stop - start for start, stop in stretches(faulty)], int)
    in_long_failures = lengths[lengths > _LONG_FAILURE_S * sfreq].sum()
    if len(faulty) - in_long_failures < _LONG_FAILURE_S * sfreq:
        in_long_failures = 0
    return bool(lengths.sum() - in_long_failures < _MOST_FAULTY_SHARE * (len(faulty) - in_long_failures))
