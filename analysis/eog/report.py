"""Write the report and the files of the forehead analysis. The sentences are in `report.j2`."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.eog import figures
from analysis.eog.result import EogResult, Signals
from analysis.eog.scoring import add_agreement
from analysis.models import save_model
from analysis.reporting.prose import prose
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.settings import AnalysisSettings

_TEXT = prose(__file__)
# The traces show the first trial of each of these movements, or else the first few trials.
_SHOWN_MOVEMENTS = ("look_sideways", "look_up_down", "blink", "scowl")
_N_SHOWN_TRIALS = 3
# A correlation below this suggests that the reference or the band is wired the wrong way round.
_INVERTED_CORRELATION = -0.3


def write_report(result: EogResult, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    """Write the report, the extracted EOG, the tables and the models into the folder `out`."""
    signals = result.signals
    recording = signals.recording
    scores = result.scores.table
    report = Report(out, session_title("Forehead EOG", recording), recording.simulated)
    report.warnings += signals.warnings + result.person.warnings()
    if result.person.why_no_closures:
        report.warnings.append(result.person.closure_warning)
    add_quality(report, recording)
    _add_method_problems(report, signals)

    signals.to_raw().save(report.file("eog_raw.fif"), overwrite=True, verbose="error")
    for name, table in result.tables.items():
        report.save_table(table, name)
    if signals.references:
        add_agreement(report, scores, signals.method)
    _add_traces(report, signals)
    _add_events(report, result)
    report.heading("Features of drowsiness")
    report.figure(figures.drowsiness_figure(result.tables["drowsiness"]), "drowsiness", _TEXT.drowsiness(signals))

    for name, model in result.models.items():
        save_model(out / name, *model)
    if "calibrated-filter" in result.models:
        report.text(_TEXT.calibrated())
    live_card, _ = result.models["model"]
    if live_card.method != signals.method:
        report.warnings.append(_TEXT.not_live(signals.method))

    correlations = _overall_correlations(scores, signals)
    inverted = [name for name, r in correlations.items() if r < _INVERTED_CORRELATION]
    if inverted:
        report.warnings.append(_TEXT.inverted(inverted))
    verdict = _TEXT.verdict(signals, result.tables, correlations)
    return report.finish(
        verdict, _TEXT.methods(signals, result.person.highpass_hz), scores, settings, ["eog"], out / "model"
    )


def _overall_correlations(scores: pd.DataFrame, signals: Signals) -> dict[str, float]:
    """Return the saved method's correlation with each reference that could be scored."""
    overall = scores.query("default and subset == 'all'").set_index("metric")["value"]
    correlations = {}
    for name in signals.references:
        metric = f"{name.lower()}_r"
        if metric in overall:
            correlations[name] = overall[metric]
    return correlations


def _add_method_problems(report: Report, signals: Signals) -> None:
    """Give the problems of the saved method and of ica-svm as warnings, and those of other methods as plain text."""
    problems = signals.extraction.problems
    serious = (problems.get(signals.method), problems.get("ica-svm"))
    for problem in dict.fromkeys(problems.values()):
        if problem in serious:
            report.warnings.append(problem)
        else:
            report.text(problem)


def _add_traces(report: Report, signals: Signals) -> None:
    """Add a figure of HEO and VEO in a few trials."""
    trials = signals.band.trials
    first_trial_of = {trial.movement: trial for trial in reversed(trials)}
    shown = [first_trial_of[movement] for movement in _SHOWN_MOVEMENTS if movement in first_trial_of]
    if not shown:
        shown = trials[:_N_SHOWN_TRIALS]
    report.heading(f"Traces, by {signals.method}")
    figure = figures.traces_figure(signals.eog, signals.references, shown, signals.band.sfreq)
    report.figure(figure, "traces", _TEXT.traces())


def _add_events(report: Report, result: EogResult) -> None:
    """Add a table and a figure of the blinks, long closures and saccades."""
    blinks = result.tables["blinks"]
    closures = result.tables["closures"]
    saccades = result.tables["saccades"]
    kinds = [
        ("Blinks", blinks, blinks["amplitude_v"]),
        ("Long closures", closures, closures["amplitude_v"]),
        ("Saccades", saccades, np.hypot(saccades["heo_v"], saccades["veo_v"])),
    ]
    rows = []
    for name, table, sizes_v in kinds:
        per_minute = len(table) / result.minutes
        rows.append((name, len(table), per_minute, 1e6 * sizes_v.median(), table["duration_s"].median()))
    report.heading("Blinks and saccades")
    report.table(
        pd.DataFrame(rows, columns=["Event", "Count", "A minute", "Median size (µV)", "Median duration (s)"]),
        _TEXT.counts(),
    )
    figure = figures.events_figure(result.signals.eog[1], result.signals.band.sfreq, blinks, saccades)
    report.figure(figure, "events", _TEXT.events("amplitude_deg" in saccades))
