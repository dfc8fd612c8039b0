"""Find the pulses of a trigger line that was recorded as a voltage, with noise, as in an auxiliary input."""

import numpy as np

from protocols.xdf.timing import running_minimum

_SD_PER_MAD = 1.4826
_LEAST_HEIGHT_SD = 12  # Pulses are this many standard deviations of the resting voltage high.
_N_GLITCHES = 2  # Up to this many seconds may have a glitch that is higher than the pulses.
_EDGE_S = 0.012  # The amplifier's filter spreads an edge over less than this, on either side.
# Away from the edges, a line is either on or at rest. At rest it stays within this many standard deviations, but
# within these shares of the pulses' height.
_REST_SD = 6
_REST_SHARES = (0.1, 0.4)
_MOST_STRAY_SHARE = 0.1
_ALIKE_SHARE = 0.7  # Pulses are of one height if nearly all reach this share of the highest ones.
# Among pulses of several heights, what stays below these shares of the highest nearby, and of all, may be ringing.
_RINGING_S = 0.2
_RINGING_SHARES = (0.2, 0.02)


def pulses_in_voltage(values: np.ndarray, sfreq: float, any_height: bool) -> np.ndarray | None:
    """Return at which samples the line is on, or None if it has no pulses.

    They must be steep and all of one height, unless `any_height` allows for codes that are sent as several voltages.
    """
    if not np.isfinite(values).any():
        return None
    centred = np.nan_to_num(values - np.nanmedian(values))
    noise = _SD_PER_MAD * float(np.median(np.abs(centred)))
    extremes = _extremes_by_second(centred, sfreq)
    for extreme in (extremes[: _N_GLITCHES + 1][-1], extremes[0]):
        if abs(extreme) <= _LEAST_HEIGHT_SD * noise:
            continue
        upright = centred * np.sign(extreme)
        height = float(np.median(upright[upright > abs(extreme) / 2]))
        is_on = upright > height / 2
        has_left_rest = upright > np.clip(_REST_SD * noise / height, *_REST_SHARES) * height
        is_stray = has_left_rest & (_highest_within(upright, _EDGE_S, sfreq) <= height / 2)
        if is_stray.sum() <= _MOST_STRAY_SHARE * is_on.sum() and _are_alike(upright, is_on):
            return is_on
        ringing = np.maximum(
            _RINGING_SHARES[0] * _highest_within(upright, _RINGING_S, sfreq), _RINGING_SHARES[1] * abs(extreme)
        )
        return upright > np.maximum(ringing, _LEAST_HEIGHT_SD * noise) if any_height else None
    return None


def _extremes_by_second(centred: np.ndarray, sfreq: float) -> list[float]:
    """Return each second's value that is farthest from 0, the farthest of all first."""
    seconds = np.array_split(centred, int(np.clip(len(centred) / sfreq, 1, len(centred))))
    return sorted((float(second[np.abs(second).argmax()]) for second in seconds), key=abs, reverse=True)


def _highest_within(values: np.ndarray, reach_s: float, sfreq: float) -> np.ndarray:
    """Return for each sample the highest value within `reach_s` of it."""
    reach = max(2, round(reach_s * sfreq))
    return -running_minimum(np.pad(-values, reach), 2 * reach + 1)


def _are_alike(upright: np.ndarray, is_on: np.ndarray) -> bool:
    """Tell whether the pulses are of one height, apart from glitches."""
    starts = np.flatnonzero(np.diff(is_on.astype(int), prepend=0) > 0)
    peaks = np.sort(np.maximum.reduceat(upright, starts))
    usual = peaks[: max(1, len(peaks) - 1)]
    return bool(np.percentile(usual, 5) >= _ALIKE_SHARE * np.percentile(usual, 95, method="higher"))
