"""The built-in recorder: LSL to XDF in a process of its own, which outlives a crash of the task."""

import math
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from experiments.child import Child, Message, Parent, serve
from experiments.lsl.companions import Companions
from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.scope import configure, library
from experiments.recording.disk import UNSYNCED, DiskWatch
from experiments.watch.signals import UNWATCHED, SignalWatch
from experiments.wirings.interfaces import Health
from protocols.errors import OculabError
from protocols.rig.settings import Eeg, Lsl
from protocols.rig.streams import MARKERS
from protocols.session.markers import decode_stream
from protocols.xdf.write import XdfWriter

_WRITE_EVERY_S = 0.0625  # with a sender's chunk, the most that a kill can lose; the CPU time goes with the rounds
_OFFSET_EVERY_S = 5.0
_SYNC_EVERY_S = 1.0
_SYNC_PATIENCE_S = 20.0  # A disk that takes longer to answer counts as one that cannot be synced.
_REPORT_ROUNDS = round(0.25 / _WRITE_EVERY_S)
_RATE_REPORTS = 12  # a stream's rate is that of its last 3 s
_BOUNDARY_ROUNDS = round(5.0 / _WRITE_EVERY_S)
_LOOK_EVERY_S = 2.0  # for streams that appear later


class RecorderProcess:
    """The session's end. Returns from `__init__` once samples of every device are on disk."""

    def __init__(
        self, path: Path, lsl: Lsl, devices: dict[str, Inlet], task_uids: list[str], eeg: Eeg | None = None
    ) -> None:
        """With `eeg`, it also watches that device's signals."""
        described = {role: [inlet.uids[-1], inlet.own_clock] for role, inlet in devices.items()}
        settings = {"path": str(path), "lsl": lsl.model_dump(), "devices": described, "task": task_uids}
        self.child = Child("recorder", "experiments.recording.recorder", settings | {"eeg": eeg and eeg.model_dump()})
        self._beat, self._heard = -1, time.monotonic()
        try:
            self.child.expect("beat")
            if not self.child.wait_until(lambda state: state["receiving"], lsl.wait_s):
                raise OculabError("A stream is visible, but none of its samples reach the disk. Restart its program.")
        except BaseException:
            self.close()
            raise

    def health(self) -> dict[str, Health]:
        state, now = self.child.poll(), time.monotonic()
        if state["beat"] != self._beat:
            self._beat, self._heard = state["beat"], now
        unheard_s = max(
            0.0, now - self._heard - _REPORT_ROUNDS * _WRITE_EVERY_S
        )  # a recorder that hangs is silence too
        return {role: Health(age + unheard_s, *rest) for role, (age, *rest) in state["health"].items()}

    def faults(self) -> dict[str, str]:
        return self.child.state["faults"]

    def disk_problem(self) -> str:
        return self.child.state["disk"]

    def wait_for_marker(self, seq: int) -> bool:
        return self.child.wait_until(lambda state: state["seq"] >= seq, 5.0)

    def close(self) -> None:
        self.child.close()


class _Track:
    def __init__(self, inlet: Inlet, writer: XdfWriter) -> None:
        self.inlet, self._writer = inlet, writer
        self._number = writer.add_stream(inlet.info, inlet.xml)
        self.count, self.offset, self._restarts = 0, 0.0, 1
        self.unread: list[tuple[np.ndarray, np.ndarray]] = []
        self._arrived, self._offset_due = time.monotonic(), 0.0
        self._counts: deque[tuple[float, int]] = deque([(self._arrived, 0)], maxlen=_RATE_REPORTS)

    def copy(self, now: float) -> None:
        stamps, values = self.inlet.pull(as_bytes=True)
        if len(stamps):
            self._writer.samples(self._number, stamps, values)
            self.unread.append((stamps, values))
            if self._restarts != len(self.inlet.uids):  # a restarted device may have another clock
                self._restarts, self._offset_due = len(self.inlet.uids), now
            self.count, self._arrived = self.count + len(stamps), now
        if now >= self._offset_due and math.isfinite(offset := self.inlet.offset()):
            self._writer.clock_offset(self._number, library().local_clock() - offset, offset)
            self.offset, self._offset_due = offset, now + _OFFSET_EVERY_S

    def health(self, now: float) -> tuple[float, float, str]:
        self._counts.append((now, self.count))
        then, count = self._counts[0]
        return now - self._arrived, (self.count - count) / max(now - then, 1e-3), self.inlet.refusal


class _Reader:
    """Reads what has just been written, for the last marker's number and the signals' faults."""

    def __init__(self, eeg: _Track | None, settings: Message | None) -> None:
        self._eeg, self.seq = eeg, -1
        self._watch = SignalWatch(eeg.inlet.info, Eeg.model_validate(settings)) if eeg and settings else None
        self.faults: dict[str, str] = {}

    def read(self, track: _Track) -> None:
        chunks, track.unread, markers = track.unread, [], []
        for stamps, values in chunks if track.inlet.info.name == MARKERS else ():
            markers += decode_stream(([text.decode(errors="replace")] for text in values[:, 0]), stamps)
        self.seq = max([self.seq, *(marker.seq for marker in markers)])
        if not self._watch:
            return
        try:
            for marker in markers:
                self._watch.see(marker)
            for stamps, values in chunks if track is self._eeg else ():
                self._watch.take(stamps + track.offset, values)
            self.faults = self._watch.faults
        except Exception:  # whatever a signal does to the watch, the recording must go on
            self._watch, self.faults = None, {"": UNWATCHED}


class _DiskThread:
    """It syncs and watches the disk, which may block, apart from the thread that writes."""

    def __init__(self, watch: DiskWatch, gone: threading.Event) -> None:
        self.watch = watch
        self._answered_at = time.monotonic()
        threading.Thread(target=self._work, args=(gone,), daemon=True).start()

    @property
    def problem(self) -> str:
        hangs = time.monotonic() > self._answered_at + _SYNC_PATIENCE_S
        return UNSYNCED if hangs else self.watch.problem

    def _work(self, gone: threading.Event) -> None:
        with suppress(ValueError):  # The file has been closed.
            while not gone.wait(_SYNC_EVERY_S):
                self.watch.sync()
                self.watch.look()
                self._answered_at = time.monotonic()


def _record(parent: Parent) -> None:
    settings, lsl = parent.settings, Lsl(**parent.settings["lsl"])
    configure(lsl, _LOOK_EVERY_S)
    directory = Directory()
    inlets = [directory.open(uid, own_clock) for uid, own_clock in settings["devices"].values()]
    companions = Companions(lsl.also_record, inlets.copy())
    inlets += [directory.open(uid) for uid in settings["task"]]
    try:
        writer = XdfWriter(Path(settings["path"]))
        disk = _DiskThread(DiskWatch(Path(settings["path"]), writer), parent.gone)
        try:
            _copy_until_told(parent, writer, inlets, _open_newcomers(directory, companions, parent.gone), disk)
        finally:
            rescued = disk.watch.close()
            if rescued:
                print(f"The recording had been deleted. It was saved again as {rescued}", file=sys.stderr, flush=True)
    except OSError as error:
        raise OculabError(
            f"The recorder cannot write {settings['path']}: {error.strerror}. Free some disk space."
        ) from None


def _copy_until_told(
    parent: Parent, writer: XdfWriter, inlets: list[Inlet], newcomers: deque[Inlet], disk: _DiskThread
) -> None:
    tracks = [_Track(inlet, writer) for inlet in inlets]
    devices = dict(zip(parent.settings["devices"], tracks, strict=False))
    reader = _Reader(devices.get("eeg"), parent.settings["eeg"])
    beat, last = 0, False
    while not last:
        last = parent.gone.wait(_WRITE_EVERY_S)
        while newcomers:
            tracks.append(_Track(newcomers.popleft(), writer))
        now = time.monotonic()
        for track in tracks:
            track.copy(now)
        if (beat := beat + 1) % _BOUNDARY_ROUNDS == 0:
            writer.boundary()
        if beat % _REPORT_ROUNDS == 0:
            for track in tracks:
                reader.read(track)
            parent.send(
                beat=beat,
                seq=reader.seq,
                receiving=all(track.count for track in devices.values()),
                health={role: track.health(now) for role, track in devices.items()},
                faults=reader.faults,
                disk=disk.problem,
            )


def _open_newcomers(directory: Directory, companions: Companions, gone: threading.Event) -> deque[Inlet]:
    """Open the streams beside the devices as they appear. That is slow, so a thread does it."""
    newcomers: deque[Inlet] = deque()

    def work() -> None:
        while not gone.is_set():
            for info in companions.newcomers(directory.streams()):
                with suppress(OculabError):
                    newcomers.append(directory.open(info.uid))
                    companions.take(info)
            gone.wait(_LOOK_EVERY_S / 2)

    threading.Thread(target=work, daemon=True).start()
    return newcomers


if __name__ == "__main__":
    serve(_record)
