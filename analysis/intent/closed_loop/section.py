"""Write the report's section on the closed loop. The sentences are in `section.j2`."""

import pandas as pd

from analysis.intent.design import LEVEL
from analysis.intent.result import BallsResult
from analysis.reporting.prose import prose
from analysis.reporting.report import Report

_TEXT = prose(__file__)
_METHOD_NAMES = {
    "gaze-alone": "The gaze rule alone, replayed",
    "random-refusal": "Gaze and a coin",
    "gaze-and-eeg": "Gaze and EEG",
}


def add_closed_loop(report: Report, result: BallsResult) -> str:
    """Add the section and its warnings. Return its sentence for the verdict, which is empty without a closed loop."""
    for marker in result.trials.recording.markers:
        if marker.event == "decoder" and (not marker["ready"] or marker.fields.get("insisted")):
            report.warnings.append(_TEXT.training(marker["ready"], marker["detail"]))
    triggers = result.loop.triggers
    if not len(triggers):
        return ""

    report.heading("Closed loop")
    report.save_table(triggers, "closed_loop")
    pursuits = result.loop.pursuits
    rows = [
        (_METHOD_NAMES[method], round(errors.false), round(errors.missed))
        for method, errors in result.loop_counts.items()
    ]
    columns = ["Selection by", "False selections", f"Missed, of {pursuits['wanted'].sum()} wanted pursuits"]
    caption = _TEXT.table(len(triggers), len(pursuits), triggers["wait_s"].median())
    report.table(pd.DataFrame(rows, columns=columns), caption)
    n_fallbacks = int((triggers["by"] == "gaze").sum())
    if n_fallbacks:
        report.warnings.append(_TEXT.fallbacks(n_fallbacks, len(triggers)))
    return _TEXT.verdict(result.loop_p, LEVEL, result.loop_counts)
