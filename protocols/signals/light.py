"""The photodiode: its edges, and how long after each flip the light changed."""

from dataclasses import dataclass

import numpy as np

from protocols.signals.steady_hum import without_steady_hum
from protocols.xdf.timing import running_minimum

DELAY_RANGE_S = (-0.15, 0.25)  # Light can seem early, since an amplifier's time stamps are not exact either.
TOLERANCE_S = 0.045
_LEAST_FOUND_SHARE = 0.8
_RISE_S = 0.008
_TIMES_THE_NOISE = 10
_SD_PER_MAD = 1.4826  # This turns the median absolute deviation of normal noise into its standard deviation.
# The noise is that of the quieter blocks, among at most this many. A lit screen may flicker, and a dark one does not.
_NOISE_BLOCK_S = 0.1
_NOISE_BLOCKS = 2000
_QUIET_QUANTILE = 0.2
# A change counts if it has this share of the largest one within this time.
_LOCAL_SHARE = 0.3
_SURROUNDINGS_S = 0.05
_QUIET_S = 0.02  # Changes closer together than this are one movement. It is more than a frame at 60 Hz.
_MOST_TURNS = 3  # A movement with more rises and falls than this is flicker.
_LEVEL_S = (0.004, 0.012)  # The level beside a step is measured this far from it.
_LEAST_SIZE_SHARE = 0.3  # An edge is kept if it has this share of the usual size.
_FLICKER_SPAN_S = 0.15  # Flicker is measured over this long at each of its ends.
_LIT_SHARE = 0.4
_FLICKER_ADVANTAGE = 1.3  # Flicker counts as light only if that finds this many times as many events.


@dataclass(frozen=True)
class Edges:
    """The changes of light in a photodiode's signal."""

    times: np.ndarray
    """The time of the first sample that shows each change."""
    sizes: np.ndarray
    """The size of each change, which is positive where the signal rose."""
    flickers: np.ndarray
    """Whether flicker began or ended there. That is a screen which strobes or dims by PWM, or else interference."""

    def __getitem__(self, which: np.ndarray) -> "Edges":
        return Edges(self.times[which], self.sizes[which], self.flickers[which])


def find_edges(values: np.ndarray, times: np.ndarray, sfreq: float, expected: int) -> Edges:
    """Find the changes of light in a photodiode's signal, in which about `expected` of them should be.

    Each is judged against its own surroundings, so a burst of interference hides only what lies under it. Changes are
    used instead of levels, so that an amplifier's high-pass filter does not matter.

    If many changes are missing, steady hum may hide them. It is subtracted only then, since a screen that strobes has
    the same frequencies.
    """
    edges = _edges(values, times, sfreq, expected)
    if len(edges.times) >= _LEAST_FOUND_SHARE * expected:
        return edges
    without_hum = _edges(without_steady_hum(values, sfreq), times, sfreq, expected)
    return without_hum if len(without_hum.times) > len(edges.times) else edges


def _edges(values: np.ndarray, times: np.ndarray, sfreq: float, expected: int) -> Edges:
    lag = max(1, round(_RISE_S * sfreq))
    found: list[tuple[float, float, bool]] = []
    if len(values) > lag + 1:
        # Fast flicker can have the same value every `lag` samples, so the change between neighbours counts too.
        slow = values[lag:] - values[:-lag]
        quick = np.diff(values)[lag - 1 :]
        least = _least_change(np.maximum(np.abs(slow), np.abs(quick)), _noise_floor(slow, sfreq), sfreq)
        signs = [np.sign(change) * (np.abs(change) > least) for change in (slow, quick)]
        for start, stop in _movements((signs[0] != 0) | (signs[1] != 0), max(1, round(_QUIET_S * sfreq) - lag // 2)):
            if max(_n_turns(each[start:stop]) for each in signs) > _MOST_TURNS:
                found += _flicker_edges(values, start + lag, stop + lag, sfreq)
            else:
                found += _steps(values, slow, signs[0], start, stop, sfreq)
    samples, sizes, flickers = np.array(sorted(found)).reshape(-1, 3).T
    edges = Edges(np.interp(samples, np.arange(len(times)), times) if found else samples, sizes, flickers.astype(bool))
    return edges[_are_tall(edges, expected)]


def _noise_floor(change: np.ndarray, sfreq: float) -> float:
    length = min(len(change), max(8, round(_NOISE_BLOCK_S * sfreq)))
    blocks = change[: len(change) // length * length].reshape(-1, length)
    blocks = blocks[:: max(1, len(blocks) // _NOISE_BLOCKS)]
    deviations = np.median(np.abs(blocks - np.median(blocks, axis=1, keepdims=True)), axis=1)
    return _TIMES_THE_NOISE * _SD_PER_MAD * float(np.quantile(deviations, _QUIET_QUANTILE))


def _least_change(sizes: np.ndarray, floor: float, sfreq: float) -> np.ndarray:
    """Return for each sample the size that a change must exceed there."""
    reach = max(1, round(_SURROUNDINGS_S * sfreq))
    largest_nearby = -running_minimum(np.pad(-sizes, reach), 2 * reach + 1)
    return np.maximum(floor, _LOCAL_SHARE * largest_nearby)


def _movements(moving: np.ndarray, quiet: int) -> list[tuple[int, int]]:
    """Return the start and stop of each stretch in which the signal is never quiet for that many samples."""
    samples = np.flatnonzero(moving)
    if not len(samples):
        return []
    breaks = np.flatnonzero(np.diff(samples) > quiet)
    return list(zip(samples[np.r_[0, breaks + 1]].tolist(), (samples[np.r_[breaks, -1]] + 1).tolist(), strict=True))


def _n_turns(signs: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(signs[signs != 0], prepend=0)))


def _steps(
    values: np.ndarray, change: np.ndarray, signs: np.ndarray, start: int, stop: int, sfreq: float
) -> list[tuple[float, float, bool]]:
    """Return the sample and size of each rise and fall in a movement. A spike is neither."""
    lag = len(values) - len(change)
    near, far = (max(1, round(seconds * sfreq)) for seconds in _LEVEL_S)
    moving = start + np.flatnonzero(signs[start:stop])
    steps = []
    for samples in np.split(moving, np.flatnonzero(np.diff(signs[moving])) + 1) if len(moving) else []:
        peak = samples[np.abs(change[samples]).argmax()]
        # A step is timed by the steepest change between two samples.
        sample = peak + 1 + int((np.diff(values[peak : peak + lag + 1]) * signs[peak]).argmax())
        before = values[max(0, sample - far) : max(1, sample - near + 1)]
        after = values[min(sample + near - 1, len(values) - 1) : sample + far]
        if (np.median(after) - np.median(before)) / change[peak] > 0.5:
            steps.append((float(sample), float(change[peak]), False))
    return steps


def _flicker_edges(values: np.ndarray, start: int, stop: int, sfreq: float) -> list[tuple[float, float, bool]]:
    """Return where flicker begins and ends. It ends when the next flash fails to come, or the last is cut short."""
    span = round(_FLICKER_SPAN_S * sfreq)
    rest = max(2, round(_LEVEL_S[1] * sfreq))
    edges = []
    if start > 2 * rest:
        first = start - rest
        from_dark = values[first : min(stop, start + span)] - np.median(values[first - rest : first])
        size, lit = _flashes(from_dark)
        edges.append((float(first + lit.argmax()), size, True))
    if stop + 2 * rest < len(values):
        first = max(start - rest, stop - span, 0)
        size, lit = _flashes(values[first : stop + rest] - np.median(values[stop + rest : stop + 2 * rest]))
        changes = np.diff(lit.astype(int), append=0)
        rises = np.flatnonzero(changes > 0) + 1
        falls = np.flatnonzero(changes < 0) + 1
        if len(rises) > 1:
            lengths = falls[-len(rises) :] - rises
            period = (rises[-1] - rises[0]) / (len(rises) - 1)
            is_whole = lengths[-1] >= np.median(lengths[:-1]) - 1
            edges.append((first + (rises[-1] + period if is_whole else float(falls[-1])), -size, True))
        elif len(falls):
            edges.append((float(first + falls[-1]), -size, True))
    return edges


def _flashes(from_dark: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the signed height of the flashes, and whether each sample is in one."""
    size = float(from_dark[np.abs(from_dark).argmax()])
    return size, from_dark * np.sign(size) > _LIT_SHARE * abs(size)


def _are_tall(edges: Edges, expected: int) -> np.ndarray:
    """Mark the edges that are not far smaller than the expected ones. Steps and flicker are judged apart."""
    sizes = np.abs(edges.sizes)
    tall = np.zeros(len(sizes), bool)
    for own in (edges.flickers, ~edges.flickers):
        if own.any():
            usual = np.quantile(np.sort(sizes[own])[-max(1, expected) :], 0.5 if own.sum() < expected else 0.25)
            tall |= own & (sizes > _LEAST_SIZE_SHARE * usual)
    return tall


def nearest(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the signed delay from each time to the nearest of the sorted `edges`."""
    if not len(edges):
        return np.full(len(times), np.inf)
    after = edges.searchsorted(times)
    early = edges[np.maximum(after - 1, 0)] - times
    late = edges[np.minimum(after, len(edges) - 1)] - times
    return np.where(np.abs(early) < np.abs(late), early, late)


def light_delays(edges: Edges, flips: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Return the seconds from each flip of the patch to its change of light, or NaN where none was seen.

    `white` says for each flip whether the patch turned white.
    """
    steady = _delays(edges[~edges.flickers], flips, white)
    strobed = _delays(edges[edges.flickers], flips, white)
    if np.isfinite(strobed).sum() <= _FLICKER_ADVANTAGE * np.isfinite(steady).sum():
        return steady
    return np.where(np.isfinite(strobed), strobed, _delays(edges, flips, white))


def _delays(edges: Edges, flips: np.ndarray, white: np.ndarray) -> np.ndarray:
    best = np.full(len(flips), np.nan)
    rising = edges.sizes > 0

    def to_edges(times: np.ndarray, rises: np.ndarray) -> np.ndarray:
        return np.where(rises, nearest(edges.times[rising], times), nearest(edges.times[~rising], times))

    for rises in (white, ~white):  # The sensor may be wired either way round.
        rough = to_edges(flips, rises)
        rough = rough[(rough > DELAY_RANGE_S[0]) & (rough < DELAY_RANGE_S[1])]
        if len(rough):
            typical = np.median(rough)
            residuals = to_edges(flips + typical, rises)
            delays = np.where(np.abs(residuals) < TOLERANCE_S, typical + residuals, np.nan)
            if np.isfinite(delays).sum() > np.isfinite(best).sum():
                best = delays
    return best
