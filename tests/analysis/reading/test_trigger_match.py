"""A session's codes go through random wirings, and every event must come back."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.reading.alignment import Pulses
from analysis.reading.description import Description, Event
from analysis.reading.marks import SeenPulses
from analysis.reading.trigger_channels import with_trigger_events
from analysis.reading.trigger_match import match_triggers
from protocols.rig.settings import Eeg
from protocols.rig.streams import StreamInfo
from protocols.rig.triggers import Triggers

SFREQ = 500.0
PULSE = 5
STORAGES = ("number", "split", "on and off", "line markers", "value markers", "channel", "scaled channel")


def session(rng, codes=(31, 32, 34, 41, 44, 71, 82, 101, 102, 117), count=70):
    flips = np.cumsum(rng.uniform(0.4, 2.5, count))
    flips[1:3] = flips[0]  # Several events on one flip wait for each other.
    return Pulses(np.array(Triggers().onsets(flips)), np.r_[1, 3, 100, rng.choice(codes, count - 4), 2])


def stored(samples, values, rest, storage, presses=()):
    """Return the events that a file has, if the amplifier's inputs show `values` at `samples` and else `rest`."""
    if storage.endswith("channel"):
        line = np.full(samples.max() + 2000, rest)
        for sample, value in zip(samples, values, strict=True):
            line[sample : sample + PULSE] = value
        for sample in presses:
            line[sample : sample + 90] |= 1 << 9
        signal = 0.25 + 0.0371 * line if storage == "scaled channel" else line.astype(float)
        info = StreamInfo("", "EEG", [{"label": "DC3"}], SFREQ)
        return with_trigger_events(Description(Path("x"), "EDF", info, signal[:, None]), Eeg()).events
    events = [
        Event("Response/R128", sample) if storage != "split" else Event("Button/B 1", sample) for sample in presses
    ]
    for sample, value in zip(samples, values, strict=True):
        moved = value ^ rest
        lines = [bit for bit in range(8) if moved >> bit & 1]
        labels = {
            "number": [f"Stimulus/S{value:3d}"] if moved else [],
            "on and off": [f"S{value:3d}_on"] if moved else [],
            "split": [f"S{value & 15:3d}"] * bool(moved & 15) + [f"R{value >> 4:3d}"] * bool(moved >> 4),
            "line markers": [f"DIN{bit + 1}" for bit in lines],
            "value markers": [f"{'DIN'[: 4 - len(str(1 << bit))]}{1 << bit}" for bit in lines],
        }[storage]
        events += [Event(label, sample) for label in labels]
        if storage == "on and off" and moved:
            events.append(Event(f"S{value:3d}_off", sample + PULSE))
    return events


def matched(events, sent):
    times = np.arange(max(event.sample for event in events) + 100) / SFREQ
    return match_triggers(SeenPulses.among(events, times, SFREQ), sent, PULSE / SFREQ, SFREQ)


def file_samples(times, offset_s=7.3, drift=2e-4):
    return np.ceil((offset_s + times * (1 + drift)) * SFREQ).astype(int)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10_000),
    places=st.one_of(st.just(range(8)), st.permutations(range(8))),
    rest=st.sampled_from([0, 255, 128, 0b00100110]),
    dead=st.sets(st.integers(0, 7), max_size=2),
    storage=st.sampled_from(STORAGES),
    drift=st.floats(-5e-4, 5e-4),
)
def test_any_wiring_gives_every_event_back_and_another_session_is_refused(seed, places, rest, dead, storage, drift):
    rng = np.random.default_rng(seed)
    sent = session(rng)
    true_samples = file_samples(sent.times, rng.uniform(1, 60), drift)
    arrives = rng.random(len(sent)) > 0.08
    middles = true_samples[4:-1] + 100
    extra, presses = np.split(rng.choice(middles, 12, replace=False), [4])
    samples = np.r_[true_samples[arrives], extra]
    codes = np.r_[sent.codes[arrives], rng.integers(1, 128, len(extra))]
    values = rest ^ sum((codes >> line & 1) << place for line, place in enumerate(places) if line not in dead)
    events = stored(samples, values, rest, storage, presses if storage != "scaled channel" else ())

    match = matched(events, sent)
    assert np.abs(match.fit.to_lsl(true_samples / SFREQ) - sent.times).max() <= 1.25 / SFREQ
    assert matched(events, session(rng)) is None


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "trials",
    [
        lambda rng: np.c_[[61] * 14, 71 + rng.permutation(14), [62] * 14].ravel(),
        lambda rng: rng.permutation([101] * 110 + [102] * 10),
    ],
)
def test_a_session_with_the_same_rhythm_and_another_order_is_refused(storage, trials):
    ours, theirs = (np.r_[1, 3, trials(np.random.default_rng(seed)), 4, 2] for seed in (0, 1))
    sent = Pulses(np.cumsum(np.resize([3.0, 3.0, 5.0], len(ours))), ours)
    samples = file_samples(sent.times)
    assert matched(stored(samples, ours, 0, storage), sent).fit.matched == len(ours)
    assert matched(stored(samples, theirs, 0, storage), sent) is None


@pytest.mark.parametrize("storage", STORAGES)
def test_codes_that_come_only_once_still_tell_sessions_apart(storage):
    orders = ([8, 13, 6, 7, 3, 5, 2, 11, 1, 0, 9, 12, 10, 4], [11, 2, 0, 8, 5, 3, 10, 9, 12, 1, 7, 6, 4, 13])
    ours, theirs = (
        np.r_[1, 7, 7, 3, np.c_[[61] * 14, 71 + np.array(each), [62] * 14].ravel(), 4, 6] for each in orders
    )
    sent = Pulses(np.cumsum(np.resize([3.0, 3.0, 5.0], 48)), ours)
    assert matched(stored(file_samples(sent.times), theirs, 0, storage), sent) is None


def test_a_channel_for_each_line_is_not_read_by_the_digit_in_its_name():
    sent = session(np.random.default_rng(0))
    pulses = zip(file_samples(sent.times), sent.codes, strict=True)
    events = [Event(f"D {bit}", at, source=f"D {bit}") for at, code in pulses for bit in range(7) if code >> bit & 1]
    wiring = matched(events, sent).wiring
    assert not wiring.lost_lines
    assert "line 1 as 'D 0'" in wiring.remarks[0]


def test_pulses_so_dense_that_anything_fits_are_refused():
    rng = np.random.default_rng(0)
    events = [Event("pulse", int(sample)) for sample in np.cumsum(rng.integers(20, 45, 3000))]
    assert matched(events, session(rng, count=25)) is None


@pytest.mark.parametrize(
    ("storage", "rest", "wire", "words"),
    [
        ("split", 0, lambda code: code, "split between 'S#' (lines 1, 2, 3, 4) and 'R#' (lines 5, 6, 7)"),
        ("number", 255, lambda code: 255 - code, "inverted (active low): lines 1, 2, 3, 4, 5, 6, 7"),
        ("number", 128, lambda code: code + 128, "always high: the amplifier's line 8"),
        ("number", 0, lambda code: code & ~3 | code >> 1 & 1 | code << 1 & 2, "line 1 to 2, line 2 to 1"),
        ("line markers", 0, lambda code: code, "line 3 as 'DIN3'"),
        ("number", 0, lambda code: code * 7 % 251, "the codes are renamed"),
    ],
)
def test_what_the_wiring_did_is_said(storage, rest, wire, words):
    sent = session(np.random.default_rng(0))
    match = matched(stored(file_samples(sent.times), wire(sent.codes), rest, storage), sent)
    assert words in "; ".join(match.wiring.remarks)
    assert match.fit.matched == len(sent)


def test_a_dead_line_is_named_and_plain_wiring_needs_no_remark():
    sent = session(np.random.default_rng(0))
    plain, cut = (
        matched(stored(file_samples(sent.times), sent.codes & mask, 0, "number"), sent) for mask in (255, 251)
    )
    assert (plain.wiring.remarks, plain.wiring.lost_lines) == ([], [])
    assert cut.wiring.lost_lines == [3]


def test_lines_that_always_go_together_are_not_said_to_be_told_apart():
    sent = session(np.random.default_rng(0), codes=(51, 13, 7, 52))
    sent.codes[2] = 7
    reversed_codes = [int(f"{code:08b}"[::-1], 2) for code in sent.codes]
    match = matched(stored(file_samples(sent.times), reversed_codes, 0, "number"), sent)
    assert "do not tell all of lines 5, 6 apart" in match.wiring.remarks[-1]


def test_one_pulse_stands_for_one_trigger_only():
    sent = session(np.random.default_rng(0))
    samples = np.delete(file_samples(sent.times), 2)  # It follows the trigger before it within the tolerance.
    assert matched(stored(samples, [1] * len(samples), 0, "number"), sent).fit.matched == len(samples)


@settings(max_examples=20)
@given(seed=st.integers(0, 10_000), stuck=st.sampled_from([0, 128]))
def test_another_order_of_movements_is_not_taken_for_renamed_codes_a_trial_later(seed, stuck):
    rng = np.random.default_rng(seed)
    ours, theirs = (np.r_[1, 3, np.c_[[61] * 14, 71 + rng.permutation(14), [62] * 14].ravel(), 4, 2] for _ in range(2))
    times = np.cumsum(np.r_[1, 2, np.resize([3.0, 3.0, 5.0], 42), 1, 0.5])
    arrives = np.isin(theirs, [61, 62]) | (rng.random(len(theirs)) > 0.15)
    events = stored(file_samples(times)[arrives], theirs[arrives] | stuck, stuck, "number")
    assert matched(events, Pulses(times, ours)) is None


@pytest.mark.parametrize("rest", [255, 128])
def test_a_stuck_line_may_show_only_in_the_half_of_a_code_that_is_marked(rest):
    codes = np.r_[1, 3, np.c_[[61] * 14, 71 + np.arange(14), [62] * 14].ravel(), 4, 2]
    sent = Pulses(np.cumsum(np.random.default_rng(0).uniform(1, 3, len(codes))), codes)
    match = matched(stored(file_samples(sent.times), codes ^ rest, rest, "split"), sent)
    assert match.fit.matched == len(codes)
    assert not match.wiring.lost_lines


def test_sessions_that_differ_only_in_the_upper_half_of_their_codes_are_told_apart():
    ours, theirs = (np.r_[2, np.random.default_rng(seed).permutation([1] * 30 + [17] * 30), 4] for seed in (0, 1))
    sent = Pulses(np.arange(62.0), ours)
    assert matched(stored(file_samples(sent.times), theirs, 0, "split"), sent) is None


@pytest.mark.parametrize(
    ("label", "words"),
    [
        (lambda code, _: "DIN"[: 4 - len(str(code))] + str(code), "31 as 'DI31'"),
        (lambda code, count: f"Trigger {code} #{count}", "31 as 'Trigger 31 #"),
        (lambda code, count: f"{count}: code {code}", ": code 31'"),
        (lambda code, _: f"TTL Input on board 0 port 1 value (0x{code:04X}).", "(0x001F)"),
        (lambda code, _: f"{code:02X}", "31 as '1F'"),
        (lambda code, _: str(code + 1000), "31 as '1031'"),
    ],
)
def test_a_label_may_hold_its_code_anywhere_even_if_the_code_comes_only_once(label, words):
    rng = np.random.default_rng(0)
    ours, theirs = (np.r_[1, 3, np.c_[[31] * 14, 71 + rng.permutation(14), [62] * 14].ravel(), 4, 2] for _ in range(2))
    sent = Pulses(np.cumsum(np.r_[1, 2, np.resize([3.0, 3.0, 5.0], 42), 1, 0.5]), ours)
    samples = file_samples(sent.times)

    def events(codes):
        button = Event("Response/R  1", samples[9] + 300)
        return [Event(label(code, count), samples[count]) for count, code in enumerate(codes)] + [button]

    match = matched(events(ours), sent)
    assert np.array_equal(match.seen.codes, ours)
    assert match.foreign == ["Response/R  1"]
    assert words in "; ".join(match.wiring.remarks)
    assert matched(events(theirs), sent) is None
