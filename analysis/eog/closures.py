"""Long closures of the eyes: a step up in VEO that is like the lid's, followed by a step down."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.eog.blinks import Lids
from analysis.eog.hills import Hill
from analysis.eog.ramps import Saccade
from analysis.signals import stretches

_MIN_CLOSURE_S = 0.5
_MAX_CLOSURE_S = 30.0
_LOOKING_SHARE = 0.25  # A sideways saccade of this share of a blink shows that the eyes are open.
_MARGIN_S = 0.15  # The lid counts as moving for this long before a closing and after a reopening.
# A step is sought by comparing the signal this long before and after each sample.
_STEP_REACH_S = 0.2
# That change, and then the change of the median level, must exceed these shares of the typical blink.
_STEP_CANDIDATE_RATIO = 0.5
_MIN_STEP_RATIO = 0.4
# The resting level is the median of this long before a step. A closing starts at most this share of a blink below it.
_REST_S = 3
_MAX_BELOW_REST_RATIO = 0.4


class Step(NamedTuple):
    """A lasting change in the level of VEO."""

    sample: int
    """Where the change is fastest."""
    size: float
    """The change of level, positive upward."""
    time_s: float
    """The time that the change would take at its top speed."""
    from_rest: float
    """The level just before the step, minus the level of the seconds before."""


def is_closing(step: Step, lids: Lids) -> bool:
    """Tell whether a step is the lid closing. An upward saccade is smaller or quicker, or comes back from below."""
    is_large = step.size > lids.size > 0
    is_slow = step.time_s > lids.closing_s
    starts_from_rest = step.from_rest > -_MAX_BELOW_REST_RATIO * lids.size
    return is_large and is_slow and starts_from_rest


def find_steps(smooth: np.ndarray, sfreq: float, lids: Lids, blinks: Sequence[Hill]) -> list[Step]:
    """Find the lasting changes of level in `smoothed` VEO that are large enough to be the lid's, apart from blinks."""
    reach = round(_STEP_REACH_S * sfreq)
    veo = lids.sign * smooth
    if not lids.size or len(veo) <= 2 * reach:
        return []
    change = veo[2 * reach :] - veo[: -2 * reach]
    steps = set()
    for sign in (1, -1):
        for first, last in stretches(sign * change > _STEP_CANDIDATE_RATIO * lids.size):
            start = first + int((sign * change[first:last]).argmax())
            speeds = sign * np.diff(veo[start : start + 2 * reach + 1]) * sfreq
            sample = start + int(speeds.argmax())
            if not 2 * reach <= sample < len(veo) - reach:
                continue
            if any(blink.start - reach / 2 <= sample <= blink.stop + reach / 2 for blink in blinks):
                continue
            level_before = np.median(veo[sample - 2 * reach : sample - reach // 2])
            level_after = np.median(veo[sample + reach // 2 :][: 2 * reach])
            size = float(level_after - level_before)
            if sign * size > _MIN_STEP_RATIO * lids.size:
                resting_level = np.median(veo[max(0, sample - round(_REST_S * sfreq)) : sample])
                time_s = abs(size) / float(speeds.max())
                steps.add(Step(sample, size, time_s, float(level_before - resting_level)))
    return sorted(steps)


def first_sample(event: Step | Hill | Saccade) -> int:
    """Return the sample by which events are put in order."""
    return event.sample if isinstance(event, Step) else event.start


class Closures:
    """Pairs each closing of the eyes with its reopening. Show it all events in the order of time."""

    def __init__(self, lids: Lids, sfreq: float) -> None:
        self._lids = lids
        self._sfreq = sfreq
        self._closing: Step | None = None

    def see(self, event: Step | Hill | Saccade) -> tuple[Step, Step] | None:
        """Return the closing and the reopening if this event ends a long closure."""
        if isinstance(event, Saccade):
            if abs(event.heo) > _LOOKING_SHARE * self._lids.size:  # Nobody looks about with closed eyes.
                self._closing = None
            return None
        closing = self._closing
        self._closing = None
        if isinstance(event, Hill):  # Nobody blinks with closed eyes, so the last step was no closing.
            return None
        if event.size > 0:
            if is_closing(event, self._lids):
                self._closing = event
        elif closing and _MIN_CLOSURE_S <= (event.sample - closing.sample) / self._sfreq <= _MAX_CLOSURE_S:
            return closing, event
        return None


def is_within_closure(saccade: Saccade, closure: tuple[Step, Step], sfreq: float) -> bool:
    """The lid's own movement looks like a saccade, and closed eyes look at nothing."""
    closing, opening = closure
    margin = _MARGIN_S * sfreq
    return closing.sample - margin <= saccade.stop and saccade.start <= opening.sample + margin
