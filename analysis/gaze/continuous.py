"""Calibrating the continuous gaze decoder: the amplifier's high-pass, the spatial filters, and the levels of noise.

Each channel is modelled as gaze times a spatial pattern, plus noise. The patterns are fitted to changes over 0.6 s,
which drift hardly affects. Brain noise is fast and drift is slow, and they have different topographies, so each of
four frequency bands has its own spatial filter. Gaze may have one axis or two.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.covariance import ledoit_wolf

from analysis.gaze.follower import Continuous, Integrator
from analysis.gaze.tuning import tuned
from analysis.signals import robust_sd

MIN_CALIBRATION_S = 20.0
"""About this much labelled gaze is needed to fit the decoder."""

Segment = tuple[np.ndarray, np.ndarray]
"""Unbroken frames as (frames, channels) in µV, and their gaze as (frames, axes) in mm, which is NaN where unknown."""

# Fitting the patterns.
_PATTERN_LAG_S = 0.6
_LEAST_CHANGES_S = 3.0
_REWEIGHTINGS = 4
_FULL_WEIGHT_MEDIANS = 1.5  # A change that misses the fit by more than this many median misses gets less weight.

# A high-pass is allowed for if its time constant is under 10 s, and the fit's typical miss shrinks to this share.
_LEAST_DECAY_PER_S = 0.1
_HIGHPASS_MISS_SHARE = 0.95

# Fitting the spatial filters. Noise is measured as the change of the signals over a short, a medium and a long lag.
_FAST_LAG_S = 0.12
_MEDIUM_LAG_S = 0.8
_SLOW_LAG_S = 6.0
_MIN_CHANGES = 11  # With fewer changes at a lag, those at the patterns' lag are used in their place.
_MAX_NORM_MEDIANS = 2  # Larger changes are scaled down to this many times the median, so that artefacts count less.
_SLOWEST_BAND_NOISE_DIVISOR = 30  # In the slowest band, noise other than drift counts this many times less.
_COVARIANCE_FLOOR = 1e-3  # This share of the median variance is added to every channel.
_MIN_NOISE = 1e-3  # This is added to noise levels in mm and mm/s, so that none is zero.
_BLINK_WEIGHTS = (0.05, 0.015, 0.0005, 0.0)  # How much a blink's pattern counts as noise in each band.
_BLINK_HALF_WIDTH_S = 0.16
_BLINK_PERCENTILE = 97


def fit_continuous(segments: Sequence[Segment], rate: float) -> Continuous | None:
    """Fit the decoder to frames at `rate` Hz. Return None if there is too little gaze, or two axes move as one."""
    model = _fit_without_highpass(segments, rate)
    if model is None:
        return None
    highpass_hz = _estimate_highpass_hz(segments, model)
    if highpass_hz:
        restored = [(Integrator(highpass_hz, rate)(frames), gaze) for frames, gaze in segments]
        model = replace(_fit_without_highpass(restored, rate) or model, highpass_hz=np.array(highpass_hz))
    return tuned(model, segments)


def _estimate_highpass_hz(segments: Sequence[Segment], model: Continuous) -> float:
    """The cut-off of the amplifier's high-pass, or 0 if allowing for one explains nothing.

    Behind it, a signal's change is that of gaze, less a share of the area under the signal meanwhile. That share is
    fitted by regression, on the outputs of a spatial filter.
    """
    rate = float(model.rate)
    lag = round(_PATTERN_LAG_S * rate)
    outputs = [(frames @ model.spatial_filters.T, gaze) for frames, gaze in segments]
    changes, gaze_changes = _changes(outputs, lag)
    integrals = [((values - values.mean(axis=0)).cumsum(axis=0) - values / 2, gaze) for values, gaze in outputs]
    areas = _changes(integrals, lag)[0] / rate
    # What the changes of gaze and a steady drift explain is taken from both.
    design = np.c_[gaze_changes, np.ones(len(gaze_changes))]
    changes, areas = (values - design @ np.linalg.lstsq(design, values, rcond=None)[0] for values in (changes, areas))
    weights = np.ones_like(changes)
    for _ in range(_REWEIGHTINGS):
        decay_per_s = -np.sum(weights * changes * areas) / (np.sum(weights * areas**2) + 1e-12)
        misses = np.abs(changes + decay_per_s * areas) + 1e-12
        weights = 1 / np.maximum(misses, np.median(misses, axis=0)) ** 2
    explains = np.median(misses) < _HIGHPASS_MISS_SHARE * np.median(np.abs(changes))
    return float(decay_per_s / (2 * np.pi)) if explains and decay_per_s > _LEAST_DECAY_PER_S else 0.0


def _fit_without_highpass(segments: Sequence[Segment], rate: float) -> Continuous | None:
    signal_changes, gaze_changes = _changes(segments, round(_PATTERN_LAG_S * rate))
    changes_s = len(gaze_changes) / rate
    known_s = sum(np.isfinite(gaze[:, 0]).sum() for _, gaze in segments) / rate
    # Where a target jumps quickly, few of the changes have known gaze at both ends.
    is_enough = changes_s >= MIN_CALIBRATION_S / 2 or (known_s >= MIN_CALIBRATION_S and changes_s >= _LEAST_CHANGES_S)
    if not is_enough or np.linalg.matrix_rank(gaze_changes) < gaze_changes.shape[1]:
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
