"""One person's eyes on one amplifier: measuring them once, and then searching any signal for their events.

The analysis of a whole recording and the live decoder both search through this.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from analysis.eog.blinks import Lids, find_blinks
from analysis.eog.clipping import Limits, clipped, find_limits, is_trusted
from analysis.eog.closures import Step, find_steps
from analysis.eog.highpass import MEMORY_S, estimate_highpass_hz, undo_highpass
from analysis.eog.hills import Hill, smoothed
from analysis.eog.ramps import Saccade
from analysis.eog.saccades import Eyes, find_saccades, saccade_during
from analysis.signals import stretches

_FASTEST_HIGHPASS_HZ = 0.35  # Behind a faster one, a closure has sunk to a third before it counts as long.
_STEP_MARGIN_S = 0.15  # The lid counts as moving for this long around a closing or a reopening.
_SAME_SACCADE_S = 0.3
_SIDEWAYS_SHARE = 0.4  # A step in VEO is a saccade's if HEO moves with it by this share of its size.
_LEAST_BLINKS = 3
_LEAST_PIECE_S = 0.5
_EVENT_S = 5.0  # This is longer than any event and the wait for it.


class Found(NamedTuple):
    """The events in one unbroken piece."""

    blinks: list[Hill]
    steps: list[Step]
    """The steps of VEO that may be a closing or a reopening."""
    saccades: list[Saccade]
    smooth_heo: np.ndarray


@dataclass(frozen=True)
class Person:
    sfreq: float
    highpass_hz: float
    """The amplifier's high-pass, or 0 if it has none that matters."""
    lids: Lids
    eyes: Eyes
    limits: Limits = ()
    stated_highpass_hz: float = 0.0
    trusted: tuple[bool, bool] = (True, True)
    """Whether HEO and VEO are used at all."""

    @classmethod
    def measure(
        cls, pieces: Sequence[np.ndarray], sfreq: float, stated_highpass_hz: float = 0.0, either_way: bool = False
    ) -> "Person":
        """Measure unbroken pieces of HEO and VEO (2, samples), in volts and without glitches.

        A high-pass that the signals show counts before one that a header states, since the header may know of only
        one of several. A high one in a header is mostly a program's steep filter, which cannot be undone.
        With `either_way`, VEO may be inverted.
        """
        highpass_hz = estimate_highpass_hz(pieces, sfreq)
        if not highpass_hz and stated_highpass_hz <= _FASTEST_HIGHPASS_HZ:
            highpass_hz = stated_highpass_hz
        person = cls(sfreq, highpass_hz, Lids(np.inf), Eyes([]), find_limits(pieces, sfreq), stated_highpass_hz)
        heo_faults, veo_faults = np.hstack([person._faulty(piece) for piece in pieces])
        person = replace(person, trusted=(is_trusted(heo_faults, sfreq), is_trusted(veo_faults, sfreq)))
        faulty = [person._faulty(piece) for piece in pieces]
        restored = [person._restored(piece) for piece in pieces]
        with_good_veo = [
            piece[:, start:stop]
            for piece, bad in zip(restored, faulty, strict=True)
            for start, stop in stretches(~bad[1])
            if stop - start >= _LEAST_PIECE_S * sfreq
        ]
        lids = Lids.measure(with_good_veo, sfreq, either_way)
        person = replace(person, lids=lids, eyes=Eyes.measure_noise(restored, faulty, sfreq))
        saccades = [saccade for piece in pieces for saccade in person.search(piece).saccades]
        return replace(person, eyes=person.eyes.with_size_of(saccades))

    @classmethod
    def from_card(cls, details: Mapping[str, Any]) -> "Person":
        parts = {"lids": Lids(**details["lids"]), "eyes": Eyes(**details["eyes"]), "trusted": tuple(details["trusted"])}
        return cls(**{**details, **parts})

    def for_another_session(self) -> "Person":
        """Both channels may be sound then, and other offsets may put the amplifier's limits elsewhere."""
        return replace(self, trusted=(True, True), limits=[(None, None)] * len(self.limits))

    def for_card(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def history_s(self) -> float:
        """How much of the past a live search needs."""
        return _EVENT_S + MEMORY_S if self.highpass_hz else _EVENT_S

    @property
    def why_no_closures(self) -> str:
        """Why a long closure cannot be told in this recording, or an empty string."""
        if not self.trusted[1]:
            return "VEO is faulty"
        highpass_hz = max(self.highpass_hz, self.stated_highpass_hz)
        if highpass_hz > _FASTEST_HIGHPASS_HZ:
            return f"the high-pass of {highpass_hz:.2g} Hz makes a closure look like a blink"
        if self.lids.count < _LEAST_BLINKS:
            return "there are too few clear blinks to show how large a closing of the lids is"
        return ""

    @property
    def closure_warning(self) -> str:
        return f"Long closures cannot be told, since {self.why_no_closures}. None are reported."

    def warnings(self, rows: Sequence[int] = (0, 1)) -> list[str]:
        """What a user must know about the channels. `rows` are those of HEO and VEO that were recorded."""
        names = [("HEO", "VEO")[row] for row in rows if not self.trusted[row]]
        return [
            f"{name} is saturated or flat for much of the time, so no eye events were sought in it." for name in names
        ]

    def search(self, eog: np.ndarray) -> Found:
        """Find the events in one unbroken piece of HEO and VEO."""
        faulty = self._faulty(eog)
        restored = self._restored(eog)
        smooth = smoothed(restored, self.sfreq)
        blinks = [each for each in find_blinks(restored, self.sfreq, self.lids) if not faulty[1, each.hill.peak]]
        hills = [blink.hill for blink in blinks]
        saccades = find_saccades(restored, faulty, self.sfreq, self.eyes, [(hill.start, hill.stop) for hill in hills])
        steps = [] if self.why_no_closures else find_steps(smooth[1], self.sfreq, self.lids, hills)
        steps = [step for step in steps if not faulty[1, step.sample] and not self._is_sideways(step, saccades)]
        for blink in blinks:
            hidden = saccade_during(blink, restored, self.sfreq, self.lids)
            if hidden and not self._is_explained(hidden, blink.hill, saccades):
                saccades.append(hidden.without(faulty[:, blink.hill.peak]))
        return Found(hills, steps, sorted(filter(self.eyes.is_large_enough, saccades)), smooth[0])

    def _faulty(self, eog: np.ndarray) -> np.ndarray:
        faulty = clipped(eog, self.sfreq, self.limits)
        faulty[~np.array(self.trusted)] = True
        return faulty

    def _restored(self, eog: np.ndarray) -> np.ndarray:
        """The signals without the high-pass. A faulty HEO is replaced by zeros, so that it casts no doubt on blinks."""
        restored = undo_highpass(eog, self.sfreq, self.highpass_hz)
        return restored if self.trusted[0] else restored * [[0], [1]]

    def _is_sideways(self, step: Step, saccades: Sequence[Saccade]) -> bool:
        margin = _STEP_MARGIN_S * self.sfreq
        near = [saccade for saccade in saccades if saccade.start - margin <= step.sample <= saccade.stop + margin]
        return any(abs(saccade.heo) > _SIDEWAYS_SHARE * abs(step.size) for saccade in near)

    def _is_explained(self, hidden: Saccade, blink: Hill, saccades: Sequence[Saccade]) -> bool:
        """Whether a saccade just before or after a blink accounts for most of the change across it."""
        reach = _SAME_SACCADE_S * self.sfreq
        near = [each for each in saccades if blink.start - reach < each.stop and each.start < blink.stop + reach]
        heo = np.nansum([each.heo for each in near])
        veo = np.nansum([each.veo for each in near])
        return bool(np.hypot(hidden.heo - heo, hidden.veo - veo) < hidden.size / 2)
