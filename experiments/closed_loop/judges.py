"""The closed loop's classifier. It has a process of its own in the lab, and shares ours in a headless session."""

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

_TRAINING_TIMEOUT_S = 3600


def _verdicts(values: np.ndarray) -> dict[int, Verdict]:
    """Turn rows of the verdict stream into verdicts, by the sequence number of their trigger."""
    return {int(seq): Verdict(probability, bool(accept)) for seq, probability, accept in values.tolist()}


class ProcessJudge:
    """Runs `module` as a child process. It trains, and then publishes verdicts on LSL, where they are recorded too."""

    def __init__(self, module: str, settings: Message) -> None:
        self._module = module
        self._settings = settings
        self._child: Child | None = None
        self._inlet: Inlet | None = None
        self._outcome: Training | None = None
        self._verdicts: dict[int, Verdict] = {}

    def train(self) -> None:
        """Start the training, and return at once."""
        self._child = Child("decoder", self._module, self._settings)
        threading.Thread(target=self._connect, args=(self._child,), daemon=True).start()

    def _connect(self, child: Child) -> None:
        """Wait for the training to end, and open the stream of verdicts. This runs on a thread."""
        try:
            self._inlet = Directory().open(child.expect("uid", timeout_s=_TRAINING_TIMEOUT_S))
            self._outcome = Training(**child.state["training"])
        except OculabError as error:
            self._outcome = Training(False, False, str(error))

    def outcome(self) -> Training | None:
        """Return the result of the training, or None while it goes on."""
        return self._outcome

    def verdict(self, seq: int) -> Verdict | None:
        """Return the verdict on the trigger with this sequence number, or None if it has not come yet."""
        if self._inlet:
            _, rows = self._inlet.pull()
            self._verdicts |= _verdicts(rows)
        return self._verdicts.pop(seq, None)

    def close(self) -> None:
        if self._child:
            with suppress(OSError):
                self._child.close(patience_s=2.0)


class InProcessJudge:
    """The classifier of a headless session, which gets its samples and markers straight from the simulator."""

    def __init__(self, site: Headless, rig: Rig, train: Callable[[], tuple[LiveDecoder, Training]]) -> None:
        self._site = site
        self._rig = rig
        self._train = train
        self._outcome: Training | None = None
        self._verdicts: dict[int, Verdict] = {}

    def train(self) -> None:
        """Train on what has been recorded, and pass all later samples and markers to the classifier."""
        self._site.flush()
        try:
            decoder, training = self._train()
            feed = Feed(decoder, self._site.devices["eeg"], self._rig, simulated=True)
        except OculabError as error:
            self._outcome = Training(False, False, str(error))
            return
        record = self._site.add_stream(feed.outputs[0])

        def on_eeg(times: np.ndarray, values: np.ndarray) -> None:
            (output,) = feed(times, values)
            stamps, rows = output
            record(stamps, rows)
            self._verdicts |= _verdicts(rows)

        def on_marker(text: str, time: float) -> None:
            marker = decode(text, time)
            if marker:
                decoder.see(marker)

        self._site.on_eeg = on_eeg
        self._site.on_marker = on_marker
        self._outcome = training

    def outcome(self) -> Training | None:
        return self._outcome

    def verdict(self, seq: int) -> Verdict | None:
        self._site.flush()
        return self._verdicts.pop(seq, None)
