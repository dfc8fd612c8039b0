"""The simulated participant in a process of its own, on real LSL streams in real time."""

import math
import threading
import time
import uuid
from pathlib import Path
from typing import Any

from experiments.child import Child, Parent, serve
from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.outlet import open_outlet, push
from experiments.lsl.scope import configure, library
from experiments.simulation.devices import Device
from experiments.simulation.role import Role
from experiments.simulation.world import World
from experiments.wirings.trigger_port import Lines
from protocols.rig.settings import Lsl, Rig
from protocols.session.markers import decode_stream

_STEP_S = 0.008
_EEG_CHUNK_S = 0.02
_WAIT_FOR_SCENE_S = 0.3


class SimulatorProcess:
    """The session's end."""

    def __init__(self, role: Role, rig: Rig, day_seed: str) -> None:
        self.source_id = f"simulated-{uuid.uuid4().hex[:8]}"
        settings = {"role": role, "rig": rig.model_dump(mode="json"), "day": day_seed, "source_id": self.source_id}
        self.child = Child("simulated participant", "experiments.simulation.process", settings)
        self._period_s = 1 / rig.screen.refresh_hz

    def keys(self) -> list[str]:
        """Called once a frame, so this is also where a slow computer is imitated."""
        if extra := self.child.state.get("frames_a_flip", 1) - 1:
            time.sleep((extra + 1) * self._period_s)
        return self.child.keys()

    def beside(self, box: Lines) -> Lines:
        """Lines that reach the simulated amplifier too."""

        def set_both(code: int) -> None:
            box.set(code)
            self.child.send(lines=code, time=library().local_clock())

        return Lines(set_both, box.close)

    def watch(self, task_uids: list[str], recording: Path) -> None:
        """Seat the participant in front of the task's markers and scene."""
        self.child.send(watch=task_uids, recording=str(recording))
        self.child.expect("watching")


class _Connector:
    """A device's LSL program. A stall closes its outlet, as a crash would, and opens a new one afterwards."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._siblings = [open_outlet(info) for info in device.siblings]
        self._outlet: Any = open_outlet(device.info)

    def send(self, now: float, stamps: Any, values: Any) -> None:
        if self._device.suffers("stall", now):
            self._outlet = None
            return
        self._outlet = self._outlet or open_outlet(self._device.info)
        push(self._outlet, stamps, values)


def _live(parent: Parent) -> None:
    settings, rig = parent.settings, Rig.model_validate(parent.settings["rig"])
    configure(Lsl(session_id=rig.lsl.session_id))  # this machine only, whatever the rig says
    clock = library().local_clock
    world = World(Role(*settings["role"]), rig, settings["day"], clock, settings["source_id"])
    connectors = {role: _Connector(device) for role, device in world.streamed.items()}
    directory, inlets, eeg_due, flashed, pace = Directory(), list[Inlet](), 0.0, -math.inf, 1

    def watch(uids: list[str]) -> None:
        """On a thread, since the devices must not fall silent while inlets are opened."""
        inlets.extend([directory.open(uid) for uid in uids])
        parent.send(watching=True)

    parent.send(ready=True)
    while not parent.gone.wait(_STEP_S):
        now = shown_until = clock()
        for message in parent.messages():
            if "light" in message:
                world.see_light(message["light"], flashed := message["flip"])
            elif "lines" in message:
                world.amplifier.see_lines(message["lines"], message["time"])
            elif "question" in message:
                parent.send(keys=["y" if world.link_works(message["question"]) else "n"])
            else:
                world.start_vendor_file(Path(message["recording"]))
                threading.Thread(target=watch, args=(message["watch"],), daemon=True).start()
        if inlets:
            stamps, values = inlets[0].pull()
            for marker in decode_stream(values, stamps):
                world.participant.see_marker(marker)
            for stamp, row in zip(*inlets[1].pull(), strict=True):
                world.see_scene(row, float(stamp))
        if inlets or now < flashed + 1:
            # The photodiode and the trigger input can be sampled only as far as the screen is known.
            known = world.participant.seen_at if inlets else flashed
            shown_until = min(now, max(known + (-0.02 if rig.triggers.port else 0.01), now - _WAIT_FOR_SCENE_S))
        world.participant.advance(now)
        if "gaze" in connectors:
            connectors["gaze"].send(now, *world.tracker.read(now))
        if now >= eeg_due:
            eeg_due, chunk = now + _EEG_CHUNK_S, world.read_amplifier(shown_until)
            if "eeg" in connectors:
                connectors["eeg"].send(now, *chunk)
        if keys := world.take_keys():
            parent.send(keys=keys)
        if pace != (pace := world.frames_a_flip(now)):
            parent.send(frames_a_flip=pace)


if __name__ == "__main__":
    serve(_live)
