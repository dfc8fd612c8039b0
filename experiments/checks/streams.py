"""A few seconds of a device's stream: can it be read, and are its rate and clock what they claim?"""

from experiments.checks.eeg import check_eeg
from experiments.checks.gaze import check_gaze
from experiments.checks.probe import Probe
from experiments.checks.results import Check, judged
from protocols.errors import OculabError, counted
from protocols.rig.eeg_format import EegFormat
from protocols.rig.gaze_format import GazeFormat
from protocols.rig.settings import Rig
from protocols.tasks.base import BaseProtocol
from protocols.xdf.timing import regular_timing

NAMES = {"eeg": "EEG", "gaze": "Gaze"}
_RATE_TOLERANCE = {"EEG": 0.02, "Gaze": 0.1}
_MAX_CLOCK_ERROR_S = 0.5


def check_stream(role: str, probe: Probe, rig: Rig, protocol: BaseProtocol) -> list[Check]:
    name, info = NAMES[role], probe.info
    try:
        decoder = EegFormat(info, rig.eeg) if role == "eeg" else GazeFormat(info, rig.gaze, rig.screen)
    except OculabError as error:
        return [Check(f"{name} stream", "stop", f"'{info.name}' cannot be read", str(error))]
    if len(probe.stamps) < 10:
        fix = "Start the acquisition in the device's program."
        return [Check(f"{name} stream", "stop", f"'{info.name}' is visible but sends no samples", fix)]
    source = f"'{info.name}' on {info.hostname or 'this machine'}, {len(info.channels)} channels"
    error_s = probe.least_age_s
    checks = [
        Check(f"{name} stream", "ok", source + (", SIMULATED" if info.simulated else "")),
        _rate(name, probe, decoder.true_rate),
        judged(
            f"{name} clock",
            decoder.own_clock or abs(error_s) < _MAX_CLOCK_ERROR_S,
            "its own; timed by arrival" if decoder.own_clock else f"stamps are {error_s:.3f} s old on arrival",
            f'The stamps are not on the LSL clock. Switch its program to LSL time, or set {role}.clock = "own".',
        ),
    ]
    if isinstance(decoder, EegFormat):
        return [*checks, *check_eeg(decoder, probe, rig, protocol)]
    return [*checks, *check_gaze(decoder, probe, rig, protocol)]


def _rate(name: str, probe: Probe, nominal_is_true: bool) -> Check:
    timing, nominal = regular_timing(probe.stamps), probe.info.sfreq
    found = f"{timing.sfreq:.1f} Hz, nominal {nominal:g}"
    if name == "EEG" and timing.gaps:
        fix = "Samples are being lost. Use a cable, and close other programs on the amplifier's computer."
        return Check("EEG rate", "warn", f"{found}; {counted(len(timing.gaps), 'gap')}", fix)
    good = not (nominal and nominal_is_true) or abs(timing.sfreq / nominal - 1) < _RATE_TOLERANCE[name]
    fix = "Set the same rate in the device and in its LSL program."
    return judged(f"{name} rate", good, found, fix, "fail" if name == "EEG" else "warn")
