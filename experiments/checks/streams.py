"""Checking that a device's stream can be read, and that its rate and its clock are what it claims."""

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
_RATE_TOLERANCE = {"EEG": 0.02, "Gaze": 0.1}  # These are shares of the nominal rate.
_MAX_CLOCK_ERROR_S = 0.5
_MIN_SAMPLES = 10


def check_stream(role: str, probe: Probe, rig: Rig, protocol: BaseProtocol) -> list[Check]:
    """Run all checks on the stream of "eeg" or "gaze". The first result says whether it can be read at all."""
    name = NAMES[role]
    info = probe.info
    try:
        layout = EegFormat(info, rig.eeg) if role == "eeg" else GazeFormat(info, rig.gaze, rig.screen)
    except OculabError as error:
        return [Check(f"{name} stream", "stop", f"'{info.name}' cannot be read", str(error))]
    if len(probe.stamps) < _MIN_SAMPLES:
        fix = "Start the acquisition in the device's program."
        return [Check(f"{name} stream", "stop", f"'{info.name}' is visible but sends no samples", fix)]
    source = f"'{info.name}' on {info.hostname or 'this machine'}, {len(info.channels)} channels"
    if info.simulated:
        source += ", SIMULATED"
    checks = [
        Check(f"{name} stream", "ok", source),
        _rate(name, probe, layout.true_rate),
        _clock(role, probe, layout.own_clock),
    ]
    if isinstance(layout, EegFormat):
        checks.extend(check_eeg(layout, probe, rig, protocol))
    else:
        checks.extend(check_gaze(layout, probe, rig, protocol))
    return checks


def _clock(role: str, probe: Probe, own_clock: bool) -> Check:
    name = f"{NAMES[role]} clock"
    if own_clock:
        return Check(name, "ok", "its own; timed by arrival")
    age_s = probe.least_age_s
    fix = f'The stamps are not on the LSL clock. Switch its program to LSL time, or set {role}.clock = "own".'
    return judged(name, abs(age_s) < _MAX_CLOCK_ERROR_S, f"stamps are {age_s:.3f} s old on arrival", fix)


def _rate(name: str, probe: Probe, nominal_is_true: bool) -> Check:
    """Compare the measured rate with the nominal one, unless the connector is known to state a wrong one."""
    timing = regular_timing(probe.stamps)
    nominal_hz = probe.info.sfreq
    found = f"{timing.sfreq:.1f} Hz, nominal {nominal_hz:g}"
    if name == "EEG" and timing.gaps:
        fix = "Samples are being lost. Use a cable, and close other programs on the amplifier's computer."
        return Check("EEG rate", "warn", f"{found}; {counted(len(timing.gaps), 'gap')}", fix)
    comparable = nominal_hz and nominal_is_true
    good = not comparable or abs(timing.sfreq / nominal_hz - 1) < _RATE_TOLERANCE[name]
    fix = "Set the same rate in the device and in its LSL program."
    return judged(f"{name} rate", good, found, fix, "fail" if name == "EEG" else "warn")
