"""Quality over time, by channel: the figure, and a warning for each stretch that was bad."""

from itertools import groupby

import numpy as np
import pandas as pd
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
_COLUMNS, _MOST_LABELS = 600, 40


def fault_table(recording: Recording) -> pd.DataFrame:
    rows = [
        (fault.channel, fault.kind, fault.start / recording.sfreq, fault.stop / recording.sfreq, fault.remedy)
        for fault in sorted(recording.faults, key=lambda fault: fault.start)
    ]
    return pd.DataFrame(rows, columns=["channel", "fault", "start_s", "stop_s", "remedy"])


def fault_warnings(recording: Recording) -> list[str]:
    """One for each channel and kind of fault. Channels that failed together share theirs."""
    stories: dict[tuple[str, str, str], list[str]] = {}
    ordered = sorted(recording.faults, key=lambda fault: (fault.channel, fault.kind, fault.remedy, fault.start))
    for (channel, kind, remedy), faults in groupby(ordered, lambda fault: (fault.channel, fault.kind, fault.remedy)):
        spans = listing((_when(recording, fault) for fault in faults), 6)
        stories.setdefault((kind, spans, remedy), []).append(_SUBJECTS.get(channel, channel))
    return [
        f"{listing(names)} {'is' if len(names) == 1 else 'are'} {_WORDS.get(kind, kind)} "
        f"{spans}{f'; {remedy}' if remedy else ''}."
        for (kind, spans, remedy), names in stories.items()
    ]


def _when(recording: Recording, fault: Fault) -> str:
    if fault.stop - fault.start > 0.98 * len(recording.times):
        return "throughout"
    start, stop = (round(sample / recording.sfreq) for sample in (fault.start, fault.stop))
    first, last = recording.times[[fault.start, fault.stop - 1]]
    runs = [a.start["run"] for a in attempts(recording.markers) if a.start.time < last and a.markers[-1].time > first]
    where = "" if not runs else f" (run {runs[0]})" if runs[0] == runs[-1] else f" (runs {runs[0]} to {runs[-1]})"
    return f"from {start // 60}:{start % 60:02d} to {stop // 60}:{stop % 60:02d}{where}"


def timeline_figure(recording: Recording) -> Figure | None:
    noise, minutes = recording.quality.noise_v, len(recording.times) / recording.sfreq / 60
    if not noise:
        return None
    watched = {
        GAZE: recording.gaze is not None,
        PHOTODIODE: bool(recording.quality.delays_s),
        FRAMES: recording.header is not None,
    }
    others = [name for name, there in watched.items() if there]
    faulty = {fault.channel for fault in recording.faults}
    height = min(1.0, _MOST_LABELS / len(noise))  # of an electrode's row
    tops = {name: row * height for row, name in enumerate(noise)}
    bottom = len(noise) * height
    tops |= {name: bottom + 0.3 + row for row, name in enumerate(others)}
    figure, (ax,) = new_figure(height=1.5 + 0.17 * (bottom + len(others)))
    levels = np.array(list(noise.values()))
    width = -(-levels.shape[1] // _COLUMNS)
    levels = np.median(levels[:, : levels.shape[1] // width * width].reshape(len(levels), -1, width), axis=2)
    image = ax.imshow(
        (1e6 * levels).clip(*_NOISE_RANGE_UV),
        "Greys",
        LogNorm(*_NOISE_RANGE_UV),
        aspect="auto",
        interpolation="nearest",
        extent=(0, minutes, bottom, 0),
    )
    for name in others:
        ax.broken_barh([(0, minutes)], (tops[name] + 0.1, 0.8), color="0.93", lw=0)
    for fault in (fault for fault in recording.faults if fault.channel in tops):
        (colour, hatch), span = _LOOKS[fault.kind], np.array([fault.start, fault.stop - fault.start])
        rows = (tops[fault.channel], 1 if fault.channel in others else max(height, 0.5))
        start, length = span / recording.sfreq / 60
        ax.broken_barh([(start, max(length, minutes / 300))], rows, fc=colour, hatch=hatch, ec="white", lw=0)
    named = faulty or list(tops)[: len(tops) - len(others) : max(1, round(2 / height))]
    labelled = [name for name in tops if height == 1 or name in others or name in named]
    middles = [tops[name] + (0.5 if name in others else height / 2) for name in labelled]
    ax.set_yticks(middles, ["Photodiode" if name == PHOTODIODE else name for name in labelled], fontsize=8)
    ax.set(
        xlim=(0, minutes), ylim=(bottom + (0.3 + len(others)) * bool(others), 0), xlabel="Time in the recording (min)"
    )
    figure.colorbar(image, ax=ax, label="Noise (µV)", format="%g", aspect=12, pad=0.015)
    kinds = [kind for kind in _LOOKS if any(fault.kind == kind for fault in recording.faults)]
    if handles := [Patch(fc=_LOOKS[kind][0], hatch=_LOOKS[kind][1], ec="white", lw=0, label=kind) for kind in kinds]:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    return figure
