"""The baseline for continuous gaze: ridge regression on the channels and on leaky sums of their past."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from analysis.signals import CausalFilter, butterworth

MEMORIES_S = (0.5, 2.0, 8.0)
_HIGHPASSES_HZ = (None, 0.01, 0.03, 0.1, 0.3)
_LOWPASS_HZ = 8.0
_PENALTIES = np.logspace(-4, 1, 6)  # For each training sample.
_RATE_HZ = 25.0
_VALIDATION_SHARE = 0.25


def step_of(sfreq: float) -> int:
    """The baseline uses every so many samples."""
    return max(1, round(sfreq / _RATE_HZ))


def feature_sets(data: np.ndarray, sfreq: float) -> Iterator[np.ndarray]:
    """For each high-pass that is tried, features as (samples / step, 4 * channels). All filters are causal."""
    step = step_of(sfreq)
    without_glitches = ndimage.median_filter(1e6 * data, (1, 3), origin=(0, 1), mode="nearest")
    for highpass_hz in _HIGHPASSES_HZ:
        filtered = CausalFilter(butterworth(sfreq, highpass_hz, _LOWPASS_HZ, 2))(without_glitches)[:, ::step]
        poles = np.exp(-step / sfreq / np.array(MEMORIES_S))
        sums = [CausalFilter(signal.tf2sos([1 - pole, 0], [1, -pole]))(filtered) for pole in poles]
        yield np.vstack([filtered, *sums]).T


def fitted_predictions(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> Iterator[np.ndarray]:
    """The predictions for `test` with each penalty. Rows without a label are not trained on."""
    known = np.isfinite(labels).all(axis=1)
    scaler = StandardScaler().fit(train[known])
    scaled_train = scaler.transform(train[known])
    scaled_test = scaler.transform(test)
    for penalty in _PENALTIES:
        yield Ridge(penalty * known.sum()).fit(scaled_train, labels[known]).predict(scaled_test).reshape(len(test), -1)


def mean_distance(predicted: np.ndarray, true: np.ndarray) -> float:
    return float(np.nanmean(np.linalg.norm(predicted - true, axis=1)))


def tuned_prediction(data: np.ndarray, calibration: np.ndarray, sfreq: float) -> np.ndarray:
    """Gaze at every `step_of` samples. `calibration` is gaze (samples, axes), with NaN wherever it must not be seen.

    The high-pass and the penalty are those that do best on the last quarter of the calibration.
    """
    labels = calibration[:: step_of(sfreq)]
    known = np.flatnonzero(np.isfinite(labels).all(axis=1))
    fit, validation = np.split(known, [round((1 - _VALIDATION_SHARE) * len(known))])
    least_error = np.inf
    for features in feature_sets(data, sfreq):
        tried = fitted_predictions(features[fit], labels[fit], features[validation])
        errors = [mean_distance(predicted, labels[validation]) for predicted in tried]
        if min(errors) < least_error:
            least_error = min(errors)
            best = list(fitted_predictions(features, labels, features))[int(np.argmin(errors))]
    return best
