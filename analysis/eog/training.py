"""Training examples for the SVM, from sessions that have reference electrodes."""

from collections.abc import Iterable
from pathlib import Path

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

_IS_EOG, _IS_NOT = 0.7, 0.45
_LEAST = 10


def collect_examples(recordings: Iterable[Recording], settings: AnalysisSettings, most: int = 2000) -> Examples:
    """Components of single trials. One is EOG if it follows a reference closely, and not EOG if it hardly does."""
    rows, kinds = [], set()
    for recording in recordings:
        band = read_band(recording, settings.eog)
        references = list(reference_eog(recording, settings.eog, band)[0].values())
        if len(references) < 2:
            raise OculabError(
                f"{recording.source} lacks a conventional HEO or VEO to label by. Name them with --heo and --veo."
            )
        kinds.add(recording.simulated)
        session = fast_ica(band.in_trials(band.data), settings.seed, settings.eog.ica_iterations)
        for trial in band.trials:
            data = band.data[:, trial.span]
            for separation in (session, fast_ica(data, settings.seed, settings.eog.ica_iterations)):
                for direction, reference in enumerate(references if separation.converged else ()):
                    components = separation.weights(direction) @ data
                    for component, r in zip(
                        components, np.abs(correlation(components, reference[trial.span])), strict=True
                    ):
                        if not _IS_NOT <= r <= _IS_EOG:
                            rows.append(
                                (
                                    *describe(component, MINUS[direction] @ data, band.sfreq),
                                    r > _IS_EOG,
                                    recording.participant,
                                )
                            )
    if len(kinds) > 1:
        raise OculabError("Simulated and real sessions are never pooled. Give only one kind.")
    labels, rng = np.array([row[2] for row in rows], bool), np.random.default_rng(settings.seed)
    count = min(most // 2, int(labels.sum()), int((~labels).sum()))
    if count < _LEAST:
        raise OculabError(
            f"These sessions give {count} examples of the rarer class, and {_LEAST} are needed. Add sessions."
        )
    chosen = np.sort(
        np.concatenate([rng.choice(np.flatnonzero(labels == label), count, replace=False) for label in (True, False)])
    )
    bands, correlations, is_eog, people = (np.array(column)[chosen] for column in zip(*rows, strict=True))
    return Examples(bands.astype("float32"), correlations, is_eog, people, np.array(kinds.pop()))


def report_examples(examples: Examples, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    simulated, order, count = bool(examples.simulated), settings.eog.ar_order, len(examples.is_eog)
    report, scores = (
        Report(out, "The SVM that chooses eye components", simulated),
        Scores("all", "eog-svm", "svm", simulated),
    )
    examples.save(report.file("examples.npz"))
    people = sorted(set(examples.participant))
    accuracy = examples.accuracy(order, by_participant=len(people) > 1)
    scores.add("svm", "all", "accuracy", accuracy.mean(), count, mean_interval(accuracy))
    if len(people) > 1:
        report.heading("Across participants")
        report.table(pd.DataFrame({"Participant left out": people, "Accuracy": accuracy}))
    survey = {each: examples.accuracy(each, by_participant=False) for each in range(1, MAX_ORDER + 1)}
    for each, values in survey.items():
        scores.add(f"svm-ar{each}", "all", "accuracy_10_fold", values.mean(), count, mean_interval(values))
    figure, (ax,) = new_figure(height=2.8)
    means = np.array([values.mean() for values in survey.values()])
    ax.errorbar(
        list(survey), means, means - [mean_interval(values)[0] for values in survey.values()], color=BLUE, marker="o"
    )
    ax.set(xlabel="AR order", ylabel="Accuracy (share)")
    report.heading("AR order")
    report.figure(figure, "ar-order", "Ten-fold cross-validation, with 95% intervals. Set the order with eog.ar_order.")
    how = (
        f"on each of {len(people)} participants after training on the others"
        if len(people) > 1
        else "in ten folds of one participant"
    )
    verdict = f"With AR({order}), the SVM is right for {accuracy.mean():.1%} of {count} examples, {how}."
    methods = (
        f"FastICA components of each trial were labelled by the reference electrodes: EOG above r = {_IS_EOG}, "
        "and not EOG below "
        f"{_IS_NOT}. Equal numbers of both were drawn. Use the table with `oculab eog --svm`."
    )
    return report.finish(verdict, methods, scores.table, settings, ["eog"])
