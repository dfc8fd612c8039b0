"""The amplifier's signals: units, electrodes and mains."""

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


def check_eeg(decoder: EegFormat, probe: Probe, rig: Rig, protocol: BaseProtocol) -> Iterator[Check]:
    sfreq = regular_timing(probe.stamps).sfreq or 1.0
    problem = unit_problem(decoder, decoder.as_recorded(probe.values), sfreq)
    stated = "none stated; microvolts fit the amplitude" if decoder.unit_assumed else "they fit the amplitude"
    if problem:
        yield Check(
            "EEG units", "fail", problem.cause, f"Set eeg.unit to {problem.unit} in the rig, or for counts eeg.scale."
        )
    elif decoder.electrodes:
        yield Check("EEG units", "ok", stated)
        yield from _electrodes(decoder, probe, sfreq, rig.eeg.mains_hz)
    needed = protocol.electrodes(rig.eeg.forehead)
    if missing := [name for name in needed if not _has(name, decoder.ch_names)]:
        fix = "The analysis needs them. Map the stream's labels with eeg.rename, eeg.labels or eeg.forehead."
        yield Check("Electrodes", "warn", f"no {listing(missing)} among {listing(decoder.ch_names)}", fix)


def _electrodes(decoder: EegFormat, probe: Probe, sfreq: float, mains_hz: int) -> Iterator[Check]:
    other_hz = 110 - mains_hz
    volts, meter = decoder.as_recorded(probe.values), Meter(decoder, sfreq, mains_hz)
    levels, other = (each.measure(volts)[..., -WINDOW:] for each in (meter, Meter(decoder, sfreq, other_hz)))
    if not levels.size:
        yield Check("EEG samples", "fail", "too few to judge", "Check that the amplifier's program sends steadily.")
        return
    states, names = judge(levels)[:, 0], np.array(meter.names)
    for name, state in {"Flat": State.FLAT, "Saturated": State.SATURATED, "Noisy": State.NOISY}.items():
        yield judged(f"{name} channels", state not in states, listing(names[states == state]), _FIX)
    hum, loud = float(np.median(levels[HUM])), names[states == State.HUMMING]
    if np.median(other[HUM]) > max(5e-6, 2 * hum):
        yield Check("Mains", "fail", f"the hum is at {other_hz} Hz", f"Set eeg.mains_hz = {other_hz} in the rig.")
        return
    found = f"{hum * 1e6:.1f} µV at {mains_hz} Hz" + (f"; high in {listing(loud)}" if len(loud) else "")
    yield judged("Mains", not len(loud), found, "Check ground and reference, and move power cables away.")


def _has(name: str, ch_names: list[str]) -> bool:
    try:
        find_channel(name, ch_names)
    except OculabError:
        return False
    return True
