"""The rig's amplifier and tracker on LSL: finding them, sampling them for the checks, and reading gaze."""

import math
import time

import numpy as np

from experiments.checks.gaze import FRESHNESS
from experiments.checks.probe import PROBE_S, Probe
from experiments.checks.results import Check
from experiments.checks.streams import NAMES, check_stream
from experiments.lsl.companions import Companions
from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.scope import library, session_id
from experiments.wirings.interfaces import GazeSample
from protocols.errors import OculabError
from protocols.rig.devices import eeg_profile, gaze_profile
from protocols.rig.gaze_format import GazeFormat
from protocols.rig.settings import Eeg, Gaze, Rig
from protocols.rig.streams import StreamInfo, candidates, pick
from protocols.tasks.base import BaseProtocol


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
        own = [info for info in streams if info.source_id.startswith(source_prefix)]
        decoded = [info for info in streams if info not in own and info.source_id.startswith(tuple(s.uid for s in own))]
        return own + decoded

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
            found, hint = ("ambiguous", "") if several else ("not found", _where_else(rig))
            failures.append(Check(f"{NAMES[role]} stream", "stop", found, f"{error}{hint}"))
    return inlets, failures


def _where_else(rig: Rig) -> str:
    if rig.gaze.decoded and not rig.gaze.model:
        return " For decoded gaze, set gaze.model in the rig, or start `oculab live MODEL`."
    wider = ' If that runs on another computer, set lsl.scope = "lab" in the rig.' * (rig.lsl.scope == "machine")
    return (
        f" Start its LSL program.{wider} Only streams with the SessionID '{session_id(rig.lsl)}' are seen; "
        "if its lsl_api.cfg has another, set lsl.session_id."
    )


class Listener:
    """Collects what arrives from now on."""

    def __init__(self, inlet: Inlet) -> None:
        self._inlet, self._clock = inlet, library().local_clock
        inlet.pull()
        self._started = self._now = self._clock()
        self._pieces = [(np.zeros(0), np.zeros((0, len(inlet.info.channels))), np.zeros(0))]

    def listen(self) -> None:
        stamps, values = self._inlet.pull()
        self._now = self._clock()
        if len(stamps):
            self._pieces.append((stamps, values, np.full(len(stamps), self._now)))

    def probe(self) -> Probe:
        stamps, values, arrivals = map(np.concatenate, zip(*self._pieces, strict=True))
        return Probe(self._inlet.info, stamps + self._inlet.correction(), values, arrivals, (self._started, self._now))


def check_devices(inlets: dict[str, Inlet], rig: Rig, protocol: BaseProtocol) -> list[Check]:
    listeners = {role: Listener(inlet) for role, inlet in inlets.items()}

    def listen(seconds: float) -> list[Check]:
        deadline = time.monotonic() + seconds * bool(inlets)
        while time.monotonic() < deadline:
            time.sleep(0.005)
            for listener in listeners.values():
                listener.listen()
        return [check for role, each in listeners.items() for check in check_stream(role, each.probe(), rig, protocol)]

    checks = listen(PROBE_S)
    # One hiccup of the computer fills much of so short a probe. A longer one, which still holds it, tells.
    return listen(3 * PROBE_S) if any((check.name, check.status) == (FRESHNESS, "fail") for check in checks) else checks


def check_companions(inlets: dict[str, Inlet], rig: Rig) -> list[Check]:
    def all_there(streams: list[StreamInfo]) -> bool:
        return all(any(map(match.fits, streams)) for match in rig.lsl.also_record)

    if not (inlets or rig.lsl.also_record):
        return []
    return Companions(rig.lsl.also_record, list(inlets.values())).check(Directory().wait(all_there, PROBE_S))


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
