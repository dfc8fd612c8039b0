"""The electrical sources of a participant, and their sum at the electrodes, in volts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from experiments.simulation.eyes import Eyes
from experiments.simulation.head import CENTRE, EYES, Head
from experiments.simulation.wear import Wander, Wear
from protocols.rig.channels import HEO, VEO
from protocols.rig.simulation import Simulation

_UV = 1e-6
_BRAIN_SOURCES = 48
_ALPHA_S = 300.0
# Each muscle's place on the right (it has a twin on the left) and the width of its field.
MUSCLES = {
    "frontalis": ((0.03, 0.097, 0.04), 0.025),
    "corrugator": ((0.014, 0.103, 0.018), 0.02),
    "temporalis": ((0.072, 0.045, 0.025), 0.03),
    "orbicularis": ((0.05, 0.088, -0.012), 0.018),
    "cheek": ((0.05, 0.08, -0.045), 0.022),
    "throat": ((0.02, 0.04, -0.1), 0.04),
}


@dataclass
class Pulse:
    """A source at work from `start` to `stop`. `wave` maps the seconds since the start to its strength."""

    source: str
    start: float
    stop: float
    wave: Callable[[np.ndarray], np.ndarray]


class _Noise:
    """Filtered noise that carries on from one block to the next, with a deviation of 1."""

    def __init__(self, rows: int, shape: tuple[np.ndarray, np.ndarray], rng: np.random.Generator) -> None:
        b, a = shape
        self._b, self._a = b / np.linalg.norm(signal.lfilter(b, a, signal.unit_impulse(100_000))), a
        self._state, self._rng = np.zeros((rows, max(len(a), len(b)) - 1)), rng

    def __call__(self, count: int) -> np.ndarray:
        white = self._rng.standard_normal((len(self._state), count))
        values, self._state = signal.lfilter(self._b, self._a, white, zi=self._state)
        return values


class Body:
    def __init__(
        self,
        head: Head,
        eyes: Eyes,
        settings: Simulation,
        mains_hz: float,
        person: np.random.Generator,
        day: np.random.Generator,
    ) -> None:
        self._eyes, self._mains_hz, self._alpha_change, sfreq = eyes, mains_hz, settings.alpha_change, settings.sfreq
        self._pulses: list[Pulse] = []
        self._eye_patterns = _eye_patterns(head, person)
        self._patterns = _event_patterns(head, person)
        self._muscles = {
            name: np.stack(
                [head.channels(head.patch((s * x, y, z), width) * person.uniform(0.7, 1.3)) for s in (-1, 1)], 1
            )
            for name, ((x, y, z), width) in MUSCLES.items()
        }
        channels = len(head.ch_names)
        places = person.normal(size=(_BRAIN_SOURCES, 3))
        places *= person.uniform(0.03, 0.062, (_BRAIN_SOURCES, 1)) / np.linalg.norm(places, axis=1, keepdims=True)
        places[:, 2] = np.abs(places[:, 2]) - 0.01
        brain = np.stack([head.dipole(CENTRE + place, person.normal(size=3)) for place in places], 1)
        self._brain = (
            head.channels(brain) * person.uniform(6.5, 10) * _UV / np.linalg.norm([head.at("POz", b) for b in brain.T])
        )
        alpha = np.stack([head.dipole((x, -0.05, 0.055), (10 * x, -1, 0.5)) for x in (-0.025, 0.025)], 1)
        self._alpha = head.channels(alpha) * person.uniform(2, 5) * _UV / abs(head.at("POz", alpha[:, 0]))
        self._tone = _UV * np.hstack([self._muscles["frontalis"], self._muscles["temporalis"]]) * person.uniform(1.5, 3)
        self._contact = _UV * person.uniform(1.2, 2.0) * day.uniform(0.7, 1.4, (channels, 1))
        self._drift_v = _UV * person.uniform(8, 25) * day.uniform(0.6, 1.5, (channels, 1))
        self._hum = _UV * day.uniform(1, 6, (channels, 1))
        self._offset = _UV * day.normal(0, 300, (channels, 1))

        def poles(*hertz: float) -> np.ndarray:
            return np.poly(np.exp(-2 * np.pi * np.array(hertz) / sfreq))

        pink = poles(1.3, 9, 60), poles(0.5, 3.5, 24)  # alternating poles and zeros fall off as 1/f
        muscle = signal.butter(2, [20, min(200, 0.45 * sfreq)], "bandpass", fs=sfreq)
        self._brain_noise = _Noise(_BRAIN_SOURCES, pink, day)
        self._contact_noise = _Noise(channels, pink, day)
        self._alpha_noise = _Noise(2, signal.iirpeak(person.uniform(9, 11.5), 8, sfreq), day)
        self._muscle_noise = _Noise(4 + 2 * len(MUSCLES), muscle, day)
        self._wander, slow = Wander(channels, 60.0, sfreq, day), day.spawn(1)[0]
        self._drowsiness, self.wear = Wander(1, _ALPHA_S, sfreq, slow), Wear(channels, settings, slow)

    def emit(self, source: str, start: float, duration: float, wave: Callable[[np.ndarray], np.ndarray]) -> Pulse:
        """`wave` is in microvolts: of the source's peak, or for a muscle of its noise."""
        self._pulses.append(pulse := Pulse(source, start, start + duration, wave))
        return pulse

    def render(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(channels, samples), and the loudness of speech."""
        count = len(times)
        x, y, lids = self._eyes.sample(times)
        x, y = np.radians(x), np.radians(y)
        volts = self._eye_patterns @ np.stack([np.sin(x) * np.cos(y), np.cos(x) * np.cos(y) - 1, np.sin(y), lids])
        muscle = self._muscle_noise(count)
        alpha = self._alpha_noise(count) * np.exp(self._alpha_change * self._drowsiness(count))
        volts += self._brain @ self._brain_noise(count) + self._alpha @ alpha + self._tone @ muscle[:4]
        volts += self._contact * self._contact_noise(count) + self._drift_v * self._wander(count)
        volts += self._offset + self._hum * np.sin(2 * np.pi * self._mains_hz * times)
        speech = np.zeros(count)
        self._pulses = [pulse for pulse in self._pulses if pulse.stop > times[0]]
        for pulse in self._pulses:
            first, last = times.searchsorted([pulse.start, pulse.stop])
            if first >= last:
                continue
            wave = pulse.wave(times[first:last] - pulse.start)
            if pulse.source == "speech":
                speech[first:last] += wave
            elif pulse.source in MUSCLES:
                row = 4 + 2 * list(MUSCLES).index(pulse.source)
                volts[:, first:last] += self._muscles[pulse.source] @ muscle[row : row + 2, first:last] * wave * _UV
            else:
                volts[:, first:last] += self._patterns[pulse.source][:, None] * wave * _UV
        return self.wear(volts, times), speech


def _eye_patterns(head: Head, person: np.random.Generator) -> np.ndarray:
    """The corneo-retinal dipoles' three components, and the lids."""
    axes = [np.sum([head.dipole(eye, axis) for eye in EYES], axis=0) for axis in np.eye(3)]
    per_radian = person.uniform(9, 16) * _UV * 180 / np.pi / head.at(HEO, axes[0])
    lids = np.sum([head.dipole(eye + np.array([0, 0.008, 0.003]), (0, 0.5, 1)) for eye in EYES], axis=0)
    lids = lids * person.uniform(180, 380) * _UV / head.at(VEO, lids)
    return head.channels(np.stack([per_radian * axis for axis in axes] + [lids], 1))


def _event_patterns(head: Head, person: np.random.Generator) -> dict[str, np.ndarray]:
    patterns = {}
    for name, place in {
        "lambda": (0, -0.055, 0.045),
        "expectancy": (0, -0.035, 0.072),
        "feedback": (0, -0.005, 0.08),
    }.items():
        source = np.array(place) + person.normal(0, 0.004, 3)
        field = head.dipole(source, source - CENTRE)
        patterns[name] = field / head.at("POz", field)
    # A muscle that pulls the skin shifts each electrode above it by an amount of its own.
    for name, ((x, y, z), width) in MUSCLES.items():
        reach = head.patch((x, y, z), width) + head.patch((-x, y, z), width)
        patterns[f"skin-{name}"] = reach * person.normal(0.6, 0.5, head.n_electrodes)
    for name in ("nod", "turn"):
        patterns[name] = person.normal(size=head.n_electrodes)
    patterns["touch"] = head.patch((0.055, 0.075, -0.04), 0.03) * person.normal(1, 0.4, head.n_electrodes)
    return {name: head.channels(pattern) for name, pattern in patterns.items()}
