import numpy as np
import pytest
from scipy import signal

from protocols.signals.light import find_edges, light_delays

DELAY_S = 0.012
FINE_HZ = 24_000


def delays(sfreq, screen=lambda seconds: 1.0, interference=lambda seconds, rng: 0.0, sign=1, black=0.0):
    """Return the measured delays of 24 flips at 60 Hz, through a quick sensor and an amplifier with a high-pass."""
    rng = np.random.default_rng(0)
    flips = 1 + np.cumsum(rng.integers(25, 70, 24)) / 60
    seconds = np.arange(round((flips[-1] + 4) * FINE_HZ)) / FINE_HZ
    light = np.maximum(black, flips.searchsorted(seconds - DELAY_S + 1e-9) % 2) * screen(seconds - DELAY_S + 1e-9)
    light = signal.lfilter(*signal.butter(1, 0.3 * sfreq, fs=FINE_HZ), light)
    light = signal.lfilter(*signal.butter(1, 0.1, "highpass", fs=FINE_HZ), light)
    times = seconds[:: FINE_HZ // sfreq]
    values = sign * light[:: FINE_HZ // sfreq] + rng.normal(0, 0.003, len(times)) + interference(times, rng)
    return flips, light_delays(find_edges(values, times, sfreq, len(flips)), flips, np.arange(len(flips)) % 2 == 0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("sfreq", "hz", "duty", "floor"),
    [
        (1000, 60, 0.1, 0),
        (500, 60, 0.25, 0),
        (1000, 120, 0.2, 0),
        (1000, 240, 0.5, 0),
        (2000, 217, 0.7, 0),
        (1000, 250, 0.5, 0),
        (1000, 180, 0.5, 0.8),
        (500, 1, 1, 0),
    ],
)
def test_a_screen_that_strobes_or_dims_by_pwm_is_timed_rightly(sfreq, hz, duty, floor, sign):
    _, found = delays(sfreq, lambda seconds: np.maximum(floor, seconds * hz % 1 < duty), sign=sign)
    dark_s = (1 - duty) / hz if hz % 60 else 0  # A change that falls between two flashes shows only at the next.
    assert np.abs(found - DELAY_S).max() < 0.001 + 1.5 / sfreq + dark_s
    assert abs(found[::2].mean() - found[1::2].mean()) < 0.0015


@pytest.mark.parametrize("size", [0.05, 1, 30])
@pytest.mark.parametrize("kind", ["hum", "noise", "spikes"])
def test_bursts_of_interference_cost_only_the_events_under_them(kind, size):
    def in_burst(seconds, margin_s=0.0):
        return (seconds + margin_s) % 2.3 < 0.4 + 2 * margin_s

    def interference(times, rng):
        waves = {
            "hum": np.sin(100 * np.pi * times),
            "noise": rng.normal(size=len(times)),
            "spikes": rng.random(len(times)) < 0.03,
        }
        return size * waves[kind] * in_burst(times)

    flips, found = delays(500, interference=interference)
    is_clear = ~in_burst(flips + DELAY_S, 0.07)
    assert np.abs(found[is_clear] - DELAY_S).max() < 0.004
    assert not (np.abs(found - DELAY_S) > 0.01).any()


@pytest.mark.parametrize("size", [0.06, 0.5])
@pytest.mark.parametrize(("sfreq", "hz"), [(500, 50.03), (1000, 59.96), (480, 100.06), (2000, 120)])
def test_steady_hum_and_room_lights_hide_no_change_of_light(sfreq, hz, size):
    _, found = delays(sfreq, interference=lambda times, rng: size * np.sin(2 * np.pi * hz * times))
    assert np.abs(found - DELAY_S).max() < 0.001 + 1.5 / sfreq


def test_hum_alone_is_not_taken_for_light():
    _, found = delays(500, lambda seconds: 0.0, lambda times, rng: 0.5 * np.sin(2 * np.pi * 50.03 * times))
    assert np.isnan(found).all()


def test_black_may_flicker_faintly_too():
    _, found = delays(1000, lambda seconds: seconds * 240 % 1 < 0.5, black=0.1)
    assert np.abs(found - DELAY_S).max() < 0.003
