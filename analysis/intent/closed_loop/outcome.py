"""What the closed loop did, counted by pursuit, beside the gaze rule alone and beside refusing at random."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.intent.design import design_of
from analysis.intent.exchange import rank_p
from analysis.intent.metrics import share_interval
from analysis.intent.trials import is_repeat
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores
from protocols.session import scene
from protocols.session.runs import Attempt
from protocols.tasks.balls import INTENTIONAL, BallsProtocol
from protocols.tasks.selection import Selector

_COLUMNS = ["run", "block", "condition", "pursuit", "wanted", "accepted", "by", "probability", "wait_s"]


@dataclass(frozen=True)
class Loop:
    triggers: pd.DataFrame
    """Every closed-loop trigger: its pursuit, whether it was wanted, whether it selected its ball, and who decided."""
    replayed: int | None
    """The unwanted selections of the gaze rule alone, on the same gaze. None without the scene."""

    @property
    def pursuits(self) -> pd.DataFrame:
        parts = {name: (name, "first") for name in ("run", "block", "condition", "wanted")}
        table = self.triggers.groupby("pursuit")
        return table.agg(**parts, at_once=("accepted", "first"), selected=("accepted", "any"))

    def selected_at_random(self, wanted: bool) -> float:
        """The share of these pursuits that a coin would have let through, if it refused first triggers as often.

        A pursuit that goes on after a refusal gets another toss, and wanted ones go on longer.
        """
        own, chance = self.triggers[self.triggers["wanted"] == wanted], self.pursuits["at_once"].mean()
        refused = ~own["accepted"]
        goes_on = own["pursuit"].duplicated(keep="last")[refused].mean() if refused.any() else 0.0
        return float(chance / (1 - (1 - chance) * goes_on))

    def benefit_p(self, seed: int) -> float | None:
        """How rare it is, among exchanges of whole runs, that first triggers pass so much more often in SMB and SSB.

        None with too few runs to tell.
        """
        table = self.pursuits
        table = table[table["wanted"] == table["condition"].isin(INTENTIONAL)]
        y, passed = table["wanted"].to_numpy(int), table["at_once"].to_numpy(float)
        if not 0 < y.sum() < len(y):
            return None
        design = design_of(table["condition"].to_numpy(), y, table["block"].to_numpy(), table["run"].to_numpy())
        if design.ways(y) < 20:
            return None
        ones = design.exchanges(y, np.random.default_rng(seed))[:, design.units]
        return rank_p(ones @ passed / ones.sum(axis=1) - (1 - ones) @ passed / (1 - ones).sum(axis=1))


def closed_loop(recording: Recording) -> Loop:
    protocol, rows, pursuit = recording.require_task(BallsProtocol), [], 0
    runs = [run for run in recording.runs() if run.events("verdict")]
    for run in runs:
        triggers, before, refused_at = {marker.seq: marker for marker in run.events("trigger")}, None, -np.inf
        for verdict in run.events("verdict"):
            if trigger := triggers.get(verdict["trigger"]):
                # Gaze that stays triggers again half a window after the refusal; gaze that left takes longer.
                stayed = is_repeat(before, trigger) and trigger.time - refused_at < protocol.selection.window_s
                pursuit, before, refused_at = pursuit + (not stayed), trigger, verdict.time
                flips = [marker.fields.get("flip", marker.time) for marker in (trigger, verdict)]
                place = (run.start["run"], run.start["block"], trigger["condition"], pursuit, trigger["wanted"])
                rows.append((*place, verdict["accepted"], verdict["by"], verdict["probability"], flips[1] - flips[0]))
    replayed = sum(_unwanted_replayed(recording, protocol, run) for run in runs) if recording.scene else None
    return Loop(pd.DataFrame(rows, columns=_COLUMNS), replayed)


def _unwanted_replayed(recording: Recording, protocol: BallsProtocol, run: Attempt) -> int:
    assert recording.scene
    shown = recording.scene.between(run.start.time, run.markers[-1].time)
    selector, refused = (
        Selector.of(protocol, recording.rig),
        {m["trigger"] for m in run.events("verdict") if not m["accepted"]},
    )
    done = [m["frame"] for m in run.events("trigger") if m["wanted"] and m.seq not in refused]
    targets = [*protocol.targets(), 0] if run.start["label"] in INTENTIONAL else [0]
    unwanted = 0
    for time, row in zip(shown.times.tolist(), shown.values, strict=True):
        if not np.isnan(row[-1]) and (ball := selector.update(time, row)):
            reached = int(np.searchsorted(done, row[scene.FRAME], "right"))
            unwanted += ball not in targets[max(0, reached - 1) : reached + 1]
    return unwanted


def score_loop(loop: Loop, scores: Scores, p: float | None) -> dict[str, tuple[float, float]]:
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
        scores.add(method, "closed-loop", "false_selections", false, n_unwanted)
        shares = {"false": (n_unwanted if method == "gaze-alone" else false, n_unwanted), "missed": (missed, n_wanted)}
        for kind, (count, total) in shares.items():
            if total:
                interval = share_interval(pd.RangeIndex(total).to_numpy() < round(count))
                scores.add(method, "closed-loop", f"{kind}_selection_rate", count / total, total, interval)
    if p is not None:
        scores.add("gaze-and-eeg", "closed-loop", "p_exchange", p, len(table))
    return counts
