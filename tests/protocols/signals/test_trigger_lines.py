import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from protocols.signals.trigger_lines import find_codes

CODES = [17, 101, 102, 3, 17, 64]
ONSETS = [(300 * index, code) for index, code in enumerate(CODES, 1)]


def pulses(width=5):
    line = np.zeros(2500, int)
    for sample, code in ONSETS:
        line[sample : sample + width] = code
    return line


def settling():
    line = pulses(6)
    for sample, code in ONSETS:
        line[[sample, sample + 5]] = code & (code - 1) or code
    return line


def with_a_button():
    line = pulses()
    line[280:400] |= 256
    line[1000:1100] |= 256
    return line


def held():
    return np.array([0, *CODES])[np.searchsorted([sample for sample, _ in ONSETS], np.arange(2500), "right")]


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=2500)


def hum():
    return np.sin(2 * np.pi * 50 * np.arange(2500) / 500 + 0.1)


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Trigger", pulses(1)),
        ("Trigger", held()),
        ("Trigger", np.round(pulses() / 102 * 65535) * 102 / 65535),
        ("Trigger", 1e-6 * pulses()),
        ("Trigger", -pulses()),
        ("Status", pulses() + 0x10FF80),
        ("Status", settling()),
        ("Status", with_a_button()),
        ("Digi", 255 - pulses()),
        ("E33", pulses()),
        ("Status", pulses() | 128 * (hum() > 0)),
        ("Status", pulses() | 1024 * (noise() > 0) | 2048 * (noise(1) > 1)),
        ("Status", pulses() | 128 * (np.cumsum(noise() > 1.4) % 2)),
        ("Trigger", pulses() + 0.01 * noise()),
    ],
)
def test_the_codes_are_found_however_the_channel_holds_them(label, values):
    assert find_codes({"label": label}, values, 500.0).onsets == ONSETS


def test_a_button_is_listed_apart():
    assert find_codes({"label": "Status"}, with_a_button(), 500.0).presses == [(280, 9), (1000, 9)]


@pytest.mark.parametrize("long_codes", [(10, 20), (2, 2), (48, 96)])
@pytest.mark.parametrize("length", [120, 400])
def test_codes_that_last_as_long_as_their_stimulus_are_no_buttons(long_codes, length):
    line = np.zeros(5000, int)
    onsets = []
    for trial, sample in enumerate(range(100, 4500, 500)):
        line[sample : sample + length] = long_codes[trial % 2]
        line[sample + 50 : sample + 55] |= 128  # A brief code for the response comes on top.
        onsets += [(sample, long_codes[trial % 2]), (sample + 50, 128)]
    found = find_codes({"label": "Status"}, line, 500.0)
    assert found.onsets == onsets
    assert not found.presses


def test_a_button_on_a_low_line_shows_by_its_uneven_presses():
    line = 2 * pulses()
    line[280:400] |= 1
    line[1000:1070] |= 1
    assert find_codes({"label": "Status"}, line, 500.0).presses == [(280, 1), (1000, 1)]


def test_codes_that_were_resampled_like_a_signal_are_not_read_in_part_or_twice():
    line = np.zeros(1250)
    for index, (sample, _) in enumerate(ONSETS):
        line[sample // 2 :][:5] = (10, 10, 20)[index % 3]
    ringing = signal.resample(line, 2500)
    assert find_codes({"label": "Trigger"}, ringing, 500.0) is None
    samples = [sample for sample, _ in find_codes({"label": "Trigger"}, ringing, 500.0, named=True).onsets]
    assert samples == pytest.approx([sample for sample, _ in ONSETS], abs=1)


def test_a_floating_input_is_named():
    found = find_codes({"label": "Status"}, pulses() | 128 * (hum() > 0), 500.0)
    assert found.remarks == ["switching all the time, as an unwired input does, and no part of a code: line 8"]


def test_a_quick_stream_of_stimuli_is_not_taken_for_a_floating_input():
    line = np.zeros(10_000, int)
    codes = np.where(np.arange(380) % 95 == 50, 1, 2)
    for index, code in enumerate(codes):  # Twenty a second, as in rapid serial presentation.
        line[100 + 25 * index :][:10] = code
    assert [code for _, code in find_codes({"label": "Status"}, line, 500.0).onsets] == codes.tolist()


def test_a_held_code_that_lasts_for_most_of_the_file_is_not_the_resting_level():
    onsets = [(50, 1), (60, 7), (200, 3), (210, 21), (400, 31), (2300, 29), (2310, 4), (2320, 6)]
    line = np.zeros(2500, int)
    for sample, code in onsets:
        line[sample:] = code
    assert find_codes({"label": "Trigger"}, line, 500.0).onsets == onsets


def test_a_code_that_is_on_for_longer_than_it_is_off_is_found():
    line = 5 * (np.arange(2500) % 500 >= 100)
    assert find_codes({"label": "Trigger"}, line, 500.0).onsets == [(100 + 500 * index, 5) for index in range(5)]


@given(
    seed=st.integers(0, 10_000),
    height=st.sampled_from([3.3, -5.0, 0.002]),
    noise_share=st.floats(0.001, 0.04),
    hum_share=st.floats(0, 0.05),
    is_filtered=st.booleans(),
    in_counts=st.booleans(),
)
def test_a_line_that_was_recorded_as_a_voltage_gives_its_pulses(
    seed, height, noise_share, hum_share, is_filtered, in_counts
):
    line = (pulses() > 0).astype(float)
    if is_filtered:
        line = signal.filtfilt(*signal.butter(4, 100, fs=500), line)
        line = signal.lfilter(*signal.butter(1, 0.1, "highpass", fs=500), line)
    line += noise_share * noise(seed) + hum_share * hum()
    values = np.round(700 + 10_000 * np.sign(height) * line) if in_counts else 1.2 + height * line
    samples, codes = zip(*find_codes({"label": "Trigger"}, values, 500.0).onsets, strict=True)
    assert samples == pytest.approx([sample for sample, _ in ONSETS], abs=is_filtered)
    assert len(set(codes)) == 1


def test_noisy_pulses_of_several_heights_are_not_read_in_part():
    values = 0.03 * pulses() + 0.001 * noise()
    assert find_codes({"label": "Trigger"}, values, 500.0) is None
    assert find_codes({"label": "Trigger"}, values, 500.0, named=True).onsets == [(sample, 1) for sample, _ in ONSETS]


def test_one_glitch_does_not_hide_the_pulses_of_a_voltage():
    line = (pulses() > 0) + 0.01 * noise()
    line[0] = 8
    assert find_codes({"label": "Trigger"}, line, 500.0).onsets == [(sample, 1) for sample, _ in ONSETS]


@given(seed=st.integers(0, 10_000))
def test_an_input_with_nothing_plugged_in_has_no_triggers(seed):
    for values in (noise(seed), np.cumsum(noise(seed)), hum() + 0.01 * noise(seed), np.round(30 * noise(seed))):
        assert find_codes({"label": "Trigger"}, values, 500.0, named=True) is None


def test_other_signals_are_no_triggers_unless_the_rig_says_so():
    assert find_codes({"label": "Pz"}, noise(), 500.0) is None
    assert find_codes({"label": "Pz"}, (noise() > 2.5).astype(float), 500.0) is None
    assert find_codes({"label": "x"}, held(), 500.0) is None
    assert find_codes({"label": "Photo"}, pulses(), 500.0) is None
    analogue = noise() + 100 * (pulses() > 0)
    assert find_codes({"label": "AUX1"}, analogue, 500.0) is None
    assert find_codes({"label": "AUX1"}, analogue, 500.0, named=True).onsets == [(sample, 1) for sample, _ in ONSETS]


def test_held_codes_that_keep_returning_to_one_code_are_not_read_as_inverted_pulses():
    onsets = [(7, 1), (17, 7), (1041, 3), (1051, 100)]
    onsets += [(1400 + 300 * index, code) for index, code in enumerate([102, 103, 101] * 10 + [4])]
    line = np.zeros(30_000, int)
    for sample, code in onsets:
        line[sample:] = code
    line[onsets[-1][0] + 300 :] = 101
    assert find_codes({"label": "Trigger"}, line, 500.0).onsets[:-1] == onsets
