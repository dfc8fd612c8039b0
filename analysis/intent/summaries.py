"""What a balls session shows without a classifier: averages, selection speed and errors, answers and ratings."""

from typing import Any

import numpy as np
import pandas as pd

from analysis.intent.metrics import share_interval
from analysis.intent.trials import RULES, Trials
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores, mean_interval
from protocols.session.runs import Attempt
from protocols.tasks.balls import CONDITIONS, INTENTIONAL
from protocols.tasks.counting import best_guess_rate, found_balls

LAST_S = 0.1
_ONSET_RANGE_S = (-0.7, 1.2)
_ONSET_BASELINE_S = (-0.7, -0.2)
_ONSET_MIN_TRIALS = 25


def rejection_counts(trials: Trials) -> pd.DataFrame:
    """A trial that breaks two rules counts under both."""
    table = trials.table.assign(triggers=True)
    counts = table.groupby("condition")[["triggers", *RULES, "kept"]].sum().reindex(CONDITIONS, fill_value=0).T
    names = {"triggers": "Triggers", **RULES, "kept": "Kept"}
    return counts.rename(index=names).rename_axis(index="Rule", columns=None).reset_index()


def averages(epochs: Any, channel: str) -> pd.DataFrame:
    """Tidy, in microvolts: locked to the trigger, and to pursuit onset with each trial cut at its trigger."""
    tables, step = [], 1 / epochs.info["sfreq"]
    for condition in epochs.event_id:
        chosen = epochs[condition]
        trials = chosen.get_data(picks=[channel])[:, 0] * 1e6
        tables.append(_average(trials, epochs.times, 1).assign(condition=condition, lock="trigger"))
        times = np.arange(round(_ONSET_RANGE_S[0] / step), round(_ONSET_RANGE_S[1] / step)) * step
        before = epochs.times <= 0
        shifted = np.array(
            [
                np.interp(times - pursuit_s, epochs.times[before], trial[before], np.nan, np.nan)
                for trial, pursuit_s in zip(trials, chosen.metadata["pursuit_s"], strict=True)
                if np.isfinite(pursuit_s)
            ]
        )
        if len(shifted):
            baseline = shifted[:, (times >= _ONSET_BASELINE_S[0]) & (times <= _ONSET_BASELINE_S[1])]
            shifted -= np.ma.masked_invalid(baseline).mean(axis=1).filled(np.nan)[:, None]
            least = min(_ONSET_MIN_TRIALS, -(-len(shifted) // 2))
            tables.append(_average(shifted, times, least).assign(condition=condition, lock="onset"))
    return pd.concat(tables, ignore_index=True)


def _average(trials: np.ndarray, times: np.ndarray, least: int) -> pd.DataFrame:
    frame = pd.DataFrame(trials)
    table = pd.DataFrame({"time_s": times, "uv": frame.mean(), "sem_uv": frame.sem(), "n": frame.count()})
    return table[table["n"] >= least]


def last_amplitudes(epochs: Any) -> dict[str, np.ndarray]:
    """By condition, (trials, channels) in microvolts over the last 100 ms before the trigger."""
    late = (epochs.times >= -LAST_S) & (epochs.times < 0)
    return {name: epochs[name].get_data(copy=False)[:, :, late].mean(axis=2) * 1e6 for name in epochs.event_id}


def score_behaviour(recording: Recording, scores: Scores) -> None:
    runs = recording.runs()
    for condition in INTENTIONAL:
        intervals, right = [], []
        for run in (run for run in runs if run.start["label"] == condition):
            refused = {marker["trigger"] for marker in run.events("verdict") if not marker["accepted"]}
            previous: float | None = None
            for marker in run.events("balls_start", "trigger", "pause"):
                if marker.event != "trigger":
                    previous = marker.time if marker.event == "balls_start" else None
                elif marker.seq not in refused:
                    right.append(marker["wanted"])
                    if marker["wanted"]:
                        intervals += [] if previous is None else [marker.time - previous]
                        previous = marker.time
        if intervals:
            scores.add(
                "behaviour", condition, "selection_time_s", np.mean(intervals), len(intervals), mean_interval(intervals)
            )
            wrong = ~np.array(right)
            scores.add("behaviour", condition, "wrong_selection_rate", wrong.mean(), len(wrong), share_interval(wrong))
    for condition in ("FA", "CT"):
        if answers := [_judged(run) for run in runs if run.start["label"] == condition and run.events("answer")]:
            right, chance = np.array(answers).T
            scores.add("behaviour", condition, "correct_answer_rate", right.mean(), len(right), share_interval(right))
            scores.add("behaviour", condition, "chance_answer_rate", chance.mean(), len(chance))
    for marker in (marker for run in runs for marker in run.events("rating")):
        scores.add("behaviour", marker["condition"], "difficulty", marker["value"], 1)


def _judged(run: Attempt) -> tuple[float, float]:
    """Whether the answer is right, and how often the best guess would be."""
    answer, dots = run.events("answer")[0], run.events("balls_start")[0]["dots"]
    if run.start["label"] == "FA":
        return answer["correct"], 1 / len(dots)
    asked = [marker["dots"] for marker in run.events("dot_prompt")]
    return answer["answer"] == sum(found_balls(run.markers, dots)), best_guess_rate(asked, dots)
