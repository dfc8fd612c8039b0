"""The rig's amplifier and tracker on LSL: finding them, sampling them for the checks, and reading gaze."""

import math
import time

import numpy as np

from experiments.checks import PROBE_S, Check, Probe, check_stream
from experiments.lsl.inlet import Directory, Inlet
from experiments.wiring import GazeSample
from protocols.devices import eeg_profile, gaze_profile
from protocols.errors import OculabError
from protocols.gaze_format import GazeFormat
from protocols.rig import Eeg, Gaze, Rig
from protocols.streams import StreamInfo, candidates, pick


def lsl_devices(rig: Rig) -> dict[str, Eeg | Gaze]:
    devices: dict[str, Eeg | Gaze] = {"eeg": rig.eeg, "gaze": rig.gaze}
    return {role: device for role, device in devices.items() if device.source == "lsl"}


def has_own_clock(device: Eeg | Gaze, info: StreamInfo) -> bool:
    profile = eeg_profile(device.profile, info) if isinstance(device, Eeg) else gaze_profile(device.profile, info)
    return (device.clock or profile.clock) == "own"


def connect(rig: Rig, source_prefix: str = "") -> tuple[dict[str, Inlet], list[Check]]:
    """An inlet for each device that can be found, and a failed check for each that cannot."""
    directory, devices = Directory(), lsl_devices(rig)

    def ours(streams: list[StreamInfo]) -> list[StreamInfo]:
        return [info for info in streams if info.source_id.startswith(source_prefix)]

    def all_there(streams: list[StreamInfo]) -> bool:
        return all(candidates(role, device.stream, ours(streams)) for role, device in devices.items())

    streams = ours(directory.wait(all_there, rig.lsl.wait_s)) if devices else []
    inlets, failures = {}, []
    for role, device in devices.items():
        try:
            info = pick(role, device.stream, streams)
            inlets[role] = directory.open(info.uid, has_own_clock(device, info))
        except OculabError as error:
            several = len(candidates(role, device.stream, streams)) > 1
            hint = ' Start its LSL program. If that runs on another computer, set lsl.scope = "lab" in the rig.'
            name = "EEG stream" if role == "eeg" else "Gaze stream"
            failures.append(
                Check(name, "stop", "ambiguous" if several else "not found", f"{error}{hint * (not several)}")
            )
    return inlets, failures


def check_devices(inlets: dict[str, Inlet], rig: Rig, task: str = "") -> list[Check]:
    pieces = {role: [inlet.pull()] for role, inlet in inlets.items()}
    deadline = time.monotonic() + PROBE_S * bool(inlets)
    while time.monotonic() < deadline:
        time.sleep(0.01)
        for role, inlet in inlets.items():
            pieces[role].append(inlet.pull())
    checks = []
    for role, inlet in inlets.items():
        stamps, values = (np.concatenate(part) for part in zip(*pieces[role], strict=True))
        checks += check_stream(
            role, Probe(inlet.info, stamps, values, inlet.arrival_offset - inlet.offset()), rig, task
        )
    return checks


class LslGaze:
    """The newest gaze sample, without waiting."""

    def __init__(self, inlet: Inlet, rig: Rig) -> None:
        self._inlet, self._format = inlet, GazeFormat(inlet.info, rig.gaze, rig.screen)
        self._latest: GazeSample = (math.nan, math.nan, math.nan)

    def __call__(self) -> GazeSample:
        stamps, values = self._inlet.pull()
        if len(stamps):
            x, y = self._format.to_pixels(values[-1:])[0].tolist()
            self._latest = (float(stamps[-1]) + self._inlet.offset(), x, y)
        return self._latest
