import pandas as pd
import pytest

import oculab
from analysis.reporting.tables import read_tsv
from oculab import OculabError
from tests.forehead import output
from tests.support import record, score

REAL = {"forehead": ["AF7", "Fp1", "Fp2", "AF8"], "reference": "F7", "heo": "F8:F7", "veo": "Fpz:Cz"}


def test_eye_movements_are_easy_and_scowling_is_hard(eog_result, imitation_session):
    # Most simulated people reach 0.9, and the hardest of 24 has 0.74.
    assert min(score(eog_result, "anchored", metric, "eye_movements") for metric in ("heo_r", "veo_r")) > 0.65
    assert score(eog_result, "ica-svm", "veo_r", "scowl") < score(eog_result, "ica-svm", "veo_r", "blink") - 0.15
    assert output(eog_result).shape == (2, oculab.read_raw(imitation_session).n_times)
    blinks = read_tsv(eog_result.folder / "blinks.tsv")
    assert 20 < len(blinks) < 70
    assert 5e-5 < blinks["amplitude_v"].median() < 5e-4


def test_a_calibrated_filter_serves_a_later_session_but_is_not_scored_on_its_own(
    eog_result, imitation_session, tmp_path
):
    settings = {"eog": {"filter": str(eog_result.folder / "calibrated-filter")}}
    later = record(tmp_path, oculab.load_protocol("imitation-short"), session="02", seed=1)
    assert score(oculab.analyze(later, settings=settings), "calibrated", "veo_r", "eye_movements") > 0.85
    with pytest.raises(OculabError, match="this very recording"):
        oculab.analyze(imitation_session, out=tmp_path / "out", settings=settings)


def test_real_forehead_runs(real_data, tmp_path):
    runs = [
        oculab.analyze_eog(path, out=tmp_path, settings={"eog": REAL})
        for path in sorted(real_data.glob("forehead/run*"))
    ]
    means = pd.concat(run.scores for run in runs).groupby(["method", "metric"])["value"].mean()
    print(means.unstack().round(3).to_string())
    assert means["anchored", "heo_r"] >= 0.93
    assert means["anchored", "veo_r"] >= 0.90
    assert all(means["oracle", metric] - means["ica-svm", metric] <= 0.10 for metric in ("heo_r", "veo_r"))
