"""Read the four electrodes of the forehead band: check, re-reference and filter them, and divide them into trials."""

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
"""The minus rule, as weights (2, 4) on the electrodes from left to right.

HEO is the outer right electrode minus the outer left one. VEO is the two inner electrodes minus the two outer ones.
"""
# Row i estimates a dead electrode i, by continuing the band's potential linearly from its neighbours.
_STAND_INS = np.array([[0, 2, -1, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, -1, 2, 0]])

_MIN_DURATION_S = 2.0
_MIN_SFREQ_HZ = 40.0
_MAX_HIGHPASS_HZ = 10
_FILTER_PADDING_S = 20
_WHOLE_HUM_CYCLES_S = 0.1  # This is five cycles at 50 Hz, and six at 60 Hz.
_MIN_TRIAL_SAMPLES = 30
_FLAT_REFERENCE_RANGE_V = 1e-9

# An electrode is flat if the SD of its sample-to-sample steps is below this, or this many times below the median one.
_FLAT_STEP_SD_V = 1e-10
_FLAT_TIMES_SMALLER = 100
# It is bridged to the reference if its mean step against the reference is this many times below the median one.
_BRIDGED_TIMES_SMALLER = 50
# Two electrodes are bridged if their difference has less than these shares of one electrode's robust SD and SD.
_BRIDGED_ROBUST_SD_SHARE = 0.02
_BRIDGED_SD_SHARE = 0.03
# An amplifier at its limit repeats its extreme value. An electrode that has died repeats any value, but for longer.
_MIN_CLIPPED_S = 0.02
_MIN_CLIPPED_SAMPLES = 4
_MIN_STUCK_S = 0.5


@dataclass(frozen=True)
class Trial:
    """A range of samples, with the movement that was asked for. A recording without markers has no movements."""

    start: int
    stop: int
    movement: str | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)


@dataclass
class Band:
    """The forehead band's signals in volts, with their trials and whatever was found wrong with them."""

    ch_names: list[str]
    """The four electrodes from left to right, followed by the reference if one was named."""
    rows: list[int]
    """The rows of these channels in the recording."""
    wiring: np.ndarray
    """Weights (4, channels) that subtract the reference and replace a dead electrode."""
    raw: np.ndarray
    """The unfiltered signals (channels, samples) of `ch_names`."""
    data: np.ndarray
    """The four electrodes (4, samples) after wiring and filtering."""
    sfreq: float
    edges: list[int]
    """The samples that bound the unbroken stretches. Each stretch is filtered on its own."""
    band_hz: tuple[float, float]
    mains_hz: float
    trials: list[Trial]
    good: np.ndarray
    """For each sample, whether it may be counted and scored."""
    problems: list[str] = field(default_factory=list)
    """Warnings for the report."""
    spoilt: list[tuple[int, int, str]] = field(default_factory=list)
    """The start, stop and annotation of each span in which the output cannot be trusted."""
    unscored: dict[str, np.ndarray] = field(default_factory=dict)
    """For the conventional HEO and VEO, a mask of the samples that are too bad to score."""

    def leave_out(self, bad: np.ndarray, label: str) -> None:
        """Annotate the samples of the mask `bad`, and drop the trials that they touch, unless none would be left."""
        if not bad.any():
            return
        self.spoilt += [(start, stop, label) for start, stop in stretches(bad)]
        still_good = self.good & ~bad
        if still_good.any():
            self.good = still_good
        problem = f"For {bad.mean():.0%} of the time the output is marked {label}"
        clean_trials = [trial for trial in self.trials if not bad[trial.span].any()]
        if clean_trials:
            problem += f", and {len(self.trials) - len(clean_trials)} of {len(self.trials)} trials are left out"
            self.trials = clean_trials
        self.problems.append(f"{problem}.")

    def filter(self, values: np.ndarray) -> np.ndarray:
        """Apply the band-pass and the mains notch, with zero phase, to `values` (..., samples)."""
        sections = np.vstack([butterworth(self.sfreq, *self.band_hz), notch(self.sfreq, self.mains_hz)])
        # Odd padding carries a DC-coupled electrode's drift on past the ends, where even padding would put a kink.
        # It mirrors about the end samples, so these are freed of hum first, which would otherwise make a step there.
        values = np.array(values, float)
        length = round(_WHOLE_HUM_CYCLES_S * self.sfreq)
        for start, stop in pairwise(self.edges):
            segment = values[..., start:stop]
            segment[..., 0] = segment[..., :length].mean(axis=-1)
            segment[..., -1] = segment[..., -length:].mean(axis=-1)
        return zero_phase(sections, values, self.edges, pad=round(_FILTER_PADDING_S * self.sfreq), padding="odd")

    def lowpass(self, values: np.ndarray, hertz: float) -> np.ndarray:
        """Low-pass `values` (..., samples) with zero phase."""
        return zero_phase(butterworth(self.sfreq, None, hertz), values, self.edges)

    def in_trials(self, values: np.ndarray) -> np.ndarray:
        """Join the trials' samples. This leaves out rests and redone runs, where anything may have happened."""
        return np.concatenate([values[..., trial.span] for trial in self.trials], axis=-1)


def read_band(recording: Recording, settings: EogSettings) -> Band:
    """Take the forehead band out of a recording. Bad stretches of its electrodes are mended in the recording too."""
    sfreq = recording.sfreq
    rows = _find_rows(recording, settings)
    _check_filterable(recording, settings)
    mend(recording, rows[:4], _stand_in, "it is estimated from its neighbours there, and the output is less reliable")
    raw = recording.data[rows]
    glitches: set[int] = set()
    for signal in raw:
        glitches.update(mend_glitches(signal))

    # What is marked bad may be huge, so it is filtered apart and cannot ring into the rest.
    marked_bad = recording.marked_bad(rows)
    bad_edges = [edge for span in stretches(marked_bad) for edge in span]
    edges = sorted({*recording.edges, *bad_edges})
    trials = _marked_trials(recording, marked_bad) or _segments(edges, marked_bad, sfreq, settings.segment_s)
    if not trials:
        raise OculabError(
            f"{recording.source} has no {_MIN_DURATION_S:g} s in a row without a break or a bad mark. "
            "Check its annotations."
        )

    band = Band(
        ch_names=[recording.ch_names[row] for row in rows],
        rows=rows,
        wiring=np.c_[np.eye(4), -np.ones((4, len(rows) - 4))],
        raw=raw,
        data=raw,  # This is replaced below, once the wiring is final.
        sfreq=sfreq,
        edges=edges,
        band_hz=settings.band_hz,
        mains_hz=settings.mains_hz or recording.rig.eeg.mains_hz,
        trials=trials,
        good=~marked_bad,
    )
    if glitches:
        band.problems.append(glitches_mended(sorted(glitches), sfreq))
    dead = _find_dead_electrodes(recording, band)
    _replace_dead_electrode(band, dead)
    _mark_saturation(band, dead)

    used_rows = [row for electrode, row in enumerate(rows[:4]) if electrode not in dead]
    # A reference that is flat is the amplifier's own, and does no harm.
    used_rows += [row for row in rows[4:] if np.ptp(recording.data[row])]
    band.leave_out(recording.bad_samples(used_rows) & ~marked_bad, "BAD_electrodes")
    band.data = band.filter(band.wiring @ raw)
    return band


def reference_eog(recording: Recording, settings: EogSettings, band: Band) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the conventional HEO and VEO, where usable, filtered like the band, and warnings about unusable ones.

    This also fills `band.unscored`.
    """
    references = {}
    warnings = []
    for name, named_in_settings in ((HEO, settings.heo), (VEO, settings.veo)):
        if not named_in_settings and name not in recording.ch_names:
            continue
        derivation = named_in_settings or name  # One channel, or a difference written as "A:B".
        values = recording.signal(derivation)
        if not np.ptp(values) > _FLAT_REFERENCE_RANGE_V:
            warnings.append(f"The reference {derivation} is flat, so {name} is not scored.")
            continue
        rows = [find_channel(part.strip(), recording.ch_names) for part in derivation.split(":")]
        varying_rows = [row for row in rows if np.ptp(recording.data[row])]
        band.unscored[name] = ~band.good | recording.bad_samples(varying_rows)
        if band.unscored[name].mean() > LOST_SHARE:
            warnings.append(f"The reference {derivation} is bad nearly throughout, so {name} is not scored.")
        else:
            references[name] = band.filter(values)
    return references, warnings


def _find_rows(recording: Recording, settings: EogSettings) -> list[int]:
    """Return the rows of the four electrodes, followed by that of the reference if one is named."""
    names = settings.forehead or recording.rig.eeg.forehead
    try:
        rows = [find_channel(name, recording.ch_names) for name in names]
    except OculabError as error:
        advice = "Name the four forehead electrodes, from left to right, with --forehead A,B,C,D."
        if len(recording.rows("eeg")) < len(names):
            advice += " For ready-made EOG channels, use oculab.find_blinks and oculab.find_saccades in Python."
        raise OculabError(f"{error} {advice}") from None
    if settings.reference:
        rows.append(find_channel(settings.reference, recording.ch_names))
    if len(set(rows)) < len(rows):
        given = ", ".join(recording.ch_names[row] for row in rows)
        raise OculabError(
            f"The four forehead electrodes and the reference must be different channels, but they are {given}."
        )
    return rows


def _check_filterable(recording: Recording, settings: EogSettings) -> None:
    """Refuse a recording that is too short or too slowly sampled, and a pass band that would remove the EOG."""
    if len(recording.times) < _MIN_DURATION_S * recording.sfreq or recording.sfreq < _MIN_SFREQ_HZ:
        raise OculabError(
            f"{recording.source} is too short or too slow: it has {len(recording.times) / recording.sfreq:g} s at "
            f"{recording.sfreq:g} Hz, and at least {_MIN_DURATION_S:g} s at {_MIN_SFREQ_HZ:g} Hz are needed."
        )
    low_hz, high_hz = settings.band_hz
    if not 0 < low_hz < min(high_hz, _MAX_HIGHPASS_HZ):
        raise OculabError(
            f"eog.band_hz must be [low, high], with low above 0 and below {_MAX_HIGHPASS_HZ} Hz, "
            f"but it is [{low_hz:g}, {high_hz:g}]."
        )


def _marked_trials(recording: Recording, bad: np.ndarray) -> list[Trial]:
    """Return a trial for each movement of the imitation task that was shown to its end and recorded cleanly."""
    trials = []
    for run in recording.runs():
        for shown, ended in pairwise(run.events("movement", "black", "pause")):
            if shown.event != "movement" or ended.event != "black" or "unlit" in shown.fields:
                continue
            start = recording.sample_at(shown.time)
            stop = recording.sample_at(ended.time)
            if start is None or stop is None or stop - start <= _MIN_TRIAL_SAMPLES:
                continue
            if recording.unbroken(start, stop) and not bad[start:stop].any():
                trials.append(Trial(start, stop, shown["movement"]))
    return trials


def _segments(edges: list[int], bad: np.ndarray, sfreq: float, segment_s: float) -> list[Trial]:
    """Make trials for a recording without markers, by cutting each good stretch into parts of about `segment_s`."""
    trials = []
    for start, stop in pairwise(edges):
        if stop - start >= _MIN_DURATION_S * sfreq and not bad[start]:
            n_segments = max(1, round((stop - start) / sfreq / segment_s))
            cuts = np.linspace(start, stop, n_segments + 1).astype(int)
            trials += [Trial(first, last) for first, last in pairwise(cuts.tolist())]
    return trials


def _stand_in(bad: list[int]) -> np.ndarray | None:
    """Return the weights (1, 4) that estimate one bad electrode, or None if several are bad at once."""
    return _STAND_INS[bad] if len(bad) == 1 else None


def _find_dead_electrodes(recording: Recording, band: Band) -> dict[int, str]:
    """Return what is wrong with each electrode (0 to 3) that is of no use throughout: lost, flat or bridged."""
    names = band.ch_names
    dead = {}
    for electrode, row in enumerate(band.rows[:4]):
        if recording.bad_share(row) > LOST_SHARE:
            dead[electrode] = f"{names[electrode]} is {recording.faults_of(row)[0].kind}"

    steps = np.diff(band.raw, axis=1)
    step_sds = steps[:4].std(axis=1)
    flat_below = max(_FLAT_STEP_SD_V, np.median(step_sds) / _FLAT_TIMES_SMALLER)
    for electrode in range(4):
        if step_sds[electrode] < flat_below:
            dead[electrode] = f"{names[electrode]} is flat"

    mean_steps = np.abs(band.wiring @ steps).mean(axis=1)
    bridged_below = float(np.median(mean_steps)) / _BRIDGED_TIMES_SMALLER
    for electrode in range(4):
        if electrode not in dead and mean_steps[electrode] < bridged_below:
            dead[electrode] = f"{names[electrode]} is bridged to the reference"

    filtered = band.filter(band.wiring @ band.raw)
    for left, right in combinations(range(4), 2):
        if left not in dead and right not in dead and _are_bridged(filtered[left], filtered[right]):
            replaced = left if right == 3 else right
            dead[replaced] = f"{names[left]} and {names[right]} are bridged"
    return dead


def _are_bridged(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two filtered electrodes carry nearly the same signal."""
    difference = first - second
    mostly_alike = robust_sd(difference) < _BRIDGED_ROBUST_SD_SHARE * robust_sd(second)
    return bool(mostly_alike and np.std(difference) < _BRIDGED_SD_SHARE * np.std(second))


def _replace_dead_electrode(band: Band, dead: dict[int, str]) -> None:
    """Change the wiring so that a dead electrode is estimated from its neighbours. More than one is an error."""
    if len(dead) > 1:
        raise OculabError(
            f"{listing(dead.values())}. With two electrodes lost, no EOG can be extracted. Check the band, and the "
            "channels named with --forehead."
        )
    for electrode, problem in dead.items():
        band.wiring[electrode] = _STAND_INS[electrode] @ band.wiring
        band.problems.append(
            f"{problem}. {band.ch_names[electrode]} was estimated from its neighbours, so the output is less reliable."
        )


def _mark_saturation(band: Band, dead: dict[int, str]) -> None:
    """Annotate the spans in which a channel that is in use is clipped or stuck."""
    for index, signal in enumerate(band.raw):
        if index in dead or not np.ptp(signal):
            continue
        spans = _saturated_spans(signal, band.sfreq)
        if spans:
            share = sum(stop - start for start, stop in spans) / len(signal)
            band.problems.append(
                f"{band.ch_names[index]} is saturated or flat for {share:.1%} of the time; the output there is marked "
                "BAD_saturated."
            )
            band.spoilt += [(start, stop, "BAD_saturated") for start, stop in spans]


def _saturated_spans(signal: np.ndarray, sfreq: float) -> list[tuple[int, int]]:
    """Return the start and stop of each span that repeats an extreme value briefly, or any value for long."""
    extremes = (signal.min(), signal.max())
    min_repeats = max(_MIN_CLIPPED_SAMPLES, _MIN_CLIPPED_S * sfreq)
    spans = []
    for start, last in stretches(np.diff(signal) == 0):
        if last - start < min_repeats:
            continue
        stop = last + 1
        if signal[start] in extremes or stop - start > _MIN_STUCK_S * sfreq:
            spans.append((start, stop))
    return spans
