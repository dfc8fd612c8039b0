import numpy as np
import pandas as pd
import pytest

import oculab
from tests.files import NAMES, SFREQ
from tests.tables import SECONDS, SIGNALS, VOLTS, WITH_TIME, saved, text

LATE = pd.Timestamp("2024-03-05 23:59:57") + pd.to_timedelta(SECONDS, "s")
NOTES = np.select([SECONDS == 1, SECONDS == 2], ["go", "left, then right"], "")


LAYOUTS = {
    "plain": text(WITH_TIME),
    "tabs and milliseconds": text(SIGNALS.assign(**{"Time (ms)": 1000 * SECONDS}), sep="\t"),
    "unix milliseconds": text(SIGNALS.assign(timestamp=1.7e12 + 1000 * SECONDS)),
    "clock times": text(SIGNALS.assign(TimeStamp=pd.Timestamp("2024-03-05 10:00") + pd.to_timedelta(SECONDS, "s"))),
    "past midnight": text(SIGNALS.assign(time=LATE.strftime("%H:%M:%S.%f"))),
    "Excel's minutes and seconds": text(SIGNALS.assign(time=LATE.strftime("%M:%S.%f").str[:-5])),
    "German Excel": text(WITH_TIME, sep=";", decimal=",", lineterminator="\r\n"),
    "title rows": "Recording 12,,,,\nSubject,7,,,\n\n" + text(WITH_TIME),
    "rate in a title row": "# Sampling rate: 250 Hz\n" + text(SIGNALS),
    "index, quotes and text": text(WITH_TIME.assign(who="P 1", note=NOTES), index=True, quoting=2),
    "units in the header": text((SIGNALS / 1000).add_suffix(" [mV]").assign(t=SECONDS)),
    "a row of units": text(WITH_TIME).replace("time\n", "time\nuV,uV,uV,uV,s\n"),
    "volts": text((SIGNALS / 1e6).assign(time=SECONDS)),
    "spaces": text(WITH_TIME, sep=" "),
    "minutes": text(SIGNALS.assign(**{"Time (min)": SECONDS / 60})),
    "whole seconds": text(SIGNALS.assign(time=np.floor(1.7e9 + 0.4 + SECONDS))),
    "several rates": "Gyro sampling rate: 50 Hz\nNotch frequency: 50\nEEG sampling rate: 250\n" + text(SIGNALS),
    "R's row names": text(WITH_TIME, sep="\t", index=True, index_label=False),
    "a footer": text(WITH_TIME) + "End of recording\nSamples,1000\n",
    "the header twice": text(WITH_TIME[:100]) + text(WITH_TIME[100:600]) + text(WITH_TIME[600:]),
    "prefixes": text(SIGNALS.add_prefix("EEG.").assign(**{"Time:250Hz": SECONDS})),
    "a comma at each line's end": text(WITH_TIME).replace("\n", ",\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_read_as_labs_save_it(tmp_path, layout, encoding):
    (path := tmp_path / "eeg.csv").write_bytes(LAYOUTS[layout].encode(encoding))
    raw = oculab.read_raw(path)
    assert (raw.ch_names, raw.info["sfreq"]) == (NAMES, SFREQ)
    assert np.allclose(raw.get_data(), VOLTS, rtol=0, atol=1e-9)
    assert not oculab.inspect(path).problems
    assert list(raw.annotations.description) == (["go", "left, then right"] if "text" in layout else [])


def test_without_times_the_rate_must_be_given(tmp_path):
    (path := tmp_path / "eeg.tsv").write_text(text(SIGNALS.assign(sample=range(len(SIGNALS))), sep="\t"))
    with pytest.raises(oculab.OculabError, match="--sfreq"):
        oculab.read_raw(path)
    assert oculab.read_raw(path, settings={"read": {"sfreq": 250}}).get_data().shape == VOLTS.shape


def test_missing_rows_a_cut_end_and_a_missing_header_are_told(tmp_path):
    (path := tmp_path / "eeg.csv").write_text(text(WITH_TIME.drop(range(500, 550)))[:-15])
    problems = " ".join(oculab.inspect(path).problems)
    assert "+0.200 s at sample 500" in problems
    assert "Partial load" in problems
    path.write_text(text(WITH_TIME, header=False))
    with pytest.raises(oculab.OculabError, match="no header"):
        oculab.read_raw(path)


@pytest.mark.parametrize("electrodes", [NAMES, ["AFF1h", "B12", "Fp1-F7", "EEG 4"], ["Ch1", "Ch2", "Ch3", "Ch4"]])
def test_other_numbers_than_electrodes_are_kept_but_are_no_eeg(tmp_path, electrodes):
    others = {"gaze_x": 960 + SECONDS, "x1": SECONDS**2, "CQ.AF7": 4, "load": 3 * SECONDS, "subject": 12}
    table = WITH_TIME.set_axis([*electrodes, "time"], axis=1).assign(mastoid=SIGNALS["Fp1"], **others)
    path = saved(tmp_path, text(table))
    raw = oculab.read_raw(path)
    assert raw.get_channel_types() == ["eeg"] * 4 + ["misc"] * 6
    assert np.allclose(raw.get_data("gaze_x"), 960 + SECONDS)
    assert np.allclose(raw.get_data("mastoid"), VOLTS[1], rtol=0, atol=1e-9)
    assert "not taken for EEG: mastoid, gaze_x" in " ".join(oculab.inspect(path).notes)


def test_a_column_that_the_rig_names_or_ignores_is_no_longer_told_of(tmp_path):
    path = saved(tmp_path, text(WITH_TIME.assign(back=SIGNALS["Fp1"], load=3 * SECONDS, subject=12)))
    rig = tmp_path / "rig.toml"
    rig.write_text('[eeg]\nrename = { back = "Oz" }\nignore = ["subject"]\n', encoding="utf-8")
    settings = {"read": {"rig": rig}}
    assert oculab.read_raw(path, settings=settings).get_channel_types("Oz") == ["eeg"]
    assert "not taken for EEG: load." in " ".join(oculab.inspect(path, settings=settings).notes)


@pytest.mark.parametrize("n_rows", [0, 1, 9])
def test_a_table_with_hardly_any_rows_is_refused_as_too_short(tmp_path, n_rows):
    with pytest.raises(oculab.OculabError, match=f"has only {n_rows + 1} lines?, too few"):
        oculab.read_raw(saved(tmp_path, text(WITH_TIME[:n_rows])))


def test_a_label_that_begins_with_eog_is_no_eeg(tmp_path):
    table = WITH_TIME.set_axis(["Cz", "Pz", "EOG vertical", "EOG left", "time"], axis=1)
    assert oculab.read_raw(saved(tmp_path, text(table))).get_channel_types() == ["eeg", "eeg", "eog", "eog"]


def test_electrodes_of_any_name_are_eeg_if_no_column_has_a_usual_one(tmp_path):
    table = WITH_TIME.set_axis(["front", "back", "red", "blue", "time"], axis=1).assign(trial=SECONDS // 1, pupil=3)
    assert oculab.read_raw(saved(tmp_path, text(table))).get_channel_types() == ["eeg"] * 4 + ["misc"] * 2


@pytest.mark.parametrize(
    ("title", "sfreq"),
    [("Sampling rate: 1,000 Hz", 1000), ("Fs = 1 024", 1024), ("Abtastrate: 1.000 Hz", 1000), ("srate 250.000", 250)],
)
def test_a_stated_rate_may_have_its_thousands_set_off(tmp_path, title, sfreq):
    assert oculab.read_raw(saved(tmp_path, f"{title}\n{text(SIGNALS)}")).info["sfreq"] == sfreq


@pytest.mark.parametrize("title", ["Sampling rate 1: 250\nSampling rate 2: 500", "Gyro sampling rate: 52 Hz"])
def test_a_stated_rate_that_may_not_be_the_eegs_is_not_used(tmp_path, title):
    with pytest.raises(oculab.OculabError, match="--sfreq"):
        oculab.read_raw(saved(tmp_path, f"{title}\n{text(SIGNALS)}"))


def test_the_given_rate_tells_the_unit_of_the_times_but_may_not_contradict_them(tmp_path):
    path = saved(tmp_path, text(SIGNALS.assign(time=SECONDS / 60)))
    assert oculab.read_raw(path, settings={"read": {"sfreq": 250}}).info["sfreq"] == 250
    with pytest.raises(oculab.OculabError, match="not 500"):
        oculab.read_raw(path, settings={"read": {"sfreq": 500}})


def test_an_odd_rate_and_a_last_row_with_empty_cells_are_kept(tmp_path):
    table = SIGNALS.assign(time=np.arange(len(SIGNALS)) / 243.63, x=np.where(SECONDS < 6, SECONDS, np.nan))
    table.loc[len(table) - 20 : len(table) - 2, "x"] = 1.0
    raw = oculab.read_raw(saved(tmp_path, text(table)))
    assert raw.info["sfreq"] == pytest.approx(243.63)
    assert (raw.n_times, raw.ch_names[-1]) == (len(table), "x")


def test_an_events_date_and_duration_are_no_events(tmp_path):
    event = np.where(SECONDS == 2, 1, np.nan)
    table = WITH_TIME.assign(**{"Event Id": 33025 * event, "Event Date": 2 * event, "Event Duration": 3 * event})
    assert list(oculab.read_raw(saved(tmp_path, text(table))).annotations.description) == ["33025"]


@pytest.mark.parametrize("marks", [{"-": "\N{MINUS SIGN}"}, {",": ".", ".": ","}, {",": " ", ".": ","}, {",": "'"}])
def test_numbers_may_be_spelled_as_a_spreadsheet_shows_them(tmp_path, marks):
    shown = (SIGNALS - 1000).map(lambda value: f"{value:,.3f}".translate(str.maketrans(marks)))
    table = shown.assign(time=np.r_[np.nan, SECONDS[1:]])
    raw = oculab.read_raw(saved(tmp_path, text(table, sep="\t")))
    assert np.allclose(raw.get_data(), VOLTS - 1e-3, rtol=0, atol=1e-9)
    assert not raw.annotations


def test_numbers_in_a_spelling_that_is_not_understood_are_refused(tmp_path):
    shown = SIGNALS.map(lambda value: f"({-value})" if value < 0 else str(value))
    with pytest.raises(oculab.OculabError, match=r"such as '\(\d"):
        oculab.read_raw(saved(tmp_path, text(shown.assign(time=SECONDS))))


@pytest.mark.parametrize("between", ["", "0"])
def test_a_row_that_begins_with_its_marker_is_a_sample_and_a_comment_is_told_of(tmp_path, between):
    table = WITH_TIME.assign(marker=np.where(SECONDS == 1, "go", between))[["marker", "time", *NAMES]]
    path = saved(tmp_path, text(table[:900]) + "# Gel added\n" + text(table[900:], header=False) + "Mean,4,1,2,3,4\n")
    raw = oculab.read_raw(path)
    assert (raw.n_times, list(raw.annotations.description)) == (len(table), ["go"])
    assert "2 lines of text" in " ".join(oculab.inspect(path).notes)


def test_digits_of_full_width_are_digits(tmp_path):
    wide = {ord(character): ord(character) + 0xFEE0 for character in "0123456789"}
    table = WITH_TIME.assign(Fp1=WITH_TIME["Fp1"].astype(str).str.translate(wide))
    (path := tmp_path / "eeg.csv").write_text(text(table), encoding="utf-8")
    assert np.allclose(oculab.read_raw(path).get_data(), VOLTS, rtol=0, atol=1e-9)
