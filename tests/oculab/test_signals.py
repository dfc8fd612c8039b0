"""The functions and estimators that work in memory."""

import mne
import numpy as np
import pytest
from sklearn.model_selection import GroupKFold, cross_val_score

import oculab
from tests import files
from tests.support import score


def test_extract_eog_gives_what_the_command_saves_on_the_inputs_own_samples(tmp_path):
    raw = files.Take(events={1500: 7}).raw().crop(2)
    raw.save(tmp_path / "cut_raw.fif", verbose="error")
    before, eog = raw.get_data(), oculab.extract_eog(raw, files.NAMES)
    result = oculab.analyze_eog(tmp_path / "cut_raw.fif", out=tmp_path / "out", settings=files.FOREHEAD)
    saved = mne.io.read_raw_fif(result.folder / "eog_raw.fif", verbose="error")
    assert eog.ch_names == ["HEO", "VEO"]
    assert np.allclose(eog.get_data(), saved.get_data(), atol=1e-9)
    assert np.array_equal(raw.get_data(), before)
    assert eog.first_samp == raw.first_samp
    assert np.array_equal(*(mne.events_from_annotations(each, verbose="error")[0] for each in (eog, raw)))


def test_blinks_in_a_channel_whose_unit_is_far_too_small_come_with_a_warning():
    raw = files.Take().raw()
    assert not oculab.find_blinks(raw, "Fp1").attrs["warnings"]
    raw.apply_function(lambda volts: volts / 1000, "Fp1")
    assert "its unit is wrong" in oculab.find_blinks(raw, "Fp1").attrs["warnings"][0]


def test_ready_made_eog_channels_are_sent_to_the_functions_that_take_them(tmp_path):
    raw = files.Take().raw().pick(["AF7", "Fp1"]).rename_channels({"AF7": "HEOG", "Fp1": "VEOG"})
    raw.save(tmp_path / "eog_raw.fif", verbose="error")
    with pytest.raises(oculab.OculabError, match="find_blinks"):
        oculab.analyze_eog(tmp_path / "eog_raw.fif", out=tmp_path / "out")


def test_balls_epochs_end_before_the_feedback_and_decode_as_the_command_does(balls_session, intent_result):
    epochs = oculab.read_epochs(balls_session)
    assert epochs.tmax < 0
    assert list(epochs.metadata) == ["block", "run", "condition"]
    classifier, table = oculab.IntentClassifier(sfreq=epochs.info["sfreq"]), epochs.metadata
    options = {"groups": table["block"], "cv": GroupKFold(3), "scoring": "roc_auc"}
    found = cross_val_score(classifier, epochs.get_data(), table["condition"] != "CT", **options).mean()
    assert found == pytest.approx(score(intent_result, "auto-paper", "auc_leave_one_block_out"), abs=0.01)


def test_the_other_tasks_have_epochs_too(grid_sessions, imitation_session):
    dots, movements = oculab.read_epochs(grid_sessions[0]), oculab.read_epochs(imitation_session)
    assert {"block", "run", "condition", "x_mm", "y_mm"} <= set(dots.metadata)
    assert len(dots) > 120
    assert "blink" in movements.event_id
    assert movements.tmax > 9


def test_a_live_intent_decoder_is_driven_by_public_names(balls_session, intent_result):
    raw, decoder = oculab.read_raw(balls_session), oculab.load_decoder(intent_result.model)
    onsets = raw.annotations.onset[raw.annotations.description == "trigger/SMB"][:20]
    numbers = [decoder.trigger(onset - 0.012) for onset in onsets]
    ((_, rows),) = decoder.process(raw.get_data(decoder.ch_names), raw.times)
    assert rows[:, 0].tolist() == numbers
    assert rows[:, 1].mean() > 0.6
