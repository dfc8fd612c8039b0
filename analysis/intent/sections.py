"""The report's sections on a balls session: trials, averages, the closed loop and behaviour."""

from typing import Any

import mne
import pandas as pd

from analysis.intent import summaries
from analysis.intent.figures import averages_figure
from analysis.intent.trials import Trials
from analysis.reading.recording import Recording
from analysis.reporting.plots import scalp_maps
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import IntentSettings
from protocols.channels import MICROPHONE, canonical
from protocols.errors import listing

_BEHAVIOUR = {
    "selection_time_s": "Seconds a selection",
    "wrong_selection_rate": "Share of wrong balls",
    "correct_answer_rate": "Share of right answers",
    "chance_answer_rate": "Right by chance",
    "difficulty": "Difficulty, 0 to 100",
}


def add_trials(report: Report, trials: Trials, scores: Scores) -> None:
    if trials.left_out:
        report.warnings.append(
            f"Channels left out: {listing((f'{name} ({why})' for name, why in trials.left_out.items()), 30)}."
        )
    if mended := [trials.recording.ch_names[row] for row in trials.rows if row not in trials.decoded_rows]:
        report.warnings.append(
            f"The classifiers go without {listing(mended)}: an interpolated stretch could pass for a condition."
        )
    if trials.onset_source == "none":
        report.warnings.append("Without gaze or EOG, pursuit onset is not known, and its rule was not applied.")
    report.heading("Trials")
    silent = " There is no microphone channel, so speech could not be found." * (
        MICROPHONE not in trials.recording.ch_names
    )
    report.table(summaries.rejection_counts(trials), "A trial that breaks two rules counts under both." + silent)
    report.save_table(trials.table, "trials")
    report.save_table(
        trials.table.loc[~trials.table["kept"], ["run", "block", "condition", "ball", "seq", "reasons"]], "rejected"
    )
    for condition, kept in trials.table.groupby("condition")["kept"]:
        scores.add("epochs", str(condition), "n_epochs", kept.sum(), len(kept))


def add_averages(report: Report, epochs: Any, intent: IntentSettings, scores: Scores) -> None:
    epochs.save(report.file("pursuits-epo.fif"), overwrite=True, verbose="error")
    mne.write_evokeds(
        report.file("pursuits-ave.fif"), epochs.average(by_event_type=True), overwrite=True, verbose="error"
    )
    report.heading("The expectancy wave")
    channel, amplitudes = canonical(intent.channel), summaries.last_amplitudes(epochs)
    if channel in epochs.ch_names:
        averages = summaries.averages(epochs, channel)
        report.save_table(averages, "averages")
        report.figure(
            averages_figure(averages, channel),
            "averages",
            "Means with their standard errors. Left: baseline −1.2 to −0.7 s; only SMB and SSB have feedback at 0. "
            "Right: baseline −0.7 to −0.2 s, with each trial cut at its trigger.",
        )
        for condition, values in amplitudes.items():
            at_site = values[:, epochs.ch_names.index(channel)]
            scores.add("average", condition, "amplitude_uv", at_site.mean(), len(at_site), mean_interval(at_site))
    else:
        report.warnings.append(
            f"There is no good channel {channel}, so no average is drawn. Name another in intent.channel."
        )
    maps = scalp_maps(epochs.info, {name: values.mean(axis=0) for name, values in amplitudes.items()}, "µV")
    report.figure(maps, "scalp", "The mean over the last 100 ms before the trigger.")
    if maps is None:
        report.text(
            "There are no scalp maps, since the electrodes' positions are not known. Set eeg.montage or eeg.rename."
        )


def add_behaviour(report: Report, recording: Recording, scores: Scores) -> None:
    summaries.score_behaviour(recording, scores)
    if len(rows := scores.table.query("method == 'behaviour'")):
        report.heading("Behaviour")
        report.table(
            behaviour_table(rows),
            "A sum in CT is right if it is that of the balls on which gaze last dwelt for each prompt. "
            "Chance is what the best guess would get.",
        )


def behaviour_table(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.pivot_table("value", "subset", "metric", sort=False).rename(columns=_BEHAVIOUR)
    return table.rename_axis(index="Condition").reset_index()
