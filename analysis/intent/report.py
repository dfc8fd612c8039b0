"""The moving-balls analysis's report and files, from its result."""

from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from analysis.intent import summaries
from analysis.intent.closed_loop.section import add_closed_loop
from analysis.intent.decoding_section import add_decoding, decoding_methods
from analysis.intent.figures import averages_figure
from analysis.intent.result import BallsResult, EpochsResult
from analysis.intent.trials import Trials
from analysis.reporting.plots import scalp_maps
from analysis.reporting.prose import prose
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.settings import AnalysisSettings
from protocols.rig.channels import MICROPHONE, canonical

_TEXT = prose(__file__)
_BEHAVIOUR = {
    "selection_time_s": "Seconds a selection",
    "wrong_selection_rate": "Share of wrong balls",
    "correct_answer_rate": "Share of right answers",
    "chance_answer_rate": "Right by chance",
    "difficulty": "Difficulty, 0 to 100",
}


def write_report(result: BallsResult, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    recording, data, intent, scores = result.trials.recording, result.data, settings.intent, result.scores.table
    report = Report(out, session_title("Moving balls", recording), recording.simulated)
    add_quality(report, recording)
    _add_trials(report, result.trials)
    if result.epochs is not None:
        _add_averages(report, result, canonical(intent.channel))
    model = add_decoding(report, result.outcome, intent, result.scores, result.card)
    if len(data.x):
        features = {"x": data.x[:, data.eeg], "conditions": data.conditions, "ch_names": result.card.ch_names}
        np.savez(report.file("features.npz"), **features, sfreq=data.sfreq)  # type: ignore[arg-type]
    verdict = result.outcome.verdict + add_closed_loop(report, result)
    if len(rows := scores.query("method == 'behaviour'")):
        report.heading("Behaviour")
        report.table(behaviour_table(rows), _TEXT.behaviour())
    methods = f"{_TEXT.methods(intent, result.trials.onset_source)} {decoding_methods(intent)}"
    return report.finish(verdict, methods, scores, settings, ["intent"], model)


def write_epochs_report(result: EpochsResult, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    report = Report(out, f"Two classes of epochs: {result.source.name}", result.card.simulated, [result.source])
    if bads := result.epochs.info["bads"]:
        report.warnings.append(_TEXT.left_out(dict.fromkeys(bads, "marked bad")))
    report.heading("Data quality")
    report.text(_TEXT.epochs(Counter(result.data.conditions), result.data, result.epochs))
    model = add_decoding(report, result.outcome, settings.intent, result.scores, result.card)
    methods = decoding_methods(settings.intent)
    return report.finish(result.outcome.verdict, methods, result.scores.table, settings, ["intent"], model)


def _add_trials(report: Report, trials: Trials) -> None:
    names, table = trials.recording.ch_names, trials.table
    if trials.left_out:
        report.warnings.append(_TEXT.left_out(trials.left_out))
    if mended := [names[row] for row in trials.rows if row not in trials.decoded_rows]:
        report.warnings.append(_TEXT.mended(mended))
    if trials.onset_source == "none":
        report.warnings.append(_TEXT.no_onset())
    report.heading("Trials")
    report.table(summaries.rejection_counts(trials), _TEXT.rejections(MICROPHONE in names))
    report.save_table(table, "trials")
    report.save_table(table.loc[~table["kept"], ["run", "block", "condition", "ball", "seq", "reasons"]], "rejected")


def _add_averages(report: Report, result: BallsResult, channel: str) -> None:
    epochs = result.epochs
    epochs.save(report.file("pursuits-epo.fif"), overwrite=True, verbose="error")
    evokeds = epochs.average(by_event_type=True)
    mne.write_evokeds(report.file("pursuits-ave.fif"), evokeds, overwrite=True, verbose="error")
    report.heading("The expectancy wave")
    if channel in epochs.ch_names:
        averages = summaries.averages(epochs, channel)
        report.save_table(averages, "averages")
        report.figure(averages_figure(averages, channel), "averages", _TEXT.averages())
    else:
        report.warnings.append(_TEXT.no_channel(channel))
    maps = scalp_maps(epochs.info, {name: values.mean(axis=0) for name, values in result.amplitudes.items()}, "µV")
    report.figure(maps, "scalp", _TEXT.scalp())
    if maps is None:
        report.text(_TEXT.no_positions())


def behaviour_table(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.pivot_table("value", "subset", "metric", sort=False).rename(columns=_BEHAVIOUR)
    return table.rename_axis(index="Condition").reset_index()
