"""The closed loop's classifier as each wiring has it: in a process of its own, or in this one."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from experiments.child import Child, Message
from experiments.lsl.feed import Feed
from experiments.lsl.inlet import Directory, Inlet
from experiments.wirings.headless import Headless
from protocols.errors import OculabError
from protocols.rig.settings import Rig
from protocols.session.markers import decode
from protocols.signals.decoders import LiveDecoder, Training, Verdict


def _verdicts(values: np.ndarray) -> dict[int, Verdict]:
    return {int(seq): Verdict(probability, bool(accept)) for seq, probability, accept in values.tolist()}


class ProcessJudge:
    """`module` trains, and then publishes verdicts on LSL, where the recorder finds them too."""

    def __init__(self, module: str, settings: Message) -> None:
        self._module, self._settings = module, settings
        self._child: Child | None = None
        self._inlet: Inlet | None = None
        self._outcome: Training | None = None
        self._verdicts: dict[int, Verdict] = {}

    def train(self) -> None:
        self._child = Child("decoder", self._module, self._settings)
        threading.Thread(target=self._connect, args=(self._child,), daemon=True).start()

    def _connect(self, child: Child) -> None:
        try:
            self._inlet = Directory().open(child.expect("uid", timeout_s=3600))
            self._outcome = Training(**child.state["training"])
        except OculabError as error:
            self._outcome = Training(False, False, str(error))

    def outcome(self) -> Training | None:
        return self._outcome

    def verdict(self, seq: int) -> Verdict | None:
        if self._inlet:
            self._verdicts |= _verdicts(self._inlet.pull()[1])
        return self._verdicts.pop(seq, None)

    def close(self) -> None:
        if self._child:
            with suppress(OSError):
                self._child.close(patience_s=2.0)


class InProcessJudge:
    def __init__(self, site: Headless, rig: Rig, train: Callable[[], tuple[LiveDecoder, Training]]) -> None:
        self._site, self._rig, self._train = site, rig, train
        self._outcome: Training | None = None
        self._verdicts: dict[int, Verdict] = {}

    def train(self) -> None:
        self._site.flush()
        try:
            decoder, training = self._train()
            feed = Feed(decoder, self._site.devices["eeg"], self._rig, simulated=True)
        except OculabError as error:
            self._outcome = Training(False, False, str(error))
            return
        record = self._site.add_stream(feed.outputs[0])

        def on_eeg(times: np.ndarray, values: np.ndarray) -> None:
            ((stamps, rows),) = feed(times, values)
            record(stamps, rows)
            self._verdicts |= _verdicts(rows)

        def on_marker(text: str, time: float) -> None:
            if marker := decode(text, time):
                decoder.see(marker)

        self._site.on_eeg, self._site.on_marker, self._outcome = on_eeg, on_marker, training

    def outcome(self) -> Training | None:
        return self._outcome

    def verdict(self, seq: int) -> Verdict | None:
        self._site.flush()
        return self._verdicts.pop(seq, None)
