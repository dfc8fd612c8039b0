"""The report's section on the closed loop."""

import pandas as pd

from analysis.intent.closed_loop.outcome import Loop, closed_loop
from analysis.intent.design import LEVEL
from analysis.intent.metrics import share_interval
from analysis.reading.recording import Recording
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores

_SUBSET = "closed-loop"


def add_closed_loop(report: Report, recording: Recording, scores: Scores, seed: int) -> str:
    """Returns its sentence of the verdict."""
    for marker in (marker for marker in recording.markers if marker.event == "decoder"):
        if not marker["ready"]:
            report.warnings.append(f"The loop was not closed. {marker['detail']}")
        elif marker.fields.get("insisted"):
            report.warnings.append(f"The loop was closed only because the experimenter insisted. {marker['detail']}")
    loop = closed_loop(recording)
    if not len(triggers := loop.triggers):
        return ""
    report.heading("Closed loop")
    report.save_table(triggers, "closed_loop")
    wanted, p = loop.pursuits["wanted"], loop.benefit_p(seed)
    counts = _score(loop, scores, p)
    names = {
        "gaze-alone": "The gaze rule alone, replayed",
        "random-refusal": "Gaze and a coin",
        "gaze-and-eeg": "Gaze and EEG",
    }
    report.table(
        pd.DataFrame(
            [(names[method], round(false), round(missed)) for method, (false, missed) in counts.items()],
            columns=["Selection by", "False selections", f"Missed, of {wanted.sum()} wanted pursuits"],
        ),
        f"{len(triggers)} triggers came from {len(wanted)} pursuits, since a refused ball can trigger again. False "
        "are wrong balls, and all selections in FA and CT. The coin refuses as often as the EEG did. A verdict "
        f"showed {1000 * triggers['wait_s'].median():.0f} ms after its trigger (median).",
    )
    if fallbacks := int((triggers["by"] == "gaze").sum()):
        report.warnings.append(
            f"The decoder was late or dead at {fallbacks} of {len(triggers)} triggers, and gaze alone decided."
        )
    (false, missed), (by_coin, missed_by_coin) = counts["gaze-and-eeg"], counts["random-refusal"]
    figures = (
        f"{false:.0f} false selections and {missed:.0f} misses, against {by_coin:.0f} and {missed_by_coin:.0f} for a "
        f"coin, and {counts['gaze-alone'][0]:.0f} and none for gaze alone"
    )
    if p is None:
        return f" The closed loop has too few runs to tell whether the EEG beats refusing at random: {figures}."
    if p <= LEVEL:
        return f" In the closed loop the EEG did better than refusing at random (p = {p:.2g}): {figures}."
    return f" The closed loop shows no benefit over refusing at random (p = {p:.2g}): {figures}."


def _score(loop: Loop, scores: Scores, p: float | None) -> dict[str, tuple[float, float]]:
    """Returns each method's false selections and misses."""
    table = loop.pursuits
    wanted, selected = table["wanted"].to_numpy(), table["selected"].to_numpy()
    n_wanted, n_unwanted = int(wanted.sum()), int((~wanted).sum())
    counts = {
        "gaze-alone": (n_unwanted if loop.replayed is None else loop.replayed, 0.0),
        "random-refusal": (n_unwanted * loop.selected_at_random(False), n_wanted * (1 - loop.selected_at_random(True))),
        "gaze-and-eeg": (float(selected[~wanted].sum()), float((~selected[wanted]).sum())),
    }
    for method, (false, missed) in counts.items():
        scores.add(method, _SUBSET, "false_selections", false, n_unwanted)
        shares = {"false": (n_unwanted if method == "gaze-alone" else false, n_unwanted), "missed": (missed, n_wanted)}
        for kind, (count, total) in shares.items():
            if total:
                interval = share_interval(pd.RangeIndex(total).to_numpy() < round(count))
                scores.add(method, _SUBSET, f"{kind}_selection_rate", count / total, total, interval)
    if p is not None:
        scores.add("gaze-and-eeg", _SUBSET, "p_exchange", p, len(table))
    return counts
