"""The decoders as scikit-learn estimators. They are fitted by the same functions that the commands use."""

import logging
from typing import Any, Self, get_args

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, check_random_state

from analysis.gaze.model import fit_model
from analysis.gaze.samples import Samples, Split
from analysis.intent.classifier import fit_classifier
from analysis.intent.inputs import Inputs
from analysis.reading.recording import SAME_RATE_TOLERANCE
from analysis.settings import GAZE_NETWORKS, GazeSettings, IntentMethod, IntentSettings
from protocols.errors import OculabError, listing, require_choice

_VALIDATION_SHARE = 0.2
_LEAST_WINDOWS = 10
_LEAST_EPOCHS_A_CLASS = 4
_SPREAD_MM = 100.0  # The networks are made for labels with about this standard deviation.
_WINDOWS_AT_ONCE = 64
_LEAST_PROBABILITY = 1e-300  # This keeps the logarithm finite.


class InputError(OculabError, ValueError):
    """An estimator was given unusable data. It is a ValueError too, because scikit-learn expects one."""


def _mne_parts(x: Any) -> list[Any]:
    """Return the Epochs that `x` consists of, if any. scikit-learn splits Epochs into a list of single ones."""
    if isinstance(x, mne.BaseEpochs):
        return [x]
    return x if isinstance(x, list) and x and isinstance(x[0], mne.BaseEpochs) else []


def _good_channels(epochs: Any) -> list[str]:
    """Return the good EEG channels, or the good EOG channels of Epochs that have no EEG."""
    has_eeg = "eeg" in epochs.get_channel_types()
    return [epochs.ch_names[row] for row in mne.pick_types(epochs.info, eeg=has_eeg, eog=not has_eeg)]


def _whole(value: Any) -> Any:
    """A search over parameters gives NumPy's integers."""
    return int(value) if isinstance(value, np.integer) else value


def _seed(random_state: Any) -> int:
    """Take an integer, None or a RandomState, as scikit-learn does."""
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


class _OnEpochs(BaseEstimator):
    """The base of estimators whose X is an array (epochs, channels, times), or MNE's Epochs.

    Of Epochs, only the good EEG channels are used, and later Epochs are matched to them by name. Epochs without
    EEG give their EOG.
    """

    sfreq: float
    ch_names_: list[str]

    def _for_fitting(self, x: Any, y: Any) -> np.ndarray:
        """Return `x` as a checked array, and store what later epochs must be like."""
        parts = _mne_parts(x)
        if hasattr(self, "ch_names_"):
            del self.ch_names_
        if parts:
            self.ch_names_ = _good_channels(parts[0])
            self.tmin_ = float(parts[0].tmin)
            if not self.ch_names_:
                raise InputError("The Epochs have no good EEG channel. Check their types and info['bads'].")
        array = self._as_array(x)
        if y is None:
            raise InputError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        if len(y) != len(array):
            advice = "Call epochs.drop_bad() before you take y from them." if parts else "Give one for each."
            raise InputError(f"y has {len(y)} labels for {len(array)} epochs. {advice}")
        if not self.sfreq > 0 or not np.ptp(array):
            raise InputError("X must vary, and sfreq must be above 0.")
        self.shape_: tuple[int, ...] = array.shape[1:]
        self.n_features_in_ = array.shape[1]
        return array

    def _for_predicting(self, x: Any) -> np.ndarray:
        check_is_fitted(self, "model_")
        array = self._as_array(x)
        if array.shape[1:] != self.shape_:
            raise InputError(f"It was fitted on {self.shape_} channels and times, and X has {array.shape[1:]}.")
        return array

    def _as_array(self, x: Any) -> np.ndarray:
        parts = _mne_parts(x)
        array = np.concatenate([self._eeg_of(part) for part in parts]) if parts else np.asarray(x, float)
        if array.ndim != 3 or not array.size or not np.isfinite(array).all():
            raise InputError(f"X must be finite numbers as (epochs, channels, times), and has the shape {array.shape}.")
        return array

    def _eeg_of(self, epochs: Any) -> np.ndarray:
        """Return the channels that were fitted on, by name. After fitting on an array, return the good EEG channels."""
        if not np.isclose(epochs.info["sfreq"], self.sfreq, rtol=SAME_RATE_TOLERANCE):
            raise InputError(
                f"sfreq is {self.sfreq:g} Hz, and the Epochs have {epochs.info['sfreq']:g}. Make them agree."
            )
        good = _good_channels(epochs)
        if not hasattr(self, "ch_names_"):
            return epochs.get_data(picks=good)
        lacking = [name for name in self.ch_names_ if name not in good]
        if lacking:
            raise InputError(f"It was fitted on {listing(lacking)} too, which these Epochs lack or mark as bad.")
        if abs(epochs.tmin - self.tmin_) > 0.5 / self.sfreq:
            raise InputError(f"It was fitted on epochs from {self.tmin_:g} s, and these begin at {epochs.tmin:g} s.")
        return epochs.get_data(picks=self.ch_names_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


class IntentClassifier(ClassifierMixin, _OnEpochs):
    """Tells two classes of epochs apart. X is (epochs, channels, times) in volts, and y has any two labels.

    Args:
        method: "auto", "lda", "eegnet" or "eegnet-2017".
        sfreq: The epochs' rate, in Hz.
        folds: The training data are split into this many folds, and the folds' models are averaged.
        passes: The training epochs of a network. By default they are 100 for eegnet and 200 for eegnet-2017.
        random_state: Seeds the folds and a network's weights.

    Attributes:
        classes_: The two labels, sorted. `decision_function` and column 1 of `predict_proba` refer to the second.
    """

    def __init__(
        self, method: str = "auto", *, sfreq: float, folds: int = 4, passes: int | None = None, random_state: int = 0
    ) -> None:
        self.method = method
        self.sfreq = sfreq
        self.folds = folds
        self.passes = passes
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Train the classifier, and return it."""
        x = self._for_fitting(X, y)
        method = require_choice("method", self.method, get_args(IntentMethod))
        self.classes_, labels, counts = np.unique(np.ravel(y), return_inverse=True, return_counts=True)
        if len(counts) != 2 or counts.min() < _LEAST_EPOCHS_A_CLASS:
            raise InputError(f"y must have two classes of four epochs or more, and has {counts.tolist()}.")
        settings = IntentSettings().replace(
            folds=min(_whole(self.folds), int(counts.min())), passes=_whole(self.passes)
        )
        self.model_ = fit_classifier(method, Inputs(x, float(self.sfreq)), labels, settings, _seed(self.random_state))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probabilities (epochs, 2) of the two classes."""
        x = self._for_predicting(X)
        second = self.model_.predict(x)
        return np.c_[1 - second, second]

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the log odds (epochs,) of the second class."""
        first, second = self.predict_proba(X).clip(_LEAST_PROBABILITY).T
        return np.log(second) - np.log(first)

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier label of each epoch."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


class GazeRegressor(RegressorMixin, _OnEpochs):
    """Predicts the gaze position. X is (epochs, channels, times) in volts, and y is (epochs, 2) in any unit.

    The last fifth of the training data is used for validation, so give the epochs in the order of time.

    Args:
        model: "auto", "ridge", "mean", or a network such as "spatial-net".
        sfreq: The epochs' rate, in Hz.
        passes: The training epochs of a network.
        random_state: Seeds a network.
    """

    def __init__(self, model: str = "auto", *, sfreq: float, passes: int | None = None, random_state: int = 0) -> None:
        self.model = model
        self.sfreq = sfreq
        self.passes = passes
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Train the model, and return it."""
        name = require_choice("model of windows", self.model, ("auto", "ridge", "mean", *GAZE_NETWORKS))
        x = self._for_fitting(X, y)
        self._warn_of_unused_eog(X)
        labels = np.asarray(y, float)
        if labels.shape[1:] not in ((), (1,), (2,)) or len(x) < _LEAST_WINDOWS or not np.isfinite(labels).all():
            raise InputError(f"y must be {_LEAST_WINDOWS} or more finite positions, and has the shape {labels.shape}.")
        self.label_shape_ = labels.shape[1:]
        self.scale_ = (labels.std(axis=0).mean() or 1.0) / _SPREAD_MM
        # The models always predict x and y, so a single coordinate is used as both.
        positions = np.broadcast_to(labels.reshape(len(x), -1), (len(x), 2)) / self.scale_
        ch_names = [str(index) for index in range(x.shape[1])]
        samples = Samples([_windows(x)], pd.DataFrame(), ch_names, self.sfreq, False, [])
        n_train = round((1 - _VALIDATION_SHARE) * len(x))
        train, validation = np.split(np.arange(len(x)), [n_train])
        no_test = train[:0]
        split = Split(train, validation, no_test, "")
        settings = GazeSettings().replace(passes=_whole(self.passes))
        self.model_ = fit_model(name, samples, positions, split, settings, _seed(self.random_state), None)
        return self

    def _warn_of_unused_eog(self, x: Any) -> None:
        parts = _mne_parts(x)
        if not parts:
            return
        eog = [parts[0].ch_names[row] for row in mne.pick_types(parts[0].info, eog=True)]
        if eog and eog != self.ch_names_:
            logging.getLogger("oculab").warning(
                f"GazeRegressor leaves out the EOG channels {listing(eog)}. To use them, give epochs.get_data()."
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def predict(self, X: Any) -> np.ndarray:
        """Return the position of each epoch, in the unit and shape that y had."""
        windows = _windows(self._for_predicting(X))
        starts = range(0, len(windows), _WINDOWS_AT_ONCE)
        found = np.concatenate([self.model_.predict(windows[start : start + _WINDOWS_AT_ONCE]) for start in starts])
        if self.label_shape_ != (2,):
            found = found.mean(axis=1).reshape(-1, *self.label_shape_)
        return self.scale_ * found


def _windows(x: np.ndarray) -> np.ndarray:
    """Convert (epochs, channels, times) in volts to the models' (epochs, times, channels) in microvolts."""
    return np.ascontiguousarray(1e6 * x.transpose(0, 2, 1), np.float32)
