"""Usable trials and their running average. A quick estimate: the report also judges pursuits and speech."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from experiments.monitor.source import Signals
from protocols.session.markers import Marker
from protocols.tasks.balls import INTENTIONAL

SITE = "POz"
_MAX_RANGE_V = 150e-6
_POINTS = 100
# For each event: the span that is averaged, its baseline, and the span whose range is judged.
_SPANS = {"trigger": ((-0.8, 0.4), (-0.7, -0.2), (-0.45, 0.0)), "event": ((-0.2, 0.8), (-0.2, 0.0), (-0.2, 0.8))}
_COUNTED = ("dot", "movement")


@dataclass
class Count:
    usable: int = 0
    seen: int = 0
    waves: int = 0
    total: np.ndarray = field(default_factory=lambda: np.zeros(_POINTS))


def _slope(seconds: np.ndarray, volts: np.ndarray) -> float:
    """Of all that is kept of a channel. A run's drift would otherwise look like a wave."""
    half = int(np.isfinite(seconds).sum()) // 2
    (early, late), (then, now) = (each[-2 * half :].reshape(2, half) for each in (volts, seconds))
    return float(np.median(late - early) / np.median(now - then))


class Tally:
    def __init__(self) -> None:
        self._runs: dict[int, dict[str, Count]] = {}
        self._waiting: deque[tuple[Marker, dict[str, Count]]] = deque()
        self._current: dict[str, Count] | None = None
        self.seconds = np.zeros(0)
        self.changes = 0

    def see(self, marker: Marker) -> None:
        if marker.event == "run_start":
            self._runs[marker["run"]] = {}
            self._current = None if marker["practice"] else self._runs[marker["run"]]
        elif marker.event == "run_discarded" or (marker.event == "run_end" and marker["status"] == "redo"):
            self._runs.pop(marker["run"], None)
            self.changes += 1
        elif self._current is not None and (marker.event in _SPANS or marker.event in _COUNTED):
            self._waiting.append((marker, self._current))

    def update(self, signals: Signals | None) -> None:
        while self._waiting:
            marker, counts = self._waiting[0]
            spans = _SPANS.get(marker.event)
            if signals and signals.times[-1] < marker.time + (spans[0][1] if spans else 0.0):
                return
            self._waiting.popleft()
            count = counts.setdefault(marker.label.removeprefix(f"{marker.event}/"), Count())
            fields = marker.fields
            wrong = fields.get("fast") or (fields.get("condition") in INTENTIONAL and not fields.get("wanted"))
            count.seen, self.changes = count.seen + 1, self.changes + 1
            if not wrong:
                count.usable += self._add(count, marker.time, spans, signals) if signals and spans else 1

    def _add(self, count: Count, time: float, spans: tuple[tuple[float, float], ...], signals: Signals) -> bool:
        since = signals.times - time
        whole, baseline, judged = ((since >= start) & (since <= stop) for start, stop in spans)
        rows = [row for row, name in enumerate(signals.names) if name in signals.states and not signals.states[name]]
        if not rows or whole.sum() < 0.95 * np.ptp(spans[0]) * signals.sfreq:
            return False
        smooth = uniform_filter1d(signals.volts[:, whole], max(1, round(0.02 * signals.sfreq)))
        if np.ptp(smooth[rows][:, judged[whole]], axis=1).max() > _MAX_RANGE_V:
            return False
        if SITE in signals.names and (row := signals.names.index(SITE)) in rows:
            self.seconds = np.linspace(*spans[0], _POINTS)
            wave = smooth[row] - _slope(since, signals.volts[row]) * since[whole]
            count.total += np.interp(self.seconds, since[whole], wave - wave[baseline[whole]].mean())
            count.waves += 1
        return True

    def counts(self) -> dict[str, Count]:
        sums: dict[str, Count] = {}
        for name, count in (item for run in self._runs.values() for item in run.items()):
            old = sums.get(name, Count())
            sums[name] = Count(
                old.usable + count.usable, old.seen + count.seen, old.waves + count.waves, old.total + count.total
            )
        return sums
