"""The forehead band's four signals: checked, referenced, filtered and cut into trials."""

from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np

from analysis.glitches import glitches_mended, mend_glitches
from analysis.mending import LOST_SHARE, mend
from analysis.reading.recording import Recording
from analysis.settings import EogSettings
from analysis.signals import butterworth, notch, robust_sd, stretches, zero_phase
from protocols.errors import OculabError, listing
from protocols.rig.channels import HEO, VEO, find_channel

MINUS = np.array([[-1.0, 0, 0, 1], [-1, 1, 1, -1]])
"""HEO and VEO by the minus rule, from electrodes ordered left to right."""
_MIN_S, _MIN_SFREQ = 2.0, 40.0
# What stands in for a dead electrode: the band's potential, continued from its neighbours.
_STAND_INS = np.array([[0, 2, -1, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, -1, 2, 0]])


@dataclass(frozen=True)
class Trial:
    start: int
    stop: int
    movement: str | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)


@dataclass
class Band:
    ch_names: list[str]
    """The recording's channels that go in: the four, and the reference if one was named."""
    rows: list[int]
    wiring: np.ndarray
    """(4, `ch_names`): the reference, and the stand-in for a dead electrode."""
    raw: np.ndarray
    """The channels of `ch_names`, unfiltered."""
    data: np.ndarray
    """(4, samples), filtered."""
    sfreq: float
    edges: list[int]
    band_hz: tuple[float, float]
    mains_hz: float
    trials: list[Trial]
    good: np.ndarray
    """For each sample, whether it may be counted and scored."""
    problems: list[str] = field(default_factory=list)
    spoilt: list[tuple[int, int, str]] = field(default_factory=list)
    """Where the output cannot be trusted, with each span's annotation."""
    unscored: dict[str, np.ndarray] = field(default_factory=dict)
    """For each reference, the samples in which it is bad."""

    def leave_out(self, bad: np.ndarray, label: str) -> None:
        """Nothing is fitted or scored on the trials that these samples touch, as long as any other is left."""
        if not bad.any():
            return
        self.spoilt += [(start, stop, label) for start, stop in stretches(bad)]
        self.good = self.good & ~bad if (self.good & ~bad).any() else self.good
        good = [trial for trial in self.trials if not bad[trial.span].any()]
        trials = f", and {len(self.trials) - len(good)} of {len(self.trials)} trials are left out" if good else ""
        self.problems.append(f"For {bad.mean():.0%} of the time the output is marked {label}{trials}.")
        self.trials = good or self.trials

    def filter(self, values: np.ndarray) -> np.ndarray:
        sections = np.vstack([butterworth(self.sfreq, *self.band_hz), notch(self.sfreq, self.mains_hz)])
        # Odd padding carries a DC-coupled electrode's drift on past the ends, where even padding would put a kink.
        return zero_phase(sections, values, self.edges, pad=round(20 * self.sfreq), padding="odd")

    def lowpass(self, values: np.ndarray, hertz: float) -> np.ndarray:
        return zero_phase(butterworth(self.sfreq, None, hertz), values, self.edges)

    def in_trials(self, values: np.ndarray) -> np.ndarray:
        """Without rests and redone runs, where anything may have happened."""
        return np.concatenate([values[..., trial.span] for trial in self.trials], axis=-1)


def read_band(recording: Recording, settings: EogSettings) -> Band:
    sfreq, names = recording.sfreq, settings.forehead or recording.rig.eeg.forehead
    try:
        rows = [find_channel(name, recording.ch_names) for name in names]
    except OculabError as error:
        raise OculabError(
            f"{error} Name the four forehead electrodes, from left to right, with --forehead A,B,C,D."
        ) from None
    rows += [find_channel(settings.reference, recording.ch_names)] if settings.reference else []
    if len(set(rows)) < len(rows):
        raise OculabError("The four forehead electrodes and the reference must be different channels.")
    if len(recording.times) < _MIN_S * sfreq or sfreq < _MIN_SFREQ:
        raise OculabError(
            f"{recording.source} is too short or too slow: at least {_MIN_S:g} s at {_MIN_SFREQ:g} Hz are needed."
        )
    if not 0 < settings.band_hz[0] < min(settings.band_hz[1], 10):
        raise OculabError("eog.band_hz must be [low, high], with low above 0 and below 10 Hz.")
    mend(recording, rows[:4], _stand_in, "it is estimated from its neighbours there, and the output is less reliable")
    raw, ch_names = recording.data[rows], [recording.ch_names[row] for row in rows]
    glitches = sorted({sample for row in raw for sample in mend_glitches(row)})
    wiring = np.c_[np.eye(4), -np.ones((4, len(rows) - 4))]
    mains_hz, marked = settings.mains_hz or recording.rig.eeg.mains_hz, recording.marked_bad(rows)
    # What is marked bad may be huge, and must not ring into what is not.
    edges = sorted({*recording.edges, *(edge for span in stretches(marked) for edge in span)})
    trials = _marked_trials(recording, marked) or _segments(edges, marked, sfreq, settings.segment_s)
    if not trials:
        raise OculabError(f"{recording.source} has no {_MIN_S:g} s in a row without a break or a bad mark.")
    band = Band(ch_names, rows, wiring, raw, raw, sfreq, edges, settings.band_hz, mains_hz, trials, ~marked)
    band.problems += [glitches_mended(glitches, sfreq)] if glitches else []
    lost = {
        i: recording.faults_of(row)[0].kind for i, row in enumerate(rows[:4]) if recording.bad_share(row) > LOST_SHARE
    }
    dead = _check_electrodes(band, lost)
    # A reference that is flat is the amplifier's own, and does no harm.
    used = [row for i, row in enumerate(rows) if i not in dead and (i < 4 or np.ptp(recording.data[row]))]
    band.leave_out(recording.bad_samples(used) & ~marked, "BAD_electrodes")
    band.data = band.filter(band.wiring @ raw)
    return band


def reference_eog(recording: Recording, settings: EogSettings, band: Band) -> tuple[dict[str, np.ndarray], list[str]]:
    """The conventional HEO and VEO that there are, filtered like the band, and warnings about them."""
    references, warnings = {}, []
    for name, spec in ((HEO, settings.heo), (VEO, settings.veo)):
        if spec or name in recording.ch_names:
            values = recording.signal(spec or name)
            if np.ptp(values) > 1e-9:
                references[name] = band.filter(values)
                rows = [find_channel(part.strip(), recording.ch_names) for part in (spec or name).split(":")]
                band.unscored[name] = ~band.good | recording.bad_samples(
                    [row for row in rows if np.ptp(recording.data[row])]
                )
                if band.unscored[name].mean() > LOST_SHARE:
                    del references[name]
                    warnings.append(f"The reference {spec or name} is bad nearly throughout, so {name} is not scored.")
            else:
                warnings.append(f"The reference {spec or name} is flat, so {name} is not scored.")
    return references, warnings


def _marked_trials(recording: Recording, bad: np.ndarray) -> list[Trial]:
    trials = []
    for run in recording.runs():
        marks = run.events("movement", "black", "pause")
        for shown, ended in pairwise(marks):
            start, stop = recording.sample_at(shown.time), recording.sample_at(ended.time)
            whole = (shown.event, ended.event) == ("movement", "black") and "unlit" not in shown.fields
            if (
                whole
                and start is not None
                and stop is not None
                and stop > start + 30
                and recording.unbroken(start, stop)
                and not bad[start:stop].any()
            ):
                trials.append(Trial(start, stop, shown["movement"]))
    return trials


def _segments(edges: list[int], bad: np.ndarray, sfreq: float, segment_s: float) -> list[Trial]:
    """Trials for a recording without markers."""
    trials = []
    for start, stop in pairwise(edges):
        if stop - start >= _MIN_S * sfreq and not bad[start]:
            cuts = np.linspace(start, stop, max(1, round((stop - start) / sfreq / segment_s)) + 1).astype(int)
            trials += [Trial(*cut) for cut in pairwise(cuts.tolist())]
    return trials


def _stand_in(bad: list[int]) -> np.ndarray | None:
    return _STAND_INS[bad] if len(bad) == 1 else None


def _check_electrodes(band: Band, lost: dict[int, str]) -> set[int]:
    """Returns the electrodes that are replaced throughout: those `lost` already, and any found dead or bridged."""
    names, raw = band.ch_names, band.raw
    steps = np.diff(raw, axis=1)
    activity = steps[:4].std(axis=1)
    dead = {row: f"{names[row]} is flat" for row in range(4) if activity[row] < max(1e-10, np.median(activity) / 100)}
    dead = {row: f"{names[row]} is {kind}" for row, kind in lost.items()} | dead
    referenced = band.wiring @ steps
    typical = float(np.median(np.abs(referenced).mean(axis=1)))
    for row in range(4):
        if row not in dead and np.abs(referenced[row]).mean() < typical / 50:
            dead[row] = f"{names[row]} is bridged to the reference"
    slow = band.filter(band.wiring @ raw)
    for first, second in combinations(range(4), 2):
        alike = robust_sd(slow[first] - slow[second]) < 0.02 * robust_sd(slow[second])
        if (
            alike
            and np.std(slow[first] - slow[second]) < 0.03 * np.std(slow[second])
            and not dead.keys() & {first, second}
        ):
            dead[second if second < 3 else first] = f"{names[first]} and {names[second]} are bridged"
    if len(dead) > 1:
        raise OculabError(
            f"{listing(dead.values())}. With two electrodes lost, no EOG can be extracted. Check the band, or "
            "--forehead."
        )
    for row, problem in dead.items():
        band.wiring[row] = _STAND_INS[row] @ band.wiring
        band.problems.append(
            f"{problem}. {names[row]} was estimated from its neighbours, so the output is less reliable."
        )
    for row in (row for row in range(len(raw)) if row not in dead and np.ptp(raw[row])):
        # An amplifier at its limit repeats the extreme value; an electrode that has died repeats any.
        still = [(a, b + 1) for a, b in stretches(steps[row] == 0) if b - a >= max(4, 0.02 * band.sfreq)]
        limits = (raw[row].min(), raw[row].max())
        spans = [(a, b) for a, b in still if raw[row, a] in limits or b - a > 0.5 * band.sfreq]
        if spans:
            share = sum(b - a for a, b in spans) / raw.shape[1]
            band.problems.append(
                f"{names[row]} is saturated or flat for {share:.1%} of the time; the output there is marked "
                "BAD_saturated."
            )
            band.spoilt += [(start, stop, "BAD_saturated") for start, stop in spans]
    return set(dead)
