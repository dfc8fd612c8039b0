"""`correct_ocular`: what it leaves of the eyes, and what it keeps of the brain."""

import mne
import numpy as np
import pytest

import oculab
from analysis.ocular.causal import CausalCorrection
from oculab import OculabError
from tests import ocular, real_eyes
from tests.support import grid, light, record

THREE = ["Fz", "Cz", "Pz"]


@pytest.fixture(scope="module")
def person(tmp_path_factory):
    """A Raw with 32 electrodes and the EOG, the tracker's gaze, and the times of the blinks."""
    return ocular.simulated(record(tmp_path_factory.mktemp("data"), grid(shuffle=True), light(montage="biosemi32")))


@pytest.mark.parametrize("method", [None, "causal"])
@pytest.mark.parametrize("channels", [["eeg", "eog"], ["eeg"], [*THREE, "HEO", "VEO"]], ids=["all", "no EOG", "three"])
def test_the_eyes_go_and_a_brain_wave_stays(person, channels, method):
    raw, gaze, blinks = person
    raw = raw.copy().pick(channels)

    def correct(each):
        return oculab.correct_ocular(each, method=method)

    corrected = correct(raw)
    assert ocular.blink_left(raw, corrected, blinks) < (0.45 if method else 0.2)
    assert ocular.gaze_left(raw, corrected, gaze) < (0.5 if method else 0.25)
    assert ocular.wave_kept(raw, corrected, correct) == pytest.approx(1, abs=0.1)


def test_ica_removes_the_eyes_too(person):
    raw, gaze, blinks = person
    corrected = oculab.correct_ocular(raw, method="ica")
    assert ocular.blink_left(raw, corrected, blinks) < 0.35
    assert ocular.gaze_left(raw, corrected, gaze) < 0.35


def test_far_from_the_eyes_only_blinks_go_unless_there_is_gaze(person):
    raw, gaze, _ = person
    raw = raw.copy().pick(THREE)
    alone = oculab.correct_ocular(raw)
    assert "shows" in alone.info["temp"]["warnings"][0]
    assert ocular.gaze_left(raw, alone, gaze) > 0.6
    assert ocular.gaze_left(raw, oculab.correct_ocular(ocular.with_gaze(raw, gaze)), gaze) < 0.25


def test_only_the_eeg_of_a_copy_changes_and_lost_samples_stay_where_they_are(person):
    raw = ocular.with_gaze(*person[:2]).crop(3)
    raw["Oz", 500:520] = np.nan
    raw["VEO", 900:905] = np.nan
    before = raw.get_data()
    corrected = oculab.correct_ocular(raw)
    others = ["HEO", "VEO", "gaze_x", "gaze_y"]
    assert np.array_equal(raw.get_data(), before, equal_nan=True)
    assert np.array_equal(corrected.get_data(others), raw.get_data(others), equal_nan=True)
    assert np.array_equal(np.isnan(corrected.get_data()), np.isnan(before))
    assert corrected.first_samp == raw.first_samp
    assert len(corrected.annotations) == len(raw.annotations)


def test_a_flat_eog_is_named_and_the_frontal_electrodes_stand_in(person):
    raw, _, blinks = person
    raw = raw.copy().apply_function(lambda values: 0 * values, picks="eog")
    corrected = oculab.correct_ocular(raw)
    warnings = " ".join(corrected.info["temp"]["warnings"])
    assert "VEO is flat" in warnings
    assert "measured at Fp1" in warnings
    assert ocular.blink_left(raw, corrected, blinks) < 0.2


def test_an_artefact_of_millivolts_sets_no_weights_and_is_named(person):
    raw, _, blinks = person
    spoilt = raw.copy()
    spoilt["VEO", 2000:2125] = raw["VEO", 2000:2125][0] + 2e-2 * np.hanning(125)
    corrected = oculab.correct_ocular(spoilt)
    assert ocular.blink_left(raw, corrected, blinks[blinks > 25]) < 0.2
    assert "too large for the eyes" in corrected.info["temp"]["warnings"][0]


def test_the_causal_method_never_looks_ahead(person):
    raw = person[0].copy().pick([*THREE, "HEO", "VEO"])
    other_future = raw.copy()
    other_future[:, 3000:] = raw.get_data()[::-1, 3000:]
    first, second = (oculab.correct_ocular(each, method="causal").get_data() for each in (raw, other_future))
    assert np.array_equal(first[:, :3000], second[:, :3000])
    assert not np.allclose(first[:, :3000], raw.get_data()[:, :3000])


def test_the_causal_correction_is_the_same_in_chunks(person):
    eeg, eog = person[0].get_data(THREE, stop=4000), person[0].get_data("eog", stop=4000)
    in_chunks = CausalCorrection(3, 2, 125.0)
    chunks = [in_chunks(eeg[:, start : start + 7], eog[:, start : start + 7]) for start in range(0, 4000, 7)]
    assert np.allclose(np.hstack(chunks), CausalCorrection(3, 2, 125.0)(eeg, eog), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "method", "words"),
    [
        (lambda raw: raw.get_data(), None, "takes an mne.io.Raw"),
        (lambda raw: raw, "regresion", "Did you mean 'regression'"),
        (lambda raw: raw.crop(0, 2), None, "before you crop"),
        (lambda raw: raw.pick("eog"), None, "no EEG channel"),
        (lambda raw: raw.pick(THREE), "causal", "needs EOG channels"),
    ],
)
def test_what_cannot_be_corrected_is_refused(person, change, method, words):
    with pytest.raises(OculabError, match=words):
        oculab.correct_ocular(change(person[0].copy()), method=method)


def test_real_blinks_go_and_an_added_wave_stays(real_data):
    raws = [real_eyes.read(path) for path in sorted(real_data.glob("forehead/run*"))[:4]]
    raw = mne.concatenate_raws(raws, verbose="error")
    corrected = oculab.correct_ocular(raw)
    assert ocular.blink_left(raw, corrected, oculab.find_blinks(raw, "Fpz")["time_s"]) < 0.1
    assert ocular.wave_kept(raw, corrected, oculab.correct_ocular) > 0.9


@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_the_causal_method_leaves_no_step_at_the_first_real_blink(real_data, scale):
    raw = real_eyes.read(real_data / "erp/attention_raw.fif").apply_function(lambda values: scale * values, picks="all")
    subtracted = (raw.get_data("Pz") - oculab.correct_ocular(raw, method="causal").get_data("Pz")) / scale
    assert np.abs(subtracted.mean()) < 3e-5
    assert np.ptp(subtracted) > 1e-5
