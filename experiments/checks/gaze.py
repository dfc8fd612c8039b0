"""The tracker's samples, as the frames of a task will get them."""

from collections.abc import Iterator

import numpy as np

from experiments.checks.probe import Probe
from experiments.checks.results import Check, judged
from protocols.rig.gaze_format import GazeFormat
from protocols.rig.settings import Rig
from protocols.tasks.base import BaseProtocol

FRESHNESS = "Gaze freshness"
_FRESH_SHARE = 0.8
_SETTLE_S = 0.3


def check_gaze(decoder: GazeFormat, probe: Probe, rig: Rig, protocol: BaseProtocol) -> Iterator[Check]:
    yield _freshness(probe, decoder.own_clock, rig, protocol)
    xy = decoder.to_pixels(probe.values)
    valid = xy[~np.isnan(xy[:, 0])]
    fix = "Ask the participant to look at the screen, and adjust the tracker until it sees both eyes."
    yield judged("Gaze validity", len(valid) >= 0.5 * len(xy), f"{len(valid) / len(xy):.0%} valid", fix)
    if len(valid):
        half = np.array([rig.screen.width_px, rig.screen.height_px]) / 2
        inside = float((np.abs(valid) <= 1.2 * half).all(axis=1).mean())
        cornered = (np.abs(np.abs(valid) - half) < 0.04 * half).all()
        found = "stuck in a corner" if cornered else f"{inside:.0%} on the screen"
        fix = "If they are looking at the screen, the unit is wrong: set gaze.profile or gaze.layout."
        yield judged("Gaze units", inside >= 0.5 and not cornered, found, fix)
    if rig.gaze.known_latency_s(probe.info) is None:
        source = "assumed; a pilot's report measures it for gaze.latency_s"
    else:
        source = "from the tracker's profile" if rig.gaze.given_latency_s is None else "from the rig"
    yield Check("Gaze latency", "ok", f"{1000 * rig.gaze.for_stream(probe.info).latency_s:.0f} ms, {source}")


def _freshness(probe: Probe, own_clock: bool, rig: Rig, protocol: BaseProtocol) -> Check:
    frames = np.arange(probe.span[0] + _SETTLE_S, probe.span[1], 1 / rig.screen.refresh_hz)
    newest = probe.arrivals.searchsorted(frames, "right") - 1
    ages = np.where(newest < 0, np.inf, frames - probe.times(own_clock)[newest])
    share, late_s = float(np.mean(ages <= protocol.stale_s)), 0.0 if own_clock else probe.least_age_s
    if late_s > protocol.stale_s / 2:
        fix = (
            f"Even the freshest sample is {late_s:.2f} s old on arrival. If the tracker is that slow, set "
            f'gaze.clock = "own", and add {late_s:.2f} to gaze.latency_s.'
        )
    else:
        fix = "Samples come in bursts or too seldom. Lower the chunk size in the tracker's program, and use a cable."
    found = f"{share:.0%} of frames have a sample from the last {1000 * protocol.stale_s:.0f} ms"
    return judged(FRESHNESS, share >= _FRESH_SHARE, found, fix, "fail" if protocol.uses_gaze else "warn")
