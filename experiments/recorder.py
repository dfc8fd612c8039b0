"""The built-in recorder: LSL to XDF in a process of its own, which outlives a crash of the task."""

import math
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from experiments.child import Child, Parent, serve
from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.scope import configure, library
from experiments.wiring import Health
from protocols.errors import OculabError
from protocols.markers import decode
from protocols.rig import Lsl
from protocols.streams import DECODED_PREFIX, MARKERS, StreamInfo
from protocols.xdf.write import XdfWriter

_WRITE_EVERY_S = 0.125  # about the most that a kill can lose; the CPU time goes with the number of rounds
_OFFSET_EVERY_S = 5.0
_SYNC_EVERY_S = 1.0
_RATE_ROUNDS = round(3.0 / _WRITE_EVERY_S)  # a stream's rate is that of its last 3 s
_BOUNDARY_ROUNDS = round(5.0 / _WRITE_EVERY_S)
_LOOK_EVERY_S = 2.0  # for streams that appear later


class RecorderProcess:
    """The session's end. Returns from `__init__` once samples of every device are on disk."""

    def __init__(self, path: Path, lsl: Lsl, devices: dict[str, Inlet], task_uids: list[str]) -> None:
        described = {role: [inlet.info.uid, inlet.own_clock] for role, inlet in devices.items()}
        settings = {"path": str(path), "lsl": lsl.model_dump(), "devices": described, "task": task_uids}
        self.child = Child("recorder", "experiments.recorder", settings)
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
        return {role: Health(age + now - self._heard, sfreq) for role, (age, sfreq) in state["health"].items()}

    def wait_for_marker(self, seq: int) -> bool:
        return self.child.wait_until(lambda state: state["seq"] >= seq, 5.0)

    def close(self) -> None:
        self.child.close()


class _Track:
    def __init__(self, inlet: Inlet, writer: XdfWriter) -> None:
        self._inlet, self._writer = inlet, writer
        self._number = writer.add_stream(inlet.info, inlet.xml)
        self.count, self.seq = 0, -1
        self._arrived, self._offset_due = time.monotonic(), 0.0
        self._counts: deque[tuple[float, int]] = deque([(self._arrived, 0)], maxlen=_RATE_ROUNDS)

    def copy(self, now: float, lsl_now: float) -> None:
        stamps, values = self._inlet.pull(as_bytes=True)
        if len(stamps):
            self._writer.samples(self._number, stamps, values)
            self.count, self._arrived = self.count + len(stamps), now
            if self._inlet.info.name == MARKERS:
                latest = (decode(text.decode(errors="replace"), 0.0) for text in values[::-1, 0])
                self.seq = max(self.seq, next((marker.seq for marker in latest if marker), -1))
        self._counts.append((now, self.count))
        if now >= self._offset_due and math.isfinite(offset := self._inlet.offset()):
            self._writer.clock_offset(self._number, lsl_now - offset, offset)
            self._offset_due = now + _OFFSET_EVERY_S

    def health(self, now: float) -> tuple[float, float]:
        then, count = self._counts[0]
        return now - self._arrived, (self.count - count) / max(now - then, 1e-3)


def _record(parent: Parent) -> None:
    settings, lsl = parent.settings, Lsl(**parent.settings["lsl"])
    configure(lsl, _LOOK_EVERY_S)
    directory = Directory()
    inlets = [directory.open(uid, own_clock) for uid, own_clock in settings["devices"].values()]
    inlets += [directory.open(uid) for uid in settings["task"]]
    try:
        writer = XdfWriter(Path(settings["path"]))
        try:
            _copy_until_told(parent, writer, inlets, _watch(directory, lsl, inlets, writer, parent.gone))
        finally:
            writer.close()
    except OSError as error:
        raise OculabError(
            f"The recorder cannot write {settings['path']}: {error.strerror}. Free some disk space."
        ) from None


def _copy_until_told(parent: Parent, writer: XdfWriter, inlets: list[Inlet], newcomers: deque[Inlet]) -> None:
    clock = library().local_clock
    tracks = [_Track(inlet, writer) for inlet in inlets]
    devices = dict(zip(parent.settings["devices"], tracks, strict=False))
    beat, last = 0, False
    while not last:
        last = parent.gone.wait(_WRITE_EVERY_S)
        while newcomers:
            tracks.append(_Track(newcomers.popleft(), writer))
        now = time.monotonic()
        for track in tracks:
            track.copy(now, clock())
        if (beat := beat + 1) % _BOUNDARY_ROUNDS == 0:
            writer.boundary()
        parent.send(
            beat=beat,
            seq=max(track.seq for track in tracks),
            receiving=all(track.count for track in devices.values()),
            health={role: track.health(now) for role, track in devices.items()},
        )


def _watch(
    directory: Directory, lsl: Lsl, inlets: list[Inlet], writer: XdfWriter, gone: threading.Event
) -> deque[Inlet]:
    """The slow jobs, off the writing thread: syncing the disk, and opening streams that appear later."""
    newcomers: deque[Inlet] = deque()
    known = {inlet.info.uid for inlet in inlets}
    # A decoder's source id begins with the uid of the EEG that it reads, so another room's is left alone.
    sources = tuple(known)
    identities: set[tuple[str, str]] = set()

    def wanted(info: StreamInfo) -> bool:
        decoded = info.name.startswith(DECODED_PREFIX) and info.source_id.startswith(sources)
        recovered = bool(info.source_id) and (info.name, info.source_id) in identities  # liblsl reconnects it
        return not (info.uid in known or recovered) and (decoded or any(m.fits(info) for m in lsl.also_record))

    def work() -> None:
        while not gone.wait(_SYNC_EVERY_S):
            with suppress(OSError, ValueError):
                writer.sync()
            for info in filter(wanted, directory.streams()):
                known.add(info.uid)
                identities.add((info.name, info.source_id))
                with suppress(OculabError):
                    newcomers.append(directory.open(info.uid))

    threading.Thread(target=work, daemon=True).start()
    return newcomers


if __name__ == "__main__":
    serve(_record)
