"""A vendor's file that lacks samples is aligned all the same, and no event is put on the wrong sample."""

from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oculab
from analysis.reading.alignment import Pulses
from analysis.reading.description import Event
from analysis.reading.load import load_recording
from analysis.reading.lost_samples import find_losses
from analysis.reading.recording import Recording
from analysis.reading.segments import Sent, aligned_segments
from analysis.settings import ReadSettings
from protocols.rig.settings import Rig
from tests.analysis.reading.vendors_files import external, vendors_file, with_channels
from tests.support import balls, record, save


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return record(tmp_path_factory.mktemp("external"), balls(run_s=150.0), external(montage="biosemi16"))


def counting(session):
    """Return the vendor's file with a trigger channel, and with a channel that numbers its samples."""
    raw, codes = vendors_file(session)
    raw = with_channels(raw.drop_channels(["PHOTO"]), "stim", {"Trigger": codes})
    return with_channels(raw, "misc", {"AUX1": np.arange(raw.n_times)})


def samples_of_triggers(session, path):
    found = load_recording(session, ReadSettings(eeg_files=[str(path)]))
    samples = [found.sample_at(marker.time) for marker in found.markers if marker.event == "trigger"]
    return np.array([np.nan if sample is None else found.signal("AUX1")[sample] for sample in samples]), found


@pytest.mark.parametrize("losses", [{0.6: 0.02}, {0.5: 0.04}, {0.8: 0.2}, {0.3: 0.1, 0.65: 4.0}])
def test_samples_that_are_lost_without_a_mark_cost_only_the_events_beside_them(tmp_path, session, losses):
    raw = counting(session)
    raw.save(tmp_path / "whole_raw.fif", verbose="error")
    is_lost = np.zeros(raw.n_times, bool)
    for share, size_s in losses.items():
        is_lost[round(share * raw.n_times) :][: round(500 * size_s)] = True
    mne.io.RawArray(raw.get_data()[:, ~is_lost], raw.info, verbose="error").save(
        tmp_path / "short_raw.fif", verbose="error"
    )
    true_samples, _ = samples_of_triggers(session, tmp_path / "whole_raw.fif")
    samples, found = samples_of_triggers(session, tmp_path / "short_raw.fif")
    assert np.nanmax(np.abs(samples - true_samples)) <= 1
    assert np.isnan(samples).sum() <= 4 * len(losses)
    assert len(found.edges) == 2 + len(losses)
    assert found.quality.triggers[1:] == (0, 0)
    assert "does not mark" in " ".join(found.quality.warnings)


def test_the_report_tells_of_samples_that_are_lost_without_a_mark(tmp_path, session):
    raw, codes = vendors_file(session)
    raw = with_channels(raw, "stim", {"Trigger": codes})
    data = np.delete(raw.get_data(), raw.n_times // 2 + np.arange(100), axis=1)
    mne.io.RawArray(data, raw.info, verbose="error").save(path := tmp_path / "short_raw.fif", verbose="error")
    result = oculab.analyze_events(session, settings={"read": {"eeg_files": [str(path)]}}, out=tmp_path / "out")
    assert "lacks 0.20 s" in " ".join(result.warnings)
    assert "photodiode" not in " ".join(result.warnings)


def test_many_short_gaps_of_known_length_leave_the_files_clock_whole(tmp_path, session):
    raw = counting(session)
    raw.save(tmp_path / "whole_raw.fif", verbose="error")
    table = raw.to_data_frame(scalings={"misc": 1}).round(3)
    table[table.index % 2001 >= 12].to_csv(tmp_path / "eeg.csv", index=False)
    true_samples, _ = samples_of_triggers(session, tmp_path / "whole_raw.fif")
    samples, found = samples_of_triggers(session, tmp_path / "eeg.csv")
    assert np.nanmax(np.abs(samples - true_samples)) <= 1
    assert np.isnan(samples).sum() <= 2
    assert len(found.quality.gaps_s) > 10


@given(
    seed=st.integers(0, 10_000),
    size_s=st.floats(0.015, 20),
    drift=st.floats(-3e-4, 3e-4),
    jitter_s=st.floats(0, 0.002),
)
def test_a_loss_is_found_among_lost_and_extra_pulses_and_none_is_invented(seed, size_s, drift, jitter_s):
    rng = np.random.default_rng(seed)
    sent = np.cumsum(rng.uniform(0.4, 2.5, 120))
    arrived = np.sort(np.r_[sent[rng.random(120) > 0.08], rng.uniform(0, sent[-1], 5)])
    whole = 7.3 + arrived * (1 + drift) + rng.uniform(0, jitter_s, len(arrived))
    assert not find_losses(whole, sent, 500.0)
    at = rng.uniform(50, 110)
    short = np.r_[whole[whole < at], whole[whole > at + size_s] - size_s]
    (loss,) = find_losses(short, sent, 500.0)
    assert loss.size_s == pytest.approx(size_s, abs=0.003)
    assert loss.after_s <= at <= loss.before_s


def test_a_short_rig_leaves_the_rest_of_the_sessions_rig_alone(tmp_path):
    setup = external(montage="biosemi16").replace(gaze={"latency_s": 0.08})
    folder = record(tmp_path, balls(run_s=30.0), setup)
    (tmp_path / "short.toml").write_text('[eeg]\nignore = ["T7"]', encoding="utf-8")
    found = load_recording(folder, ReadSettings(rig=str(tmp_path / "short.toml")))
    assert "T7" not in found.ch_names
    assert found.rig.gaze.latency_s == 0.08
    changed = save(setup.replace(gaze={"latency_s": 0.03}), tmp_path / "whole.toml")
    assert load_recording(folder, ReadSettings(rig=str(changed))).rig.gaze.latency_s == 0.03


def errors_after_a_loss(sent, at_s, size_s):
    """Align a file that lacks samples, and return the error in seconds of each trigger that is kept."""
    is_kept = (sent.times < at_s) | (sent.times > at_s + size_s)
    samples = np.round(500 * (10 + sent.times - size_s * (sent.times > at_s)))[is_kept].astype(int)
    events = [Event(str(code), sample) for code, sample in zip(sent.codes[is_kept], samples, strict=True)]
    times = np.arange(samples[-1] + 4000) / 500
    eeg = Recording(Path("x"), 0 * times[None], ["Cz"], ["eeg"], 500.0, times, [0, len(times)], Rig(), events=events)
    errors_s = []
    for segment in aligned_segments(eeg, Sent(sent, sent[:0], 0.01, (-8.0, sent.times[-1] + 5))):
        is_used = np.array([any(piece.start <= each < piece.stop for piece in segment.pieces) for each in samples])
        errors_s += list(segment.times_of(samples[is_used].tolist()) - sent.times[is_kept][is_used])
    return np.array(errors_s)


@settings(max_examples=20)
@given(seed=st.integers(0, 10_000), after=st.integers(1, 58), size_s=st.sampled_from([0.3, 1.4, 2.6]))
def test_in_a_steady_rhythm_a_loss_puts_no_event_on_another_trial(seed, after, size_s):
    codes = np.r_[1, np.random.default_rng(seed).choice([101, 102], 60, p=[0.8, 0.2]), 4, 6, 2]
    sent = Pulses(np.r_[-2.3, np.arange(60.0), 59.7, 60.2, 60.9], codes)
    errors_s = errors_after_a_loss(sent, after + 0.5, size_s)
    assert (np.abs(errors_s) > 0.005).sum() <= 1  # One pulse alone may be an extra one.


def test_a_pulse_that_fits_by_chance_beyond_a_loss_does_not_move_the_loss():
    sent = np.cumsum(np.random.default_rng(0).uniform(1.0, 1.4, 100))
    at, size_s = sent[70] + 0.5, sent[85] - sent[75]  # So the pulse 85 comes where 75 was expected.
    short = np.r_[sent[sent < at], sent[sent > at + size_s] - size_s]
    (loss,) = find_losses(short, sent, 500.0)
    assert loss.after_s <= at <= loss.before_s


@pytest.mark.parametrize(("spread_s", "n_losses"), [(1.0, 2), (0.0, 1)])
def test_a_few_trials_between_two_losses_are_kept_unless_their_rhythm_is_steady(spread_s, n_losses):
    sent = np.cumsum(1.0 + np.random.default_rng(0).uniform(0, spread_s, 60))
    short = sent - 0.2 * (sent > sent[30]) - 0.3 * (sent > sent[38])
    losses = find_losses(short, sent, 500.0)
    assert len(losses) == n_losses
    assert sum(loss.size_s for loss in losses) == pytest.approx(0.5, abs=0.002)
    assert (losses[0].after_s, losses[-1].before_s) == pytest.approx((short[30], short[39]))


@pytest.mark.parametrize("size_s", [0.2, 1.0, 1.433, 5.0])
def test_intervals_of_few_lengths_let_no_pulse_beyond_a_loss_pass_for_another(size_s):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        codes = np.r_[1, rng.choice([101, 102], 76, p=[0.8, 0.2]), 4, 6, 2]
        sent = Pulses(np.cumsum(rng.choice([1.0, 1.2, 1.4], len(codes))), codes)
        errors_s = errors_after_a_loss(sent, rng.uniform(22, 32), size_s)
        assert len(errors_s) > 0.6 * len(codes)
        assert np.abs(errors_s).max() < 0.005
