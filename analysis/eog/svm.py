"""The SVM that tells an eye component from any other, by its spectrum and autoregressive coefficients."""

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
BAND_HZ, N_BANDS, MAX_ORDER = 5, 20, 8
_AR_SFREQ = 200.0


def describe(component: np.ndarray, whole: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Log power in each band that the rate can hold, and the autocorrelation, from which any AR order follows.

    Power is relative to `whole`, the minus-rule signal that the component is a share of, so the gain drops out.
    Lags are 5 ms whatever the rate, so that examples and recordings of different rates compare.
    """
    frequencies, density = signal.welch(component, sfreq, nperseg=min(len(component), round(sfreq)), detrend=False)
    count = min(N_BANDS, int(sfreq / 2 / BAND_HZ))
    power = np.full(N_BANDS, np.nan)
    power[:count] = np.histogram(frequencies, BAND_HZ * np.arange(count + 1), weights=density)[0] * frequencies[1]
    low = frequencies <= _AR_SFREQ / 2
    correlation = np.cos(2 * np.pi * np.arange(MAX_ORDER + 1)[:, None] * frequencies[low] / _AR_SFREQ) @ density[low]
    return np.log10(power / (np.mean(whole**2) + 1e-30) + 1e-12), correlation / (correlation[0] + 1e-300)


def features(bands: np.ndarray, correlations: np.ndarray, n_bands: int, order: int) -> np.ndarray:
    """Yule and Walker's equations give the coefficients."""
    coefficients = [linalg.solve_toeplitz(np.r_[1 + 1e-7, row[1:order]], row[1 : order + 1]) for row in correlations]
    return np.c_[bands[:, :n_bands], coefficients]


@dataclass(frozen=True)
class Examples:
    """A table, not a fitted model: it loads without running code, and can be refitted for fewer bands."""

    bands: np.ndarray
    correlations: np.ndarray
    is_eog: np.ndarray
    participant: np.ndarray
    simulated: np.ndarray

    @classmethod
    def load(cls, path: Path) -> "Examples":
        arrays = load_arrays(path / "examples.npz" if path.is_dir() else path)
        names = [field.name for field in fields(cls)]
        if not arrays.keys() >= {"format", *names} or arrays["format"] > FORMAT:
            raise OculabError(
                f"{path} is no table of examples that this version knows. Make one with `oculab eog-train`."
            )
        return cls(*(arrays[name] for name in names))

    def save(self, path: Path) -> None:
        np.savez_compressed(path, format=FORMAT, **vars(self))

    @property
    def n_bands(self) -> int:
        return int(np.isfinite(self.bands).all(axis=0).sum())

    def accuracy(self, order: int, by_participant: bool) -> np.ndarray:
        """On each participant after training on the others, or on each of ten folds."""
        people = len(set(self.participant))
        folds = LeaveOneGroupOut() if by_participant else GroupKFold(10) if people >= 10 else StratifiedKFold(10)
        x = features(self.bands, self.correlations, self.n_bands, order)
        groups = None if isinstance(folds, StratifiedKFold) else self.participant
        return cross_val_score(_machine(), x, self.is_eog, groups=groups, cv=folds)


def _machine() -> Any:
    return make_pipeline(StandardScaler(), SVC(kernel="rbf", class_weight="balanced"))


class EyeClassifier:
    def __init__(self, examples: Examples, sfreq: float, order: int) -> None:
        self._sfreq, self._order = sfreq, order
        self.n_bands = min(examples.n_bands, int(sfreq / 2 / BAND_HZ))
        self._svm = _machine().fit(
            features(examples.bands, examples.correlations, self.n_bands, order), examples.is_eog
        )

    def probabilities(self, components: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Rising with each component's likeness to EOG. Only their order is used."""
        bands, correlations = map(
            np.array, zip(*(describe(row, whole, self._sfreq) for row in components), strict=True)
        )
        return expit(self._svm.decision_function(features(bands, correlations, self.n_bands, self._order)))
