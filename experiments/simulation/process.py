"""The simulated participant in a process of its own, on real LSL streams in real time."""

import threading
import uuid
from pathlib import Path
from typing import Any

from experiments.child import Child, Parent, serve
from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.outlet import open_outlet, push
from experiments.lsl.scope import library
from experiments.simulation.devices import Device
from experiments.simulation.world import World
from protocols.markers import decode_stream
from protocols.rig import Rig

_STEP_S = 0.008
_EEG_CHUNK_S = 0.02
_WAIT_FOR_SCENE_S = 0.3


class SimulatorProcess:
    """The session's end."""

    def __init__(self, task: str, rig: Rig, day_seed: str) -> None:
        self.source_id = f"simulated-{uuid.uuid4().hex[:8]}"
        settings = {"task": task, "rig": rig.model_dump(mode="json"), "day": day_seed, "source_id": self.source_id}
        self.child = Child("simulated participant", "experiments.simulation.process", settings)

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
        if self._device.stalled(now):
            self._outlet = None
            return
        self._outlet = self._outlet or open_outlet(self._device.info)
        push(self._outlet, stamps, values)


def _live(parent: Parent) -> None:
    settings, clock = parent.settings, library().local_clock  # never configured otherwise, so this machine only
    world = World(settings["task"], Rig.model_validate(settings["rig"]), settings["day"], clock, settings["source_id"])
    connectors = {role: _Connector(device) for role, device in world.streamed.items()}
    directory, inlets, eeg_due = Directory(), list[Inlet](), 0.0

    def watch(uids: list[str]) -> None:
        """On a thread, since the devices must not fall silent while inlets are opened."""
        inlets.extend([directory.open(uid) for uid in uids])
        parent.send(watching=True)

    parent.send(ready=True)
    while not parent.gone.wait(_STEP_S):
        for message in parent.messages():
            world.start_vendor_file(Path(message["recording"]))
            threading.Thread(target=watch, args=(message["watch"],), daemon=True).start()
        now = shown_until = clock()
        if inlets:
            stamps, values = inlets[0].pull()
            for marker in decode_stream(values, stamps):
                world.participant.see_marker(marker)
            for stamp, row in zip(*inlets[1].pull(), strict=True):
                world.see_scene(row, float(stamp))
            # The photodiode can be sampled only as far as the screen is known.
            shown_until = min(now, max(world.participant.seen_at + 0.01, now - _WAIT_FOR_SCENE_S))
        world.participant.advance(now)
        if "gaze" in connectors:
            connectors["gaze"].send(now, *world.tracker.read(now))
        if now >= eeg_due:
            eeg_due, chunk = now + _EEG_CHUNK_S, world.read_amplifier(shown_until)
            if "eeg" in connectors:
                connectors["eeg"].send(now, *chunk)
        if keys := world.take_keys():
            parent.send(keys=keys)


if __name__ == "__main__":
    serve(_live)
