"""Between a gaze trigger and a selection: the EEG classifier's say, which the frame loop never waits for."""

from experiments.session.stage import Stage
from protocols.session.markers import Marker
from protocols.tasks.balls import ClosedLoop
from protocols.tasks.base import Run
from stimuli.views import TextView


class Gate:
    """Open until a classifier has been trained; until then every trigger passes on its own frame."""

    def __init__(self, settings: ClosedLoop) -> None:
        self._settings = settings
        self._training = self._settled = self._closed = self._warned = False
        self._waiting: list[tuple[Marker, float]] = []

    def start_training(self, stage: Stage, run: Run) -> None:
        if stage.wiring.judge and run.block > self._settings.training_blocks and not self._training:
            self._training = True
            stage.console.note("Training the classifier on the blocks so far.")
            stage.wiring.judge.train()

    def await_training(self, stage: Stage, run: Run) -> None:
        self.start_training(stage, run)
        judge, go_on = stage.wiring.judge, stage.rig.keys.go_on
        if not (judge and self._training) or self._settled:
            return
        stage.console.say(f"The classifier is still training. {go_on.upper()} runs the next task on gaze alone.")
        while (outcome := judge.outcome()) is None:
            if go_on in stage.flip(TextView(stage.texts.paused)).keys:
                stage.mark("decoder", ready=False, detail="The experimenter did not wait for the training.")
                return
        self._settled = True
        insisted = outcome.trained and not outcome.convincing and self._insists(stage, outcome.detail)
        self._closed = outcome.convincing or insisted
        stage.mark("decoder", ready=self._closed, insisted=insisted, detail=outcome.detail)
        if self._closed:
            stage.console.note(f"The loop is closed. {outcome.detail}")
        else:
            stage.console.warn(f"The loop stays open, so gaze alone selects. {outcome.detail}")

    def _insists(self, stage: Stage, detail: str) -> bool:
        if self._settings.insist:
            return True
        go_on = stage.rig.keys.go_on
        stage.console.say(f"{detail} {go_on.upper()} goes on with gaze alone; ENTER closes the loop all the same.")
        return stage.choose(TextView(stage.texts.paused), [go_on, "return"]) != go_on

    def reset(self) -> None:
        self._waiting, self._warned = [], False

    def decide(self, stage: Stage, trigger: Marker | None) -> list[tuple[Marker, bool]]:
        """The triggers that are settled on the coming frame, and whether each selects its ball."""
        if not self._closed or not stage.wiring.judge:
            return [(trigger, True)] if trigger else []
        decided = []
        while self._waiting:
            waiting, deadline = self._waiting[0]
            verdict = stage.wiring.judge.verdict(waiting.seq)
            if verdict is None and stage.clock < deadline:
                break
            del self._waiting[0]
            accepted = verdict is None or verdict.accept
            probability = verdict.probability if verdict else None
            by = "eeg" if verdict else "gaze"
            stage.mark("verdict", trigger=waiting.seq, accepted=accepted, by=by, probability=probability)
            if verdict is None and not self._warned:
                self._warned = True
                stage.console.warn("The decoder is late or dead, so gaze alone selected a ball.")
            decided.append((waiting, accepted))
        if trigger:
            trigger.fields["gated"] = True
            self._waiting.append((trigger, stage.clock + self._settings.deadline_s))
        return decided
