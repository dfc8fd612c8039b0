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
    """Return the settings of the devices that send to LSL, by their role."""
    devices: dict[str, Eeg | Gaze] = {"eeg": rig.eeg, "gaze": rig.gaze}
    return {role: device for role, device in devices.items() if device.source == "lsl"}


def has_own_clock(device: Eeg | Gaze, info: StreamInfo) -> bool:
    """Return whether the rig, or else the device's profile, says that its stamps are not on the LSL clock."""
    profile = eeg_profile(device.profile, info) if isinstance(device, Eeg) else gaze_profile(device.profile, info)
    return (device.clock or profile.clock) == "own"


def connect(rig: Rig, source_prefix: str = "") -> tuple[dict[str, Inlet], list[Check]]:
    """Return an inlet for each device that can be found, and a failed check for each that cannot.

    Only streams whose source id starts with `source_prefix` count, and those that decoders make from them.
    """
    directory = Directory()
    devices = lsl_devices(rig)

    def ours(streams: list[StreamInfo]) -> list[StreamInfo]:
        own = [info for info in streams if info.source_id.startswith(source_prefix)]
        own_uids = tuple(info.uid for info in own)
        decoded = [info for info in streams if info not in own and info.source_id.startswith(own_uids)]
        return own + decoded

    def all_there(streams: list[StreamInfo]) -> bool:
        return all(candidates(role, device.stream, ours(streams)) for role, device in devices.items())

    streams = ours(directory.wait(all_there, rig.lsl.wait_s)) if devices else []
    inlets = {}
    failures = []
    for role, device in devices.items():
        try:
            info = pick(role, device.stream, streams)
            inlets[role] = directory.open(info.uid, has_own_clock(device, info))
        except OculabError as error:
            name = f"{NAMES[role]} stream"
            if len(candidates(role, device.stream, streams)) > 1:
                failures.append(Check(name, "stop", "ambiguous", str(error)))
            else:
                failures.append(Check(name, "stop", "not found", f"{error} {_advice_if_not_found(rig)}"))
    return inlets, failures


def _advice_if_not_found(rig: Rig) -> str:
    if rig.gaze.decoded and not rig.gaze.model:
        return "For decoded gaze, set gaze.model in the rig, or start `oculab live MODEL`."
    sentences = ["Start its LSL program."]
    if rig.lsl.scope == "machine":
        sentences.append('If that runs on another computer, set lsl.scope = "lab" in the rig.')
    sentences.append(
        f"Only streams with the SessionID '{session_id(rig.lsl)}' are seen; "
        "if its lsl_api.cfg has another, set lsl.session_id."
    )
    return " ".join(sentences)


class Listener:
    """Collects what arrives on an inlet from now on, for a `Probe`."""

    def __init__(self, inlet: Inlet) -> None:
        self._inlet = inlet
        self._clock = library().local_clock
        inlet.pull()  # Earlier samples are dropped, since their arrival is unknown.
        self._started = self._clock()
        self._now = self._started
        self._stamps = [np.zeros(0)]
        self._values = [np.zeros((0, len(inlet.info.channels)))]
        self._arrivals = [np.zeros(0)]

    def listen(self) -> None:
        """Take the new samples. Call this often, since the time of the call counts as their arrival."""
        stamps, values = self._inlet.pull()
        self._now = self._clock()
        if len(stamps):
            self._stamps.append(stamps)
            self._values.append(values)
            self._arrivals.append(np.full(len(stamps), self._now))

    def probe(self) -> Probe:
        stamps = np.concatenate(self._stamps) + self._inlet.correction()
        values = np.concatenate(self._values)
        arrivals = np.concatenate(self._arrivals)
        return Probe(self._inlet.info, stamps, values, arrivals, (self._started, self._now))


def check_devices(inlets: dict[str, Inlet], rig: Rig, protocol: BaseProtocol) -> list[Check]:
    """Listen to the devices for a few seconds, and check their streams."""
    if not inlets:
        return []
    listeners = {role: Listener(inlet) for role, inlet in inlets.items()}

    def listen_and_check(seconds: float) -> list[Check]:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(0.005)
            for listener in listeners.values():
                listener.listen()
        checks = []
        for role, listener in listeners.items():
            checks += check_stream(role, listener.probe(), rig, protocol)
        return checks

    checks = listen_and_check(PROBE_S)
    if any(check.name == FRESHNESS and check.status == "fail" for check in checks):
        # One hiccup of the computer fills much of so short a probe. A longer probe, which still holds it, decides.
        return listen_and_check(3 * PROBE_S)
    return checks


def check_companions(inlets: dict[str, Inlet], rig: Rig) -> list[Check]:
    """Report which further streams will be recorded, and which entries of `lsl.also_record` fit none."""

    def all_there(streams: list[StreamInfo]) -> bool:
        return all(any(map(match.fits, streams)) for match in rig.lsl.also_record)

    if not (inlets or rig.lsl.also_record):
        return []
    streams = Directory().wait(all_there, PROBE_S)
    return Companions(rig.lsl.also_record, list(inlets.values())).check(streams)


class LslGaze:
    """When called, it returns the time, x and y of the newest gaze sample, without waiting."""

    def __init__(self, inlet: Inlet, rig: Rig) -> None:
        self._inlet = inlet
        self._format = GazeFormat(inlet.info, rig.gaze, rig.screen)
        self._latest: GazeSample = (math.nan, math.nan, math.nan)

    def __call__(self) -> GazeSample:
        stamps, values = self._inlet.pull()
        if len(stamps):
            x, y = self._format.to_pixels(values[-1:])[0].tolist()
            self._latest = (float(stamps[-1]) + self._inlet.offset(), x, y)
        return self._latest
