"""Collect training examples for the SVM from sessions with reference electrodes, and report how well it learns them."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.eog.band import MINUS, read_band, reference_eog
from analysis.eog.separation import fast_ica
from analysis.eog.svm import MAX_ORDER, Examples, describe
from analysis.reading.recording import Recording
from analysis.reporting.plots import BLUE, new_figure
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import AnalysisSettings
from analysis.signals import correlation
from protocols.errors import OculabError

# A component is labelled by its absolute correlation with a reference. Those between the two limits are not used.
_EOG_ABOVE_R = 0.7
_NOT_EOG_BELOW_R = 0.45
_MIN_EXAMPLES_PER_CLASS = 10


class _Example(NamedTuple):
    """One row of `Examples`."""

    bands: np.ndarray
    autocorrelation: np.ndarray
    is_eog: bool
    participant: str


def collect_examples(recordings: Iterable[Recording], settings: AnalysisSettings, most: int = 2000) -> Examples:
    """Label the components of single trials, and draw equally many of both classes, up to `most` in all."""
    examples: list[_Example] = []
    simulated_flags = set()
    for recording in recordings:
        examples.extend(_examples_of(recording, settings))
        simulated_flags.add(recording.simulated)
    if len(simulated_flags) > 1:
        raise OculabError("Simulated and real sessions are never pooled. Give only one kind.")

    is_eog = np.array([example.is_eog for example in examples], bool)
    chosen = _draw_balanced(is_eog, most, np.random.default_rng(settings.seed))
    return Examples(
        bands=np.array([example.bands for example in examples])[chosen].astype("float32"),
        correlations=np.array([example.autocorrelation for example in examples])[chosen],
        is_eog=is_eog[chosen],
        participant=np.array([example.participant for example in examples])[chosen],
        simulated=np.array(simulated_flags.pop()),
    )


def _examples_of(recording: Recording, settings: AnalysisSettings) -> Iterator[_Example]:
    """Yield the clear examples in each trial, from both the session's FastICA and the trial's own."""
    band = read_band(recording, settings.eog)
    references, _ = reference_eog(recording, settings.eog, band)
    if len(references) < 2:
        raise OculabError(
            f"{recording.source} lacks a conventional HEO or VEO to label by. Name them with --heo and --veo."
        )
    session_ica = fast_ica(band.in_trials(band.data), settings.seed, settings.eog.ica_iterations)
    for trial in band.trials:
        data = band.data[:, trial.span]
        trial_ica = fast_ica(data, settings.seed, settings.eog.ica_iterations)
        for separation in (session_ica, trial_ica):
            if not separation.converged:
                continue
            for direction, reference in enumerate(references.values()):
                components = separation.weights(direction) @ data
                correlations = np.abs(correlation(components, reference[trial.span]))
                for component, r in zip(components, correlations, strict=True):
                    if not _NOT_EOG_BELOW_R <= r <= _EOG_ABOVE_R:
                        bands, autocorrelation = describe(component, MINUS[direction] @ data, band.sfreq)
                        yield _Example(bands, autocorrelation, r > _EOG_ABOVE_R, recording.participant)


def _draw_balanced(is_eog: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Return the sorted indices of a random sample with equally many examples of both classes."""
    positives = np.flatnonzero(is_eog)
    negatives = np.flatnonzero(~is_eog)
    count = min(most // 2, len(positives), len(negatives))
    if count < _MIN_EXAMPLES_PER_CLASS:
        raise OculabError(
            f"These sessions give {count} examples of the rarer class, and {_MIN_EXAMPLES_PER_CLASS} are needed. "
            "Add sessions."
        )
    drawn = [rng.choice(indices, count, replace=False) for indices in (positives, negatives)]
    return np.sort(np.concatenate(drawn))


def report_examples(examples: Examples, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    """Save the examples in the folder `out`, with a report of the SVM's cross-validated accuracy on them."""
    simulated = bool(examples.simulated)
    order = settings.eog.ar_order
    count = len(examples.is_eog)
    report = Report(out, "The SVM that chooses eye components", simulated)
    scores = Scores("all", "eog-svm", "svm", simulated)
    examples.save(report.file("examples.npz"))

    participants = sorted(set(examples.participant))
    accuracy = examples.accuracy(order, by_participant=len(participants) > 1)
    scores.add("svm", "all", "accuracy", accuracy.mean(), count, mean_interval(accuracy))
    if len(participants) > 1:
        report.heading("Across participants")
        report.table(pd.DataFrame({"Participant left out": participants, "Accuracy": accuracy}))
        tested = f"on each of {len(participants)} participants after training on the others"
    else:
        tested = "in ten folds of one participant"
    _add_ar_orders(report, scores, examples)

    verdict = f"With AR({order}), the SVM is right for {accuracy.mean():.1%} of {count} examples, {tested}."
    methods = (
        "The FastICA components of each trial were labelled by their correlation with the reference electrodes: as EOG "
        f"above r = {_EOG_ABOVE_R}, and as not EOG below {_NOT_EOG_BELOW_R}. Equal numbers of both were drawn. Use the "
        "table with `oculab eog --svm`."
    )
    return report.finish(verdict, methods, scores.table, settings, ["eog"])


def _add_ar_orders(report: Report, scores: Scores, examples: Examples) -> None:
    """Score and plot the ten-fold accuracy for every AR order."""
    orders = list(range(1, MAX_ORDER + 1))
    means = []
    half_widths = []
    for order in orders:
        accuracy = examples.accuracy(order, by_participant=False)
        low, high = mean_interval(accuracy)
        scores.add(f"svm-ar{order}", "all", "accuracy_10_fold", accuracy.mean(), len(examples.is_eog), (low, high))
        means.append(accuracy.mean())
        half_widths.append(accuracy.mean() - low)
    figure, (ax,) = new_figure(height=2.8)
    ax.errorbar(orders, means, half_widths, color=BLUE, marker="o")
    ax.set(xlabel="AR order", ylabel="Accuracy (share)")
    report.heading("AR order")
    report.figure(figure, "ar-order", "Ten-fold cross-validation, with 95% intervals. Set the order with eog.ar_order.")
