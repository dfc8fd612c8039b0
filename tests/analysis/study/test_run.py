import json
import shutil

import numpy as np
import pytest

import oculab
from analysis.reporting.tables import read_tsv
from tests.support import LINEAR, balls, light, record


@pytest.fixture(scope="module")
def folder(tmp_path_factory, grid_sessions, imitation_session):
    root, protocol = (
        tmp_path_factory.mktemp("study"),
        oculab.load_protocol("balls-short").replace(run_s=70.0, validation={"enabled": False}),
    )
    for number in range(1, 5):
        record(root, protocol, light(expectancy_uv=45.0), f"0{number}")
    for session in (*grid_sessions[:2], imitation_session):
        shutil.copytree(session, root.joinpath(*session.parts[-3:]), ignore=shutil.ignore_patterns("analysis"))
    return root


@pytest.fixture(scope="module")
def first(folder):
    return oculab.study(folder, settings=LINEAR)


def test_group_results_and_the_cache(folder, first):
    assert not first.failed
    assert len(first.analysed) == 7
    assert first.verdict.startswith("SIMULATED")
    tests = read_tsv(folder / "study" / "balls_tests.tsv").set_index(["test", "contrast"])
    assert tests.loc[("Tukey", "SMB - CT"), "difference"] < -5
    assert tests.loc[("repeated-measures ANOVA", "all"), "p"] < 0.05
    assert {"cluster permutation", "Wilcoxon, ratings"} <= set(tests.index.get_level_values(0))
    assert {"auto-across", "auto-across-calibrated"} <= set(read_tsv(folder / "study" / "scores.tsv")["method"])
    assert oculab.study(folder, settings=LINEAR).analysed == []
    changed = oculab.study(folder, settings=LINEAR | {"eog": {"method": "minus"}}, exclude={"02": "fell <asleep>"})
    assert changed.analysed == ["sub-01/ses-01/imitation-simulated"]
    assert "fell &lt;asleep&gt;" in changed.report.read_text(encoding="utf-8")


def test_sessions_are_weighted_and_a_sparse_one_is_named_or_excluded(tmp_path):
    lengths = {"01": 120.0, "02": 60.0, "03": 12.0}
    for session, run_s in lengths.items():
        record(tmp_path, balls(run_s=run_s), light(), session=session)
    result = oculab.study(tmp_path, settings=LINEAR)
    rows = read_tsv(result.report.with_name("scores.tsv")).query("metric == 'amplitude_uv'")
    used, group = rows[rows["session"].isin(["01", "02"])], rows.query("participant == 'group'")
    assert group["value"].item() == pytest.approx(np.average(used["value"], weights=used["n"]))
    assert "sub-01/ses-03/balls-simulated is left out" in result.warnings[0]
    assert "run_s is 120.0, but 60.0 in sub-01/ses-02" in result.warnings[1]
    assert "protocols differ" in result.verdict
    result = oculab.study(tmp_path, settings=LINEAR, exclude={"01/02": "a pilot", "sub-01/ses-03": "too short"})
    assert not result.warnings
    assert "2 excluded, 1 analysed" in result.verdict


def test_a_failure_stops_nothing_and_kinds_are_not_pooled(tmp_path):
    good, broken = (record(tmp_path, balls(), participant=name) for name in ("01", "02"))
    (broken / "recording-01.xdf").write_bytes(b"nonsense")
    header = json.loads((broken / "session.json").read_text(encoding="utf-8"))
    (broken / "session.json").write_text(json.dumps(header | {"simulated": False}), encoding="utf-8")
    result = oculab.study(tmp_path, jobs=2)
    assert "not an XDF" in next(iter(result.failed.values()))
    assert result.analysed == [good.relative_to(tmp_path).as_posix()]
    assert read_tsv(result.report.with_name("scores.tsv")).empty
    assert len(read_tsv(result.simulated_report.with_name("scores.tsv")))
