"""Checking the amplifier's signals: their unit, the electrodes and mains hum."""

from collections.abc import Iterator

import numpy as np

from experiments.checks.probe import Probe
from experiments.checks.results import Check, judged
from protocols.errors import OculabError, listing
from protocols.rig.channels import find_channel
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.signals.amplitude import unit_problem
from protocols.signals.electrodes import HUM, WINDOW, Meter, State, judge
from protocols.tasks.base import BaseProtocol
from protocols.xdf.timing import regular_timing

_FIX = "Connect or re-gel them, or list them in eeg.ignore."
_MIN_OTHER_HUM_V = 5e-6  # Weaker hum at the other mains frequency does not show that the rig names the wrong one.


def check_eeg(layout: EegFormat, probe: Probe, rig: Rig, protocol: BaseProtocol) -> Iterator[Check]:
    """Check the unit, then the electrodes' signals, and then that the analysis will find the channels that it needs."""
    sfreq = regular_timing(probe.stamps).sfreq or 1.0
    problem = unit_problem(layout, layout.as_recorded(probe.values), sfreq)
    if problem:
        fix = f"Set eeg.unit to {problem.unit} in the rig, or for counts eeg.scale."
        yield Check("EEG units", "fail", problem.cause, fix)
    elif layout.electrodes:
        found = "none stated; microvolts fit the amplitude" if layout.unit_assumed else "they fit the amplitude"
        yield Check("EEG units", "ok", found)
        yield from _check_electrodes(layout, probe, sfreq, rig.eeg.mains_hz)
    needed = protocol.electrodes(rig.eeg.forehead)
    missing = [name for name in needed if not _has(name, layout.ch_names)]
    if missing:
        fix = "The analysis needs them. Map the stream's labels with eeg.rename, eeg.labels or eeg.forehead."
        yield Check("Electrodes", "warn", f"no {listing(missing)} among {listing(layout.ch_names)}", fix)


def _check_electrodes(layout: EegFormat, probe: Probe, sfreq: float, mains_hz: int) -> Iterator[Check]:
    """Look for flat, saturated, noisy and humming electrodes, and for hum at the other mains frequency."""
    volts = layout.as_recorded(probe.values)
    meter = Meter(layout, sfreq, mains_hz)
    levels = meter.measure(volts)[..., -WINDOW:]
    if not levels.size:
        yield Check("EEG samples", "fail", "too few to judge", "Check that the amplifier's program sends steadily.")
        return
    states = judge(levels)[:, 0]
    names = np.array(meter.names)
    for name, state in {"Flat": State.FLAT, "Saturated": State.SATURATED, "Noisy": State.NOISY}.items():
        yield judged(f"{name} channels", state not in states, listing(names[states == state]), _FIX)

    hum_v = float(np.median(levels[HUM]))
    other_hz = 60 if mains_hz == 50 else 50
    other_levels = Meter(layout, sfreq, other_hz).measure(volts)[..., -WINDOW:]
    if np.median(other_levels[HUM]) > max(_MIN_OTHER_HUM_V, 2 * hum_v):
        yield Check("Mains", "fail", f"the hum is at {other_hz} Hz", f"Set eeg.mains_hz = {other_hz} in the rig.")
        return
    humming = names[states == State.HUMMING]
    found = f"{hum_v * 1e6:.1f} µV at {mains_hz} Hz"
    if len(humming):
        found += f"; high in {listing(humming)}"
    yield judged("Mains", len(humming) == 0, found, "Check ground and reference, and move power cables away.")


def _has(name: str, ch_names: list[str]) -> bool:
    try:
        find_channel(name, ch_names)
    except OculabError:
        return False
    return True
