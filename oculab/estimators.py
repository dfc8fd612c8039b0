"""The decoders as scikit-learn estimators. They fit by the same functions as the commands."""

from typing import Any, Self, get_args

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from analysis.gaze.model import fit_model
from analysis.gaze.samples import Samples, Split
from analysis.intent.classifier import fit_classifier
from analysis.settings import GAZE_NETWORKS, GazeSettings, IntentMethod, IntentSettings
from protocols.errors import OculabError, require_choice

_VALIDATION_SHARE, _LEAST_WINDOWS = 0.2, 10
_SPREAD_MM = 100.0  # the networks are made for labels of about this size


class InputError(OculabError, ValueError):
    """scikit-learn expects a ValueError."""


class _OnEpochs(BaseEstimator):
    sfreq: float

    def _epochs(self, x: Any, y: Any = None) -> np.ndarray:
        """With labels, their shape is remembered; without, it is required."""
        parts = x if isinstance(x, list) and x and hasattr(x[0], "get_data") else None  # as scikit-learn splits Epochs
        x = np.concatenate([part.get_data() for part in parts]) if parts else x
        x = np.asarray(x.get_data() if hasattr(x, "get_data") else x, float)
        if x.ndim != 3 or not x.size or not np.isfinite(x).all():
            raise InputError(f"X must be finite numbers as (epochs, channels, times), and has the shape {x.shape}.")
        if y is None:
            check_is_fitted(self, "model_")
            if x.shape[1:] != self.shape_:
                raise InputError(f"It was fitted on {self.shape_} channels and times, and X has {x.shape[1:]}.")
        elif len(y) != len(x) or not self.sfreq > 0 or not np.ptp(x):
            raise InputError(f"X must vary, sfreq must be above 0, and y needs a label for each of {len(x)} epochs.")
        else:
            self.shape_: tuple[int, ...] = x.shape[1:]
        return x

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


class IntentClassifier(ClassifierMixin, _OnEpochs):
    """Tells two classes of epochs apart. X is (epochs, channels, times) in volts, and y has any two labels.

    Args:
        method: "auto", "lda", "eegnet" or "eegnet-2017".
        sfreq: The epochs' rate, in Hz.
        folds: The training data are split into so many folds, whose models are averaged.
        passes: Training epochs of a network. Without it, 100 or 200.
        random_state: Seeds the folds and a network's weights.

    Attributes:
        classes_: The two labels, sorted. `decision_function` and the second column of `predict_proba` are the second's.
    """

    def __init__(
        self, method: str = "auto", *, sfreq: float, folds: int = 4, passes: int | None = None, random_state: int = 0
    ) -> None:
        self.method, self.sfreq, self.folds, self.passes, self.random_state = method, sfreq, folds, passes, random_state

    def fit(self, X: Any, y: Any) -> Self:
        x, method = self._epochs(X, y), require_choice("method", self.method, get_args(IntentMethod))
        self.classes_, labels, counts = np.unique(np.ravel(y), return_inverse=True, return_counts=True)
        if len(counts) != 2 or counts.min() < 4:
            raise InputError(f"y must have two classes of four epochs or more, and has {counts.tolist()}.")
        settings = IntentSettings().replace(folds=min(self.folds, int(counts.min())), passes=self.passes)
        self.model_ = fit_classifier(method, x, labels, self.sfreq, settings, self.random_state)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        x = self._epochs(X)
        second = self.model_.predict(x)
        return np.c_[1 - second, second]

    def decision_function(self, X: Any) -> np.ndarray:
        first, second = self.predict_proba(X).clip(1e-300).T
        return np.log(second) - np.log(first)

    def predict(self, X: Any) -> np.ndarray:
        second = self.predict_proba(X).argmax(axis=1)
        return self.classes_[second]


class GazeRegressor(RegressorMixin, _OnEpochs):
    """Gaze position from windows. X is (epochs, channels, times) in volts, and y is (epochs, 2) in any unit.

    The last fifth of the training data validates, so give them in the order of time.

    Args:
        model: "auto", "ridge", "mean", or a network such as "spatial-net".
        sfreq: The epochs' rate, in Hz.
        passes: Training epochs of a network.
        random_state: Seeds a network.
    """

    def __init__(self, model: str = "auto", *, sfreq: float, passes: int | None = None, random_state: int = 0) -> None:
        self.model, self.sfreq, self.passes, self.random_state = model, sfreq, passes, random_state

    def fit(self, X: Any, y: Any) -> Self:
        name = require_choice("model of windows", self.model, ("auto", "ridge", "mean", *GAZE_NETWORKS))
        x, labels = self._epochs(X, y), np.asarray(y, float)
        if labels.shape[1:] not in ((), (1,), (2,)) or len(x) < _LEAST_WINDOWS or not np.isfinite(labels).all():
            raise InputError(f"y must be {_LEAST_WINDOWS} or more finite positions, and has the shape {labels.shape}.")
        self.label_shape_, self.scale_ = labels.shape[1:], (labels.std(axis=0).mean() or 1.0) / _SPREAD_MM
        positions = np.broadcast_to(labels.reshape(len(x), -1), (len(x), 2)) / self.scale_
        samples = Samples([_windows(x)], pd.DataFrame(), [str(n) for n in range(x.shape[1])], self.sfreq, False, [])
        train, validation = np.split(np.arange(len(x)), [round((1 - _VALIDATION_SHARE) * len(x))])
        split, settings = Split(train, validation, train[:0], ""), GazeSettings().replace(passes=self.passes)
        self.model_ = fit_model(name, samples, positions, split, settings, self.random_state, None)
        return self

    def predict(self, X: Any) -> np.ndarray:
        windows = _windows(self._epochs(X))
        found = np.concatenate(
            [self.model_.predict(windows[first : first + 64]) for first in range(0, len(windows), 64)]
        )
        return self.scale_ * (
            found if self.label_shape_ == (2,) else found.mean(axis=1).reshape(-1, *self.label_shape_)
        )


def _windows(x: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(1e6 * x.transpose(0, 2, 1), np.float32)
