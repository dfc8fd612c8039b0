"""The built-in recorder. It copies LSL to XDF in a process of its own, which outlives a crash of the task."""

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

# A kill loses at most this much, and a sender's chunk. Writing more often costs processor time.
_WRITE_EVERY_S = 0.0625
_OFFSET_EVERY_S = 5.0
_SYNC_EVERY_S = 1.0
_SYNC_PATIENCE_S = 20.0  # A disk that takes longer to answer counts as one that cannot be synced.
_MARKER_PATIENCE_S = 5.0
_REPORT_ROUNDS = round(0.25 / _WRITE_EVERY_S)
_RATE_REPORTS = 12  # A stream's rate is that of its last 3 s.
_BOUNDARY_ROUNDS = round(5.0 / _WRITE_EVERY_S)
_LOOK_EVERY_S = 2.0  # The recorder looks this often for streams that appear later.


class RecorderProcess:
    """Starts the recorder's process, and reads its reports on behalf of the session."""

    def __init__(
        self, path: Path, lsl: Lsl, devices: dict[str, Inlet], task_uids: list[str], eeg: Eeg | None = None
    ) -> None:
        """Return once samples of every device are on disk. With `eeg`, the recorder also judges the electrodes."""
        settings = {
            "path": str(path),
            "lsl": lsl.model_dump(),
            "devices": {role: [inlet.uids[-1], inlet.own_clock] for role, inlet in devices.items()},
            "task": task_uids,
            "eeg": eeg.model_dump() if eeg else None,
        }
        self.child = Child("recorder", "experiments.recording.recorder", settings)
        self._beat = -1
        self._heard = time.monotonic()
        try:
            self.child.expect("beat")
            if not self.child.wait_until(lambda state: state["receiving"], lsl.wait_s):
                raise OculabError("A stream is visible, but none of its samples reach the disk. Restart its program.")
        except BaseException:
            self.close()
            raise

    def health(self) -> dict[str, Health]:
        """Return the state of each device's stream. A recorder that hangs counts as silence of them all."""
        state = self.child.poll()
        now = time.monotonic()
        if state["beat"] != self._beat:
            self._beat = state["beat"]
            self._heard = now
        overdue_s = max(0.0, now - self._heard - _REPORT_ROUNDS * _WRITE_EVERY_S)
        return {
            role: Health(age_s + overdue_s, sfreq, refusal) for role, (age_s, sfreq, refusal) in state["health"].items()
        }

    def faults(self) -> dict[str, str]:
        return self.child.state["faults"]

    def disk_problem(self) -> str:
        return self.child.state["disk"]

    def wait_for_marker(self, seq: int) -> bool:
        """Wait until the marker with this sequence number is written. Return False if that takes too long."""
        return self.child.wait_until(lambda state: state["seq"] >= seq, _MARKER_PATIENCE_S)

    def close(self) -> None:
        self.child.close()


class _Track:
    """One stream on its way into the file."""

    def __init__(self, inlet: Inlet, writer: XdfWriter) -> None:
        self.inlet = inlet
        self._writer = writer
        self._number = writer.add_stream(inlet.info, inlet.xml)
        self.count = 0
        self.offset = 0.0
        self.unread: list[tuple[np.ndarray, np.ndarray]] = []
        """The chunks that are written, but that `_Reader` has not seen yet."""
        self._connections = 1
        self._arrived = time.monotonic()
        self._offset_due = 0.0
        self._counts: deque[tuple[float, int]] = deque([(self._arrived, 0)], maxlen=_RATE_REPORTS)

    def copy(self, now: float) -> None:
        """Write the samples that have arrived, and the clock's offset if that is due."""
        stamps, values = self.inlet.pull(as_bytes=True)
        if len(stamps):
            self._writer.samples(self._number, stamps, values)
            self.unread.append((stamps, values))
            if self._connections != len(self.inlet.uids):  # A restarted device may have another clock.
                self._connections = len(self.inlet.uids)
                self._offset_due = now
            self.count += len(stamps)
            self._arrived = now
        if now < self._offset_due:
            return
        offset = self.inlet.offset()
        if math.isfinite(offset):
            self._writer.clock_offset(self._number, library().local_clock() - offset, offset)
            self.offset = offset
            self._offset_due = now + _OFFSET_EVERY_S

    def health(self, now: float) -> tuple[float, float, str]:
        """Return the seconds since the last sample, the recent rate, and the inlet's refusal."""
        self._counts.append((now, self.count))
        then, count_then = self._counts[0]
        sfreq = (self.count - count_then) / max(now - then, 1e-3)
        return now - self._arrived, sfreq, self.inlet.refusal


class _Reader:
    """Reads what has just been written, for the last marker's number and the signals' faults."""

    def __init__(self, eeg: _Track | None, settings: Message | None) -> None:
        self._eeg = eeg
        self._watch = SignalWatch(eeg.inlet.info, Eeg.model_validate(settings)) if eeg and settings else None
        self.seq = -1
        self.faults: dict[str, str] = {}

    def read(self, track: _Track) -> None:
        chunks = track.unread
        track.unread = []
        markers = []
        if track.inlet.info.name == MARKERS:
            for stamps, values in chunks:
                texts = [[text.decode(errors="replace")] for text in values[:, 0]]
                markers += decode_stream(texts, stamps)
        for marker in markers:
            self.seq = max(self.seq, marker.seq)
        if not self._watch:
            return
        try:
            for marker in markers:
                self._watch.see(marker)
            if track is self._eeg:
                for stamps, values in chunks:
                    self._watch.take(stamps + track.offset, values)
            self.faults = self._watch.faults
        except Exception:  # Whatever a signal does to the watch, the recording must go on.
            self._watch = None
            self.faults = {"": UNWATCHED}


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
    """Open the streams and the file, and record until the parent closes our input."""
    settings = parent.settings
    lsl = Lsl(**settings["lsl"])
    path = Path(settings["path"])
    configure(lsl, _LOOK_EVERY_S)
    directory = Directory()
    device_inlets = [directory.open(uid, own_clock) for uid, own_clock in settings["devices"].values()]
    companions = Companions(lsl.also_record, device_inlets)
    task_inlets = [directory.open(uid) for uid in settings["task"]]
    try:
        writer = XdfWriter(path)
        disk = _DiskThread(DiskWatch(path, writer), parent.gone)
        try:
            newcomers = _open_newcomers(directory, companions, parent.gone)
            _copy_until_told(parent, writer, device_inlets + task_inlets, newcomers, disk)
        finally:
            rescued = disk.watch.close()
            if rescued:
                print(f"The recording had been deleted. It was saved again as {rescued}", file=sys.stderr, flush=True)
    except OSError as error:
        raise OculabError(f"The recorder cannot write {path}: {error.strerror}. Free some disk space.") from None


def _copy_until_told(
    parent: Parent, writer: XdfWriter, inlets: list[Inlet], newcomers: deque[Inlet], disk: _DiskThread
) -> None:
    """Copy all streams round by round, and report to the parent. The devices come first in `inlets`."""
    tracks = [_Track(inlet, writer) for inlet in inlets]
    devices = dict(zip(parent.settings["devices"], tracks, strict=False))
    reader = _Reader(devices.get("eeg"), parent.settings["eeg"])
    beat = 0
    last_round = False
    while not last_round:
        last_round = parent.gone.wait(_WRITE_EVERY_S)
        while newcomers:
            tracks.append(_Track(newcomers.popleft(), writer))
        now = time.monotonic()
        for track in tracks:
            track.copy(now)
        beat += 1
        if beat % _BOUNDARY_ROUNDS == 0:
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
