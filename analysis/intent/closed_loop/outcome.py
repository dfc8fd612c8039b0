"""Count the closed loop's errors, and compare them with two baselines: the gaze rule alone, and refusing at random.

Errors are counted by pursuit and not by trigger, since a ball that was refused triggers again if gaze stays on it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.intent.design import LEVEL, design_of
from analysis.intent.exchange import permutation_p
from analysis.intent.metrics import has_both_classes, share_interval
from analysis.intent.trials import is_repeat
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores
from protocols.session import scene
from protocols.session.runs import Attempt
from protocols.tasks.balls import INTENTIONAL, BallsProtocol
from protocols.tasks.selection import Selector

_COLUMNS = ["run", "block", "condition", "pursuit", "wanted", "accepted", "by", "probability", "wait_s"]
# With fewer permutations, no p-value could be significant.
_MIN_PERMUTATIONS = math.ceil(1 / LEVEL)
_NO_BALL = 0


class Errors(NamedTuple):
    """The numbers of false selections and of missed ones. For refusing at random they are expected values."""

    false: float
    missed: float


@dataclass(frozen=True)
class Loop:
    """What happened in a session's closed-loop runs."""

    triggers: pd.DataFrame
    """A row for each trigger: the number of its pursuit, whether it was wanted and accepted, and who decided."""
    replayed: int | None
    """How many unwanted selections the gaze rule alone makes on the same gaze. None if the scene was not recorded."""

    @property
    def pursuits(self) -> pd.DataFrame:
        """A row for each pursuit. `at_once` tells whether its first trigger was accepted, and `selected` if any was."""
        return self.triggers.groupby("pursuit").agg(
            run=("run", "first"),
            block=("block", "first"),
            condition=("condition", "first"),
            wanted=("wanted", "first"),
            at_once=("accepted", "first"),
            selected=("accepted", "any"),
        )

    def selected_at_random(self, wanted: bool) -> float:
        """Return the share of the wanted, or the unwanted, pursuits that a coin would have let through.

        The coin refuses as often as the classifier refused first triggers. A pursuit that goes on after a refusal gets
        another toss, and wanted pursuits go on longer.
        """
        p_accept = self.pursuits["at_once"].mean()
        triggers = self.triggers[self.triggers["wanted"] == wanted]
        refused = ~triggers["accepted"]
        has_later_trigger = triggers["pursuit"].duplicated(keep="last")
        p_go_on = has_later_trigger[refused].mean() if refused.any() else 0.0
        # This is the sum of the geometric series over the number of tosses.
        return float(p_accept / (1 - (1 - p_accept) * p_go_on))

    def benefit_p(self, seed: int) -> float | None:
        """Test whether first triggers are accepted more often for wanted balls in SMB and SSB than in FA and CT.

        This is a permutation test that shuffles whole runs. Return its p-value, or None with too few runs to tell.
        """
        pursuits = self.pursuits
        # Wrong balls in SMB and SSB are left out, so that each run has one class.
        pursuits = pursuits[pursuits["wanted"] == pursuits["condition"].isin(INTENTIONAL)]
        y = pursuits["wanted"].to_numpy(int)
        if not has_both_classes(y):
            return None
        conditions = pursuits["condition"].to_numpy()
        design = design_of(conditions, y, pursuits["block"].to_numpy(), pursuits["run"].to_numpy())
        if design.n_permutations(y) < _MIN_PERMUTATIONS:
            return None
        accepted = pursuits["at_once"].to_numpy(float)
        is_wanted = design.permutations(y, np.random.default_rng(seed))
        is_unwanted = 1 - is_wanted
        wanted_rates = is_wanted @ accepted / is_wanted.sum(axis=1)
        unwanted_rates = is_unwanted @ accepted / is_unwanted.sum(axis=1)
        return permutation_p(wanted_rates - unwanted_rates)


def closed_loop(recording: Recording) -> Loop:
    """Read the closed loop's triggers and verdicts from the markers. A session without a closed loop gives no rows."""
    protocol = recording.require_task(BallsProtocol)
    runs = [run for run in recording.runs() if run.events("verdict")]
    rows: list[dict[str, Any]] = []
    for run in runs:
        last_pursuit = rows[-1]["pursuit"] if rows else 0
        rows += _trigger_rows(run, protocol.selection.window_s, last_pursuit)
    replayed = None
    if recording.scene:
        replayed = sum(_replay_unwanted(recording, protocol, run) for run in runs)
    return Loop(pd.DataFrame(rows, columns=_COLUMNS), replayed)


def _trigger_rows(run: Attempt, window_s: float, last_pursuit: int) -> list[dict[str, Any]]:
    """Return a row for each of a run's triggers that got a verdict. Pursuits are numbered on from `last_pursuit`."""
    triggers = {marker.seq: marker for marker in run.events("trigger")}
    pursuit = last_pursuit
    previous = None
    previous_verdict_time = -np.inf
    rows = []
    for verdict in run.events("verdict"):
        trigger = triggers.get(verdict["trigger"])
        if not trigger:
            continue
        # Gaze that stays triggers again half a window after the refusal. Gaze that left takes longer.
        stayed = is_repeat(previous, trigger) and trigger.time - previous_verdict_time < window_s
        if not stayed:
            pursuit += 1
        previous = trigger
        previous_verdict_time = verdict.time
        rows.append(
            {
                "run": run.start["run"],
                "block": run.start["block"],
                "condition": trigger["condition"],
                "pursuit": pursuit,
                "wanted": trigger["wanted"],
                "accepted": verdict["accepted"],
                "by": verdict["by"],
                "probability": verdict["probability"],
                "wait_s": verdict.fields.get("flip", verdict.time) - trigger.fields.get("flip", trigger.time),
            }
        )
    return rows


def _replay_unwanted(recording: Recording, protocol: BallsProtocol, run: Attempt) -> int:
    """Run the gaze rule alone over a run's recorded frames, and count its selections of unwanted balls."""
    assert recording.scene
    frames = recording.scene.between(run.start.time, run.markers[-1].time)
    selector = Selector.of(protocol, recording.rig)
    refused = {verdict["trigger"] for verdict in run.events("verdict") if not verdict["accepted"]}
    frames_of_right_selections = [
        trigger["frame"] for trigger in run.events("trigger") if trigger["wanted"] and trigger.seq not in refused
    ]
    targets = [*protocol.targets(), _NO_BALL] if run.start["label"] in INTENTIONAL else [_NO_BALL]
    n_unwanted = 0
    for time, frame in zip(frames.times.tolist(), frames.values, strict=True):
        if np.isnan(frame[-1]):
            continue
        ball = selector.update(time, frame)
        if ball:
            # Both the ball that was due and the one that had just been selected count as wanted.
            n_done = int(np.searchsorted(frames_of_right_selections, frame[scene.FRAME], "right"))
            if ball not in targets[max(0, n_done - 1) : n_done + 1]:
                n_unwanted += 1
    return n_unwanted


def score_loop(loop: Loop, scores: Scores, p: float | None) -> dict[str, Errors]:
    """Add the scores of the closed loop and of its two baselines, and return the errors of each."""
    pursuits = loop.pursuits
    wanted = pursuits["wanted"].to_numpy()
    selected = pursuits["selected"].to_numpy()
    n_wanted = int(wanted.sum())
    n_unwanted = int((~wanted).sum())
    errors_by_method = {
        "gaze-alone": Errors(false=n_unwanted if loop.replayed is None else loop.replayed, missed=0.0),
        "random-refusal": Errors(
            false=n_unwanted * loop.selected_at_random(wanted=False),
            missed=n_wanted * (1 - loop.selected_at_random(wanted=True)),
        ),
        "gaze-and-eeg": Errors(false=float(selected[~wanted].sum()), missed=float((~selected[wanted]).sum())),
    }
    for method, errors in errors_by_method.items():
        scores.add(method, "closed-loop", "false_selections", errors.false, n_unwanted)
        # Gaze alone selects every unwanted pursuit, whatever number its replay gives.
        n_false = n_unwanted if method == "gaze-alone" else errors.false
        _add_rate(scores, method, "false_selection_rate", n_false, n_unwanted)
        _add_rate(scores, method, "missed_selection_rate", errors.missed, n_wanted)
    if p is not None:
        scores.add("gaze-and-eeg", "closed-loop", "p_exchange", p, len(pursuits))
    return errors_by_method


def _add_rate(scores: Scores, method: str, metric: str, count: float, total: int) -> None:
    """Add `count / total`, with the interval of the nearest whole count. Add nothing if `total` is 0."""
    if total:
        interval = share_interval(np.arange(total) < round(count))
        scores.add(method, "closed-loop", metric, count / total, total, interval)
