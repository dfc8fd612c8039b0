import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import oculab

RNG = np.random.default_rng(0)


PLACES = RNG.uniform(-1, 1, (160, 2))


X = 1e-5 * (RNG.normal(size=(160, 4, 32)) + 3 * (PLACES @ RNG.normal(size=(2, 4)))[:, :, None] * np.hanning(32))


ESTIMATORS = [
    oculab.IntentClassifier(name, sfreq=64, folds=2, passes=40) for name in ("auto", "lda", "eegnet", "eegnet-2017")
]


ESTIMATORS += [oculab.GazeRegressor(name, sfreq=64, passes=25) for name in ("auto", "ridge", "spatial-net")]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_every_estimator_keeps_scikit_learns_contract(estimator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    classifies = isinstance(estimator, oculab.IntentClassifier)
    y = np.where(PLACES[:, 0] > 0, "right", "left") if classifies else PLACES
    with pytest.raises(NotFittedError):
        clone(estimator).predict(X)
    pipeline, scoring = make_pipeline(FunctionTransformer(), estimator), "roc_auc" if classifies else "r2"
    one_split = [next(KFold(4).split(X))]
    assert cross_val_score(pipeline, X, y, cv=one_split, scoring=scoring, error_score="raise") > (
        0.75 if classifies else 0.3
    )
    fitted = clone(estimator).set_params(passes=1).fit(X, y)
    predicted = fitted.predict(X)
    assert predicted.shape == y.shape
    assert np.array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), predicted)
    assert not classifies or (
        set(predicted) <= {"left", "right"} and np.allclose(fitted.predict_proba(X).sum(axis=1), 1)
    )
    with pytest.raises(ValueError, match="fitted on"):
        fitted.predict(X[:, :3])
    assert not list(tmp_path.iterdir())


def test_of_epochs_only_the_good_eeg_channels_count_and_by_name():
    y = np.arange(160) % 2
    telling = np.tile(1e-5 * y[:, None, None], (1, 3, 32))
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz", "STI", "aux", "T7"], 64, ["eeg"] * 4 + ["stim", "misc", "eeg"])
    info["bads"] = ["T7"]
    epochs = mne.EpochsArray(np.hstack([X, telling]), info, verbose="error")
    estimator = oculab.IntentClassifier(sfreq=np.int64(64), folds=np.int64(2), random_state=np.int64(1))
    assert cross_val_score(estimator, epochs, y, cv=2, scoring="roc_auc").mean() < 0.7
    estimator.fit(epochs, y)
    assert estimator.n_features_in_ == 4
    reordered = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    assert np.array_equal(estimator.predict_proba(reordered), estimator.predict_proba(epochs))
    with pytest.raises(ValueError, match="fitted on Pz"):
        estimator.predict(epochs.copy().drop_channels("Pz"))
    with pytest.raises(ValueError, match="have 128"):
        estimator.predict(mne.EpochsArray(X, mne.create_info(info.ch_names[:4], 128, "eeg"), verbose="error"))


def test_eog_is_used_where_there_is_no_eeg_and_is_otherwise_missed_aloud(caplog):
    def score(kinds):
        epochs = mne.EpochsArray(X, mne.create_info(list("abcd"), 64, kinds), verbose="error")
        return oculab.GazeRegressor("ridge", sfreq=64).fit(epochs[:120], PLACES[:120]).score(epochs[120:], PLACES[120:])

    assert score("eog") > 0.3
    assert not caplog.text
    score(["eog", "eog", "eeg", "eeg"])
    assert "leaves out the EOG channels a, b" in caplog.text


def test_labels_for_epochs_that_are_rejected_later_get_their_own_advice():
    signal = RNG.normal(0, 1e-5, (2, 3000))
    signal[0, 310] = 1.0
    raw = mne.io.RawArray(signal, mne.create_info(["Cz", "Pz"], 64, "eeg"), verbose="error")
    events = np.c_[100 * np.arange(1, 25), np.zeros(24, int), np.arange(24) % 2]
    epochs = mne.Epochs(raw, events, tmin=0, baseline=None, reject={"eeg": 1e-3}, verbose="error")
    with pytest.raises(oculab.OculabError, match=r"24 labels for 23 epochs.*drop_bad"):
        oculab.IntentClassifier("lda", sfreq=64).fit(epochs, events[:, 2])
