"""Is this lab ready? Judgements on a few seconds of each stream, the display and the disk."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from rich.table import Table
from rich.text import Text

from protocols.channels import PHOTODIODE, find_channel
from protocols.eeg_format import EegFormat
from protocols.errors import OculabError, counted, listing
from protocols.gaze_format import GazeFormat
from protocols.rig import Rig
from protocols.screen import Screen
from protocols.streams import StreamInfo
from protocols.xdf.timing import regular_timing

PROBE_S = 3.0
_RATE_TOLERANCE = {"EEG": 0.02, "Gaze": 0.1}
_MAX_CLOCK_ERROR_S = 0.5
_FLAT_V, _NOISY_V, _MAINS_V = 1e-8, 60e-6, 50e-6

Status = Literal["ok", "warn", "fail", "stop"]
"""`fail` can be overridden. With `stop` there is nothing to record or no way to read it."""


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    found: str
    fix: str = ""


@dataclass(frozen=True)
class Probe:
    info: StreamInfo
    stamps: np.ndarray
    values: np.ndarray
    clock_error_s: float
    """How old the newest stamp is on arrival, after LSL's clock correction."""


def _judge(name: str, good: bool, found: str, fix: str, otherwise: Status = "fail") -> Check:
    return Check(name, "ok", found) if good else Check(name, otherwise, found, fix)


def check_stream(role: str, probe: Probe, rig: Rig, task: str = "") -> list[Check]:
    name, info = {"eeg": "EEG", "gaze": "Gaze"}[role], probe.info
    try:
        decoder = EegFormat(info, rig.eeg) if role == "eeg" else GazeFormat(info, rig.gaze, rig.screen)
    except OculabError as error:
        return [Check(f"{name} stream", "stop", f"'{info.name}' cannot be read", str(error))]
    if len(probe.stamps) < 10:
        fix = "Start the acquisition in the device's program."
        return [Check(f"{name} stream", "stop", f"'{info.name}' is visible but sends no samples", fix)]
    source = f"'{info.name}' on {info.hostname or 'this machine'}, {len(info.channels)} channels"
    error_s = probe.clock_error_s
    checks = [
        Check(f"{name} stream", "ok", source + (", SIMULATED" if info.simulated else "")),
        _rate(name, probe, decoder.true_rate),
        _judge(
            f"{name} clock",
            decoder.own_clock or abs(error_s) < _MAX_CLOCK_ERROR_S,
            "its own; timed by arrival" if decoder.own_clock else f"stamps are {error_s:.3f} s old on arrival",
            f'The stamps are not on the LSL clock. Switch its program to LSL time, or set {role}.clock = "own".',
        ),
    ]
    if isinstance(decoder, EegFormat):
        return [*checks, *_eeg_signals(decoder, probe, rig, task)]
    return [*checks, *_gaze_signals(decoder.to_pixels(probe.values), rig.screen)]


def _rate(name: str, probe: Probe, nominal_is_true: bool) -> Check:
    timing, nominal = regular_timing(probe.stamps), probe.info.sfreq
    found = f"{timing.sfreq:.1f} Hz, nominal {nominal:g}"
    if name == "EEG" and timing.gaps:
        fix = "Samples are being lost. Use a cable, and close other programs on the amplifier's computer."
        return Check("EEG rate", "warn", f"{found}; {counted(len(timing.gaps), 'gap')}", fix)
    good = not (nominal and nominal_is_true) or abs(timing.sfreq / nominal - 1) < _RATE_TOLERANCE[name]
    fix = "Set the same rate in the device and in its LSL program."
    return _judge(f"{name} rate", good, found, fix, "fail" if name == "EEG" else "warn")


def _eeg_signals(decoder: EegFormat, probe: Probe, rig: Rig, task: str) -> Iterator[Check]:
    volts = decoder.to_volts(probe.values)
    problem = decoder.amplitude_problem(volts)
    stated = "none stated; microvolts fit the amplitude" if decoder.unit_assumed else "they fit the amplitude"
    yield _judge("EEG units", not problem, problem or stated, "Set eeg.unit, and eeg.scale for counts, in the rig.")
    rows = [row for row, kind in enumerate(decoder.kinds) if kind != "misc"]
    if rows and not problem:
        names, data = np.array(decoder.ch_names)[rows], np.nan_to_num(volts[rows])
        sfreq = regular_timing(probe.stamps).sfreq or 1.0
        frequencies = np.fft.rfftfreq(data.shape[1], 1 / sfreq)
        taper = np.hanning(data.shape[1])
        power = np.abs(np.fft.rfft((data - data.mean(axis=1, keepdims=True)) * taper)) ** 2
        power *= 2 / (data.shape[1] * (taper**2).sum())
        hum = {hz: np.sqrt(power[:, np.abs(frequencies - hz) < 1.5].sum(axis=1)) for hz in (50, 60)}
        # Above 15 Hz, so that blinks and eye movements do not count as noise.
        noise = np.sqrt(power[:, (frequencies > 15) & (frequencies < 45)].sum(axis=1))
        flat = names[decoder.flat(probe.values)[rows] | (noise < _FLAT_V)]
        noisy = names[noise > min(_NOISY_V, max(15e-6, 8 * float(np.median(noise))))]
        fix = "Connect or re-gel them, or list them in eeg.ignore."
        yield _judge("Flat channels", not len(flat), listing(flat), fix)
        yield _judge("Noisy channels", not len(noisy), listing(noisy), fix)
        yield _mains(names, hum, rig.eeg.mains_hz)
    fix = "Without it, events are placed at the flip, some 10 to 20 ms early. Name it in eeg.photodiode."
    lit = PHOTODIODE in decoder.ch_names
    yield _judge("Photodiode", lit, "has a channel" if lit else "has no channel", fix, "warn")
    needed = {"imitation": rig.eeg.forehead, "balls": ("POz",)}.get(task, ())
    if missing := [name for name in needed if not _has(name, decoder.ch_names)]:
        fix = "The analysis needs them. Map the stream's labels with eeg.rename, eeg.labels or eeg.forehead."
        yield Check("Electrodes", "warn", f"no {listing(missing)} among {listing(decoder.ch_names)}", fix)


def _has(name: str, ch_names: list[str]) -> bool:
    try:
        find_channel(name, ch_names)
    except OculabError:
        return False
    return True


def _mains(names: np.ndarray, hum: dict[int, np.ndarray], mains_hz: int) -> Check:
    other = 110 - mains_hz
    if np.median(hum[other]) > max(5e-6, 4 * np.median(hum[mains_hz])):
        return Check("Mains", "fail", f"the hum is at {other} Hz", f"Set eeg.mains_hz = {other} in the rig.")
    loud = names[hum[mains_hz] > _MAINS_V]
    found = f"{np.median(hum[mains_hz]) * 1e6:.1f} µV at {mains_hz} Hz" + (
        f"; high in {listing(loud)}" * bool(len(loud))
    )
    return _judge("Mains", not len(loud), found, "Check ground and reference, and move power cables away.")


def _gaze_signals(xy: np.ndarray, screen: Screen) -> Iterator[Check]:
    valid = xy[~np.isnan(xy[:, 0])]
    fix = "Ask the participant to look at the screen, and adjust the tracker until it sees both eyes."
    yield _judge("Gaze validity", len(valid) >= 0.5 * len(xy), f"{len(valid) / len(xy):.0%} valid", fix)
    if len(valid):
        half = np.array([screen.width_px, screen.height_px]) / 2
        inside = float((np.abs(valid) <= 1.2 * half).all(axis=1).mean())
        cornered = (np.abs(np.abs(valid) - half) < 0.04 * half).all()
        found = "stuck in a corner" if cornered else f"{inside:.0%} on the screen"
        fix = "If they are looking at the screen, the unit is wrong: set gaze.profile or gaze.layout."
        yield _judge("Gaze units", inside >= 0.5 and not cornered, found, fix)


def check_display(intervals: np.ndarray, size: tuple[int, int], screen: Screen, strict: bool) -> list[Check]:
    """With a simulated participant or the mouse, nothing depends on the display, so it only warns."""
    failure: Status = "fail" if strict else "warn"
    period = float(np.median(intervals))
    dropped = int((intervals > 1.5 * period).sum())
    return [
        _judge(
            "Screen size",
            size == (screen.width_px, screen.height_px),
            f"{size[0]} x {size[1]} px; the rig says {screen.width_px} x {screen.height_px}",
            "Correct [screen] in the rig, and turn display scaling off.",
            failure,
        ),
        _judge(
            "Refresh rate",
            abs(period * screen.refresh_hz - 1) < 0.03,
            f"{1 / period:.1f} Hz; the rig says {screen.refresh_hz:g}",
            "Correct screen.refresh_hz, and turn vertical sync on in the graphics driver.",
            failure,
        ),
        _judge(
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
    free, need = shutil.disk_usage(existing).free, 100e6 + rate * duration_s
    found = f"{free / 1e9:.1f} GB free, up to {need / 1e9:.1f} GB needed"
    return _judge("Disk space", free > need, found, "Free some space, or record elsewhere with --data.")


def checks_table(checks: list[Check]) -> Table:
    table = Table("Check", "Result", "Found", "Fix")
    styles = {"ok": "green", "warn": "yellow", "fail": "bold red", "stop": "bold red"}
    for check in checks:
        result = Text("FAIL" if check.status in ("fail", "stop") else check.status, styles[check.status])
        table.add_row(check.name, result, Text(check.found), Text(check.fix))
    return table


def require_ready(checks: list[Check], override: bool) -> None:
    failed = [check for check in checks if check.status == "stop" or (check.status == "fail" and not override)]
    if failed:
        lines = "".join(f"\n  {check.name}: {check.found}. {check.fix}" for check in failed)
        hopeless = any(check.status == "stop" for check in failed)
        way_out = "" if hopeless else "\nTo record all the same, add --override-checks; the recording will say so."
        raise OculabError(f"The lab is not ready, and nothing was recorded.{lines}{way_out}")
