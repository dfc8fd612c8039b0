"""The display and the disk."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from experiments.checks.results import Check, Status, judged
from protocols.errors import counted
from protocols.rig.screen import Screen
from protocols.rig.streams import StreamInfo


def check_monitor(count: int, screen: Screen) -> Check:
    found = f"number {screen.index}, counted from 0; this computer has {counted(count, 'monitor')}"
    fix = "Switch the participant's monitor on and extend the desktop to it, or correct screen.index in the rig."
    return judged("Monitor", screen.index < count, found, fix)


def check_display(intervals: np.ndarray, size: tuple[int, int], screen: Screen, strict: bool) -> list[Check]:
    """With a simulated participant or the mouse, nothing depends on the display, so it only warns."""
    failure: Status = "fail" if strict else "warn"
    period = float(np.median(intervals))
    dropped = int((intervals > 1.5 * period).sum())
    return [
        judged(
            "Screen size",
            size == (screen.width_px, screen.height_px),
            f"{size[0]} x {size[1]} px; the rig says {screen.width_px} x {screen.height_px}",
            "Set the monitor to its native resolution, and give those pixels under [screen] in the rig.",
            failure,
        ),
        judged(
            "Refresh rate",
            abs(period * screen.refresh_hz - 1) < 0.03,
            f"{1 / period:.1f} Hz; the rig says {screen.refresh_hz:g}",
            "Correct screen.refresh_hz, and turn vertical sync on in the graphics driver.",
            failure,
        ),
        judged(
            "Dropped frames",
            dropped <= 0.03 * len(intervals),
            f"{dropped} of {len(intervals)}",
            "Close other programs, use full screen, and do not mirror displays.",
            failure,
        ),
    ]


def check_disk(folder: Path, streams: list[StreamInfo], duration_s: float) -> Check:
    rate = 20_000 + sum((info.sfreq or 1000) * (9 + 8 * len(info.channels)) for info in streams)
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"oculab")
    except OSError as error:
        found = f"cannot write to {existing}: {error.strerror}"
        return Check("Disk space", "stop", found, "Record to a folder that you may write to, with --data.")
    free, need = shutil.disk_usage(existing).free, 100e6 + rate * duration_s
    found = f"{free / 1e9:.1f} GB free, up to {need / 1e9:.1f} GB needed"
    return judged("Disk space", free > need, found, "Free some space, or record elsewhere with --data.")
