"""Everything that the moving-balls analysis finds in a session or an epochs file. Nothing is written here."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.events.epochs import as_epochs
from analysis.intent import summaries
from analysis.intent.closed_loop.outcome import Loop, closed_loop, score_loop
from analysis.intent.epochs_file import labelled_epochs
from analysis.intent.labelled import Labelled
from analysis.intent.trials import Trials, find_trials
from analysis.intent.verdict import Outcome, judge
from analysis.models import ModelCard
from analysis.reading.formats.epochs import read_epochs_file
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import AnalysisSettings
from protocols.rig.channels import canonical


@dataclass(frozen=True)
class Decoded:
    epochs: Any
    """For a session, those for averaging, or None."""
    data: Labelled
    outcome: Outcome
    scores: Scores
    card: ModelCard


@dataclass(frozen=True)
class BallsResult(Decoded):
    trials: Trials
    amplitudes: dict[str, np.ndarray]
    """By condition, (epochs, channels) in microvolts, just before the trigger."""
    loop: Loop
    loop_p: float | None
    loop_counts: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class EpochsResult(Decoded):
    source: Path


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


def decodable_epochs(recording: Recording, settings: AnalysisSettings) -> Any:
    trials = find_trials(recording, settings.intent)
    rows, kept, maker = [row for row in trials.decoded_rows if recording.kinds[row] == "eeg"], trials.kept, trials.maker
    info = recording.info(rows)
    with info._unlock():
        info["sfreq"], info["lowpass"] = recording.sfreq / maker.step, maker.lowpass_hz
    x, metadata = trials.features(kept["sample"], rows), kept[["block", "run", "condition"]]
    return as_epochs(x, info, kept["sample"].tolist(), metadata, -maker.window_s)


def analyse_balls(recording: Recording, settings: AnalysisSettings) -> BallsResult:
    intent, simulated = settings.intent, recording.simulated
    trials, scores = (
        find_trials(recording, intent),
        Scores(recording.participant, "intent", intent.methods[0], simulated),
    )
    for condition, kept in trials.table.groupby("condition")["kept"]:
        scores.add("epochs", str(condition), "n_epochs", kept.sum(), len(kept))
    epochs, channel = trials.epochs() if len(trials.kept) else None, canonical(intent.channel)
    amplitudes = {} if epochs is None else summaries.last_amplitudes(epochs)
    if epochs is not None and channel in epochs.ch_names:
        for condition, values in amplitudes.items():
            at_site = values[:, epochs.ch_names.index(channel)]
            scores.add("average", condition, "amplitude_uv", at_site.mean(), len(at_site), mean_interval(at_site))
    data, loop = labelled_trials(trials), closed_loop(recording)
    outcome = judge(data, settings, scores, "intentional selections from spontaneous pursuits", simulated)
    p = loop.benefit_p(settings.seed) if len(loop.triggers) else None
    counts = score_loop(loop, scores, p) if len(loop.triggers) else {}
    summaries.score_behaviour(recording, scores)
    card = intent_card(trials, intent.methods[0])
    return BallsResult(epochs, data, outcome, scores, card, trials, amplitudes, loop, p, counts)


def analyse_epochs(path: Path, settings: AnalysisSettings) -> EpochsResult:
    """Any two classes, with the epochs as they are cut."""
    epochs, method = read_epochs_file(path), settings.intent.methods[0]
    data, simulated = labelled_epochs(epochs, path), epochs.info["description"] == "SIMULATED"
    scores = Scores(
        re.sub(r"(-epo)?\.(fif(\.gz)?|set)$", "", path.name, flags=re.IGNORECASE), "intent", method, simulated
    )
    cut = {"as_cut": True, "tmin": float(epochs.tmin), "n_times": data.x.shape[2]}
    card = ModelCard("intent", method, [data.ch_names[r] for r in data.eeg], data.sfreq, cut, simulated, [path.name])
    positive = next(name for name in data.conditions if name != data.negative)
    outcome = judge(data, settings, scores, f"{positive} from {data.negative}", simulated)
    return EpochsResult(epochs, data, outcome, scores, card, path)
