"""The rate and the gaps of a plain table."""

import numpy as np
import pytest

import oculab
from tests.tables import SECONDS, SIGNALS, WITH_TIME, saved, text

GIVEN_RATE = {"read": {"sfreq": 250}}
ROWS = np.arange(len(SECONDS))


def rate_and_gaps(tmp_path, table, settings=None):
    (stream,) = oculab.inspect(saved(tmp_path, text(table)), settings=settings).rows
    return stream.nominal_hz, stream.gaps


@pytest.mark.parametrize(("lost", "every"), [(1, 100), (4, 100), (5, 40)])
def test_rows_that_are_lost_regularly_are_gaps_and_no_lower_rate(tmp_path, lost, every):
    table = WITH_TIME[ROWS % every < every - lost]
    assert rate_and_gaps(tmp_path, table) == (250, len(ROWS) // every - 1)


@pytest.mark.parametrize("sfreq", [256, 512, 600, 800, 960])
def test_times_that_are_rounded_to_milliseconds_show_no_gaps(tmp_path, sfreq):
    rate, gaps = rate_and_gaps(tmp_path, SIGNALS.assign(time=np.round(ROWS / sfreq, 3)))
    assert rate == pytest.approx(sfreq, rel=1e-3)
    assert gaps == 0


def test_samples_that_were_stamped_in_bursts_show_no_gaps(tmp_path):
    arrived = 0.04 * (ROWS // 10) + 0.0002 * (ROWS % 10)
    assert rate_and_gaps(tmp_path, SIGNALS.assign(time=arrived)) == (250, 0)


@pytest.mark.parametrize("counter", [ROWS, ROWS % 256])
def test_without_times_a_counter_shows_the_gaps(tmp_path, counter):
    table = SIGNALS.assign(sample=counter)
    assert rate_and_gaps(tmp_path, table, GIVEN_RATE) == (250, 0)
    assert rate_and_gaps(tmp_path, table.drop(range(600, 640)), GIVEN_RATE) == (250, 1)


def test_times_that_begin_anew_in_each_trial_show_gaps(tmp_path):
    assert rate_and_gaps(tmp_path, SIGNALS.assign(time=ROWS % 125 / 250), GIVEN_RATE) == (250, 15)


@pytest.mark.parametrize("settings", [None, GIVEN_RATE])
@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (SIGNALS.assign(time=ROWS % 125 / 250 - 0.2), "holds epochs"),
        (SIGNALS.assign(time=ROWS % 500 * 4 - 200), "holds epochs"),
        (WITH_TIME[::-1], "run backwards"),
        (WITH_TIME.melt("time", var_name="channel"), "a row for each channel"),
        (WITH_TIME.melt("time", var_name="Electrode").sort_values("time"), "a row for each channel"),
    ],
)
def test_a_table_that_is_no_continuous_recording_is_refused(tmp_path, table, cause, settings):
    with pytest.raises(oculab.OculabError, match=cause):
        oculab.read_raw(saved(tmp_path, text(table)), settings=settings)
