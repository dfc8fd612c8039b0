"""The continuous gaze decoder: spatial filters without any high-pass, followed by a Kalman filter for the drift.

Each channel is modelled as gaze times a spatial pattern, plus noise. The patterns are fitted to changes over 0.6 s,
which drift hardly affects. Brain noise is fast and drift is slow, and they have different topographies, so each of
four frequency bands has its own spatial filter. The Kalman filter then separates gaze from drift by two facts: gaze
stays on the screen while drift does not, and at some moments the target of the eyes is known.

The decoder works on frames, which are means of the signals over 40 ms.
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
"""The number of frames per second, as nearly as the sampling rate allows."""
MIN_CALIBRATION_S = 20.0
"""About this much labelled gaze is needed to fit the decoder."""

Segment = tuple[np.ndarray, np.ndarray]
"""Unbroken frames as (frames, channels) in µV, and their gaze as (frames, 2) in mm, which is NaN where unknown."""

# Fitting the patterns.
_PATTERN_LAG_S = 0.6
_REWEIGHTINGS = 4
_FULL_WEIGHT_MEDIANS = 1.5  # A change that misses the fit by more than this many median misses gets less weight.

# Fitting the spatial filters. Noise is measured as the change of the signals over a short, a medium and a long lag.
_FAST_LAG_S = 0.12
_MEDIUM_LAG_S = 0.8
_SLOW_LAG_S = 6.0
_MIN_CHANGES = 11  # With fewer changes at a lag, those at the patterns' lag are used in their place.
_MAX_NORM_MEDIANS = 2  # Larger changes are scaled down to this many times the median, so that artefacts count less.
_SLOWEST_BAND_NOISE_DIVISOR = 30  # In the slowest band, noise other than drift counts this many times less.
_COVARIANCE_FLOOR = 1e-3  # This share of the median variance is added to every channel.
_MIN_NOISE = 1e-3  # This is added to noise levels in mm and mm/s, so that none is zero.
_BAND_EDGES_S = (0.15, 1.5, 4.0)  # The time constants of the low-passes that separate the four bands.
_BLINK_WEIGHTS = (0.05, 0.015, 0.0005, 0.0)  # How much a blink's pattern counts as noise in each band.
_BLINK_HALF_WIDTH_S = 0.16
_BLINK_PERCENTILE = 97

# The Kalman filter. For each axis, its state is gaze (from the centre), drift, and the slope of the drift.
_GAZE, _DRIFT = 0, 1
_VERTICAL = 1
_GAZE_MEMORY_S = 1.0  # The time constant with which gaze is expected to return to the centre.
_SLOPE_MEMORY_S = 150.0  # The time constant with which the slope of the drift is expected to fade.
_UNKNOWN_DRIFT_MM2 = 1e8  # The variance of the drift at the start, when nothing is known about it.
_ANCHOR_SD_MM = 12.0  # How far the eyes are expected to be from a known target.
_MAX_GAZE_SDS = 2  # The output is limited to this many standard deviations of the calibration's gaze.
# A blink looks like gaze above the screen: higher than so many standard deviations of gaze, plus so many of noise.
_BLINK_GAZE_SDS = 2.2
_BLINK_NOISE_SDS = 3
_LONGEST_BLINK_S = 0.6
_BLINK_LOOKBACK_FRAMES = 3  # During a blink, the output from this many frames before its detection is repeated.


class Frames:
    """Turns samples into frames, after removing one-sample glitches and mains hum.

    The frames are the same however the samples are divided into chunks.
    """

    def __init__(self, sfreq: float, mains_hz: float) -> None:
        self.hop = max(1, round(sfreq / RATE_HZ))
        """The number of samples in a frame."""
        self.delay_s = (self.hop + 1) / 2 / sfreq
        """The time from the middle of a frame to its last sample, including the median filter's delay."""
        sections = notch(sfreq, mains_hz)
        self._notch = CausalFilter(sections) if len(sections) else None
        self._last_two: np.ndarray | None = None
        self._left_over: np.ndarray | None = None

    def __call__(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the next chunk, as (channels, samples) in volts.

        Return the frames it completes, as (frames, channels) in µV, and the index in `data` of each one's last sample.
        """
        n_channels = len(data)
        if not data.shape[1]:
            return np.zeros((0, n_channels)), np.zeros(0, int)
        if self._last_two is None or self._left_over is None:
            self._last_two = np.repeat(data[:, :1], 2, axis=1).astype(float)
            self._left_over = np.zeros((n_channels, 0))
        padded = np.hstack([self._last_two, data])
        cleaned = _median_of_three(padded)
        if self._notch:
            cleaned = self._notch(cleaned)
        samples = np.hstack([self._left_over, cleaned])
        n_frames = samples.shape[1] // self.hop
        n_used = n_frames * self.hop
        ends = self.hop * np.arange(1, n_frames + 1) - 1 - self._left_over.shape[1]
        self._last_two = padded[:, -2:]
        self._left_over = samples[:, n_used:]
        means = samples[:, :n_used].reshape(n_channels, n_frames, self.hop).mean(axis=2)
        return 1e6 * means.T, ends


def _median_of_three(data: np.ndarray) -> np.ndarray:
    """Return the running median of three samples, which is two samples shorter than `data`."""
    first, second, third = data[:, :-2], data[:, 1:-1], data[:, 2:]
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))


@dataclass
class Continuous:
    """The fitted parameters of the decoder. Saved models store them under these names."""

    filters: np.ndarray
    """The spatial filters as (bands, 2, channels) in mm per µV, from the fastest band to the slowest."""
    centre: np.ndarray
    """The mean of x and y during the calibration, in mm."""
    spread: np.ndarray
    """Their standard deviations, in mm."""
    noise: np.ndarray
    """For x and y, the SD of the fast noise in mm, of the drift's random walk in mm/√s, and of its slope in mm/s."""
    rate: np.ndarray
    """The number of frames per second."""

    @property
    def spatial_filters(self) -> np.ndarray:
        """The filters of the second band, which reports show, as (2, channels)."""
        return self.filters[1]


def fit_continuous(segments: Sequence[Segment], rate: float) -> Continuous | None:
    """Fit the decoder to frames at `rate` Hz. Return None if there is too little gaze, or it moves along one line."""
    signal_changes, gaze_changes = _changes(segments, round(_PATTERN_LAG_S * rate))
    if len(gaze_changes) < MIN_CALIBRATION_S * rate / 2 or np.linalg.matrix_rank(gaze_changes) < 2:
        return None
    patterns = _fit_patterns(signal_changes, gaze_changes)
    residuals = [
        (frames - _interpolate_gaze(gaze) @ patterns, gaze) for frames, gaze in segments if np.isfinite(gaze).any()
    ]

    def noise_over(lag_s: float) -> np.ndarray:
        changes, _ = _changes(residuals, max(1, round(lag_s * rate)))
        return changes if len(changes) >= _MIN_CHANGES else signal_changes - gaze_changes @ patterns

    medium_noise = noise_over(_MEDIUM_LAG_S)
    fast_covariance = _robust_covariance(noise_over(_FAST_LAG_S))
    medium_covariance = _robust_covariance(medium_noise)
    drift_covariance = _drift_covariance(noise_over(_SLOW_LAG_S))
    band_covariances = [
        fast_covariance,
        medium_covariance,
        medium_covariance + drift_covariance,
        medium_covariance / _SLOWEST_BAND_NOISE_DIVISOR + drift_covariance,
    ]
    blinks = np.vstack([_blink_peaks(residual, gaze, rate) for residual, gaze in residuals])
    filters = []
    for covariance, blink_weight in zip(band_covariances, _BLINK_WEIGHTS, strict=True):
        blink_covariance = blink_weight * blinks.T @ blinks / max(1, len(blinks))
        filters.append(_minimum_variance_filter(patterns, covariance + blink_covariance))

    stacked = np.stack(filters)
    all_gaze = np.vstack([gaze for _, gaze in segments])
    known_gaze = all_gaze[np.isfinite(all_gaze[:, 0])]
    return Continuous(
        filters=stacked,
        centre=known_gaze.mean(axis=0),
        spread=known_gaze.std(axis=0),
        noise=_noise_levels(stacked, medium_noise, drift_covariance),
        rate=np.array(rate),
    )


def _changes(segments: Sequence[Segment], lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the changes of the signals and of gaze over `lag` frames, wherever gaze is known at both ends."""
    signal_changes = np.vstack([frames[lag:] - frames[:-lag] for frames, _ in segments])
    gaze_changes = np.vstack([gaze[lag:] - gaze[:-lag] for _, gaze in segments])
    known = np.isfinite(gaze_changes[:, 0])
    return signal_changes[known], gaze_changes[known]


def _fit_patterns(signal_changes: np.ndarray, gaze_changes: np.ndarray) -> np.ndarray:
    """Return the effect of x and y on each channel, as (2, channels) in µV per mm.

    By iteratively reweighted least squares, electrode pops and blinks that the tracker missed count less.
    """
    weights = np.ones((len(gaze_changes), 1))
    for _ in range(_REWEIGHTINGS):
        patterns = np.linalg.lstsq(gaze_changes * weights, signal_changes * weights, rcond=None)[0]
        misses = np.linalg.norm(signal_changes - gaze_changes @ patterns, axis=1, keepdims=True)
        weights = np.minimum(1, _FULL_WEIGHT_MEDIANS * np.median(misses) / (misses + 1e-12))
    return patterns


def _interpolate_gaze(gaze: np.ndarray) -> np.ndarray:
    """Fill in unknown gaze by linear interpolation."""
    known = np.flatnonzero(np.isfinite(gaze[:, 0]))
    frames = np.arange(len(gaze))
    return np.column_stack([np.interp(frames, known, axis[known]) for axis in gaze.T])


def _blink_peaks(residual: np.ndarray, gaze: np.ndarray, rate: float) -> np.ndarray:
    """Return the largest brief deflections near known gaze, as (peaks, channels). Most of them are blinks."""
    lag = max(1, round(_BLINK_HALF_WIDTH_S * rate))
    baseline = (residual[: -2 * lag] + residual[2 * lag :]) / 2
    deflections = residual[lag:-lag] - baseline
    # For each deflection, count the frames with known gaze within two lags of it.
    n_known_nearby = np.convolve(np.isfinite(gaze[:, 0]), np.ones(4 * lag + 1))[3 * lag : -3 * lag]
    deflections = deflections[n_known_nearby > 0]
    if not len(deflections):
        return deflections
    sizes = np.linalg.norm(deflections, axis=1)
    return deflections[sizes >= np.percentile(sizes, _BLINK_PERCENTILE)]


def _limit_outliers(changes: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(changes, axis=1, keepdims=True)
    return changes * np.minimum(1, _MAX_NORM_MEDIANS * np.median(sizes) / (sizes + 1e-12))


def _robust_covariance(changes: np.ndarray) -> np.ndarray:
    return ledoit_wolf(_limit_outliers(changes), assume_centered=True)[0]


def _drift_covariance(slow_changes: np.ndarray) -> np.ndarray:
    """Model drift as equally large on every channel, plus a part that all share if there are more than two.

    The drift in the next session will have another topography than in the calibration, so only its size is kept.
    """
    changes = _limit_outliers(slow_changes)
    n_channels = changes.shape[1]
    structure = np.eye(n_channels)
    if n_channels > 2:
        changes = changes - changes.mean(axis=1, keepdims=True)
        structure += 1
    return float(np.mean(changes**2)) * structure


def _minimum_variance_filter(patterns: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of all spatial filters that pass gaze unchanged, return the one that passes least noise, as (2, channels)."""
    floor = _COVARIANCE_FLOOR * np.median(np.diag(covariance)) + 1e-9
    whitened = np.linalg.solve(covariance + floor * np.eye(len(covariance)), patterns.T).T
    return np.linalg.pinv(whitened @ patterns.T) @ whitened


def _noise_levels(filters: np.ndarray, medium_noise: np.ndarray, drift_covariance: np.ndarray) -> np.ndarray:
    """Derive `Continuous.noise`, of shape (2, 3), from how much noise and drift pass the spatial filters."""
    drift_sd = np.sqrt(np.diag(filters[-1] @ drift_covariance @ filters[-1].T))
    medium_sd = robust_sd(filters[1] @ medium_noise.T) + _MIN_NOISE
    fast_sd = medium_sd / 2
    walk_sd = np.maximum(medium_sd, drift_sd / 4) / 2
    slope_sd = 2 * drift_sd / _SLOW_LAG_S + _MIN_NOISE
    return np.stack([fast_sd, walk_sd, slope_sd], axis=1)


def _diagonal_matrices(*variances: np.ndarray) -> np.ndarray:
    """Turn the three states' variances, each given for x and y, into covariance matrices of shape (2, 3, 3)."""
    return np.stack(variances, axis=1)[:, :, None] * np.eye(3)


class Follower:
    """Runs a `Continuous` model on one unbroken stream of frames, using the past alone.

    x and y each have their own Kalman filter, so the state is (2, 3) and its covariance is (2, 3, 3).
    """

    def __init__(self, model: Continuous) -> None:
        self._model = model
        frame_s = 1 / float(model.rate)
        poles = np.exp(-frame_s / np.array(_BAND_EDGES_S))
        self._low_passes = [CausalFilter(signal.tf2sos([1 - pole, 0], [1, -pole])) for pole in poles]
        self._first_frame: np.ndarray | None = None

        gaze_decay = np.exp(-frame_s / _GAZE_MEMORY_S)
        slope_decay = np.exp(-frame_s / _SLOPE_MEMORY_S)
        fast_sd, walk_sd, slope_sd = model.noise.T
        self._transition = np.array([[gaze_decay, 0, 0], [0, 1, frame_s], [0, 0, slope_decay]])
        self._process_noise = _diagonal_matrices(
            model.spread**2 * (1 - gaze_decay**2), walk_sd**2 * frame_s, slope_sd**2 * (1 - slope_decay**2)
        )
        self._measurement_variance = fast_sd**2
        self._state = np.zeros((2, 3))
        self._covariance = _diagonal_matrices(model.spread**2, np.full(2, _UNKNOWN_DRIFT_MM2), slope_sd**2)

        self._blink_height = _BLINK_GAZE_SDS * model.spread[_VERTICAL] + _BLINK_NOISE_SDS * fast_sd[_VERTICAL]
        self._max_blink_frames = round(_LONGEST_BLINK_S / frame_s)
        self._blink_frames = 0
        self._recent_gaze: deque[np.ndarray] = deque([model.centre], maxlen=_BLINK_LOOKBACK_FRAMES)

    def __call__(self, frames: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """Decode the next frames, given as (frames, channels) in µV, to gaze as (frames, 2) in mm.

        `targets` has the shape of the result. It says where the eyes are known to be, and is NaN elsewhere.
        """
        if not len(frames):
            return np.zeros((0, 2))
        if targets is None:
            targets = np.full((len(frames), 2), np.nan)
        measurements = self._filter_spatially(frames)
        centred_targets = targets - self._model.centre
        pairs = zip(measurements, centred_targets, strict=True)
        return np.array([self._step(measured, target) for measured, target in pairs])

    def _filter_spatially(self, frames: np.ndarray) -> np.ndarray:
        """Return gaze plus drift as (frames, 2) in mm, with each frequency band taken from its own spatial filter."""
        if self._first_frame is None:
            self._first_frame = frames[0]
        bands = np.einsum("bac,fc->baf", self._model.filters, frames - self._first_frame)
        # All filters pass gaze unchanged, so two outputs differ only by noise. Smoothing the difference delays no gaze.
        corrections = [
            low_pass(slower - faster)
            for low_pass, (faster, slower) in zip(self._low_passes, pairwise(bands), strict=True)
        ]
        return (bands[0] + sum(corrections)).T

    def _step(self, measured: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Advance the Kalman filter by one frame, and return gaze in mm."""
        self._state = self._state @ self._transition.T
        self._covariance = self._transition @ self._covariance @ self._transition.T + self._process_noise

        height = measured[_VERTICAL] - self._state[_VERTICAL, _DRIFT]
        self._blink_frames = self._blink_frames + 1 if height > self._blink_height else 0
        if 0 < self._blink_frames <= self._max_blink_frames:
            return self._recent_gaze[0]

        gaze_plus_drift = np.array([1.0, 1, 0])
        self._update(gaze_plus_drift, measured, self._measurement_variance)
        limit = _MAX_GAZE_SDS * self._model.spread
        gaze = self._model.centre + self._state[:, _GAZE].clip(-limit, limit)
        self._recent_gaze.append(gaze)
        # A target is used only after the output is fixed, so that it never improves the output of its own frame.
        if np.isfinite(target[0]):
            gaze_alone = np.array([1.0, 0, 0])
            self._update(gaze_alone, target, _ANCHOR_SD_MM**2)
        return gaze

    def _update(self, observation: np.ndarray, measured: np.ndarray, variance: np.ndarray | float) -> None:
        """Do the Kalman update for a measurement of `state @ observation`, whose noise has this variance."""
        cross_covariance = self._covariance @ observation
        gain = cross_covariance / (cross_covariance @ observation + variance)[:, None]
        innovation = measured - self._state @ observation
        self._state = self._state + gain * innovation[:, None]
        self._covariance = self._covariance - gain[:, :, None] * cross_covariance[:, None, :]
