"""A simulated participant wearing simulated devices. Both wirings drive this one object."""

import zlib
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from experiments.simulation.body import Body
from experiments.simulation.devices import Amplifier, Device, Tracker
from experiments.simulation.eyes import Eyes
from experiments.simulation.head import Head
from experiments.simulation.participant import Participant
from experiments.simulation.role import Role
from experiments.simulation.vendor import VendorFile
from protocols.rig.settings import Rig
from protocols.session import scene


class World:
    def __init__(self, role: Role, rig: Rig, day_seed: str, clock: Callable[[], float], source_id: str) -> None:
        """The person comes from the rig's `simulation.person`; all that differs from day to day from `day_seed`."""
        person_seed = rig.simulation.person or 0
        person = np.random.default_rng([person_seed, 1]).spawn(3)
        day = np.random.default_rng([person_seed, 2, zlib.crc32(day_seed.encode())]).spawn(5)
        player: type[Participant] = resolve_name(role.player)
        head = Head(player.wears, rig.simulation, person[0], day[0])
        now = clock()  # after the montage has loaded, which is slow
        self._eyes = Eyes(now)
        body = Body(head, self._eyes, rig.simulation, rig.eeg.mains_hz, person[1], day[1])
        self.participant = player(rig, self._eyes, body, now, person[2], day[2])
        if role.script and role.protocol:
            self.participant.rehearse(Path(role.script), role.protocol)
        self.amplifier = Amplifier(body, head.ch_names, player.has_microphone, rig, now, source_id, day[3])
        self.tracker = Tracker(self._eyes, rig, now, source_id, day[4])
        self.streamed: dict[str, Device] = {}
        if rig.eeg.source == "lsl":
            self.streamed["eeg"] = self.amplifier
        if rig.gaze.source == "lsl" and not rig.gaze.decoded:
            self.streamed["gaze"] = self.tracker
        self._vendor: VendorFile | None = None
        self._has_patch = rig.patch.size_px > 0
        self._external, self._tidied = rig.eeg.source == "external", now

    def see_scene(self, row: np.ndarray, time: float) -> None:
        self.participant.see_scene(row, time)
        self.see_light(float(row[scene.LIGHT]), time)

    def see_light(self, level: float, flip: float) -> None:
        self.amplifier.see_light(level * self._has_patch, flip)

    def link_works(self, name: str) -> bool:
        """What an experimenter would see in the amplifier's own program."""
        return not self.amplifier.suffers(
            "lost-triggers" if name == "Triggers" else "no-photodiode", self.participant.now
        )

    def frames_a_flip(self, now: float) -> int:
        return 3 if self.amplifier.suffers("dropped-frames", now) else 1

    def start_vendor_file(self, recording: Path) -> None:
        if self._external:
            self.read_amplifier(self.participant.now)
            self._vendor = VendorFile(
                recording.with_name(f"simulated-vendor-{recording.stem[-2:]}.vhdr"), self.amplifier
            )

    def read_amplifier(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        stamps, values = self.amplifier.read(until)
        if self._vendor:
            self._vendor.append(values)
        if until > self._tidied + 5:
            self._eyes.forget(until)
            self._tidied = until
        return stamps, values

    def take_keys(self) -> list[str]:
        keys, self.participant.keys = self.participant.keys, []
        return keys
