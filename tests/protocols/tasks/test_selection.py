import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.tasks.selection import Selector
from tests.support import balls, rig

WINDOW, RADIUS, STALE = 0.867, 55.0, 0.1


def row(gaze, age, balls):
    return np.r_[0, 0, 0, gaze, age, np.ravel(balls)]


def plain_rule(times, rows, latency):
    """The rule as the paper states it, with every frame's distances kept and sorted anew."""
    triggers, last, seen = [], 0, []
    for k, (now, current) in enumerate(zip(times, rows, strict=True)):
        then = now - current[5] - latency
        if k and current[5] <= STALE and not np.isnan(current[3]) and then >= times[0]:
            balls = np.array([np.interp(then, times[: k + 1], column) for column in rows[: k + 1, 6:].T]).reshape(-1, 2)
            seen.append((max(times[k - 1], now - STALE), now, np.hypot(*(balls - current[3:5]).T)))
        medians = []
        for ball in range((rows.shape[1] - 6) // 2):
            covered, median = 0.0, np.inf
            for distance, weight in sorted((d[ball], max(0, b - max(a, now - WINDOW))) for a, b, d in seen):
                if (covered := covered + weight) > WINDOW / 2 + 1e-7:
                    median = distance
                    break
            medians.append(median)
        if min(medians) <= RADIUS and np.argmin(medians) + 1 != last:
            triggers.append((k, last := int(np.argmin(medians)) + 1))
    return triggers


@given(st.integers(0, 2**32), st.sampled_from([30, 60, 75, 144]), st.sampled_from([0.0, 0.14]))
def test_agrees_with_the_plain_rule(seed, rate, latency):
    rng, count = np.random.default_rng(seed), 3 * rate
    times = np.cumsum(rng.choice([1, 2, 12], count, p=[0.93, 0.06, 0.01])) / rate
    balls = rng.uniform(-70, 70, (3, 2)) + rng.uniform(-40, 40, (3, 2)) * times[:, None, None]
    gaze = balls[np.arange(count), rng.integers(3, size=4).repeat(rate)[:count]] + rng.normal(0, 15, (count, 2))
    gaze[rng.random(count) < 0.1] = np.nan
    rows = np.array([row(*each) for each in zip(gaze, rng.exponential(0.03, count), balls, strict=True)])
    selector = Selector(3, WINDOW, RADIUS, latency, STALE)
    found = [(k, ball) for k in range(count) if (ball := selector.update(times[k], rows[k]))]
    assert found == plain_rule(times, rows, latency)


@pytest.mark.parametrize(("rate", "frame"), [(75, 33), (60, 27), (144, 63)])
def test_a_steady_gaze_selects_once_after_half_the_window(rate, frame):
    selector, balls = Selector(2, WINDOW, RADIUS, 0.14, STALE), [(0, 0), (300, 0)]
    found = [k for k in range(-rate, 9 * rate) if selector.update(k / rate, row((300, 500 * (k < 1)), 0, balls))]
    assert found == [frame]


@pytest.mark.parametrize("selection", [{}, {"radius_deg": 1.0}])
@pytest.mark.parametrize(("share", "selects"), [(0.98, True), (1.02, False)])
def test_a_sessions_radius_is_that_of_its_protocol(selection, share, selects):
    radius_px = 37.22 if selection else 55.0  # One degree on the default screen, and the paper's radius.
    selector = Selector.of(balls(balls={"count": 2}, selection=selection), rig())
    frame = row((share * radius_px, 0), 0, [(0, 0), (-600, 0)])
    assert any(selector.update(number / 75, frame) for number in range(150)) == selects
