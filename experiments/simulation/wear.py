"""What time does to electrodes, amplifiers and trackers. Without it, no null test of ours could fail."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from protocols.rig.simulation import Simulation

_UV = 1e-6
# All channels share this much of the drift's variance. Real runs share 0.85, which a spatial filter would find easier.
_SHARED_DRIFT = 0.5
_SLOPE_LASTS_S = 150.0
_TURNS_BACK_V = 2e-3  # The drift turns here, so that a long session stays within a 16-bit amplifier's range.
_GAIN_MEMORY_S = 600.0
# Sizes and time constants are drawn evenly from these ranges.
_POP_UV = (60, 400)
_POP_DECAY_S = (0.2, 1.5)
_GLITCH_UV = (500, 5000)
_MOVEMENT_S = (0.3, 1.5)
_MOVEMENT_SWINGS = (0.5, 2.5)
_POP_LASTS_DECAYS = 8  # A pop is forgotten after this many time constants.


class Wander:
    """Random walks with a standard deviation of 1, which forget where they were in about `memory_s`."""

    def __init__(self, rows: int, memory_s: float, sfreq: float, rng: np.random.Generator) -> None:
        self._level = rng.normal(size=(rows, 1))
        self._forgetting_per_sample = 1 / (memory_s * sfreq)
        self._rng = rng

    def __call__(self, count: int) -> np.ndarray:
        """Return the next (rows, `count`) samples. They lie on a straight line to the walk's next level."""
        forgetting = count * self._forgetting_per_sample
        step = -forgetting * self._level + np.sqrt(2 * forgetting) * self._rng.normal(size=self._level.shape)
        ramp = np.arange(1, count + 1) / count
        values = self._level + step * ramp
        self._level = self._level + step
        return values


class _Pop(NamedTuple):
    """An electrode pop: a step in one channel that decays exponentially."""

    channel: int
    start: float
    size_v: float
    decay_s: float


class _Movement(NamedTuple):
    """A movement artefact: a few swings that swell and fade."""

    start: float
    duration_s: float
    swings: float
    sizes_v: np.ndarray


class Wear:
    """Each channel's changing gain, drifting baseline, pops, movement artefacts, high-pass and glitches."""

    def __init__(self, channels: int, settings: Simulation, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._sfreq = settings.sfreq
        self._gain = Wander(channels + 1, _GAIN_MEMORY_S, settings.sfreq, rng)  # All channels share the first row.
        self._level = np.zeros((channels, 1))
        self._slope = np.zeros((channels, 1))
        self._slope_until = -np.inf
        self._pops: list[_Pop] = []
        self._movements: list[_Movement] = []
        self._highpass_state: np.ndarray | None = None

    def new_run(self) -> None:
        """Let the electrodes drift another way, since people shift in their chair between runs."""
        self._slope_until = -np.inf

    def __call__(self, volts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the next (channels, samples) as worn electrodes would record them."""
        changes = self._settings.gain_change * self._gain(len(times))
        gains = 1 + (changes[0] + changes[1:]) / np.sqrt(2)
        volts = volts * gains + self._drift(times)
        self._add_pops(volts, times)
        if self._settings.movements_per_minute:
            self._add_movements(volts, times)
        if self._settings.highpass_hz:
            volts = self._highpassed(volts)
        self._add_glitches(volts, times)
        return volts

    def _draw_count(self, per_minute: float, times: np.ndarray) -> int:
        """Draw how often something happens within these samples."""
        return self._rng.poisson(per_minute * len(times) / self._sfreq / 60)

    def _drift(self, times: np.ndarray) -> np.ndarray:
        """Return each channel's baseline, which follows one slope for a while and then another."""
        if times[0] > self._slope_until:
            shared = self._rng.normal()
            own = self._rng.normal(size=self._slope.shape)
            mixed = np.sqrt(_SHARED_DRIFT) * shared + np.sqrt(1 - _SHARED_DRIFT) * own
            self._slope = _UV * self._settings.drift_uv_s * mixed
            self._slope_until = times[0] + _SLOPE_LASTS_S
        too_far = self._level * np.sign(self._slope) > _TURNS_BACK_V
        self._slope[too_far] *= -1
        elapsed_s = np.arange(1, len(times) + 1) / self._sfreq
        values = self._level + self._slope * elapsed_s
        self._level = values[:, -1:]
        return values

    def _add_pops(self, volts: np.ndarray, times: np.ndarray) -> None:
        rng = self._rng
        for _ in range(self._draw_count(self._settings.pops_per_minute, times)):
            size_v = _UV * rng.uniform(*_POP_UV) * rng.choice([-1, 1])
            channel = int(rng.integers(len(volts)))
            start = rng.choice(times)
            decay_s = rng.uniform(*_POP_DECAY_S)
            self._pops.append(_Pop(channel, start, size_v, decay_s))
        self._pops = [pop for pop in self._pops if times[0] < pop.start + _POP_LASTS_DECAYS * pop.decay_s]
        for pop in self._pops:
            started = times >= pop.start
            decay = np.exp(np.minimum(0, pop.start - times) / pop.decay_s)
            volts[pop.channel] += pop.size_v * started * decay

    def _add_movements(self, volts: np.ndarray, times: np.ndarray) -> None:
        rng = self._rng
        for _ in range(self._draw_count(self._settings.movements_per_minute, times)):
            sizes_v = _UV * self._settings.movement_uv * (rng.normal() + rng.normal(0, 0.5, (len(volts), 1)))
            duration_s = rng.uniform(*_MOVEMENT_S)
            self._movements.append(_Movement(rng.choice(times), duration_s, rng.uniform(*_MOVEMENT_SWINGS), sizes_v))
        self._movements = [each for each in self._movements if times[0] < each.start + each.duration_s]
        for start, duration_s, swings, sizes_v in self._movements:
            phase = ((times - start) / duration_s).clip(0, 1)
            volts += sizes_v * np.sin(np.pi * phase) ** 2 * np.sin(2 * np.pi * swings * phase)

    def _highpassed(self, volts: np.ndarray) -> np.ndarray:
        b, a = signal.butter(1, self._settings.highpass_hz, "highpass", fs=self._sfreq)
        if self._highpass_state is None:
            self._highpass_state = signal.lfilter_zi(b, a) * volts[:, :1]
        volts, self._highpass_state = signal.lfilter(b, a, volts, zi=self._highpass_state)
        return volts

    def _add_glitches(self, volts: np.ndarray, times: np.ndarray) -> None:
        """Add glitches, each of which spoils one sample in all channels."""
        for _ in range(self._draw_count(self._settings.glitches_per_minute, times)):
            sizes_uv = self._rng.uniform(*_GLITCH_UV) * self._rng.normal(size=len(volts))
            sample = self._rng.integers(len(times))
            volts[:, sample] += _UV * sizes_uv
