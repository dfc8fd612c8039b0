import json
import shutil
import subprocess
import sys
from pathlib import Path

import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import oculab
from analysis.reporting.tables import read_tsv
from analysis.study.statistics import PAIRED, amplitude_tests, cohens_dz
from protocols.session.folder import SessionFolder
from tests.support import LINEAR, ROOT, balls, faulty, light, record, wait_for


@pytest.fixture(scope="module")
def folder(tmp_path_factory, grid_sessions, imitation_session):
    root, protocol = (
        tmp_path_factory.mktemp("study"),
        oculab.load_protocol("balls-short").replace(run_s=70.0, validation={"enabled": False}),
    )
    for number in range(1, 5):
        record(root, protocol, light(expectancy_uv=25.0), f"0{number}")
    for session in (*grid_sessions[:2], imitation_session):
        shutil.copytree(session, root.joinpath(*session.parts[-3:]), ignore=shutil.ignore_patterns("analysis"))
    return root


@pytest.fixture(scope="module")
def first(folder):
    return oculab.study(folder, settings=LINEAR)


def test_group_results_and_the_cache(folder, first):
    assert not first.failed and len(first.analysed) == 7 and first.verdict.startswith("SIMULATED")
    tests = read_tsv(folder / "study" / "balls_tests.tsv").set_index(["test", "contrast"])
    assert (
        tests.loc[("Tukey", "SMB - CT"), "difference"] < -5
        and tests.loc[("repeated-measures ANOVA", "all"), "p"] < 0.05
    )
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
    assert "run_s is 120.0, but 60.0 in sub-01/ses-02" in result.warnings[1] and "protocols differ" in result.verdict
    result = oculab.study(tmp_path, settings=LINEAR, exclude={"01/02": "a pilot", "sub-01/ses-03": "too short"})
    assert not result.warnings and "2 excluded, 1 analysed" in result.verdict


def test_a_contrast_keeps_everyone_who_has_its_conditions():
    rng, planned = np.random.default_rng(0), ["SMB - CT", "SSB - CT"]
    whole = pd.DataFrame(rng.normal([-3, -3, -1, 0], [1, 1, 6, 1], (12, 4)), columns=["SMB", "SSB", "FA", "CT"])
    full, short = (
        {row[:2]: row for row in amplitude_tests(t, planned)} for t in (whole, whole.assign(FA=whole["FA"][:3]))
    )
    assert (row := short[PAIRED, "SMB - CT"])[:-1] == full[PAIRED, "SMB - CT"][:-1] and row.n == 12
    assert row.ci_low < row.difference < row.ci_high and row.effect_low < row.effect_size < row.effect_high < 0
    anova, values = full["repeated-measures ANOVA", "all"], np.linalg.eigvalsh((whole @ linalg.helmert(4).T).cov())
    assert anova.epsilon == pytest.approx(values.sum() ** 2 / (3 * (values**2).sum())) and anova.epsilon < 0.6
    assert anova.p > stats.f.sf(anova.statistic, 3, 33) and short["repeated-measures ANOVA", "SMB, SSB, CT"].n == 12


def test_an_effect_sizes_interval_covers_the_truth():
    draws = np.random.default_rng(0).normal(0.8, 1, (200, 8))
    assert 0.91 < np.mean([low < 0.8 < high for _, low, high in (cohens_dz(pd.Series(row)) for row in draws)]) < 0.99


def test_bids_invents_nothing_and_marks_what_is_known(tmp_path):
    protocol, setup = balls(blocks=2, practice_blocks=1), light(faults=[{"kind": "noisy-channel", "at_s": 8.0}])
    record(tmp_path / "data", protocol, setup)
    out = oculab.export_bids(tmp_path / "data", tmp_path / "bids").folder
    assert json.loads(next(out.rglob("*_eeg.json")).read_text(encoding="utf-8"))["Manufacturer"] == "n/a"
    channels, events = (pd.read_csv(next(out.rglob(f"*_{name}.tsv")), sep="\t") for name in ("channels", "events"))
    (bad,) = channels.query("status == 'bad'").itertuples()
    assert bad.name == "Pz" and bad.status_description.startswith("noisy from")
    triggers = events.query("trial_type == 'trigger/SMB'")[["run_number", "block", "practice"]]
    assert triggers.drop_duplicates().to_numpy().tolist() == [[1, 1, 1], [2, 2, 0]]


def test_a_failure_stops_nothing_and_kinds_are_not_pooled(tmp_path):
    good, broken = (record(tmp_path, balls(), participant=name) for name in ("01", "02"))
    (broken / "recording-01.xdf").write_bytes(b"nonsense")
    header = json.loads((broken / "session.json").read_text(encoding="utf-8"))
    (broken / "session.json").write_text(json.dumps(header | {"simulated": False}), encoding="utf-8")
    result = oculab.study(tmp_path, jobs=2)
    assert "not an XDF" in next(iter(result.failed.values())) and result.analysed == [
        good.relative_to(tmp_path).as_posix()
    ]
    assert read_tsv(result.report.with_name("scores.tsv")).empty and len(
        read_tsv(result.simulated_report.with_name("scores.tsv"))
    )


def test_dask_gives_the_same_results_although_a_worker_is_killed(tmp_path):
    for name in ("01", "02", "03"):
        record(tmp_path / "data", balls(), faulty(sfreq=125.0), name)
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    commands = [
        [*dask, "scheduler", "--port", "0", *local],
        *[[*dask, "worker", "--nthreads", "1", "--no-nanny", *local]] * 2,
    ]
    processes = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]
    try:
        from distributed import Client

        with Client(scheduler_file=str(file), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
            command = [
                sys.executable,
                "-m",
                "oculab",
                "study",
                "data",
                "--out",
                "dask",
                "--scheduler",
                client.scheduler.address,
            ]
            processes.append(subprocess.Popen(command, cwd=tmp_path))
            wait_for(lambda: all(client.processing().values()))
            processes[1].kill()
        assert processes[-1].wait() == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    here = oculab.study(tmp_path / "data").report.with_name("scores.tsv")
    assert here.read_bytes() == (tmp_path / "dask" / "scores.tsv").read_bytes()


def test_bids_is_valid_and_reads_back(tmp_path):
    result = oculab.export_bids(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "bids")
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    verdict = subprocess.run(
        [validator, result.folder, "--ignoreWarnings"], capture_output=True, text=True, check=False
    )
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
    assert len(result.exported) == 3 and list(result.folder.rglob("*eye1_physio.tsv.gz"))
    for session in result.exported:
        path = mne_bids.BIDSPath(
            "01", "01", SessionFolder(session).header().protocol.task, datatype="eeg", root=result.folder
        )
        ours, theirs = oculab.read_raw(session).annotations, mne_bids.read_raw_bids(path, verbose="error").annotations
        assert list(ours.description) == list(theirs.description) and np.allclose(ours.onset, theirs.onset)


def test_holms_correction_is_applied_within_each_family():
    table = pd.DataFrame(np.random.default_rng(0).normal([-1, -2, 0], 1, (10, 3)), columns=["SMB", "SSB", "CT"])
    found = {row.contrast: row.p for row in amplitude_tests(table, ["SMB - CT", "SSB - CT"]) if row.test == PAIRED}
    plain = {name: stats.ttest_rel(table[name[:3]], table[name[-3:]]).pvalue for name in found}
    smaller, larger = sorted(["SMB - CT", "SSB - CT"], key=plain.get)
    assert found[smaller] == pytest.approx(2 * plain[smaller])
    assert found[larger] == pytest.approx(max(plain[larger], 2 * plain[smaller]))
    assert found["SMB - SSB"] == pytest.approx(plain["SMB - SSB"])
