"""Test one planned contrast in one cleaned recording."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from analysis.events import confounds
from analysis.events.averaging import Averaged
from analysis.events.comparing import Comparison, Design
from analysis.events.eyes import GAZE_PREFIX
from analysis.events.overlap import Regression
from analysis.events.queries import BadQuery, UnknownName, columns_in, names_meant, select
from analysis.settings import AnalysisSettings, Contrast
from protocols.errors import OculabError, did_you_mean, listing
from protocols.rig.channels import find_channel

BEHAVIOUR = {
    "rt_s": "rt_difference_s",
    "saccade_latency_s": "saccade_latency_difference_s",
    "correct": "accuracy_difference",
}
"""The columns of the trials that are compared, each with its metric."""
MEASURE_COLUMNS = ["kind", "measure", "least", "a", "b", "ci_low", "ci_high", "p", "differs"]
_NAN = (np.nan, np.nan)


@dataclass
class Tested:
    """A contrast's result. Amplitudes are in microvolts, and pairs are for a and b."""

    contrast: Contrast
    problem: str = ""
    """Why there is no result."""
    is_mistake: bool = False
    """Whether that is the fault of the settings, and not of the data."""
    channels: list[str] = field(default_factory=list)
    counts: tuple[int, int] = (0, 0)
    amplitude: Comparison = field(default_factory=lambda: Comparison(*_NAN))
    p: float = np.nan
    """After Holm's correction for all contrasts."""
    by_run: bool = False
    pooled: list[str] = field(default_factory=list)
    """The kinds of event that it takes from the same trials, if there are several."""
    averages: list[Any] = field(default_factory=list)
    """An `mne.Evoked` for each condition that has epochs."""
    band: np.ndarray | None = None
    """The difference wave's 95% interval, as (2, times)."""
    measures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=MEASURE_COLUMNS))
    behaviour: dict[str, Comparison] = field(default_factory=dict)
    overlaps: bool = False
    parted: tuple[float, tuple[float, float]] = (np.nan, _NAN)
    """The difference and its interval, with overlapping responses parted."""

    @property
    def confounds(self) -> list[str]:
        return confounds.differing_kinds(self.measures)


def side_name(contrast: Contrast, side: str) -> str:
    """Return the name under which one condition's average is saved."""
    return f"{contrast.name}/{side}"


def run_contrast(contrast: Contrast, averaged: Averaged, settings: AnalysisSettings) -> Tested:
    try:
        return _run(contrast, averaged, settings)
    except BadQuery as error:
        return Tested(contrast, str(error), is_mistake=True)


def _run(contrast: Contrast, averaged: Averaged, settings: AnalysisSettings) -> Tested:
    cutter = averaged.cutter
    if not cutter.holds(contrast.window_s):
        span = f"{cutter.times[0]:.2g} to {cutter.times[-1]:.2g} s"
        raise BadQuery(f"its window does not lie within the epoch, from {span}. Widen events.epoch_s.")
    channels = _channels(contrast, averaged.cleaned.info)
    unknown: list[str] = []
    in_a, in_b = _sides(contrast, averaged.events, averaged.opened.names, unknown)
    if (in_a & in_b).any():
        raise BadQuery(f"{(in_a & in_b).sum()} events are in both a and b. Write them so that each is in one only.")
    if not channels:
        return Tested(contrast, f"{listing(contrast.channels)} cannot be used in this recording.")
    events = averaged.events[in_a | in_b]
    design = _design(events, in_a[in_a | in_b])
    if settings.events.shuffle_labels and len(events):
        identity = zlib.crc32(averaged.opened.recording.identity.encode())
        design = design.shuffled(np.random.default_rng([settings.seed, identity]))

    is_kept = (events["left_out"] == "").to_numpy()
    samples = [events["sample"][is_kept & side].to_numpy(int) for side in (design.is_a, ~design.is_a)]
    result = Tested(contrast, channels=channels, counts=(len(samples[0]), len(samples[1])), by_run=design.by_run)
    result.averages = [
        averaged.average(own, side_name(contrast, side)) for side, own in zip("ab", samples, strict=True) if len(own)
    ]
    signal_uv = 1e6 * averaged.mean_signal(channels)
    courses = np.full((len(events), len(cutter.times)), np.nan)
    courses[is_kept] = cutter.courses(signal_uv, events["sample"][is_kept])
    result.amplitude = design.compare(courses[:, cutter.part(contrast.window_s)].mean(axis=1))
    result.measures = _measures(events, design, averaged, contrast)
    if not all(result.counts):
        side, text = ("b", contrast.b) if result.counts[0] else ("a", contrast.a)
        had_events = (design.is_a == (side == "a")).any()
        why = f'no event fits "{text}".{columns_in(text, averaged.events)}'
        if had_events:
            why = f'every epoch of "{text}" was left out.'
        result.problem = unknown[0] if unknown else why
        result.is_mistake = bool(unknown)
        return result

    result.band = np.array([design.compare(values)[2:4] for values in courses.T]).T
    result.pooled = _pooled_kinds(events, design)
    if not settings.events.shuffle_labels:
        result.behaviour = _behaviour(contrast, averaged)
    result.overlaps = settings.events.overlap and averaged.overlaps(np.concatenate(samples))
    if result.overlaps:
        onsets = averaged.onsets_with({"a": events.index[design.is_a], "b": events.index[~design.is_a]})
        value, interval = Regression(onsets, averaged.usable, cutter).difference(signal_uv, "a", "b", contrast.window_s)
        result.parted = (value, _NAN if design.by_run else interval)  # That interval knows nothing of runs.
    return result


def _channels(contrast: Contrast, info: Any) -> list[str]:
    """Return the contrast's channels as the recording spells them, without those that are bad."""
    try:
        names = [info.ch_names[find_channel(name, info.ch_names)] for name in contrast.channels]
    except OculabError as error:
        raise BadQuery(str(error).replace("There", "there", 1)) from None
    return [name for name in dict.fromkeys(names) if name not in info["bads"]]


def _sides(contrast: Contrast, events: pd.DataFrame, known: list[str], unknown: list[str]) -> list[np.ndarray]:
    """Return masks of the events of a and b. If one names an event that is not there, `unknown` gains a sentence."""
    names = names_meant(contrast.event, known) if contrast.event else []
    if contrast.event and not names:
        raise BadQuery(f"there is no event '{contrast.event}'. {did_you_mean(contrast.event, known)}")
    masks = []
    for text in (contrast.a, contrast.b):
        # The tracker's events take part only where they are named.
        names_gaze = GAZE_PREFIX in text or names_meant(text, known)
        allowed = names or [name for name in known if names_gaze or not name.startswith(GAZE_PREFIX)]
        try:
            masks.append(select(text, events, known) & events["event"].isin(allowed).to_numpy())
        except UnknownName as error:
            unknown.append(str(error))
            masks.append(np.zeros(len(events), bool))
    return masks


def _design(events: pd.DataFrame, is_a: np.ndarray) -> Design:
    return Design.of(is_a, events["run"].to_numpy(), _trial_keys(events))


def _trial_keys(events: pd.DataFrame) -> np.ndarray:
    """Return a number that only the events of one trial share."""
    return events["trial_key"].to_numpy()


def _pooled_kinds(events: pd.DataFrame, design: Design) -> list[str]:
    by_trial = events["event"].groupby([_trial_keys(events), design.is_a])
    return events["event"][by_trial.transform("nunique") > 1].unique().tolist()


def _measures(events: pd.DataFrame, design: Design, averaged: Averaged, contrast: Contrast) -> pd.DataFrame:
    rows = []
    eyes = averaged.opened.eyes
    for measure, values in confounds.measures(events, eyes, averaged.neighbours, averaged.cutter, contrast.window_s):
        found = design.compare(values.astype(float))
        # Few runs cannot show that anything differs, so here their trials are taken as independent too.
        p = np.fmin(found.p, Design(design.is_a, _trial_keys(events), False).compare(values.astype(float)).p)
        differs = p < confounds.SESSION_LEVEL and abs(found.difference) >= measure.least
        if np.isfinite([found.a, found.b]).any():
            rows.append((*measure, *found[:4], p, differs))
    return pd.DataFrame(rows, columns=MEASURE_COLUMNS)


def _behaviour(contrast: Contrast, averaged: Averaged) -> dict[str, Comparison]:
    """Compare the trials, whether or not their EEG was kept. For accuracy, a query's `correct` is ignored."""
    found = {}
    for column in (name for name in BEHAVIOUR if name in averaged.events):
        events = averaged.events
        queried = events.assign(correct=True) if column == "correct" else events
        in_a, in_b = _sides(contrast, queried, averaged.opened.names, [])
        is_first = ~pd.DataFrame({"trial": _trial_keys(events), "a": in_a, "b": in_b}).duplicated().to_numpy()
        chosen = (in_a != in_b) & is_first
        if "paused" in events:
            chosen &= ~events["paused"].eq(True).to_numpy()
        trials = events[chosen]
        if len(trials):
            values = pd.to_numeric(trials[column], errors="coerce").to_numpy(float)
            comparison = _design(trials, in_a[chosen]).compare(values)
            if np.isfinite(comparison.difference):
                found[column] = comparison
    return found
