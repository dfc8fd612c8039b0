"""The forehead analysis's report and files, from its result."""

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

_SHOWN = ("look_sideways", "look_up_down", "blink", "scowl")
_TEXT = prose(__file__)


def write_report(result: EogResult, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    signals, scores = result.signals, result.scores.table
    recording, method, problems = signals.recording, signals.method, signals.extraction.problems
    report = Report(out, session_title("Forehead EOG", recording), recording.simulated, [recording.source])
    report.warnings += signals.warnings
    add_quality(report, recording)
    for problem in dict.fromkeys(problems.values()):
        if problem in (problems.get(method), problems.get("ica-svm")):
            report.warnings.append(problem)
        else:
            report.text(problem)
    signals.to_raw().save(report.file("eog_raw.fif"), overwrite=True, verbose="error")
    for name, table in result.tables.items():
        report.save_table(table, name)
    if signals.references:
        add_agreement(report, scores, method)
    _add_traces(report, signals)
    _add_events(report, result)
    report.heading("Features of drowsiness")
    report.figure(figures.drowsiness_figure(result.tables["drowsiness"]), "drowsiness", _TEXT.drowsiness(signals))
    for name, model in result.models.items():
        save_model(out / name, *model)
    if "calibrated-filter" in result.models:
        report.text(_TEXT.calibrated())
    if result.models["model"][0].method != method:
        report.warnings.append(_TEXT.not_live(method))
    overall = scores.query("default and subset == 'all'").set_index("metric")["value"]
    agreement = {name: overall[key] for name in signals.references if (key := f"{name.lower()}_r") in overall}
    if inverted := [name for name, r in agreement.items() if r < -0.3]:
        report.warnings.append(_TEXT.inverted(inverted))
    verdict = _TEXT.verdict(signals, result.tables, agreement)
    return report.finish(verdict, _TEXT.methods(signals), scores, settings, ["eog"], out / "model")


def _add_traces(report: Report, signals: Signals) -> None:
    first = {trial.movement: trial for trial in reversed(signals.band.trials)}
    shown = [first[name] for name in _SHOWN if name in first] or signals.band.trials[:3]
    report.heading(f"Traces, by {signals.method}")
    report.figure(
        figures.traces_figure(signals.eog, signals.references, shown, signals.band.sfreq), "traces", _TEXT.traces()
    )


def _add_events(report: Report, result: EogResult) -> None:
    blinks, closures, saccades = (result.tables[name] for name in ("blinks", "closures", "saccades"))
    rows = [
        (name, len(table), len(table) / result.minutes, 1e6 * sizes.median(), table["duration_s"].median())
        for name, table, sizes in (
            ("Blinks", blinks, blinks["amplitude_v"]),
            ("Long closures", closures, closures["amplitude_v"]),
            ("Saccades", saccades, np.hypot(saccades["heo_v"], saccades["veo_v"])),
        )
    ]
    report.heading("Blinks and saccades")
    report.table(pd.DataFrame(rows, columns=["Event", "Count", "A minute", "Median size (µV)", "Median duration (s)"]))
    figure = figures.events_figure(result.signals.eog[1], result.signals.band.sfreq, blinks, saccades)
    report.figure(figure, "events", _TEXT.events("amplitude_deg" in saccades))
