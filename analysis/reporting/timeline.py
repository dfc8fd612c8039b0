"""Each channel's quality over time: the figure, and a warning for each bad stretch."""

import math
from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis.reading.faults import FRAMES, GAZE, MARKED
from analysis.reading.photodiode import DARK
from analysis.reading.recording import Fault, Recording
from analysis.reporting.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, new_figure
from protocols.errors import listing
from protocols.rig.channels import PHOTODIODE
from protocols.session.runs import attempts

# The colour and the hatching of each kind of fault.
_LOOKS = {
    "flat": (BLUE, "--"),
    "saturated": (PURPLE, "xx"),
    "noisy": (RED, "//"),
    "humming": (ORANGE, ".."),
    MARKED: (GREY, "oo"),
    "lost": (GREEN, "\\\\"),
    DARK: (SKY, "++"),
    "dropped": ("#f0e442", "||"),
}
_SUBJECTS = {GAZE: "The gaze", PHOTODIODE: "The photodiode", FRAMES: "A run of frames"}
_WORDS = {"humming": "humming with mains", "saturated": "saturated (railing)"}
_NOISE_RANGE_UV = (1, 100)
_MOST_COLUMNS = 600  # The noise image has at most this many steps in time.
_MOST_LABELS = 40  # With more electrodes, their rows get narrower and only some are labelled.
_ROW_GAP = 0.3  # This much of a row separates the electrodes from the rows below them.
_THROUGHOUT_SHARE = 0.98  # A fault that covers more of the recording is said to last throughout.


def fault_table(recording: Recording) -> pd.DataFrame:
    """List the faults in order of time, in seconds from the first sample."""
    rows = [
        (fault.channel, fault.kind, fault.start / recording.sfreq, fault.stop / recording.sfreq, fault.remedy)
        for fault in sorted(recording.faults, key=lambda fault: fault.start)
    ]
    return pd.DataFrame(rows, columns=["channel", "fault", "start_s", "stop_s", "remedy"])


def fault_warnings(recording: Recording) -> list[str]:
    """Write one warning for each channel and kind of fault. Channels that failed together share a warning."""
    subjects: dict[tuple[str, str, str], list[str]] = {}
    ordered = sorted(recording.faults, key=lambda fault: (fault.channel, fault.kind, fault.remedy, fault.start))
    for (channel, kind, remedy), faults in groupby(ordered, lambda fault: (fault.channel, fault.kind, fault.remedy)):
        spans = listing((_when(recording, fault) for fault in faults), 6)
        subjects.setdefault((kind, spans, remedy), []).append(_SUBJECTS.get(channel, channel))
    warnings = []
    for (kind, spans, remedy), names in subjects.items():
        verb = "is" if len(names) == 1 else "are"
        text = f"{listing(names)} {verb} {_WORDS.get(kind, kind)} {spans}"
        warnings.append(f"{text}; {remedy}." if remedy else f"{text}.")
    return warnings


def _when(recording: Recording, fault: Fault) -> str:
    """Say when a fault occurred, as in "from 1:05 to 2:30 (run 3)"."""
    if fault.stop - fault.start > _THROUGHOUT_SHARE * len(recording.times):
        return "throughout"
    span = f"from {_clock_time(fault.start / recording.sfreq)} to {_clock_time(fault.stop / recording.sfreq)}"
    first, last = recording.times[[fault.start, fault.stop - 1]]
    runs = []
    for attempt in attempts(recording.markers):
        if attempt.start.time < last and attempt.markers[-1].time > first:
            runs.append(attempt.start["run"])
    if not runs:
        return span
    if runs[0] == runs[-1]:
        return f"{span} (run {runs[0]})"
    return f"{span} (runs {runs[0]} to {runs[-1]})"


def _clock_time(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes}:{seconds:02d}"


def timeline_figure(recording: Recording) -> Figure | None:
    """Draw each electrode's noise over time, with the faults on top. Return None if no noise was measured.

    Gaze, the photodiode and the frames have rows below the electrodes. The y axis runs down, in units of such a row.
    """
    noise = recording.quality.noise_v
    if not noise:
        return None
    watched = {
        GAZE: recording.gaze is not None,
        PHOTODIODE: bool(recording.quality.delays_s),
        FRAMES: recording.header is not None,
    }
    others = [name for name, present in watched.items() if present]
    minutes = len(recording.times) / recording.sfreq / 60
    electrode_height = min(1.0, _MOST_LABELS / len(noise))
    bottom = len(noise) * electrode_height
    tops = {name: row * electrode_height for row, name in enumerate(noise)}
    tops |= {name: bottom + _ROW_GAP + row for row, name in enumerate(others)}

    figure, (ax,) = new_figure(height=1.5 + 0.17 * (bottom + len(others)))
    image = ax.imshow(
        _noise_image_uv(np.array(list(noise.values()))),
        "Greys",
        LogNorm(*_NOISE_RANGE_UV),
        aspect="auto",
        interpolation="nearest",
        extent=(0, minutes, bottom, 0),
    )
    for name in others:
        ax.broken_barh([(0, minutes)], (tops[name] + 0.1, 0.8), color="0.93", lw=0)
    for fault in recording.faults:
        if fault.channel in tops:
            # A bar has a least height and length, so that every fault can be seen.
            height = 1 if fault.channel in others else max(electrode_height, 0.5)
            start = fault.start / recording.sfreq / 60
            length = max((fault.stop - fault.start) / recording.sfreq / 60, minutes / 300)
            colour, hatch = _LOOKS[fault.kind]
            ax.broken_barh([(start, length)], (tops[fault.channel], height), fc=colour, hatch=hatch, ec="white", lw=0)

    _label_rows(ax, tops, others, electrode_height, faulty={fault.channel for fault in recording.faults})
    others_height = _ROW_GAP + len(others) if others else 0
    ax.set(xlim=(0, minutes), ylim=(bottom + others_height, 0), xlabel="Time in the recording (min)")
    figure.colorbar(image, ax=ax, label="Noise (µV)", format="%g", aspect=12, pad=0.015)
    _add_legend(figure, {fault.kind for fault in recording.faults})
    return figure


def _noise_image_uv(levels_v: np.ndarray) -> np.ndarray:
    """Reduce the noise levels (electrodes, times) to the image's columns, by medians, in microvolts."""
    width = math.ceil(levels_v.shape[1] / _MOST_COLUMNS)
    n_used = levels_v.shape[1] // width * width
    columns = levels_v[:, :n_used].reshape(len(levels_v), -1, width)
    return (1e6 * np.median(columns, axis=2)).clip(*_NOISE_RANGE_UV)


def _label_rows(ax: Axes, tops: dict[str, float], others: list[str], electrode_height: float, faulty: set[str]) -> None:
    """Label the rows. Of many electrodes only the faulty ones are named, or evenly spaced ones if there is no fault."""
    electrodes = list(tops)[: len(tops) - len(others)]
    spacing = max(1, round(2 / electrode_height))
    named = faulty or electrodes[::spacing]
    labelled = [name for name in tops if electrode_height == 1 or name in others or name in named]
    middles = [tops[name] + (0.5 if name in others else electrode_height / 2) for name in labelled]
    labels = ["Photodiode" if name == PHOTODIODE else name for name in labelled]
    ax.set_yticks(middles, labels, fontsize=8)


def _add_legend(figure: Figure, kinds: set[str]) -> None:
    handles = []
    for kind, (colour, hatch) in _LOOKS.items():
        if kind in kinds:
            handles.append(Patch(fc=colour, hatch=hatch, ec="white", lw=0, label=kind))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
