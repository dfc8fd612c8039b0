"""Ordinary files that labs bring, each of which was once misread."""

import edfio
import mne
import mne_bids
import numpy as np
import pytest

import oculab
from protocols.rig.streams import StreamInfo
from protocols.xdf.write import XdfWriter
from tests import files
from tests.files import NAMES, SFREQ, Take


def test_a_recording_in_a_bids_data_set_is_read_with_its_tables(tmp_path):
    raw = Take().raw().set_channel_types({"AF8": "ecg"})
    raw.info["bads"] = ["Fp1"]
    raw.set_annotations(mne.Annotations([2, 10], [0, 8], ["go", "BAD_movement"]))
    place = mne_bids.BIDSPath("01", task="x", root=tmp_path)
    place = mne_bids.write_raw_bids(raw, place, allow_preload=True, format="BrainVision", verbose="error")
    found = oculab.read_raw(place.fpath)
    assert found.info["bads"] == ["Fp1"]
    assert found.get_channel_types() == ["eeg", "eeg", "eeg", "ecg"]
    assert list(zip(found.annotations.description, found.annotations.duration, strict=True)) == [
        ("go", 0),
        ("BAD_movement", 8),
    ]


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("events", "10.0", "10000.0", "1 of the 2 events in sub-01_task-x_events.tsv"),
        ("events", "2.0", "n/a", "1 of the 2 events"),
        ("events", "\t0.0\t", "0e-1\t0.0\t", "differ from its column sample"),
        ("eeg", '"SamplingFrequency": 250', '"SamplingFrequency": 256', "states 256 Hz"),
        ("events", "\t", ",", "sub-01_task-x_events.tsv has no column 'onset'"),
        ("channels", "AF8", "Cz", "sub-01_task-x_channels.tsv lacks AF8"),
    ],
)
def test_a_bids_table_that_does_not_fit_is_named(tmp_path, table, old, new, words):
    raw = Take().raw().set_annotations(mne.Annotations([2, 10], 0, ["go", "stop"]))
    place = mne_bids.BIDSPath("01", task="x", root=tmp_path)
    place = mne_bids.write_raw_bids(raw, place, allow_preload=True, format="BrainVision", verbose="error")
    file = place.find_matching_sidecar(table, ".json" if table == "eeg" else ".tsv")
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    try:
        told = " ".join(oculab.inspect(place.fpath).problems)
    except oculab.OculabError as error:
        told = str(error)
    assert words in told


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        ("onset\tduration\ttrial_type\n", ["Stimulus/S  1", "Stimulus/S  2"]),
        ("onset\tduration\tevent_type\n2\t0\tface\n10\t0\thouse\n", ["face", "house"]),
    ],
)
def test_a_bids_table_of_events_may_be_empty_or_name_its_events_otherwise(tmp_path, table, labels):
    raw = Take().raw().set_annotations(mne.Annotations([2, 10], 0, ["go", "stop"]))
    place = mne_bids.BIDSPath("01", task="x", root=tmp_path)
    place = mne_bids.write_raw_bids(raw, place, allow_preload=True, format="BrainVision", verbose="error")
    place.find_matching_sidecar("events", ".tsv").write_text(table, "utf-8")
    assert list(oculab.read_raw(place.fpath).annotations.description) == labels


def test_long_numbers_in_a_marker_stream_stay_apart(tmp_path):
    writer = XdfWriter(tmp_path / "x.xdf")
    take = Take()
    eeg = writer.add_stream(StreamInfo("amp", "EEG", [{"label": name, "unit": "V"} for name in NAMES], SFREQ))
    writer.samples(eeg, take.times, take.data.T)
    markers = writer.add_stream(StreamInfo("codes", "Markers", [{}], format="int32"))
    writer.samples(markers, np.array([1.0, 2.0]), np.array([[10_000_001], [10_000_002]]))
    writer.close()
    assert list(oculab.read_raw(tmp_path / "x.xdf").annotations.description) == ["10000001", "10000002"]


def test_read_raw_keeps_what_mne_keeps(tmp_path):
    raw = mne.io.RawArray(Take().data, mne.create_info(NAMES, SFREQ, "eeg"), first_samp=700, verbose="error")
    raw.filter(0.5, 40, verbose="error").set_eeg_reference(projection=True, verbose="error")
    raw.info.update(line_freq=60.0, subject_info={"his_id": "p7"}, description="pilot")
    raw.set_annotations(mne.Annotations(3.0, 1.0, "go"))
    raw.save(tmp_path / "x_raw.fif", verbose="error")
    found = oculab.read_raw(tmp_path / "x_raw.fif")
    for key in ("highpass", "lowpass", "line_freq", "subject_info", "description"):
        assert found.info[key] == raw.info[key]
    assert found.first_samp == 700
    assert np.array_equal(*(mne.events_from_annotations(each, verbose="error")[0] for each in (found, raw)))
    assert np.allclose(found.apply_proj(verbose="error").get_data().mean(axis=0), 0, atol=1e-9)


def test_the_filling_of_a_pause_is_no_fault_of_the_electrodes(tmp_path):
    take = Take()
    take.data[:, 10 * SFREQ : 15 * SFREQ] = 0
    take.raw().save(tmp_path / "unknown_raw.fif", verbose="error")
    take.raw().set_annotations(mne.Annotations(10, 5, "BAD_ACQ_SKIP")).save(tmp_path / "known_raw.fif", verbose="error")
    unknown, known = (" ".join(oculab.inspect(tmp_path / f"{name}_raw.fif").problems) for name in ("unknown", "known"))
    assert "Flat" in unknown
    assert "Flat" not in known


def test_an_edf_that_rounds_its_trigger_codes_gives_them_back(tmp_path):
    line = np.zeros((1, 30 * SFREQ))
    line[0, 500:503], line[0, 900:903], line[0, 1400:1403] = 101, 102, 103
    signals = [
        edfio.EdfSignal(1e6 * row, SFREQ, label=name, physical_dimension="uV")
        for name, row in zip(NAMES, Take().data, strict=True)
    ]
    edfio.Edf([*signals, edfio.EdfSignal(line[0], SFREQ, label="Trigger")]).write(path := tmp_path / "x.edf")
    raw = oculab.read_raw(path)
    assert list(raw.annotations.description) == ["101", "102", "103"]
    assert mne.find_events(raw, verbose="error")[:, 2].tolist() == [101, 102, 103]


@pytest.mark.parametrize(
    ("label", "trigger_hz", "muscle_hz"), [("Trigger", 125, 250), ("Event", 250, 1000), ("DIN", 100, 250)]
)
def test_an_edfs_trigger_channel_may_be_slower_than_its_other_channels(tmp_path, label, trigger_hz, muscle_hz):
    line = np.zeros(30 * trigger_hz)
    for second, code in ((2, 10), (4, 20), (7, 10)):
        line[second * trigger_hz :][:3] = code
    signals = [
        edfio.EdfSignal(1e6 * row, SFREQ, label=name, physical_dimension="uV")
        for name, row in zip(NAMES, Take().data, strict=True)
    ]
    muscle = edfio.EdfSignal(np.random.default_rng(0).normal(size=30 * muscle_hz), muscle_hz, label="EMG")
    edfio.Edf([*signals, edfio.EdfSignal(line, trigger_hz, label=label), muscle]).write(path := tmp_path / "x.edf")
    found = oculab.read_raw(path).annotations
    assert list(zip(found.onset, found.description, strict=True)) == [(2, "10"), (4, "20"), (7, "10")]


@pytest.mark.parametrize("name", ["rec.dap", "rec.dat"])
def test_curry_scales_an_eog_among_its_other_channels(tmp_path, name):
    values = np.vstack([1e6 * Take().data, Take(events={500: 31, 900: 31}).codes])
    values.T.astype("<f4").tofile(tmp_path / "rec.dat")

    def section(title, **keys):
        return f"{title} START\n" + "".join(f"   {key} = {value}\n" for key, value in keys.items()) + f"{title} END\n\n"

    def rows(title, lines):
        return (
            section(title, ListNrRows=len(lines))
            + f"{title} START_LIST\n"
            + "\n".join(lines)
            + f"\n{title} END_LIST\n\n"
        )

    start = dict.fromkeys(("StartMonth", "StartDay", "StartHour", "StartMin", "StartSec", "StartMillisec"), 1)
    sizes = {
        "NumSamples": values.shape[1],
        "NumTrials": 1,
        "NumChannels": 5,
        "SampleTimeUsec": 4000,
        "SampleFreqHz": SFREQ,
    }
    form = {
        "DataFormat": "FLOAT",
        "DataByteOrder": "INTEL",
        "DataSampOrder": "SAMP",
        "AmplifierInfo": "",
        "TriggerOffsetUsec": 0,
    }
    header = section("DATA_PARAMETERS", **form, **sizes, StartYear=2020, **start)
    header += section("DEVICE_PARAMETERS", DataUnit="uV", NumChanThisGroup=3)
    (tmp_path / "rec.dap").write_text(header + section("DEVICE_PARAMETERS_OTHERS", DataUnit="uV", NumChanThisGroup=2))
    places = rows("SENSORS", ["30\t-85\t30", "-30\t-85\t30", "0\t0\t100"])
    (tmp_path / "rec.rs3").write_text(
        "\n" + rows("LABELS", NAMES[:3]) + places + rows("LABELS_OTHERS", ["VEO", "Trigger"])
    )
    raw = oculab.read_raw(tmp_path / name)
    assert np.allclose(raw.get_data("VEO"), Take().data[3], atol=1e-9)
    assert files.codes(raw) == {500: 31, 900: 31}


def test_openbci_may_mix_its_separators(tmp_path):
    path = files.openbci(tmp_path, Take())
    whole = oculab.read_raw(path).get_data()
    lines = path.read_text().splitlines()
    path.write_text("\n".join(",".join(line.rsplit(", ", 2)) if line[0].isdigit() else line for line in lines))
    assert np.array_equal(oculab.read_raw(path).get_data(), whole)


def test_a_muse_file_may_gain_its_column_of_markers_on_the_way(tmp_path):
    rows = [f"{1.7e9 + n / 256:.3f},{n % 7},{n % 5},{n % 9},{n % 11}" for n in range(1000)]
    rows[300:] = [f"{row},{int(n in (0, 400))}" for n, row in enumerate(rows[300:])]
    (path := tmp_path / "rec.csv").write_text("\n".join(["timestamps,TP9,AF7,AF8,TP10", *rows]))
    raw = oculab.read_raw(path)
    assert raw.n_times == 1000
    assert np.round(raw.annotations.onset * 256).tolist() == [300, 700]


def edf_with(path, *further, kind=edfio.Edf, signal=edfio.EdfSignal, **fields):
    signals = [
        signal(1e6 * row, SFREQ, label=name, physical_dimension="uV", **fields)
        for name, row in zip(NAMES, Take().data, strict=True)
    ]
    kind([*signals, *further]).write(path)
    return path


@pytest.mark.parametrize("label", ["DC1", "POL DC09", "X7"])
def test_an_input_of_volts_beside_the_electrodes_is_read_or_gets_advice_that_works(tmp_path, label):
    millivolts = np.random.default_rng(0).normal(0, 20, Take().data.shape[1])
    path = edf_with(tmp_path / "x.edf", edfio.EdfSignal(millivolts, SFREQ, label=label, physical_dimension="mV"))
    if "DC" in label:
        assert oculab.read_raw(path).get_channel_types()[-1] == "misc"
        return
    with pytest.raises(oculab.OculabError, match=r"X7 changes.*eeg.ignore"):
        oculab.read_raw(path)
    (tmp_path / "rig.toml").write_text('[eeg]\nignore = ["X7"]', encoding="utf-8")
    assert "X7" not in oculab.read_raw(path, settings={"read": {"rig": str(tmp_path / "rig.toml")}}).ch_names


def test_a_biosemi_file_that_names_its_sites_gets_a_warning_until_it_has_a_reference(tmp_path):
    path = edf_with(tmp_path / "x.bdf", kind=edfio.Bdf, signal=edfio.BdfSignal, transducer_type="Active Electrode")
    assert "has no reference" in " ".join(oculab.inspect(path).problems)
    for line in ('profile = "biosemi"', f'reference = ["{NAMES[0]}"]'):
        (tmp_path / "rig.toml").write_text(f"[eeg]\n{line}", encoding="utf-8")
        problems = oculab.inspect(path, settings={"read": {"rig": str(tmp_path / "rig.toml")}}).problems
        assert "has no reference" not in " ".join(problems)
