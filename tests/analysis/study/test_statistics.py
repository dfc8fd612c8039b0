import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from analysis.study.statistics import PAIRED, amplitude_tests, cohens_dz


def test_a_contrast_keeps_everyone_who_has_its_conditions():
    rng, planned = np.random.default_rng(0), ["SMB - CT", "SSB - CT"]
    whole = pd.DataFrame(rng.normal([-3, -3, -1, 0], [1, 1, 6, 1], (12, 4)), columns=["SMB", "SSB", "FA", "CT"])
    full, short = (
        {row[:2]: row for row in amplitude_tests(t, planned)} for t in (whole, whole.assign(FA=whole["FA"][:3]))
    )
    assert (row := short[PAIRED, "SMB - CT"])[:-1] == full[PAIRED, "SMB - CT"][:-1]
    assert row.n == 12
    assert row.ci_low < row.difference < row.ci_high
    assert row.effect_low < row.effect_size < row.effect_high < 0
    anova, values = full["repeated-measures ANOVA", "all"], np.linalg.eigvalsh((whole @ linalg.helmert(4).T).cov())
    assert anova.epsilon == pytest.approx(values.sum() ** 2 / (3 * (values**2).sum()))
    assert anova.epsilon < 0.6
    assert anova.p > stats.f.sf(anova.statistic, 3, 33)
    assert short["repeated-measures ANOVA", "SMB, SSB, CT"].n == 12


def test_an_effect_sizes_interval_covers_the_truth():
    draws = np.random.default_rng(0).normal(0.8, 1, (200, 8))
    assert 0.91 < np.mean([low < 0.8 < high for _, low, high in (cohens_dz(pd.Series(row)) for row in draws)]) < 0.99


def test_holms_correction_is_applied_within_each_family():
    table = pd.DataFrame(np.random.default_rng(0).normal([-1, -2, 0], 1, (10, 3)), columns=["SMB", "SSB", "CT"])
    found = {row.contrast: row.p for row in amplitude_tests(table, ["SMB - CT", "SSB - CT"]) if row.test == PAIRED}
    plain = {name: stats.ttest_rel(*table[name.split(" - ")].to_numpy().T).pvalue for name in found}
    smaller, larger = sorted(["SMB - CT", "SSB - CT"], key=plain.get)
    assert found[smaller] == pytest.approx(2 * plain[smaller])
    assert found[larger] == pytest.approx(max(plain[larger], 2 * plain[smaller]))
    assert found["SMB - SSB"] == pytest.approx(plain["SMB - SSB"])
