"""Analyses at full size: their speed, and what they find in simulated groups."""

import shutil

import oculab
from analysis.reporting.tables import read_tsv
from tests.benchmarks.measure import against, isolated, timed
from tests.support import LINEAR, balls, faulty, grid, many_trials, record, score


def eog(scratch):
    folder = record(scratch, oculab.load_protocol("imitation").replace(sessions=1))
    yield against("a 12-minute session", timed(lambda: oculab.analyze(folder))[0], 728, "s", at_most=1 / 25)


def _group(scratch, expectancy_uv):
    for seed in range(1, 13):
        record(scratch, many_trials(2), faulty(expectancy_uv=expectancy_uv), f"{seed:02d}", seed=seed)
    yield oculab.study(scratch, settings=LINEAR).verdict
    scores = read_tsv(scratch / "study" / "scores.tsv").query(
        "participant == 'group' and metric == 'auc' and subset == 'all'"
    )
    yield scores[["method", "value", "ci_low", "ci_high"]].to_string()


def group(scratch):
    yield from _group(scratch, oculab.load_rig().simulation.expectancy_uv)


def null_group(scratch):
    yield from _group(scratch, 0.0)


def _full_length(scratch, setup, methods):
    settings, seeds = {"intent": {"methods": methods}}, range(1, 9)
    runs = [oculab.analyze(record(scratch / str(n), many_trials(5), setup, seed=n), settings=settings) for n in seeds]
    for method in (*methods, "auto-eog-only"):
        values = [score(run, method, "auc") for run in runs]
        yield f"{method}: mean AUC {sum(values) / len(values):.2f}, from {min(values):.2f} to {max(values):.2f}"


def full_length(scratch):
    yield from _full_length(scratch, faulty(), ["auto", "lda", "eegnet"])


def null_full_length(scratch):
    yield from _full_length(scratch, faulty(expectancy_uv=0.0), ["auto", "lda"])


def study(scratch):
    for number in range(20):
        record(scratch / "many", balls(order=["SMB", "CT"], run_s=20.0), participant=f"{number:02d}")
    for name in ("sub-00", "sub-01"):
        shutil.copytree(scratch / "many" / name, scratch / "few" / name)
    few, many, again = (
        isolated("import oculab", f"oculab.study({str(scratch / name)!r})") for name in ("few", "many", "many")
    )
    yield against("a second run", again[0], many[0], "s", at_most=1 / 20)
    yield against("ten times the sessions", many[0], few[0], "s", at_most=12)
    yield against("their peak memory", many[1] / 1e6, few[1] / 1e6, "MB", at_most=1.3)


def new_people(scratch):
    sessions = [record(scratch, grid(n_runs=2), participant=f"{number:02d}") for number in range(1, 15)]
    for shuffled in (False, True):
        settings = {"gaze": {"shuffle_labels": shuffled, "passes": 8 if shuffled else 25}}
        result = oculab.analyze_gaze(sessions, model="spatial-net", out=scratch / "out", settings=settings)
        errors = ", ".join(
            f"{name} {score(result, name, 'mean_distance_mm'):.0f} mm" for name in ("spatial-net", "ridge", "mean")
        )
        yield f"{'shuffled' if shuffled else 'true'} labels: {errors}"


def one_session(scratch):
    runs = [oculab.analyze(record(scratch, grid(n_runs=2), participant=f"{number}")) for number in range(41, 49)]
    auto, ridge = ([score(run, name, "mean_distance_mm") for run in runs] for name in ("auto", "ridge"))
    yield against("auto beside ridge", sum(auto) / len(runs), sum(ridge) / len(runs), "mm", at_most=1)
    yield f"auto is worse in {sum(a > r for a, r in zip(auto, ridge, strict=True))} of {len(runs)} sessions"


BENCHMARKS = (eog, group, null_group, full_length, null_full_length, study, new_people, one_session)
