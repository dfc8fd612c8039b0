"""The amplifier's high-pass: estimating it from a recording, and undoing it for a few seconds at a time.

Behind a first-order high-pass, a steady gaze does not give a steady signal. The signal sinks back to its resting
level, at a rate that is proportional to how far away it is. That turns each saccade into a hill.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from analysis.eog.hills import smoothed

MEMORY_S = 4.0
"""A high-pass is undone with this much of the past, which is longer than any blink or saccade."""

_WINDOW_S = 0.3  # Most fixations are this long.
# The decay is measured in the calmer half of the windows, and among those in the ones farthest from rest.
_CALM_PERCENTILE = 50
_FAR_PERCENTILE = 70
_FLAT_SD_V = 1e-12
# Drift moves away from rest as often as towards it. A high-pass must beat that by this many standard errors.
_LEAST_Z = 2.7
_LEAST_RATE_PER_S = 0.1  # A slower decay, with a time constant of over 10 s, does not change an event's shape.


def estimate_highpass_hz(pieces: Sequence[np.ndarray], sfreq: float) -> float:
    """The cut-off, from unbroken pieces (channels, samples) without glitches. It is 0 if no high-pass shows.

    The channel in which the decay is clearest decides, since all channels have the same amplifier.
    """
    best_z = _LEAST_Z
    best_rate = 0.0
    for channel in range(len(pieces[0])):
        rates = _decay_rates([piece[channel] for piece in pieces], sfreq)
        if not len(rates):
            continue
        independent = len(rates) / 2  # The windows overlap by half.
        z = (2 * np.mean(rates > 0) - 1) * math.sqrt(independent)
        if z > best_z and np.median(rates) > _LEAST_RATE_PER_S:
            best_z = float(z)
            best_rate = float(np.median(rates))
    return best_rate / math.tau


def _decay_rates(pieces: Sequence[np.ndarray], sfreq: float) -> np.ndarray:
    """How fast one channel returns to rest, as a share of its distance a second, in each window that can show it."""
    length = round(_WINDOW_S * sfreq)
    by_piece = []
    for piece in pieces:
        if len(piece) >= length:
            smooth = smoothed(piece - np.median(piece), sfreq)
            by_piece.append(sliding_window_view(smooth, length)[:: length // 2])
    if not by_piece:
        return np.zeros(0)
    windows = np.vstack(by_piece)
    seconds = (np.arange(length) - (length - 1) / 2) / sfreq
    levels = windows.mean(axis=1)
    slopes = windows @ seconds / (seconds @ seconds)
    scatter = (windows - np.outer(slopes, seconds)).std(axis=1)
    calm = (scatter <= np.percentile(scatter, _CALM_PERCENTILE)) & (scatter > _FLAT_SD_V)
    if not calm.any():
        return np.zeros(0)
    far = calm & (np.abs(levels) > np.percentile(np.abs(levels[calm]), _FAR_PERCENTILE))
    return -slopes[far] / levels[far]


def undo_highpass(signals: np.ndarray, sfreq: float, highpass_hz: float) -> np.ndarray:
    """Make steps in (channels, samples) flat again, by adding back what the high-pass has taken.

    The exact inverse would sum all of the past, and with it all of the noise. This one forgets over `MEMORY_S`.
    """
    if not highpass_hz:
        return signals
    length = round(MEMORY_S * sfreq)
    weights = math.tau * highpass_hz / sfreq * np.linspace(1, 0, length)
    changes = signals - signals[:, :1]
    return signals + signal.oaconvolve(changes, weights[None], axes=1)[:, : signals.shape[1]]
