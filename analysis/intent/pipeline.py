"""The moving-balls analysis, from a session or an epochs file to its report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from analysis.intent import summaries
from analysis.intent.classifier import save_classifier
from analysis.intent.decoding import ALL, Labelled, decode
from analysis.intent.figures import averages_figure, decoding_figure
from analysis.intent.trials import Trials, find_trials
from analysis.models import ModelCard
from analysis.reading.recording import Recording
from analysis.reporting.plots import scalp_maps
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import Scores, mean_interval, with_interval
from analysis.settings import AnalysisSettings, IntentSettings
from protocols.channels import MICROPHONE, canonical
from protocols.errors import OculabError, listing

_ONSET_SOURCES = {
    "gaze": "where the recorded gaze arrived on the ball",
    "eog": "the end of the last saccade in the EOG",
    "none": "not known, so no trial was rejected for its duration",
}
_BEHAVIOUR = {
    "selection_time_s": "Seconds a selection",
    "wrong_selection_rate": "Share of wrong balls",
    "correct_answer_rate": "Share of right answers",
    "difficulty": "Difficulty, 0 to 100",
}


@dataclass(frozen=True)
class _Outcome:
    verdict: str
    model: Path | None = None


def labelled_trials(trials: Trials) -> Labelled:
    """SMB and SSB against CT. FA is left out, as in the paper."""
    recording, kept = trials.recording, trials.kept
    kept = kept[kept["condition"] != "FA"]
    return Labelled(
        x=trials.features(kept["sample"], trials.rows),
        conditions=kept["condition"].to_numpy(str),
        negative="CT",
        ch_names=[recording.ch_names[row] for row in trials.rows],
        kinds=[recording.kinds[row] for row in trials.rows],
        sfreq=recording.sfreq / trials.maker.step,
        blocks=kept["block"].to_numpy(int),
    )


def intent_card(trials: Trials, method: str) -> ModelCard:
    recording = trials.recording
    return ModelCard(
        kind="intent",
        method=method,
        ch_names=[recording.ch_names[row] for row in trials.rows if recording.kinds[row] == "eeg"],
        sfreq=recording.sfreq,
        preprocessing=trials.maker.to_dict(),
        simulated=recording.simulated,
        trained_on=[recording.identity],
        details={"display_delay_s": trials.display_delay_s},
    )


def analyse_balls(recording: Recording, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    intent = settings.intent
    trials = find_trials(recording, intent)
    report = Report(out, session_title("Moving balls", recording), recording.simulated)
    scores = Scores(recording.participant, "intent", intent.methods[0], recording.simulated)
    add_quality(report, recording)
    _add_trials(report, trials, scores)
    if len(trials.kept):
        _add_averages(report, trials.epochs(), intent, scores)
    data = labelled_trials(trials)
    card = intent_card(trials, intent.methods[0])
    outcome = _add_decoding(report, data, settings, scores, card, "intentional selections from spontaneous pursuits")
    if len(data.x):
        np.savez(
            report.file("features.npz"),
            x=data.x[:, data.eeg],
            conditions=data.conditions,
            ch_names=card.ch_names,
            sfreq=data.sfreq,
        )
    loop = _add_closed_loop(report, recording, scores)
    _add_behaviour(report, recording, scores)
    methods = (
        "After Zhao et al. (2019). Practice and redone runs were left out. Signals were low-passed at "
        f"{intent.lowpass_hz:g} Hz "
        f"(4th-order Butterworth). Pursuit onset was {_ONSET_SOURCES[trials.onset_source]}. Trials were "
        "rejected for a pursuit "
        f"outside {intent.pursuit_s[0]:g} to {intent.pursuit_s[1]:g} s, a wrong or accelerated ball, speech, "
        "or a range above "
        f"{intent.max_range_uv:g} µV. Features were the EEG of the last {1000 * intent.window_s:g} ms before "
        "the trigger, filtered "
        f"forwards only, less the mean of the last {1000 * intent.baseline_s:g} ms. SMB and SSB together were "
        "trained against CT. "
    )
    return report.finish(
        outcome.verdict + loop, methods + _decoding_methods(intent), scores.table, settings, ["intent"], outcome.model
    )


def analyse_epochs(path: Path, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    """Any two classes, with the epochs as they are cut."""
    try:
        epochs = mne.read_epochs(path, verbose="error")
    except Exception as error:  # MNE's reader has no one error for a file that is not epochs
        raise OculabError(
            f"{path} cannot be read as MNE epochs: {error}\nGive a balls session or an -epo.fif file."
        ) from None
    names = {code: name for name, code in epochs.event_id.items() if code in epochs.events[:, 2]}
    if len(names) != 2:
        raise OculabError(
            f"{path} has {len(names)} classes ({listing(names.values())}), and two are needed. "
            'In MNE, keep two with epochs[["a", "b"]].save(...). For a balls session, give its folder.'
        )
    rows = mne.pick_types(epochs.info, eeg=True, eog=True).tolist()
    kinds, x = [epochs.get_channel_types()[row] for row in rows], epochs.get_data(copy=False)[:, rows]
    if "eeg" not in kinds or not np.isfinite(x).all():
        raise OculabError(
            f"{path} has no good EEG channel, or has samples that are no numbers. Mend or drop them in MNE."
        )
    conditions = np.array([names[code] for code in epochs.events[:, 2]])
    negative = max(names.values(), key=lambda name: (conditions == name).sum())
    data = Labelled(
        x, conditions, negative, [canonical(epochs.ch_names[row]) for row in rows], kinds, epochs.info["sfreq"]
    )
    simulated, participant = (
        epochs.info["description"] == "SIMULATED",
        path.name.removesuffix(".fif").removesuffix("-epo"),
    )
    report = Report(out, f"Two classes of epochs: {path.name}", simulated, [path])
    scores = Scores(participant, "intent", settings.intent.methods[0], simulated)
    report.heading("Data quality")
    counts = ", ".join(f"{(conditions == name).sum()} {name}" for name in names.values())
    report.text(
        f"Epochs: {counts}; {len(rows)} channels at {data.sfreq:g} Hz, from {epochs.tmin:g} to "
        f"{epochs.tmax:.3g} s, used as they are "
        "cut. Display delay, dropped frames, gaps and missing markers cannot be known from an epochs file."
    )
    cut = {"as_cut": True, "tmin": float(epochs.tmin), "n_times": x.shape[2]}
    card = ModelCard(
        "intent",
        settings.intent.methods[0],
        [data.ch_names[r] for r in data.eeg],
        data.sfreq,
        cut,
        simulated,
        [path.name],
    )
    positive = next(name for name in names.values() if name != negative)
    outcome = _add_decoding(report, data, settings, scores, card, f"{positive} from {negative}")
    return report.finish(
        outcome.verdict, _decoding_methods(settings.intent), scores.table, settings, ["intent"], outcome.model
    )


def _add_trials(report: Report, trials: Trials, scores: Scores) -> None:
    if trials.left_out:
        report.warnings.append(
            f"Channels left out: {listing((f'{name} ({why})' for name, why in trials.left_out.items()), 30)}."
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


def _add_averages(report: Report, epochs: Any, intent: IntentSettings, scores: Scores) -> None:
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


def _add_decoding(
    report: Report, data: Labelled, settings: AnalysisSettings, scores: Scores, card: ModelCard, what: str
) -> _Outcome:
    intent, default = settings.intent, settings.intent.methods[0]
    report.heading("Classification")
    if shortage := data.shortage(intent.min_epochs):
        report.text(verdict := f"There is no classifier: {shortage}.")
        return _Outcome(verdict + " The rest of the report stands.")
    if intent.shuffle_labels:
        report.warnings.append(
            "The labels were shuffled. This is a null test, and every classifier should be at chance."
        )
    decoding = decode(data, intent, settings.seed, scores)
    table = scores.table
    report.save_table(decoding.predictions, "predictions")
    report.figure(
        decoding_figure(decoding.predictions, table, list(intent.methods)),
        "decoding",
        "On the holdout. Grey points are controls.",
    )
    names = {default: f"{default} (recommended)"} | {
        name: f"{default}, {text}" for name, text in decoding.controls.items()
    }
    report.table(_by_contrast(table, "auc", names), "Holdout AUC with its 95% interval; chance is 0.5.")
    if len(blocks := _by_contrast(table, "auc_leave_one_block_out", names)):
        report.table(blocks, "AUC on each block after training on the others: the mean and its 95% interval.")
    rows = table[table["default"] & (table["subset"] == ALL)].set_index("metric")
    auc, sensitivity = rows.loc["auc"], rows.loc[f"sensitivity_at_{100 * intent.specificity:g}"]
    report.text(
        f"With its threshold set for {intent.specificity:.0%} specificity on the training data, {default} had "
        "a sensitivity of "
        f"{with_interval(*sensitivity[['value', 'ci_low', 'ci_high']])} and a specificity of "
        f"{with_interval(*rows.loc['specificity', ['value', 'ci_low', 'ci_high']])} on the holdout."
    )
    figure = (
        f"AUC {auc['value']:.2f} (95% interval {auc['ci_low']:.2f} to {auc['ci_high']:.2f}) on {auc['n']} held-out "
        "epochs"
    )
    if auc["ci_low"] > 0.5:
        verdict = f"The EEG tells {what} better than chance: {figure}."
    else:
        verdict = f"These data do not show that the EEG tells {what}: {figure}, which does not rule out chance."
    eyes = table[(table["method"] == f"{default}-eog-only") & (table["subset"] == ALL) & (table["metric"] == "auc")]
    for row in eyes.itertuples() if auc["ci_low"] > 0.5 else ():
        reading = "so eye movements may explain some of it" if row.ci_low > 0.5 else "which is not clearly above chance"
        verdict += f" The EOG alone gives {row.value:.2f}, {reading}."
    return _Outcome(
        verdict, None if intent.shuffle_labels else save_classifier(report.folder / "model", decoding.classifier, card)
    )


def _by_contrast(scores: pd.DataFrame, metric: str, names: dict[str, str]) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = {}
    for row in scores[scores["metric"] == metric].itertuples():
        cells.setdefault(names.get(row.method, row.method), {})[row.subset] = with_interval(
            row.value, row.ci_low, row.ci_high
        )
    return pd.DataFrame([{"Classifier": name, **row} for name, row in cells.items()])


def _add_closed_loop(report: Report, recording: Recording, scores: Scores) -> str:
    outcomes = summaries.closed_loop_outcomes(recording)
    trainings = [marker for marker in recording.markers if marker.event == "decoder"]
    report.warnings += [f"The loop was not closed. {marker['detail']}" for marker in trainings if not marker["ready"]]
    if not len(outcomes):
        return ""
    report.heading("Closed loop")
    report.save_table(outcomes, "closed_loop")
    summaries.score_closed_loop(outcomes, scores)
    wanted, accepted = outcomes["wanted"], outcomes["accepted"]
    false, missed, fallbacks = (
        int((accepted & ~wanted).sum()),
        int((wanted & ~accepted).sum()),
        int((outcomes["by"] == "gaze").sum()),
    )
    rows = [("Gaze alone", (~wanted).sum(), 0), ("Gaze and EEG", false, missed)]
    columns = ["Selection by", f"False selections, of {(~wanted).sum()} unwanted", f"Missed, of {wanted.sum()} wanted"]
    report.table(
        pd.DataFrame(rows, columns=columns),
        "The same triggers, with and without the EEG's verdict. Unwanted are wrong balls, and all triggers in "
        "FA and CT. "
        f"A verdict showed {1000 * outcomes['wait_s'].median():.0f} ms after its trigger (median).",
    )
    if fallbacks:
        report.warnings.append(
            f"The decoder was late or dead at {fallbacks} of {len(outcomes)} triggers, and gaze alone decided."
        )
    return (
        f" In the closed loop, the EEG took false selections from {(~wanted).sum()} to {false}, and missed "
        f"{missed} of {wanted.sum()} wanted ones."
    )


def _add_behaviour(report: Report, recording: Recording, scores: Scores) -> None:
    summaries.score_behaviour(recording, scores)
    if len(rows := scores.table.query("method == 'behaviour'")):
        report.heading("Behaviour")
        table = rows.pivot_table("value", "subset", "metric", sort=False).rename(columns=_BEHAVIOUR)
        report.table(
            table.rename_axis(index="Condition").reset_index(), "A sum in CT is right if some choice of balls gives it."
        )


def _decoding_methods(intent: IntentSettings) -> str:
    return (
        f"A stratified {intent.holdout:.0%} of the epochs was held out. The rest was split into {intent.folds} "
        "folds, whose models were "
        "averaged; a network kept its pass of best validation AUC. lda is shrinkage LDA on 40 ms means. auto "
        "averages the best "
        "third of twelve linear discriminants with a space-by-time noise model, chosen on the folds. "
        "Intervals of AUC are DeLong's."
    )
