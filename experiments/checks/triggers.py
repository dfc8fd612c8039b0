"""Checking the trigger box: its settings, and whether each of its lines reaches an amplifier that streams over LSL."""

from collections.abc import Mapping

from experiments.checks.probe import Probe
from experiments.checks.results import Check
from protocols.errors import listing
from protocols.rig.boxes import BOXES
from protocols.rig.channels import canonical
from protocols.rig.settings import Rig
from protocols.rig.triggers import TEST_CODES
from protocols.signals.light import DELAY_RANGE_S
from protocols.signals.trigger_lines import find_codes, is_called_trigger, name_lines
from protocols.xdf.timing import regular_timing

LINE_GAP_S = 0.5
"""The time from one test code to the next."""
_NAME = "Triggers"
_MIN_PULSE_SAMPLES = 2
# A code counts if it comes within this time of being sent. An amplifier's time stamps are off as much as for light.
_ARRIVAL_S = (DELAY_RANGE_S[0], DELAY_RANGE_S[0] + LINE_GAP_S)

Arrivals = list[tuple[float, str]]
"""The time and the label of each trigger that the amplifier sent."""


def check_pulse(rig: Rig, sfreq: float) -> Check:
    """Check the port's speed, and the pulses' length. An `sfreq` of 0 means that the amplifier's rate is unknown."""
    settings = rig.triggers
    box = BOXES[settings.box]
    pulse_s = box.fixed_pulse_s or settings.pulse_s
    found = f"{settings.port} is open; pulses of {1000 * pulse_s:g} ms"
    fix = ""
    if settings.box != "generic" and settings.baud_rate != box.baud_rate:
        fix = f"This box expects {box.baud_rate} baud. Unless you changed that, remove triggers.baud_rate from the rig."
    elif settings.pulse_s < box.fixed_pulse_s:
        fix = f"Codes could run into each other. Set triggers.pulse_s = {box.fixed_pulse_s:g}."
    elif sfreq and pulse_s * sfreq < _MIN_PULSE_SAMPLES:
        fix = f"The amplifier can miss so short a pulse. Set triggers.pulse_s = {_MIN_PULSE_SAMPLES / sfreq:.3g}."
        if box.fixed_pulse_s:
            fix += " Switch the box from its pulse mode to its simple mode too."
    return Check("Trigger port", "warn" if fix else "ok", found, fix)


def arrivals_in(probe: Probe, rig: Rig, own_clock: bool) -> Arrivals | None:
    """Return the triggers in an EEG stream's channels, or None if it has no trigger channel."""
    if len(probe.stamps) < 2:
        return None
    timing = regular_timing(probe.times(own_clock))
    named = {canonical(name) for name in rig.eeg.trigger_channels}
    arrivals: Arrivals = []
    has_channel = False
    for column, channel in enumerate(probe.info.channels):
        label = rig.eeg.labels[column] if column < len(rig.eeg.labels) else channel.get("label", "")
        is_named = canonical(label) in named
        if (named and not is_named) or label in rig.eeg.ignore:
            continue
        channel = channel | {"label": label}
        codes = find_codes(channel, probe.values[:, column], timing.sfreq, is_named)
        has_channel |= bool(codes) or is_named or is_called_trigger(channel)
        arrivals += [(float(timing.times[sample]), str(code)) for sample, code in codes.onsets] if codes else []
    return arrivals if has_channel else None


def match_arrivals(sent_at: Mapping[int, float], arrivals: Arrivals) -> dict[int, str]:
    """Return the label under which each code arrived. A code that did not arrive is left out."""
    came = {}
    for code, sent in sent_at.items():
        near = [label for time, label in arrivals if _ARRIVAL_S[0] < time - sent < _ARRIVAL_S[1]]
        if near:
            came[code] = next((label for label in near if _is_unchanged(code, label)), near[0])
    return came


def _is_unchanged(code: int, label: str) -> bool:
    return label.lstrip("S ") == str(code)


def check_lines(came: Mapping[int, str] | None) -> Check:
    """Judge the labels under which `TEST_CODES` arrived. `came` is None if the amplifier streams no triggers."""
    if came is None:
        fix = "If it should, name its channel in eeg.trigger_channels. Otherwise look at the codes in its own program."
        return Check(_NAME, "warn", "the amplifier sends none over LSL, so their arrival is not checked", fix)
    if not came:
        fix = "Check the cable, and triggers.box. If the box is wired elsewhere, list the channel in eeg.ignore."
        return Check(_NAME, "fail", "no code arrives", fix)
    silent = [line for line, code in enumerate(TEST_CODES, 1) if code not in came]
    if silent:
        fix = "Check the cable, and that the amplifier's program has all inputs switched on."
        return Check(_NAME, "fail", f"nothing arrives on {name_lines(silent)}", fix)
    changed = [f"{code} as {came[code]}" for code in TEST_CODES if not _is_unchanged(code, came[code])]
    if changed:
        fix = "oculab's analysis does not mind, but other programs will see these codes."
        return Check(_NAME, "warn", f"all lines arrive, but {listing(changed)}", fix)
    return Check(_NAME, "ok", f"all {len(came)} lines arrive")
