"""The lab wiring: a PsychoPy window, LSL streams, and the recorder's process."""

import uuid
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from experiments.checks import Check, check_display
from experiments.lsl.devices import LslGaze, check_devices, connect
from experiments.lsl.outlet import LslPublisher
from experiments.lsl.scope import configure, library
from experiments.recorder import RecorderProcess
from experiments.stage import scene_objects
from experiments.wiring import GazeSample, Wiring
from protocols.errors import OculabError
from protocols.procedure import BaseProtocol
from protocols.rig import Rig
from protocols.session import SessionHeader
from protocols.streams import StreamInfo
from stimuli.window import Window


class Lab:
    """Finds the devices and opens the window. Everything is closed by `resources`, in the right order."""

    def __init__(self, protocol: BaseProtocol, rig: Rig, resources: ExitStack, simulate: str | None = None) -> None:
        """`simulate` seeds the simulated participant's day; without it the devices are real."""
        configure(rig.lsl)
        self._rig, self._resources, self._clock = rig, resources, library().local_clock
        self._simulator = None
        if simulate is not None:
            from experiments.simulation.process import SimulatorProcess

            self._simulator = SimulatorProcess(protocol.task, rig, simulate)
            resources.callback(self._simulator.child.close)
            self._simulator.child.expect("ready")
        self.inlets, self.checks = connect(rig, self._simulator.source_id if self._simulator else "")
        self.checks += check_devices(self.inlets, rig, protocol.task)
        self.streams: list[StreamInfo] = [inlet.info for inlet in self.inlets.values()]
        self.simulated = simulate is not None or any(info.simulated for info in self.streams)
        try:
            self._window = Window(protocol, rig, self._clock, self.simulated)
        except OculabError as error:
            self.checks.append(Check("Window", "stop", "cannot be opened", str(error)))
            return
        resources.callback(self._window.close)
        strict = not self.simulated and rig.gaze.source != "mouse"
        self.checks += check_display(self._window.measure(), self._window.size, rig.screen, strict)

    def start(self, header: SessionHeader, recording: Path) -> Wiring:
        publisher = LslPublisher(scene_objects(header), f"oculab-{uuid.uuid4().hex[:8]}")
        self._resources.callback(publisher.close)
        # Closed before the outlets, whose end could otherwise leave a bogus last marker in the file.
        recorder = RecorderProcess(recording, self._rig.lsl, self.inlets, publisher.uids)
        self._resources.callback(recorder.close)
        if self._simulator:
            self._simulator.watch(publisher.uids, recording)
        self.task_uids = publisher.uids
        self.inlets.pop("eeg", None)  # only the recorder reads on
        return Wiring(self._window, self._keys, self._gaze(), publisher, recorder)

    def _keys(self) -> list[str]:
        return self._window.keys() + (self._simulator.child.keys() if self._simulator else [])

    def _gaze(self) -> Callable[[], GazeSample] | None:
        if self._rig.gaze.source == "mouse":
            return lambda: (self._clock(), *self._window.pointer()[:2])
        return LslGaze(self.inlets["gaze"], self._rig) if "gaze" in self.inlets else None
