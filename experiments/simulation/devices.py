"""The simulated amplifier and tracker: sampling the participant, and failing on request."""

from collections import deque
from dataclasses import replace

import numpy as np

from experiments.simulation.body import Body
from experiments.simulation.eyes import Eyes
from experiments.simulation.layouts import UNIX_TIME_S, Layout, amplifier_layout, tracker_layout
from experiments.simulation.wear import Wander
from protocols.rig.channels import COUNTER, HEO, MICROPHONE, PHOTODIODE, TRIGGERS, VEO, find_channel
from protocols.rig.settings import Rig
from protocols.rig.simulation import Fault
from protocols.rig.streams import DTYPES

_BURST_S = 0.04
_LIGHT_UV, _VOICE_UV, _RAIL_UV = 2000.0, 300.0, 187_500.0
_TRACKER_WANDER_S = 300.0
_TRIGGER_DELAY_S = 0.0005


class Device:
    """Samples on a steady clock, and passes them through a layout and the faults of its stream."""

    def __init__(self, role: str, layout: Layout, sfreq: float, rig: Rig, start: float, source_id: str) -> None:
        self._layout, self._sfreq, self.start, self._count = layout, sfreq, start, 0
        self._faults = [fault for fault in rig.simulation.faults if fault.stream == role or not _either(fault)]
        kinds = {fault.kind for fault in self._faults}
        nominal = layout.info.sfreq * (0 if "no-rate" in kinds else 2 if "wrong-rate" in kinds else 1)
        notes = layout.info.notes | {"simulated": "true"}
        self.info = replace(layout.info, sfreq=nominal, source_id=f"{source_id}-{role}", notes=notes)
        self.siblings = [replace(info, source_id=self.info.source_id) for info in layout.siblings]
        if "twin" in kinds:
            self.siblings.append(replace(self.info, source_id=f"{source_id}-next-door"))
        self.clock_s = UNIX_TIME_S if "unix-clock" in kinds else layout.clock_s
        self._bursts = layout.bursts or "bursts" in kinds
        self.arrivals = np.zeros(0)
        """When each sample of the last `read` was sent."""

    def suffers(self, kind: str, now: float) -> bool:
        return any(f.kind == kind and 0 <= now - self.start - f.at_s < f.duration_s for f in self._faults)

    def _during(self, kind: str, times: np.ndarray) -> list[tuple[Fault, np.ndarray]]:
        return [
            (fault, (times >= self.start + fault.at_s) & (times < self.start + fault.at_s + fault.duration_s))
            for fault in self._faults
            if fault.kind == kind
        ]

    def read(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """The stamps and values of all samples that the device has sent by this time."""
        if self._bursts:
            until = self.start + (until - self.start) // _BURST_S * _BURST_S
        index = np.arange(self._count, int((until - self.start) * self._sfreq))
        if not len(index):
            self.arrivals = np.zeros(0)
            return np.zeros(0), np.zeros((0, len(self.info.channels)), DTYPES[self.info.format])
        self._count += len(index)
        times = self.start + (index + 1) / self._sfreq
        values, kept = self._sample(index, times)
        sent = times + (self.start - times + 1e-9) % _BURST_S * self._bursts
        stamps = sent + self.clock_s
        for fault, during in self._during("stamp-jump", times):
            stamps[during] += fault.size
        for kind in ("stall", "silent", "lost-samples"):
            for _, during in self._during(kind, times):
                kept &= ~during
        self.arrivals = sent[kept]
        return stamps[kept], self._layout.encode(values[kept]).astype(DTYPES[self.info.format])

    def _sample(self, index: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError


def _either(fault: Fault) -> bool:
    return fault.kind in (
        "stall",
        "silent",
        "lost-samples",
        "stamp-jump",
        "unix-clock",
        "wrong-rate",
        "no-rate",
        "bursts",
        "twin",
    )


class _Steps:
    """An input that holds each level until the next."""

    def __init__(self) -> None:
        self._level, self._changes = 0.0, deque[tuple[float, float]]()

    def set(self, level: float, time: float) -> None:
        self._changes.append((time, level))

    def sample(self, times: np.ndarray) -> np.ndarray:
        levels = np.full(len(times), self._level, float)
        while self._changes and self._changes[0][0] <= times[-1]:
            time, self._level = self._changes.popleft()
            levels[times >= time] = self._level
        return levels


class Amplifier(Device):
    def __init__(
        self,
        body: Body,
        names: list[str],
        microphone: bool,
        rig: Rig,
        start: float,
        source_id: str,
        rng: np.random.Generator,
    ) -> None:
        settings = rig.simulation
        self._body, self._rng, self._mains_hz = body, rng, rig.eeg.mains_hz
        self._n_electrodes, self._delay_s = len(names), settings.display_delay_s
        fitted = {MICROPHONE: microphone, TRIGGERS: bool(rig.triggers.port), COUNTER: settings.counter}
        self.ch_names = [*names, PHOTODIODE, *(name for name, there in fitted.items() if there)]
        self._light, self._lines, self._last_seen = _Steps(), _Steps(), 0.0
        layout = amplifier_layout(settings.amplifier, self.ch_names, len(set(names) - {HEO, VEO}), settings.sfreq)
        super().__init__("eeg", layout, settings.sfreq * (1 + 1e-6 * settings.drift_ppm), rig, start, source_id)
        for fault in self._faults:
            if fault.kind in ("flat-channel", "noisy-channel", "saturated-channel"):
                find_channel(fault.channel, self.ch_names)

    def see_light(self, level: float, flip: float) -> None:
        if level != self._last_seen:
            self._last_seen = level
            self._light.set(level, flip + self._delay_s + self._rng.uniform(-3e-4, 3e-4))

    def see_lines(self, code: int, time: float) -> None:
        self._lines.set(0 if self.suffers("lost-triggers", time) else code, time + _TRIGGER_DELAY_S)

    def _sample(self, index: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        volts, speech = self._body.render(times)
        uv = np.empty((len(times), len(self.ch_names)))
        count, rng = self._n_electrodes, self._rng
        uv[:, :count] = 1e6 * volts.T
        light = self._light.sample(times)
        for _, during in self._during("no-photodiode", times):
            light[during] = 0
        uv[:, count] = _LIGHT_UV * light + rng.normal(0, 8, len(times))
        if MICROPHONE in self.ch_names:
            uv[:, count + 1] = (4 + _VOICE_UV * speech) * rng.normal(size=len(times))
        if TRIGGERS in self.ch_names:
            codes = self._lines.sample(times)
            for _, during in self._during("extra-triggers", times):  # a loose line
                codes[during & (codes == 0) & (index % round(self._sfreq) < 3)] = 2
            uv[:, self.ch_names.index(TRIGGERS)] = codes
        if COUNTER in self.ch_names:
            uv[:, -1] = index % 2**24  # the whole numbers of float32
        for fault, during in self._during("flat-channel", times):
            uv[during, find_channel(fault.channel, self.ch_names)] = 0
        for fault, during in self._during("noisy-channel", times):
            uv[during, find_channel(fault.channel, self.ch_names)] += rng.normal(0, 250, during.sum())
        for fault, during in self._during("saturated-channel", times):
            uv[during, find_channel(fault.channel, self.ch_names)] = _RAIL_UV
        for _, during in self._during("mains", times):
            uv[during, :count] += 150 * np.sin(2 * np.pi * self._mains_hz * times[during, None])
        for _, during in self._during("wrong-unit", times):
            uv[during] *= 1e-6
        return uv, np.ones(len(times), bool)


class Tracker(Device):
    """Late, a little miscalibrated, noisy, blind in blinks, and now and then short of a sample."""

    def __init__(self, eyes: Eyes, rig: Rig, start: float, source_id: str, rng: np.random.Generator) -> None:
        settings, screen = rig.simulation, rig.screen
        self._eyes, self._rng, self.latency_s = eyes, rng, settings.tracker_latency_s
        angle = rng.uniform(0, 2 * np.pi)
        self._offset_deg = rng.uniform(0.3, 0.6) * np.array([np.cos(angle), np.sin(angle)])
        self._gain = rng.normal(1, 0.012, 2)
        self._wander = Wander(2, _TRACKER_WANDER_S, settings.tracker_hz, rng.spawn(1)[0])
        self._wander_deg = settings.tracker_wander_deg
        self._to_screen = 10 * screen.distance_cm / screen.mm_per_px / np.array([screen.width_px, -screen.height_px])
        layout = tracker_layout(settings.tracker, settings.tracker_hz, screen)
        super().__init__("gaze", layout, settings.tracker_hz, rig, start, source_id)

    def _sample(self, index: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, lids = self._eyes.sample(times - self.latency_s)
        degrees = np.stack([x, y], 1) * self._gain + self._offset_deg + self._rng.normal(0, 0.177, (len(times), 2))
        degrees += self._wander_deg * self._wander(len(times)).T
        for fault, during in self._during("gaze-offset", times):
            degrees[during, 0] += fault.size
        xy = 0.5 + np.tan(np.radians(degrees)) * self._to_screen
        xy[lids > 0.25] = np.nan
        if self._faults:
            for axis, kind in enumerate(("flipped-x", "flipped-y")):
                for _, during in self._during(kind, times):
                    xy[during, axis] = 1 - xy[during, axis]
            for _, during in self._during("swapped-axes", times):
                xy[during] = xy[during, ::-1]
            for _, during in self._during("gaze-lost", times):
                xy[during] = np.nan
        return xy, self._rng.random(len(times)) > 0.01
