"""The gate between a gaze trigger and a selection, where the EEG classifier accepts or refuses the trigger.

The frame loop never waits for the classifier.
"""

from experiments.session.stage import Stage
from protocols.session.markers import Marker
from protocols.signals.decoders import Verdict
from protocols.tasks.balls import ClosedLoop
from protocols.tasks.base import Run
from stimuli.views import TextView


class Gate:
    """Holds each trigger until the classifier's verdict comes.

    The loop is open until a classifier has been trained. Until then every trigger passes on its own frame.
    """

    def __init__(self, settings: ClosedLoop) -> None:
        self._settings = settings
        self._training_started = False
        self._training_finished = False
        self._loop_closed = False
        self._warned = False
        self._waiting: list[tuple[Marker, float]] = []
        """The triggers that have no verdict yet, each with its deadline on the stage's clock."""

    def start_training(self, stage: Stage, run: Run) -> None:
        """Start to train the classifier, if the training blocks are over and it has not started yet."""
        if stage.wiring.judge and run.block > self._settings.training_blocks and not self._training_started:
            self._training_started = True
            stage.console.note("Training the classifier on the blocks so far.")
            stage.wiring.judge.train()

    def await_training(self, stage: Stage, run: Run) -> None:
        """Wait for the training, and close the loop if the classifier is good enough or the experimenter insists."""
        self.start_training(stage, run)
        judge = stage.wiring.judge
        if not judge or not self._training_started or self._training_finished:
            return
        go_on = stage.rig.keys.go_on
        stage.console.say(f"The classifier is still training. {go_on.upper()} runs the next task on gaze alone.")
        outcome = judge.outcome()
        while outcome is None:
            frame = stage.flip(TextView(stage.texts.paused))
            if go_on in frame.keys:
                stage.mark("decoder", ready=False, detail="The experimenter did not wait for the training.")
                return
            outcome = judge.outcome()
        self._training_finished = True
        insisted = outcome.trained and not outcome.convincing and self._insists(stage, outcome.detail)
        self._loop_closed = outcome.convincing or insisted
        stage.mark("decoder", ready=self._loop_closed, insisted=insisted, detail=outcome.detail)
        if self._loop_closed:
            stage.console.note(f"The loop is closed. {outcome.detail}")
        else:
            stage.console.warn(f"The loop stays open, so gaze alone selects. {outcome.detail}")

    def _insists(self, stage: Stage, detail: str) -> bool:
        """Return whether the protocol or the experimenter wants the loop closed despite a weak classifier."""
        if self._settings.insist:
            return True
        go_on = stage.rig.keys.go_on
        stage.console.say(f"{detail} {go_on.upper()} goes on with gaze alone; ENTER closes the loop all the same.")
        return stage.choose(TextView(stage.texts.paused), [go_on, "return"]) != go_on

    def reset(self) -> None:
        """Forget the triggers and the warning of the last run."""
        self._waiting = []
        self._warned = False

    def decide(self, stage: Stage, trigger: Marker | None) -> list[tuple[Marker, bool]]:
        """Return the triggers that are settled on the coming frame, and for each whether it selects its ball."""
        if not self._loop_closed or not stage.wiring.judge:
            return [(trigger, True)] if trigger else []
        decided = []
        while self._waiting:
            oldest, deadline = self._waiting[0]
            verdict = stage.wiring.judge.verdict(oldest.seq)
            if verdict is None and stage.clock < deadline:
                break
            del self._waiting[0]
            accepted = self._settle(stage, oldest, verdict)
            decided.append((oldest, accepted))
        if trigger:
            trigger.fields["gated"] = True
            self._waiting.append((trigger, stage.clock + self._settings.deadline_s))
        return decided

    def _settle(self, stage: Stage, trigger: Marker, verdict: Verdict | None) -> bool:
        """Record the verdict, and return whether the trigger is accepted. Without a verdict, it is."""
        if verdict is not None:
            stage.mark(
                "verdict", trigger=trigger.seq, accepted=verdict.accept, by="eeg", probability=verdict.probability
            )
            return verdict.accept
        stage.mark("verdict", trigger=trigger.seq, accepted=True, by="gaze", probability=None)
        if not self._warned:
            self._warned = True
            stage.console.warn("The decoder is late or dead, so gaze alone selected a ball.")
        return True
