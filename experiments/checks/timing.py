"""The links between the screen and the amplifier: the photodiode, and the trigger box."""

import numpy as np

from experiments.checks.probe import Probe
from experiments.checks.results import Check, judged
from protocols.rig.channels import PHOTODIODE
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.signals.light import DELAY_RANGE_S, find_edges, light_delays
from protocols.xdf.timing import regular_timing

FLASHES_S = np.cumsum([0.35, 0.2, 0.25, 0.2, 0.3, 0.2, 0.25, 0.35, 0.2, 0.3])
"""When the patch changes in the check, to white first. Unevenly, so that no flicker can pass for it."""
_NAME = "Photodiode"
_TAPE = "Tape it over the square in the screen's {} corner, and check its cable."


def without_flashes(layout: EegFormat, rig: Rig) -> Check | None:
    """The result where there is nothing to flash, or nothing to see it."""
    if PHOTODIODE not in layout.ch_names:
        fix = "Without it, events are placed at the flip, some 10 to 20 ms early. Name it in eeg.photodiode."
        return Check(_NAME, "warn", "has no channel", fix)
    if not rig.patch.size_px:
        return Check(
            _NAME, "warn", "has no patch to see", "Set patch.size_px in the rig, or events are timed by flips."
        )
    return None


def covers(probe: Probe, layout: EegFormat, flips: np.ndarray) -> bool:
    """Whether the samples of all the flashes have come."""
    if len(probe.stamps) < 10:
        return False
    times = probe.times(layout.own_clock)
    return times[0] < flips[0] and times[-1] > flips[-1] + DELAY_RANGE_S[1] and np.diff(times).max() < 0.5


def check_flashes(probe: Probe, layout: EegFormat, flips: np.ndarray, rig: Rig) -> Check:
    """By the very steps that will time the events in the analysis."""
    if not covers(probe, layout, flips):
        return Check(_NAME, "fail", "the EEG has no samples from the time of the flashes", "See to the EEG's stream.")
    timing = regular_timing(probe.times(layout.own_clock))
    values = np.nan_to_num(layout.as_recorded(probe.values)[layout.ch_names.index(PHOTODIODE)])
    edges = find_edges(values, timing.times, timing.sfreq, len(flips))
    delays = 1000 * light_delays(edges, flips, np.arange(len(flips)) % 2 == 0)
    delays = delays[np.isfinite(delays)]
    found = f"saw {len(delays)} of {len(flips)} flashes"
    if len(edges.times) > 3 * len(flips):
        return Check(_NAME, "fail", "flickers, whatever the patch does", _TAPE.format(rig.patch.corner))
    if len(delays) < 0.8 * len(flips):
        fix = f"{_TAPE.format(rig.patch.corner)} If there is none, list its channel in eeg.ignore."
        return Check(_NAME, "fail", found, fix)
    return Check(_NAME, "ok", f"{found}; delay {np.median(delays):.1f} ms, jitter {delays.std():.1f} ms")


def questions(rig: Rig) -> dict[str, str]:
    """What the experimenter is asked where the vendor's program records the EEG, by the check's name."""
    asked = {_NAME: "Does the photodiode's channel follow the flashing square?"} if rig.patch.size_px else {}
    return asked | ({"Triggers": "Do the codes 1, 2, 4, 8, 16, 32 and 64 arrive?"} if rig.triggers.port else {})


def check_answers(confirmed: dict[str, bool], rig: Rig) -> list[Check]:
    """The vendor's file can be aligned as long as one link works."""
    if not confirmed:
        return [
            Check("Alignment", "fail", "no patch and no triggers", "Set patch.size_px or triggers.port in the rig.")
        ]
    fixes = {_NAME: _TAPE.format(rig.patch.corner), "Triggers": "Check the cable, and raise triggers.pulse_s."}
    return [
        judged(
            name,
            seen,
            "the experimenter saw it in the amplifier's program" if seen else "not confirmed by the experimenter",
            fixes[name] + ("" if any(confirmed.values()) else " Nothing else can align the vendor's file."),
            "warn" if any(confirmed.values()) else "fail",
        )
        for name, seen in confirmed.items()
    ]


def check_pulse(rig: Rig, sfreq: float) -> Check:
    pulse_s = rig.triggers.pulse_s
    found = f"{rig.triggers.port} is open; pulses of {1000 * pulse_s:g} ms"
    fix = f"The amplifier can miss so short a pulse. Set triggers.pulse_s = {2 / (sfreq or 1):.3g}."
    return judged("Trigger port", not sfreq or pulse_s * sfreq >= 2, found, fix, "warn")
