"""The headless wiring: no window, a virtual clock, the simulated participant in process, and the same XDF."""

import math
from bisect import bisect_right
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path

import numpy as np

from experiments.checks.probe import PROBE_S, Probe
from experiments.checks.results import Check
from experiments.checks.streams import check_stream
from experiments.checks.timing import FLASHES_S, check_answers, check_flashes, questions, without_flashes
from experiments.lsl.devices import has_own_clock, lsl_devices
from experiments.lsl.feed import Feed
from experiments.lsl.outlet import task_streams
from experiments.recording.disk import VANISHED, DiskWatch
from experiments.simulation.world import World
from experiments.watch.signals import SignalWatch
from experiments.wirings.interfaces import GazeSample, Health, Sources, Wiring
from protocols.errors import OculabError
from protocols.rig.channels import PHOTODIODE
from protocols.rig.eeg_format import EegFormat
from protocols.rig.gaze_format import GazeFormat
from protocols.rig.settings import Rig
from protocols.rig.streams import StreamInfo, pick
from protocols.session.folder import SessionHeader
from protocols.session.markers import decode
from protocols.tasks.base import BaseProtocol
from protocols.xdf.write import XdfWriter
from stimuli.views import View

_START_S = 1000.0
_CHUNK_S = 0.5
_OFFSET_EVERY_S = 5.0
_MAX_PAUSE_S = 600.0
_SYNC_EVERY_S = 30.0  # Virtual time passes some hundred times faster than real time.
_FOLDER_PATIENCE_S = 10.0


class Headless:
    """Display, publisher, recorder and trigger line in one."""

    simulated = True
    visible = True
    dead = False
    window = None

    def __init__(self, protocol: BaseProtocol, rig: Rig, sources: Sources, resources: ExitStack, simulate: str) -> None:
        self._rig, self._resources = rig, resources
        self.period_s, self.now = 1 / rig.screen.refresh_hz, _START_S + PROBE_S
        self._world = World(sources.role, rig, simulate, lambda: _START_S, "simulated")
        self._world.participant.advance(self.now)
        self.devices = {role: device.info for role, device in self._world.streamed.items()}
        self._least_age_s: dict[str, float] = {}
        self.checks = self._check(protocol)
        self._gaze_feed: Feed | None = None
        self._eeg_chunks: list[tuple[np.ndarray, np.ndarray]] = []
        if rig.gaze.decoded:
            if not (sources.load_gaze and "eeg" in self.devices):
                raise OculabError("Without a window, decoded gaze needs gaze.model in the rig, and an EEG stream.")
            self._gaze_feed = Feed(sources.load_gaze(), self.devices["eeg"], rig, simulated=True)
            self.devices["gaze"] = self._gaze_feed.outputs[0]
        self._watch: SignalWatch | None = None
        self._lines_free_at = -math.inf
        self.on_eeg: Callable[[np.ndarray, np.ndarray], None] | None = None
        self.on_marker: Callable[[str, float], None] | None = None
        self._rows: list[np.ndarray] = []
        self._flips: list[float] = []
        self._gaze_chunks: list[tuple[np.ndarray, np.ndarray]] = []
        self._gaze: list[GazeSample] = [(-math.inf, math.nan, math.nan)]
        self._gaze_arrivals: list[float] = []
        self._gaze_until = self._flushed = self.now
        self._offsets_due = 0.0
        self._arrived = dict.fromkeys(self.devices, self.now)

    def _check(self, protocol: BaseProtocol) -> list[Check]:
        rig, checks, flips = self._rig, [], _START_S + FLASHES_S
        for number, flip in enumerate(flips.tolist(), 1):
            self._world.see_light(number % 2, flip)
        for role, device in self._world.streamed.items():
            try:
                pick(role, lsl_devices(rig)[role].stream, [device.info, *device.siblings])
            except OculabError as error:
                checks.append(Check(f"{role} stream", "stop", "ambiguous", str(error)))
                continue
            probe = Probe(device.info, *device.read(self.now), device.arrivals, (_START_S, self.now))
            checks += (found := check_stream(role, probe, rig, protocol))
            self._least_age_s[role] = probe.least_age_s if len(probe.stamps) else 0.0
            if role == "eeg" and found[0].status == "ok":
                layout = EegFormat(device.info, rig.eeg)
                checks.append(without_flashes(layout, rig) or check_flashes(probe, layout, flips, rig))
        if rig.eeg.source == "external":
            checks += check_answers({name: self._world.link_works(name) for name in questions(rig)}, rig)
        return checks

    def start(self, header: SessionHeader, recording: Path) -> Wiring:
        self._writer = writer = XdfWriter(recording)
        self._disk = DiskWatch(recording, writer)
        self._sync_due = self.now
        self._folder_seen = self.now
        self._resources.callback(self._close)
        devices, described = self._world.streamed, lsl_devices(self._rig)
        self._numbers = {role: writer.add_stream(device.info) for role, device in devices.items()}
        self._offsets = {
            role: self._least_age_s[role] * has_own_clock(described[role], device.info)
            for role, device in devices.items()
        }
        for role, info in zip(("markers", "scene"), task_streams(header.protocol.scene_objects, "oculab"), strict=True):
            self._numbers[role], self._offsets[role] = writer.add_stream(info), 0.0
        self._world.start_vendor_file(recording)
        if self._gaze_feed:
            self._numbers["gaze"], self._offsets["gaze"] = writer.add_stream(self.devices["gaze"]), 0.0
        tracked = "gaze" in self.devices
        if tracked:
            self._gaze_format = GazeFormat(self.devices["gaze"], self._rig.gaze, self._rig.screen)
        rig, lit = self._rig, False
        if eeg := self.devices.get("eeg"):
            self._watch = SignalWatch(eeg, rig.eeg)
            lit = rig.patch.size_px > 0 and PHOTODIODE in EegFormat(eeg, rig.eeg).ch_names
        gaze, triggers = self._latest_gaze if tracked else None, self if rig.triggers.port else None
        return Wiring(self, self._world.take_keys, gaze, self, self, triggers, lit)

    def prepare(self, view: View) -> None:
        pass

    def show(self, view: View, light: bool) -> float:
        self.now += self.period_s * self._world.frames_a_flip(self.now)
        self._world.participant.advance(self.now)
        return self.now

    def pointer(self) -> tuple[float, float, bool]:
        return 0.0, 0.0, False

    def rush(self) -> AbstractContextManager[None]:
        return nullcontext()

    def aside(self) -> AbstractContextManager[None]:
        return nullcontext()

    def send(self, code: int, flip: float) -> None:
        settings = self._rig.triggers
        (onset,) = settings.onsets([flip], self._lines_free_at)
        self._lines_free_at = onset + 2 * settings.pulse_s
        self._world.amplifier.see_lines(code, onset)
        self._world.amplifier.see_lines(0, onset + settings.pulse_s)

    def marker(self, text: str, time: float) -> None:
        self._writer.samples(self._numbers["markers"], np.array([time]), [[text]])
        if marker := decode(text, time):
            self._world.participant.see_marker(marker)
            if self._watch:
                self._watch.see(marker)
            if self._gaze_feed:
                self._gaze_feed.decoder.see(marker)
        if self.on_marker:
            self.on_marker(text, time)

    def scene(self, row: np.ndarray, time: float) -> None:
        self._world.see_scene(row, time)
        self._rows.append(row)
        self._flips.append(time)
        if time - self._flushed >= _CHUNK_S:
            self.flush()

    def health(self) -> dict[str, Health]:
        ages = {role: max(0.0, self._flushed - arrived) for role, arrived in self._arrived.items()}
        if max(ages.values(), default=0) > _MAX_PAUSE_S:
            raise OculabError("A simulated stream has stalled for good. Give its fault a duration_s in the rig.")
        if self.now > self._folder_seen + _FOLDER_PATIENCE_S and self._disk.problem == VANISHED:
            raise OculabError("The session's folder was moved or deleted while it was being recorded to.")
        return {role: Health(age, self.devices[role].sfreq) for role, age in ages.items()}

    def faults(self) -> dict[str, str]:
        return self._watch.faults if self._watch else {}

    def disk_problem(self) -> str:
        return self._disk.problem

    def wait_for_marker(self, seq: int) -> bool:
        self.flush()
        return True

    def add_stream(self, info: StreamInfo) -> Callable[[np.ndarray, np.ndarray], None]:
        """Record a decoder's output too."""
        number = self._writer.add_stream(info)
        self._writer.clock_offset(number, self.now, 0.0)
        return lambda stamps, values: self._writer.samples(number, stamps, values)

    def flush(self) -> None:
        self._flushed, writer = self.now, self._writer
        self._read_amplifier()
        waiting = {"eeg": self._eeg_chunks, "gaze": self._gaze_chunks}
        chunks = {role: [*map(np.concatenate, zip(*each, strict=True))] for role, each in waiting.items() if each}
        self._eeg_chunks, self._gaze_chunks = [], []
        for role in sorted(chunks.keys() & self._arrived.keys()):
            writer.samples(self._numbers[role], *chunks[role])
            if len(chunks[role][0]):
                self._arrived[role] = self.now
        for reader in filter(None, [self._watch.take, self.on_eeg] if self._watch else ()):
            reader(chunks["eeg"][0] + self._offsets["eeg"], chunks["eeg"][1])
        writer.samples(self._numbers["scene"], np.array(self._flips), np.array(self._rows))
        self._rows, self._flips = [], []
        if self.now >= self._offsets_due:
            self._offsets_due = self.now + _OFFSET_EVERY_S
            for role, number in self._numbers.items():
                writer.clock_offset(number, self.now - self._offsets[role], self._offsets[role])
            writer.boundary()
        self._watch_disk()

    def _watch_disk(self) -> None:
        if self.now >= self._sync_due:
            self._sync_due = self.now + _SYNC_EVERY_S
            self._disk.sync()
        self._disk.look()
        if self._disk.problem != VANISHED:
            self._folder_seen = self.now

    def _read_amplifier(self) -> None:
        stamps, values = self._world.read_amplifier(self.now)
        self._eeg_chunks.append((stamps, values))
        if self._gaze_feed:
            ((stamps, values),) = self._gaze_feed(stamps + self._offsets["eeg"], values)
            self._gaze_chunks.append((stamps, values))
            if len(stamps):
                x, y = self._gaze_format.to_pixels(values[-1:])[0].tolist()
                self._gaze = [(float(stamps[-1]), x, y)]

    def _latest_gaze(self) -> GazeSample:
        if self._gaze_feed:
            if self.now >= self._gaze[0][0] + 1 / self.devices["gaze"].sfreq:
                self._read_amplifier()
            return self._gaze[0]
        if self.now >= self._gaze_until:
            # What the tracker will send within its latency has happened already, so it is made in one piece.
            self._gaze_until = self.now + max(0.0, self._world.tracker.latency_s - 0.01)
            stamps, values = self._world.tracker.read(self._gaze_until)
            self._gaze_chunks.append((stamps, values))
            x, y = self._gaze_format.to_pixels(values).T.tolist()
            self._gaze = [self._gaze[-1], *zip((stamps + self._offsets["gaze"]).tolist(), x, y, strict=True)]
            self._gaze_arrivals = self._world.tracker.arrivals.tolist()
        return self._gaze[bisect_right(self._gaze_arrivals, self.now)]

    def _close(self) -> None:
        try:
            self.flush()
        finally:
            self._disk.close()
