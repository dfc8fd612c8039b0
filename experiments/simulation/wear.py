"""What time does to electrodes, amplifiers and trackers. Without it, no null test of ours could fail."""

import numpy as np

from protocols.rig.simulation import Simulation

_UV = 1e-6
_SHARED_DRIFT = 0.5  # of its variance. The real runs share 0.85, which a spatial filter would find easier
_SLOPE_LASTS_S = 150.0
_TURNS_BACK_V = 2e-3  # so that a long session stays within a 16-bit amplifier's range
_GAIN_S = 600.0
_POP_UV, _POP_DECAY_S = (60, 400), (0.2, 1.5)
_GLITCH_UV = (500, 5000)


class Wander:
    """Random walks of deviation 1 that forget where they were in about `memory_s`."""

    def __init__(self, rows: int, memory_s: float, sfreq: float, rng: np.random.Generator) -> None:
        self._level, self._step, self._rng = rng.normal(size=(rows, 1)), 1 / (memory_s * sfreq), rng

    def __call__(self, count: int) -> np.ndarray:
        """(rows, `count`)"""
        share = count * self._step
        step = -share * self._level + np.sqrt(2 * share) * self._rng.normal(size=self._level.shape)
        values, self._level = self._level + step * (np.arange(1, count + 1) / count), self._level + step
        return values


class Wear:
    """Each channel's gain, baseline, pops and glitches."""

    def __init__(self, channels: int, settings: Simulation, rng: np.random.Generator) -> None:
        self._settings, self._rng, self._sfreq = settings, rng, settings.sfreq
        self._gain = Wander(channels + 1, _GAIN_S, settings.sfreq, rng)
        self._level, self._slope = np.zeros((channels, 1)), np.zeros((channels, 1))
        self._slope_until = -np.inf
        self._pops: list[tuple[int, float, float, float]] = []

    def new_run(self) -> None:
        """People shift in their chair between runs, and their electrodes then drift another way."""
        self._slope_until = -np.inf

    def __call__(self, volts: np.ndarray, times: np.ndarray) -> np.ndarray:
        gains = self._settings.gain_change * self._gain(len(times))
        volts = volts * (1 + (gains[0] + gains[1:]) / np.sqrt(2)) + self._drift(times)
        self._add_pops(volts, times)
        for _ in range(self._happenings(self._settings.glitches_per_minute, times)):
            sizes = self._rng.uniform(*_GLITCH_UV) * self._rng.normal(size=len(volts))
            volts[:, self._rng.integers(len(times))] += _UV * sizes
        return volts

    def _happenings(self, per_minute: float, times: np.ndarray) -> int:
        return self._rng.poisson(per_minute * len(times) / self._sfreq / 60)

    def _drift(self, times: np.ndarray) -> np.ndarray:
        if times[0] > self._slope_until:
            shared, own = self._rng.normal(), self._rng.normal(size=self._slope.shape)
            mixed = np.sqrt(_SHARED_DRIFT) * shared + np.sqrt(1 - _SHARED_DRIFT) * own
            self._slope, self._slope_until = _UV * self._settings.drift_uv_s * mixed, times[0] + _SLOPE_LASTS_S
        self._slope[self._level * np.sign(self._slope) > _TURNS_BACK_V] *= -1
        values = self._level + self._slope * (np.arange(1, len(times) + 1) / self._sfreq)
        self._level = values[:, -1:]
        return values

    def _add_pops(self, volts: np.ndarray, times: np.ndarray) -> None:
        rng = self._rng
        for _ in range(self._happenings(self._settings.pops_per_minute, times)):
            size = _UV * rng.uniform(*_POP_UV) * rng.choice([-1, 1])
            self._pops.append((int(rng.integers(len(volts))), rng.choice(times), size, rng.uniform(*_POP_DECAY_S)))
        self._pops = [pop for pop in self._pops if times[0] < pop[1] + 8 * pop[3]]
        for row, start, size, decay_s in self._pops:
            volts[row] += size * (times >= start) * np.exp(np.minimum(0, start - times) / decay_s)
