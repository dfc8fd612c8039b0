import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from analysis.intent.metrics import auc, auc_interval


def test_auc_and_its_interval():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    draws = rng.normal(size=(400, 60)).round(1)
    assert auc(y, draws[0]) == pytest.approx(roc_auc_score(y, draws[0]))
    assert 0.91 < np.mean([low < 0.5 < high for low, high in (auc_interval(y, row) for row in draws)]) < 0.99
