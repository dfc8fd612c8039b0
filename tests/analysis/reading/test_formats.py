"""Files as labs have them: every format gives the same recording, and an odd file is read right or refused."""

import gzip
import re
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

import oculab
from oculab import OculabError
from tests import files
from tests.files import SFREQ, Take, blinks, codes, forehead, gaps
from tests.support import cli


@settings(max_examples=6)
@given(
    st.lists(st.sampled_from(list(files.VOLTS)), min_size=4, max_size=4),
    st.lists(st.sampled_from([2 * SFREQ, 4 * SFREQ, 6 * SFREQ]), unique=True).map(sorted),
    st.dictionaries(st.integers(1, 198).map(lambda n: 10 * n + 3), st.integers(1, 99), max_size=5),
)
@pytest.mark.parametrize("write", files.WRITERS)
def test_every_format_gives_the_same_samples_breaks_and_events(write, units, breaks, events):
    take = Take(forehead(8), units=units, breaks=breaks, events=events)
    with tempfile.TemporaryDirectory() as folder:
        raw = oculab.read_raw(write(Path(folder), take))
    assert np.allclose(raw.get_data()[:4], take.data, rtol=0, atol=4e-8)
    assert (raw.info["sfreq"], gaps(raw), codes(raw)) == (SFREQ, breaks, events)


@pytest.mark.parametrize("write", files.WRITERS)
def test_extensions_in_upper_case_are_read_and_inspected_and_half_a_file_is_never_silent(tmp_path, write):
    take = Take()
    path = write(tmp_path, take)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_suffix(file.suffix.upper()))
    path = path.with_suffix(path.suffix.upper())
    assert oculab.read_raw(path).n_times == 30 * SFREQ
    assert not oculab.inspect(path).problems
    samples = next((file for file in tmp_path.iterdir() if file.suffix in (".EEG", ".FDT")), path)
    samples.write_bytes(samples.read_bytes()[: samples.stat().st_size // 2 + 1])
    try:
        raw = oculab.read_raw(path)
    except OculabError as error:
        assert not re.search(r"Error|Traceback|\.py\b", str(error))  # noqa: PT017  (A refusal is right too.)
    else:
        assert np.allclose(raw.get_data()[:4], take.data[:, : raw.n_times], rtol=0, atol=4e-8)
        assert "artial" in " ".join(oculab.inspect(path).problems)


def test_marks_reach_the_output_and_a_bad_channel_is_named_and_estimated(tmp_path):
    take = Take(events={500: 7})
    take.data[1] += np.random.default_rng(1).normal(0, 3e-5, take.data.shape[1])
    take.data[:, 5100:5300] += 5e-3
    raw = take.raw().set_montage("colin27_1020")
    raw.info["bads"] = ["Fp1"]
    raw.annotations.append(20.2, 1.2, "BAD_cable")
    raw.save(tmp_path / "marked_raw.fif", verbose="error")
    again = oculab.read_raw(tmp_path / "marked_raw.fif")
    assert again.info["bads"] == ["Fp1"]
    assert np.allclose(again.info["chs"][0]["loc"][:3], raw.info["chs"][0]["loc"][:3])
    result, found = blinks(tmp_path / "marked_raw.fif", tmp_path / "out")
    assert np.allclose(found["time_s"], np.arange(1, 30, 3), atol=0.05)
    assert any("Fp1" in text and "estimated" in text for text in result.warnings)
    saved = mne.io.read_raw_fif(result.folder / "eog_raw.fif", verbose="error")
    assert {"7", "BAD_cable"} <= set(saved.annotations.description)
    assert saved.info["meas_date"] == files.DATE


def test_nothing_is_filtered_or_detected_across_a_break(tmp_path):
    take = Take(breaks=[15 * SFREQ], events={100: "Augen geöffnet", 6000: "after"})
    take.data[:, 15 * SFREQ :] += np.array([[-5e-4], [5e-4], [5e-4], [5e-4]])
    result, found = blinks(files.edf(tmp_path, take), tmp_path / "out")
    saccades = pd.read_csv(result.folder / "saccades.tsv", sep="\t")
    assert len(found) == 10
    assert np.ptp(found["amplitude_v"]) < 3e-5
    assert np.abs(saccades["time_s"] - 15).min() > 0.3
    marks = oculab.read_raw(tmp_path / "take.edf").annotations
    assert list(marks.description) == ["Augen geöffnet", "BAD_gap", "after"]


def test_what_is_no_recording_is_named_for_what_it_is(tmp_path):
    (tmp_path / "empty.toml").touch()
    rng = np.random.default_rng(0)
    labels = np.c_[np.arange(60) // 10, rng.uniform(30, 800, 60), rng.uniform(-3.1, 3.1, 60)]
    np.savez(tmp_path / "task.npz", EEG=rng.normal(size=(60, 500, 4)), labels=labels)
    with gzip.open(tmp_path / "zeros.xdfz", "wb", 1) as bomb:
        bomb.writelines([b"XDF:", *[bytes(10**6)] * 210])
    for arguments, cause in (
        (["eog", files.edf(tmp_path, Take(events={5: "N1"}), signals=False)], "no signals"),
        (["eog", files.fif(tmp_path, Take()), "--rig", tmp_path / "empty.toml"], "is empty"),
        (["gaze", tmp_path / "task.npz"], "angle"),
        (["inspect", tmp_path / "zeros.xdfz"], "unpack"),
    ):
        done = cli(*arguments, cwd=tmp_path)
        assert done.returncode
        assert cause in done.stderr
        assert "Traceback" not in done.stderr


def test_real_files_give_what_mne_and_pyxdf_give(real_data):
    for path in real_data.glob("*/*"):
        if path.suffix in (".vhdr", ".edf", ".bdf", ".set") or path.name.endswith("_raw.fif"):
            ours, theirs = oculab.read_raw(path), mne.io.read_raw(path, verbose="error")
            expected = theirs.get_data()
            if path.suffix == ".bdf":  # BioSemi's sockets are given their average as a reference
                expected[:-1] -= expected[:-1].mean(axis=0)
                triggers = mne.find_events(theirs, mask=0xFFFF, consecutive=True, verbose="error")[:, 0]
                assert len(ours.annotations)
                assert set(ours.time_as_index(ours.annotations.onset, True)) <= set(triggers)
            electrodes = [i for i, kind in enumerate(ours.get_channel_types()) if kind in ("eeg", "eog")]
            assert np.allclose(ours.get_data()[electrodes], expected[electrodes], rtol=1e-6, atol=1e-10), path
            marks = [
                {
                    (round(a["onset"] - raw.first_time, 3), round(a["duration"], 3), a["description"])
                    for a in raw.annotations
                }
                for raw in (ours, theirs)
            ]
            assert marks[0] >= marks[1], path
            assert ours.info["bads"] == theirs.info["bads"], path
            assert ours.info["meas_date"] == theirs.info["meas_date"], path
    streams, _ = pyxdf.load_xdf(real_data / "xdf/muse-001.xdf")
    eeg = next(stream for stream in streams if stream["info"]["type"] == ["EEG"])
    assert np.allclose(1e6 * oculab.read_raw(real_data / "xdf/muse-001.xdf").get_data()[:4], eeg["time_series"].T[:4])
