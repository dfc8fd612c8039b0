"""Blinks, saccades and closures as real amplifiers record them, offline and live."""

import json

import mne
import numpy as np
import pytest

import oculab
from analysis.eog.events import EyeEvents
from analysis.eog.live import ByShape
from analysis.models import ModelCard
from tests import eyes, real_eyes
from tests.support import shifted


def f1(found, true):
    return eyes.f1(found, true, true, slack=0.1)


def glancing(**options):
    return eyes.glancing(seed=shifted(0), **options)


def changed(raw, heo=0.0, veo=0.0):
    return eyes.as_raw(raw.get_data() + 1e-6 * np.stack(np.broadcast_arrays(heo, veo, raw.times)[:2]), 250)


@pytest.mark.parametrize("highpass_hz", [0.0, 0.12, 0.3])
def test_an_overshoot_or_a_leak_is_no_blink_and_a_stay_no_closure(highpass_hz):
    raw, saccades, blinks = glancing(highpass_hz=highpass_hz)
    found = oculab.find_saccades(raw)
    assert f1(found["time_s"], saccades) > 0.95
    assert f1(oculab.find_blinks(raw)["time_s"], blinks) > 0.95
    assert not len(oculab.find_blinks(raw, closures=True))
    assert found.attrs["highpass_hz"] == pytest.approx(highpass_hz, rel=0.4)


@pytest.mark.parametrize("highpass_hz", [0.0, 0.12])
def test_the_live_detector_finds_the_same_in_chunks_of_any_size(highpass_hz):
    raw, saccades, blinks = glancing(highpass_hz=highpass_hz)
    eog, times = raw.get_data(), raw.times
    person = EyeEvents.find(eog, 250, [(0, len(times))]).person
    details = json.loads(json.dumps({"window_s": 60, "person": person.for_card()}))

    def events(chunk):
        detector = ByShape(ModelCard("eog", "", [], 250, {}, False, [], details))
        chunks = (slice(start, start + chunk) for start in range(0, 10_000, chunk))
        return [(time, fields["event"]) for part in chunks for time, fields in detector(eog[:, part], times[part])[0]]

    whole = events(10_000)
    assert events(125) == whole
    assert f1([time for time, kind in whole if kind == "blink"], blinks[blinks < 39.3]) > 0.9
    assert f1([time for time, kind in whole if kind == "saccade"], saccades[saccades < 38.6]) > 0.9


def test_a_saccade_during_a_blink_is_reported_and_marked():
    raw, _, blinks = glancing()
    jumps = 250 * (np.tanh((raw.times - blinks[3]) / 0.02) - np.tanh((raw.times - blinks[7]) / 0.02)) / 2
    raw = changed(raw, heo=jumps)
    marked = oculab.find_saccades(raw).query("during_blink")
    assert marked["time_s"].tolist() == pytest.approx(blinks[[3, 7]], abs=0.2)
    assert marked["heo_v"].tolist() == pytest.approx([250e-6, -250e-6], rel=0.25)
    assert f1(oculab.find_blinks(raw)["time_s"], blinks) > 0.95


def test_a_few_huge_artefacts_set_neither_the_typical_blink_nor_its_polarity():
    raw, _, blinks = glancing()
    artefacts = sum(-4000 * eyes.blink_at(raw.times, time) for time in blinks[::6] + 0.7)
    assert f1(oculab.find_blinks(changed(raw, veo=artefacts))["time_s"], blinks) > 0.85


@pytest.mark.parametrize("fault", ["steep drift", "long saturation"])
def test_blinks_are_found_in_spite_of(fault):
    raw, _, blinks = glancing()
    if fault == "steep drift":
        raw = changed(raw, veo=250 * raw.times)
    else:
        ripple = np.random.default_rng(0).normal(0.4, 3e-9, (2, 25_000))
        raw = eyes.as_raw(np.hstack([raw.get_data(), ripple]), 250)
    assert f1(oculab.find_blinks(raw)["time_s"], blinks) > 0.9


def test_a_faulty_veo_hides_nothing_that_heo_shows():
    raw, saccades, _ = glancing()
    heo, _ = raw.get_data()
    railing = (5e-3 * eyes.pink(np.random.default_rng(0), heo.shape, 250, 1.0)).clip(-1e-3, 1e-3)
    found = oculab.find_saccades(eyes.as_raw(np.stack([heo, railing]), 250))
    assert f1(found["time_s"], saccades[np.arange(len(saccades)) % 3 > 0]) > 0.95
    assert found["veo_v"].isna().all()
    assert "VEO is saturated or flat" in found.attrs["warnings"][-1]


@pytest.mark.parametrize(("highpass_hz", "expected"), [(0.0, [[60.0, 1.5]]), (0.1, [[60.0, 1.5]]), (1.0, [])])
def test_a_closure_is_found_behind_a_mild_high_pass_and_never_guessed_behind_a_strong_one(highpass_hz, expected):
    time = np.arange(300 * 250) / 250  # Two minutes of blinks alone do not always show so mild a high-pass.
    veo = eyes.pink(np.random.default_rng(shifted(0)), time.shape, 250, 4.0)
    veo += 300 * sum(eyes.blink_at(time, peak) for peak in np.arange(2, 298, 5))
    veo += 330 * (np.tanh((time - 60) / 0.05) - np.tanh((time - 61.5) / 0.09)) / 2
    raw = mne.io.RawArray(1e-6 * veo[None], mne.create_info(["VEO"], 250, "eog"), verbose="error")
    if highpass_hz:
        raw.filter(highpass_hz, None, "eog", method="iir", iir_params={"order": 1, "ftype": "butter"}, phase="forward")
    found = oculab.find_blinks(raw, closures=True)
    assert found[["time_s", "duration_s"]].to_numpy().ravel() == pytest.approx(np.ravel(expected), abs=0.1)
    warnings = " ".join(found.attrs["warnings"])
    if expected:
        assert "cannot be told" not in warnings
    else:  # Which of the two it says depends on the high-pass that it estimates.
        assert "cannot be told" in warnings or "often missed" in warnings


def test_real_cued_saccades_are_found_and_upward_ones_are_no_blinks(real_data):
    counts = np.zeros(4)
    for recording in real_eyes.cued_recordings(real_data):
        counts += real_eyes.cued_counts(recording, oculab.find_saccades(recording.raw)["time_s"])
        blinks = oculab.find_blinks(recording.raw)["time_s"]
        assert real_eyes.answered(recording.cues[recording.upward], blinks).sum() <= recording.upward.sum() / 10
        assert not len(oculab.find_blinks(recording.raw, closures=True))
    found, large, others, cues = counts
    assert found >= 0.95 * large
    assert others <= cues / 4


def test_real_blinks_are_found_among_face_movements(real_data):
    raws = [real_eyes.read(path) for path in real_data.glob("blinks/movements-*")]
    counts = [real_eyes.movement_counts(raw, oculab.find_blinks(raw, "Fp")["time_s"]) for raw in raws]
    recall, score = real_eyes.recall_and_f1(np.sum(counts, axis=0))
    assert recall >= 0.75
    assert score >= 0.6


def test_swings_of_millivolts_are_no_saccades():
    raw, saccades, blinks = glancing()
    phases = ((raw.times - blinks[::3, None] - 0.3) / 0.7).clip(0, 1)
    swings = 3000 * (np.sin(np.pi * phases) ** 2).sum(axis=0)
    assert f1(oculab.find_saccades(changed(raw, swings, -swings))["time_s"], saccades) > 0.9


def test_one_channel_is_enough_and_a_wrong_unit_or_form_is_named():
    raw, saccades, _ = glancing()
    found = oculab.find_saccades(raw, veo=None)
    assert f1(found["time_s"], saccades[np.arange(len(saccades)) % 3 > 0]) > 0.95
    assert found["veo_v"].isna().all()
    assert not found.attrs["warnings"]
    assert "microvolts" in " ".join(oculab.find_blinks(eyes.as_raw(1e6 * raw.get_data(), 250)).attrs["warnings"])
    for veo, words in ((["HEO", "VEO"], "one channel by its name"), ("VEO-HEO", 'write "VEO:HEO"')):
        with pytest.raises(oculab.OculabError, match=words):
            oculab.find_blinks(raw, veo)
