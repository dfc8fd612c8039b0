"""A run that is done again has the rhythm and the codes of its first try, and must still get its own EEG."""

import shutil
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from oculab import OculabError
from tests.analysis.reading.vendors_files import external, vendors_file, with_channels
from tests.support import LINEAR, brief_grid, grid, record

DOTS = grid().dots[:20]
SETUP = external(montage="biosemi16")


@pytest.fixture(scope="module", params=[1, 2], ids=["the only run", "one of two runs"])
def redone(request, tmp_path_factory):
    data = tmp_path_factory.mktemp("redone")
    protocol = brief_grid(n_runs=request.param, dots=DOTS)
    record(data, protocol, SETUP)
    return record(data, protocol, SETUP, resume=True, redo=[request.param])


def numbered(folder, number, path, late_s=0.0, date=None):
    """Save one of the vendor's files with a channel that holds its number."""
    raw, codes = vendors_file(folder, number)
    raw = with_channels(with_channels(raw, "stim", {"Trigger": codes}), "misc", {"AUX1": 0 * codes + number})
    raw.set_meas_date(date).crop(late_s).save(path, verbose="error")
    return str(path)


def files_by_try(recording):
    """Return the number of the file that gives the EEG of each run_end."""
    samples = [recording.sample_at(marker.time) for marker in recording.markers if marker.event == "run_end"]
    return [round(recording.signal("AUX1")[sample]) for sample in samples]


def what_is_said(folder, files):
    try:
        return " ".join(load_recording(folder, ReadSettings(eeg_files=files)).quality.warnings)
    except OculabError as error:
        return str(error)


@pytest.mark.parametrize("late_s", [(0, 0), (0, 5), (5, 0)])
def test_each_try_gets_its_own_file(tmp_path, redone, late_s):
    files = [numbered(redone, number, tmp_path / f"{number}_raw.fif", late_s[number - 1]) for number in (2, 1)]
    *first_tries, redo = files_by_try(load_recording(redone, ReadSettings(eeg_files=files)))
    assert (set(first_tries), redo) == ({1}, 2)


def test_the_files_dates_give_their_order(tmp_path, redone):
    now = datetime.now(UTC)
    files = [
        numbered(redone, 1, tmp_path / "z_raw.fif", date=now),
        numbered(redone, 2, tmp_path / "a_raw.fif", date=now + timedelta(minutes=5)),
    ]
    assert files_by_try(load_recording(redone, ReadSettings(eeg_files=files)))[-1] == 2
    assert "order of their names" not in what_is_said(redone, files)


def test_files_that_only_their_names_put_in_order_get_a_warning(tmp_path):
    record(tmp_path, brief_grid(dots=DOTS), SETUP)
    folder = record(tmp_path, brief_grid(dots=DOTS), SETUP, resume=True, redo=[1])
    assert "order of their names" in what_is_said(folder, [])


def test_one_file_that_was_paused_between_the_tries_gives_each_its_part(tmp_path, redone):
    parts = [mne.io.read_raw(numbered(redone, each, tmp_path / f"{each}_raw.fif"), verbose="error") for each in (1, 2)]
    mne.concatenate_raws(parts, verbose="error").save(tmp_path / "both_raw.fif", verbose="error")
    *first_tries, redo = files_by_try(load_recording(redone, ReadSettings(eeg_files=[str(tmp_path / "both_raw.fif")])))
    assert (set(first_tries), redo) == ({1}, 2)


def test_an_export_of_the_first_try_is_not_taken_for_the_redos_file(tmp_path, redone):
    files = [numbered(redone, 1, tmp_path / "x_raw.fif"), numbered(redone, 1, tmp_path / "x_trimmed_raw.fif", 3.0)]
    assert "A file is missing" in what_is_said(redone, files)
    files.append(numbered(redone, 2, tmp_path / "y_raw.fif"))
    assert files_by_try(load_recording(redone, ReadSettings(eeg_files=files)))[-1] == 2


def test_a_redo_may_be_in_two_files(tmp_path, redone):
    whole = mne.io.read_raw(numbered(redone, 2, tmp_path / "whole_raw.fif"), verbose="error")
    middle = whole.times[-1] / 2
    whole.copy().crop(0, middle).save(tmp_path / "2a_raw.fif", verbose="error")
    whole.crop(middle + 1).save(tmp_path / "2b_raw.fif", verbose="error")
    files = [numbered(redone, 1, tmp_path / "1_raw.fif"), *map(str, tmp_path.glob("2?_raw.fif"))]
    *first_tries, redo = files_by_try(load_recording(redone, ReadSettings(eeg_files=files)))
    assert (set(first_tries), redo) == ({1}, 2)


def test_finished_runs_without_eeg_are_named_wherever_the_session_is_used(tmp_path, caplog):
    protocol = brief_grid(n_runs=2, dots=DOTS)
    record(tmp_path / "data", protocol, SETUP)
    folder = record(tmp_path / "data", protocol, SETUP, resume=True, redo=[1])
    for file in folder.glob("simulated-vendor-02.*"):
        file.unlink()
    words = "recording-02.xdf has no EEG, although these runs were finished in it: 1. Other tries"
    for use in (oculab.read_raw, oculab.read_epochs, lambda path: oculab.export_bids(path, tmp_path / "bids")):
        caplog.clear()
        use(folder)
        assert words in caplog.text
    assert words in " ".join(oculab.study(tmp_path / "data", out=tmp_path / "study", settings=LINEAR).warnings)


def test_one_recording_of_the_folder_gets_its_own_file_too(redone):
    assert "simulated-vendor-02" in load_recording(redone / "recording-02.xdf", ReadSettings()).quality.notes[0]
    aligned = [note.split()[2] for note in oculab.inspect(redone).notes if note.startswith("Aligned")]
    assert aligned == ["simulated-vendor-01.vhdr", "simulated-vendor-02.vhdr"]


def test_without_its_own_file_a_redo_gets_no_eeg_and_the_advice_works(tmp_path, redone):
    first = numbered(redone, 1, tmp_path / "first_raw.fif")
    assert "A file is missing" in what_is_said(redone, [first])
    assert set(files_by_try(load_recording(redone / "recording-01.xdf", ReadSettings(eeg_files=[first])))) == {1}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return record(tmp_path_factory.mktemp("plain"), brief_grid(dots=DOTS), SETUP)


def test_a_file_that_was_given_and_fits_nothing_is_named(tmp_path, session):
    other = record(tmp_path, brief_grid(dots=DOTS), SETUP, "02")
    files = [numbered(session, 1, tmp_path / "ours_raw.fif"), numbered(other, 1, tmp_path / "theirs_raw.fif")]
    (warning,) = load_recording(session, ReadSettings(eeg_files=files)).quality.warnings
    assert warning.startswith("theirs_raw.fif is not used")


def test_the_vendors_own_file_is_preferred_to_a_processed_copy(tmp_path, session):
    folder = shutil.copytree(session, tmp_path / "session")
    raw, codes = vendors_file(folder)
    with_channels(raw.filter(2, 20, "Cz", verbose="error"), "stim", {"STI": codes}).save(
        folder / "clean_raw.fif", verbose="error"
    )
    found = load_recording(folder, ReadSettings())
    assert np.array_equal(found.data, load_recording(session, ReadSettings()).data)
    assert "clean_raw.fif is not used" in " ".join(found.quality.warnings)


@pytest.mark.parametrize(("days", "is_warned"), [(-7, True), (7, True), (0.5, False), (-9000, False)])
def test_a_file_of_another_day_gets_a_warning_unless_its_date_was_never_set(tmp_path, session, days, is_warned):
    file = numbered(session, 1, tmp_path / "x_raw.fif", date=datetime.now(UTC) + timedelta(days=days))
    warnings = load_recording(session, ReadSettings(eeg_files=[file])).quality.warnings
    assert ["is dated" in warning for warning in warnings] == [True] * is_warned


def test_a_wrong_path_for_the_vendors_file_is_explained(tmp_path, session):
    shutil.copy(session / "simulated-vendor-01.vhdr", tmp_path)
    for path, words in (
        (tmp_path / "absent.vhdr", "does not exist"),
        (tmp_path, "is a folder.*simulated-vendor-01.vhdr"),
        (session / "recording-01.xdf", "XDF file cannot be aligned"),
    ):
        with pytest.raises(OculabError, match=words):
            oculab.read_raw(session, settings={"read": {"eeg_files": [str(path)]}})


def test_two_files_are_joined_only_if_alike_and_the_refusal_says_what_differs(tmp_path, session):
    raw, codes = vendors_file(session)
    raw = with_channels(raw, "stim", {"Trigger": codes})
    middle = raw.times[-1] / 2
    raw.copy().crop(0, middle).save(tmp_path / "a_raw.fif", verbose="error")
    settings = ReadSettings(eeg_files=[str(tmp_path / "a_raw.fif"), str(tmp_path / "b_raw.fif")])
    raw.crop(middle + 1).drop_channels(["Cz"]).save(tmp_path / "b_raw.fif", verbose="error")
    with pytest.raises(OculabError, match=r"Only one of them has Cz"):
        load_recording(session, settings)
