"""Gaze that follows the eyes: spatial filters that keep every frequency, then a Kalman filter for the drift.

Each channel is gaze times a pattern, plus noise. The patterns come from changes over half a second, which drift does
not reach. Brain noise is fast and drift is slow, and they lie differently on the head, so each band has its own filter.
Gaze stays on the screen and drift does not: that, and any known target, is how the Kalman filter parts them.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal
from sklearn.covariance import ledoit_wolf

from analysis.signals import CausalFilter, notch, robust_sd

RATE_HZ = 25.0
_PATTERN_LAG_S = 0.6
_LAGS_S = (0.12, 0.8, 6.0)
_BAND_EDGES_S = (0.15, 1.5, 4.0)
_BLINK_SHARES = (0.05, 0.015, 0.0005, 0.0)  # how much a blink's pattern counts as noise, in each band
_GAZE_MEMORY_S = 1.0
_SLOPE_MEMORY_S = 150.0
_LONGEST_BLINK_S = 0.6
_ANCHOR_MM = 12.0
LEAST_S = 20.0


class Frames:
    """From samples to means over 40 ms, without one-sample glitches or hum. Any chunks give the same frames."""

    def __init__(self, sfreq: float, mains_hz: float) -> None:
        self.hop = max(1, round(sfreq / RATE_HZ))
        self.delay_s = (self.hop + 1) / 2 / sfreq
        hums = notch(sfreq, mains_hz)
        self._notch = CausalFilter(hums) if len(hums) else None
        self._before: np.ndarray | None = None
        self._rest: np.ndarray | None = None

    def __call__(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, channels) in microvolts, and the index in `data` of each frame's last sample."""
        if not data.shape[1]:
            return np.zeros((0, len(data))), np.zeros(0, int)
        if self._before is None or self._rest is None:
            self._before, self._rest = np.repeat(data[:, :1], 2, axis=1).astype(float), np.zeros((len(data), 0))
        padded = np.hstack([self._before, data])
        a, b, c = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
        middle = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
        samples = np.hstack([self._rest, self._notch(middle) if self._notch else middle])
        count = samples.shape[1] // self.hop
        ends = self.hop * np.arange(1, count + 1) - 1 - self._rest.shape[1]
        self._before, self._rest = padded[:, -2:], samples[:, count * self.hop :]
        return 1e6 * samples[:, : count * self.hop].reshape(len(data), count, self.hop).mean(axis=2).T, ends


@dataclass
class Continuous:
    filters: np.ndarray
    """(bands, 2, channels), from fast to slow, in millimetres a microvolt."""
    centre: np.ndarray
    spread: np.ndarray
    noise: np.ndarray
    """For x and y: the SD of the fast noise in mm, of the drift's random walk in mm/√s, and of its slope in mm/s."""
    rate: np.ndarray

    @property
    def spatial_filters(self) -> np.ndarray:
        return self.filters[1]


def fit_continuous(pieces: Sequence[tuple[np.ndarray, np.ndarray]], rate: float) -> Continuous | None:
    """From unbroken frames and their gaze in mm, which is NaN where it is not known. None if there is too little."""
    known = np.vstack([gaze for _, gaze in pieces])
    known = known[np.isfinite(known[:, 0])]
    signals, moves = _changes(pieces, round(_PATTERN_LAG_S * rate))
    if len(moves) < LEAST_S * rate / 2 or np.linalg.matrix_rank(moves) < 2:
        return None
    weights = np.ones((len(moves), 1))
    for _ in range(4):  # blinks that the tracker missed, and pops, count for less
        patterns = np.linalg.lstsq(moves * weights, signals * weights, rcond=None)[0]
        misfit = np.linalg.norm(signals - moves @ patterns, axis=1, keepdims=True)
        weights = np.minimum(1, 1.5 * np.median(misfit) / (misfit + 1e-12))
    residuals = [(frames - _bridged(gaze) @ patterns, gaze) for frames, gaze in pieces if np.isfinite(gaze).any()]
    changes = [_changes(residuals, max(1, round(lag * rate)))[0] for lag in _LAGS_S]
    changes = [each if len(each) > 10 else signals - moves @ patterns for each in changes]
    lids = np.vstack([_lids(*each, rate) for each in residuals])
    covariances = [ledoit_wolf(_tamed(each), assume_centered=True)[0] for each in changes[:2]]
    slow, count = _tamed(changes[2]), patterns.shape[1]
    # A calibration sees one drift, and the next will be another. So only its size is kept, and a shared part.
    own = float(np.mean((slow - slow.mean(axis=1, keepdims=True) * (count > 2)) ** 2))
    drifting = own * (np.eye(count) + (count > 2))
    covariances += [covariances[1] + drifting, covariances[1] / 30 + drifting]
    blinks = [share * lids.T @ lids / max(1, len(lids)) for share in _BLINK_SHARES]
    filters = np.stack([_least_noise(patterns, each + lid) for each, lid in zip(covariances, blinks, strict=True)])
    drift = np.sqrt(np.diag(filters[-1] @ drifting @ filters[-1].T))
    middle = robust_sd(filters[1] @ changes[1].T) + 1e-3
    noise = np.stack([middle / 2, np.maximum(middle, drift / 4) / 2, 2 * drift / _LAGS_S[2] + 1e-3], axis=1)
    return Continuous(filters, known.mean(axis=0), known.std(axis=0), noise, np.array(rate))


def _changes(pieces: Sequence[tuple[np.ndarray, np.ndarray]], lag: int) -> tuple[np.ndarray, np.ndarray]:
    signals, moves = (np.vstack([piece[i][lag:] - piece[i][:-lag] for piece in pieces]) for i in (0, 1))
    return signals[known := np.isfinite(moves[:, 0])], moves[known]


def _bridged(gaze: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(gaze[:, 0]))
    return np.column_stack([np.interp(np.arange(len(gaze)), known, axis[known]) for axis in gaze.T])


def _lids(residual: np.ndarray, gaze: np.ndarray, rate: float) -> np.ndarray:
    """The largest brief excursions near a fixation, most of which are blinks."""
    lag = max(1, round(0.16 * rate))
    near = np.convolve(np.isfinite(gaze[:, 0]), np.ones(4 * lag + 1))[3 * lag : -3 * lag] > 0
    peaks = (residual[lag:-lag] - (residual[: -2 * lag] + residual[2 * lag :]) / 2)[near]
    sizes = np.linalg.norm(peaks, axis=1)
    return peaks[sizes >= np.percentile(sizes, 97)] if len(sizes) else peaks


def _tamed(rows: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows * np.minimum(1, 2 * np.median(sizes) / (sizes + 1e-12))


def _least_noise(patterns: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of all filters that pass gaze unchanged."""
    floor = 1e-3 * np.median(np.diag(covariance)) + 1e-9
    whitened = np.linalg.solve(covariance + floor * np.eye(len(covariance)), patterns.T).T
    return np.linalg.pinv(whitened @ patterns.T) @ whitened


class Follower:
    """Runs a `Continuous` model forwards. For each axis, the state is gaze, drift and the drift's slope."""

    def __init__(self, model: Continuous) -> None:
        self._model, step = model, 1 / float(model.rate)
        self._keeps = np.exp(-step / np.array(_BAND_EDGES_S))
        self._smoothers = [CausalFilter(signal.tf2sos([1 - keep, 0], [1, -keep])) for keep in self._keeps]
        stay, lasts = np.exp(-step / _GAZE_MEMORY_S), np.exp(-step / _SLOPE_MEMORY_S)
        fast, walk, slope = model.noise.T
        self._motion = np.array([[stay, 0, 0], [0, 1, step], [0, 0, lasts]])
        shocks = np.stack([model.spread**2 * (1 - stay**2), walk**2 * step, slope**2 * (1 - lasts**2)], axis=1)
        self._shocks, self._fast = shocks[:, :, None] * np.eye(3), fast**2
        self._doubt = np.stack([model.spread**2, 0 * walk + 1e8, slope**2], axis=1)[:, :, None] * np.eye(3)
        self._state, self._zero = np.zeros((2, 3)), np.zeros(0)
        self._recent: deque[np.ndarray] = deque([model.centre], maxlen=3)
        self._closed, self._longest = 0, round(_LONGEST_BLINK_S / step)

    def __call__(self, frames: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """Gaze in mm for each frame. `targets` is where the eyes are known to be, and NaN elsewhere."""
        if not len(frames):
            return np.zeros((0, 2))
        first = not len(self._zero)
        self._zero = frames[0] if first else self._zero
        bands = np.einsum("bac,fc->baf", self._model.filters, frames - self._zero)
        # Two bands differ by noise alone, so smoothing their difference delays no gaze.
        seen = bands[0] + sum(
            smooth(slower - faster) for smooth, (faster, slower) in zip(self._smoothers, pairwise(bands), strict=True)
        )
        targets = np.full((len(frames), 2), np.nan) if targets is None else targets
        return np.array([self._step(*each) for each in zip(seen.T, targets - self._model.centre, strict=True)])

    def _step(self, seen: np.ndarray, target: np.ndarray) -> np.ndarray:
        model = self._model
        self._state = self._state @ self._motion.T
        self._doubt = self._motion @ self._doubt @ self._motion.T + self._shocks
        rise = seen[1] - self._state[1, 1]
        self._closed = self._closed + 1 if rise > 2.2 * model.spread[1] + 3 * model.noise[1, 0] else 0
        if 0 < self._closed <= self._longest:  # above the screen: a blink
            return self._recent[0]
        self._learn(np.array([1.0, 1, 0]), seen, self._fast)
        gaze = model.centre + self._state[:, 0].clip(-2 * model.spread, 2 * model.spread)
        self._recent.append(gaze)
        if np.isfinite(target[0]):  # after the answer, so that a target never answers for its own frame
            self._learn(np.array([1.0, 0, 0]), target, _ANCHOR_MM**2)
        return gaze

    def _learn(self, looks_at: np.ndarray, value: np.ndarray, variance: np.ndarray | float) -> None:
        shared = self._doubt @ looks_at
        gain = shared / (shared @ looks_at + variance)[:, None]
        self._state = self._state + gain * (value - self._state @ looks_at)[:, None]
        self._doubt = self._doubt - gain[:, :, None] * shared[:, None, :]
