"""The moving-balls analysis, from a session or an epochs file to its report."""

import re
from pathlib import Path

import numpy as np

from analysis.intent.closed_loop.section import add_closed_loop
from analysis.intent.decoding_section import add_decoding, decoding_methods
from analysis.intent.epochs_file import labelled_epochs
from analysis.intent.labelled import Labelled
from analysis.intent.sections import add_averages, add_behaviour, add_trials
from analysis.intent.trials import Trials, find_trials
from analysis.models import ModelCard
from analysis.reading.formats.epochs import read_epochs_file
from analysis.reading.recording import Recording
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings
from protocols.errors import listing

_ONSET_SOURCES = {
    "gaze": "where the recorded gaze arrived on the ball",
    "eog": "the end of the last saccade in the EOG",
    "none": "not known, so no trial was rejected for its duration",
}


def labelled_trials(trials: Trials) -> Labelled:
    """SMB and SSB against CT. FA is left out, as in the paper."""
    recording, kept = trials.recording, trials.kept
    kept = kept[kept["condition"] != "FA"]
    return Labelled(
        x=trials.features(kept["sample"], trials.decoded_rows),
        conditions=kept["condition"].to_numpy(str),
        negative="CT",
        ch_names=[recording.ch_names[row] for row in trials.decoded_rows],
        kinds=[recording.kinds[row] for row in trials.decoded_rows],
        sfreq=recording.sfreq / trials.maker.step,
        blocks=kept["block"].to_numpy(int),
        runs=kept["run"].to_numpy(int),
        by_condition=True,
    )


def intent_card(trials: Trials, method: str) -> ModelCard:
    recording = trials.recording
    return ModelCard(
        kind="intent",
        method=method,
        ch_names=[recording.ch_names[row] for row in trials.decoded_rows if recording.kinds[row] == "eeg"],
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
    add_trials(report, trials, scores)
    if len(trials.kept):
        add_averages(report, trials.epochs(), intent, scores)
    data = labelled_trials(trials)
    card = intent_card(trials, intent.methods[0])
    outcome = add_decoding(report, data, settings, scores, card, "intentional selections from spontaneous pursuits")
    if len(data.x):
        np.savez(
            report.file("features.npz"),
            x=data.x[:, data.eeg],
            conditions=data.conditions,
            ch_names=card.ch_names,
            sfreq=data.sfreq,
        )
    loop = add_closed_loop(report, recording, scores, settings.seed)
    add_behaviour(report, recording, scores)
    methods = (
        "After Zhao et al. (2019). Practice and redone runs were left out. Signals were low-passed at "
        f"{intent.lowpass_hz:g} Hz "
        f"(4th-order Butterworth). Pursuit onset was {_ONSET_SOURCES[trials.onset_source]}. Trials were "
        "rejected for a pursuit "
        f"outside {intent.pursuit_s[0]:g} to {intent.pursuit_s[1]:g} s, a wrong or accelerated ball, speech, "
        "or a range above "
        f"{intent.max_range_uv:g} µV. Features were the EEG of the last {1000 * intent.window_s:g} ms before "
        "the trigger, filtered "
        f"forwards only, less the slope of the {intent.drift_s:g} s before "
        f"and the mean of the last {1000 * intent.baseline_s:g} ms. SMB and SSB together were "
        "trained against CT. "
    )
    return report.finish(
        outcome.verdict + loop, methods + decoding_methods(intent), scores.table, settings, ["intent"], outcome.model
    )


def analyse_epochs(path: Path, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    """Any two classes, with the epochs as they are cut."""
    epochs = read_epochs_file(path)
    data = labelled_epochs(epochs, path)
    x, conditions, negative = data.x, data.conditions, data.negative
    names = list(dict.fromkeys(conditions))
    simulated, participant = (
        epochs.info["description"] == "SIMULATED",
        re.sub(r"(-epo)?\.(fif(\.gz)?|set)$", "", path.name, flags=re.IGNORECASE),
    )
    report = Report(out, f"Two classes of epochs: {path.name}", simulated, [path])
    scores = Scores(participant, "intent", settings.intent.methods[0], simulated)
    if epochs.info["bads"]:
        report.warnings.append(f"Channels left out: {listing(epochs.info['bads'], 30)} (marked bad).")
    report.heading("Data quality")
    counts = ", ".join(f"{(conditions == name).sum()} {name}" for name in names)
    report.text(
        f"Epochs: {counts}; {x.shape[1]} channels at {data.sfreq:g} Hz, from {epochs.tmin:g} to "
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
    positive = next(name for name in names if name != negative)
    outcome = add_decoding(report, data, settings, scores, card, f"{positive} from {negative}")
    return report.finish(
        outcome.verdict, decoding_methods(settings.intent), scores.table, settings, ["intent"], outcome.model
    )
