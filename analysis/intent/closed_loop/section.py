"""The report's section on the closed loop."""

import pandas as pd

from analysis.intent.design import LEVEL
from analysis.intent.result import BallsResult
from analysis.reporting.prose import prose
from analysis.reporting.report import Report

_TEXT = prose(__file__)
_NAMES = {
    "gaze-alone": "The gaze rule alone, replayed",
    "random-refusal": "Gaze and a coin",
    "gaze-and-eeg": "Gaze and EEG",
}


def add_closed_loop(report: Report, result: BallsResult) -> str:
    """Returns its sentence of the verdict."""
    for marker in result.trials.recording.markers:
        if marker.event == "decoder" and (not marker["ready"] or marker.fields.get("insisted")):
            report.warnings.append(_TEXT.training(marker["ready"], marker["detail"]))
    triggers, wanted = result.loop.triggers, result.loop.pursuits.get("wanted")
    if not len(triggers):
        return ""
    report.heading("Closed loop")
    report.save_table(triggers, "closed_loop")
    rows = [(_NAMES[method], round(false), round(missed)) for method, (false, missed) in result.loop_counts.items()]
    columns = ["Selection by", "False selections", f"Missed, of {wanted.sum()} wanted pursuits"]
    report.table(
        pd.DataFrame(rows, columns=columns), _TEXT.table(len(triggers), len(wanted), triggers["wait_s"].median())
    )
    if fallbacks := int((triggers["by"] == "gaze").sum()):
        report.warnings.append(_TEXT.fallbacks(fallbacks, len(triggers)))
    return " " + _TEXT.verdict(result.loop_p, LEVEL, result.loop_counts)
