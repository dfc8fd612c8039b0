"""The SVM that tells an eye component from any other, by its spectrum and its autoregressive (AR) coefficients."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, signal
from scipy.special import expit
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from analysis.models import load_arrays
from protocols.errors import OculabError
from protocols.settings import FORMAT

SHIPPED = Path(__file__).with_name("simulated_examples.npz")
"""The training examples that come with oculab."""
MAX_ORDER = 8
"""The highest AR order that stored examples allow."""

_BAND_WIDTH_HZ = 5
_N_BANDS = 20
# Lags are multiples of 5 ms whatever the sampling rate, so that examples and recordings of different rates compare.
_AR_SFREQ_HZ = 200.0
# This is added to the autocorrelation at lag 0, so that the Yule-Walker equations can always be solved.
_AR_RIDGE = 1e-7
_N_FOLDS = 10


def _bands_below_nyquist(sfreq: float) -> int:
    return int(sfreq / 2 / _BAND_WIDTH_HZ)


def describe(component: np.ndarray, whole: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a component's log power in each band, and its autocorrelation at lags 0 to `MAX_ORDER`.

    Power is relative to `whole`, the minus-rule signal that the component is a share of, so the gain drops out. It is
    NaN in bands above the Nyquist frequency. The AR coefficients of any order follow from the autocorrelation.
    """
    segment = min(len(component), round(sfreq))
    frequencies, density = signal.welch(component, sfreq, nperseg=segment, detrend=False)

    n_bands = min(_N_BANDS, _bands_below_nyquist(sfreq))
    band_edges_hz = _BAND_WIDTH_HZ * np.arange(n_bands + 1)
    summed_density, _ = np.histogram(frequencies, band_edges_hz, weights=density)
    resolution_hz = frequencies[1]
    power = np.full(_N_BANDS, np.nan)
    power[:n_bands] = summed_density * resolution_hz
    log_power = np.log10(power / (np.mean(whole**2) + 1e-30) + 1e-12)

    # The autocovariance is the cosine transform of the spectrum.
    used = frequencies <= _AR_SFREQ_HZ / 2
    lags = np.arange(MAX_ORDER + 1)[:, None]
    autocovariance = np.cos(2 * np.pi * lags * frequencies[used] / _AR_SFREQ_HZ) @ density[used]
    return log_power, autocovariance / (autocovariance[0] + 1e-300)


def _features(bands: np.ndarray, autocorrelations: np.ndarray, n_bands: int, order: int) -> np.ndarray:
    """Return the SVM's input (examples, n_bands + order): log powers, and AR coefficients by Yule-Walker."""
    coefficients = []
    for autocorrelation in autocorrelations:
        first_column = np.r_[1 + _AR_RIDGE, autocorrelation[1:order]]
        coefficients.append(linalg.solve_toeplitz(first_column, autocorrelation[1 : order + 1]))
    return np.c_[bands[:, :n_bands], coefficients]


@dataclass(frozen=True)
class Examples:
    """The SVM's training data, with one row for each component.

    This table is stored in place of a fitted model: it loads without running code, and can be refitted for fewer bands.
    """

    bands: np.ndarray
    """The log powers from `describe`."""
    correlations: np.ndarray
    """The autocorrelations from `describe`."""
    is_eog: np.ndarray
    participant: np.ndarray
    simulated: np.ndarray
    """One truth value for the whole table."""

    @classmethod
    def load(cls, path: Path) -> "Examples":
        """Load an .npz file, or the one in a folder that `oculab eog-train` wrote."""
        arrays = load_arrays(path / "examples.npz" if path.is_dir() else path)
        names = [field.name for field in fields(cls)]
        is_complete = all(name in arrays for name in ["format", *names])
        if not is_complete or arrays["format"] > FORMAT:
            raise OculabError(
                f"{path} is no table of examples that this version knows. Make one with `oculab eog-train`."
            )
        return cls(*(arrays[name] for name in names))

    def save(self, path: Path) -> None:
        np.savez_compressed(path, format=FORMAT, **vars(self))

    @property
    def n_bands(self) -> int:
        """The number of bands that every example has."""
        return int(np.isfinite(self.bands).all(axis=0).sum())

    def accuracy(self, order: int, by_participant: bool) -> np.ndarray:
        """Cross-validate the SVM, and return its accuracy on each left-out participant, or on each of ten folds."""
        groups: np.ndarray | None = self.participant
        if by_participant:
            folds = LeaveOneGroupOut()
        elif len(set(self.participant)) >= _N_FOLDS:
            folds = GroupKFold(_N_FOLDS)
        else:
            folds = StratifiedKFold(_N_FOLDS)
            groups = None
        x = _features(self.bands, self.correlations, self.n_bands, order)
        return cross_val_score(_new_svm(), x, self.is_eog, groups=groups, cv=folds)


def _new_svm() -> Any:
    return make_pipeline(StandardScaler(), SVC(kernel="rbf", class_weight="balanced"))


class EyeClassifier:
    """The SVM, fitted on the bands that both the examples and a recording at `sfreq` have, and on AR(`order`)."""

    def __init__(self, examples: Examples, sfreq: float, order: int) -> None:
        self._sfreq = sfreq
        self._order = order
        self._n_bands = min(examples.n_bands, _bands_below_nyquist(sfreq))
        x = _features(examples.bands, examples.correlations, self._n_bands, order)
        self._svm = _new_svm().fit(x, examples.is_eog)

    def probabilities(self, components: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Rate each of `components` (components, samples) from 0 to 1 for its likeness to EOG. Use only their order."""
        descriptions = [describe(component, whole, self._sfreq) for component in components]
        bands = np.array([log_power for log_power, _ in descriptions])
        autocorrelations = np.array([autocorrelation for _, autocorrelation in descriptions])
        x = _features(bands, autocorrelations, self._n_bands, self._order)
        return expit(self._svm.decision_function(x))
