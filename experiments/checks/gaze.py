"""Checking the tracker's samples, as the frames of a task will get them."""

from collections.abc import Iterator

import numpy as np

from experiments.checks.probe import Probe
from experiments.checks.results import Check, judged
from protocols.rig.gaze_format import GazeFormat
from protocols.rig.settings import Rig
from protocols.tasks.base import BaseProtocol

FRESHNESS = "Gaze freshness"
_MIN_FRESH_SHARE = 0.8
_MIN_VALID_SHARE = 0.5
_MIN_ON_SCREEN_SHARE = 0.5
_SETTLE_S = 0.3  # The start of the probe is not judged for freshness.
# These two are shares of the way from the screen's centre to its edge.
_ON_SCREEN_REACH = 1.2
_CORNER_REACH = 0.04


def check_gaze(layout: GazeFormat, probe: Probe, rig: Rig, protocol: BaseProtocol) -> Iterator[Check]:
    """Check that gaze is fresh, valid and on the screen, and report the latency that will be assumed."""
    yield _freshness(probe, layout.own_clock, rig, protocol)
    xy = layout.to_pixels(probe.values)
    valid = xy[~np.isnan(xy[:, 0])]
    fix = "Ask the participant to look at the screen, and adjust the tracker until it sees both eyes."
    yield judged("Gaze validity", len(valid) >= _MIN_VALID_SHARE * len(xy), f"{len(valid) / len(xy):.0%} valid", fix)
    if len(valid):
        yield _units(valid, rig)
    yield _latency(probe, rig)


def _units(xy: np.ndarray, rig: Rig) -> Check:
    """With a wrong unit, gaze lies far off the screen, or shrinks into one corner."""
    half_screen = np.array([rig.screen.width_px, rig.screen.height_px]) / 2
    on_screen = (np.abs(xy) <= _ON_SCREEN_REACH * half_screen).all(axis=1)
    share = float(on_screen.mean())
    from_corner = np.abs(np.abs(xy) - half_screen)
    cornered = (from_corner < _CORNER_REACH * half_screen).all()
    found = "stuck in a corner" if cornered else f"{share:.0%} on the screen"
    fix = "If they are looking at the screen, the unit is wrong: set gaze.profile or gaze.layout."
    return judged("Gaze units", share >= _MIN_ON_SCREEN_SHARE and not cornered, found, fix)


def _latency(probe: Probe, rig: Rig) -> Check:
    if rig.gaze.known_latency_s(probe.info) is None:
        source = "assumed; a pilot's report measures it for gaze.latency_s"
    elif rig.gaze.given_latency_s is None:
        source = "from the tracker's profile"
    else:
        source = "from the rig"
    latency_s = rig.gaze.for_stream(probe.info).latency_s
    return Check("Gaze latency", "ok", f"{1000 * latency_s:.0f} ms, {source}")


def _freshness(probe: Probe, own_clock: bool, rig: Rig, protocol: BaseProtocol) -> Check:
    """Check how many frames would have had a recent sample, had a task run during the probe."""
    start, end = probe.span
    frames = np.arange(start + _SETTLE_S, end, 1 / rig.screen.refresh_hz)
    newest = probe.arrivals.searchsorted(frames, "right") - 1
    ages_s = np.where(newest < 0, np.inf, frames - probe.times(own_clock)[newest])
    share = float(np.mean(ages_s <= protocol.stale_s))
    late_s = 0.0 if own_clock else probe.least_age_s
    if late_s > protocol.stale_s / 2:
        fix = (
            f"Even the freshest sample is {late_s:.2f} s old on arrival. If the tracker is that slow, set "
            f'gaze.clock = "own", and add {late_s:.2f} to gaze.latency_s.'
        )
    else:
        fix = "Samples come in bursts or too seldom. Lower the chunk size in the tracker's program, and use a cable."
    found = f"{share:.0%} of frames have a sample from the last {1000 * protocol.stale_s:.0f} ms"
    return judged(FRESHNESS, share >= _MIN_FRESH_SHARE, found, fix, "fail" if protocol.uses_gaze else "warn")
