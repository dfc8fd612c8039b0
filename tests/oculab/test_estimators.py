import pickle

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
