import re

import mne
import numpy as np
import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from oculab import OculabError
from tests.analysis.reading.vendors_files import external, vendors_file, with_channels
from tests.support import LINEAR, balls, markers, record, save


@pytest.mark.parametrize("photodiode", [True, False])
def test_a_vendors_file_is_aligned_by_its_triggers(tmp_path, photodiode):
    faults = [] if photodiode else [{"kind": "no-photodiode", "at_s": 3.5}]
    folder, other = (record(tmp_path, balls(run_s=60.0), external(*faults, drift_ppm=300.0), n) for n in ("01", "02"))
    recording = load_recording(folder, ReadSettings())
    assert "triggers" in recording.quality.notes[0]
    assert recording.quality.triggers[1:] == (0, 0)
    assert float(recording.quality.notes[0].split("drift ")[1].split()[0]) == pytest.approx(300, abs=40)
    if photodiode:
        assert np.median(recording.quality.delays_s) == pytest.approx(0.012, abs=0.002)
    with pytest.raises(OculabError, match="do not match"):
        oculab.read_raw(folder, settings={"read": {"eeg_files": [str(other / "simulated-vendor-01.vhdr")]}})


def test_missing_and_extra_triggers_are_reported(tmp_path):
    lost = {"kind": "lost-triggers", "at_s": 20.0, "duration_s": 10.0}
    extra = {"kind": "extra-triggers", "at_s": 23.0, "duration_s": 4.0}  # Here no true trigger can hide one.
    folder = record(tmp_path, balls(run_s=60.0), external(lost, extra))
    n_sent = len(markers(folder)) - 1
    n_arrived = (folder / "simulated-vendor-01.vmrk").read_text(encoding="utf-8").count("=Stimulus") - 4
    warnings = " ".join(oculab.analyze(folder, settings=LINEAR).warnings)
    assert f"{n_sent - n_arrived} of {n_sent} triggers are missing" in warnings
    assert "4 extra triggers" in warnings


def test_the_light_aligns_a_file_whose_triggers_never_came(tmp_path):
    folder = record(tmp_path, balls(run_s=60.0), external({"kind": "lost-triggers"}))
    quality = load_recording(folder, ReadSettings()).quality
    assert "pulses of light" in quality.notes[0]
    assert quality.triggers[0] == quality.triggers[1] > 10


def test_a_table_is_aligned_by_a_column_of_codes_or_by_a_column_for_each_line(tmp_path):
    folder = record(tmp_path, balls(run_s=40.0), external(montage="biosemi16"))
    raw, codes = vendors_file(folder)
    lines = {f"Trigger{bit + 1}": codes >> bit & 1 for bit in range(7)}
    mostly_empty = {title: np.where(line, "1", "") for title, line in lines.items()}
    expected = load_recording(folder, ReadSettings())
    for columns in ({"marker": codes}, lines, mostly_empty):
        raw.to_data_frame().round(3).assign(**columns).to_csv(tmp_path / "eeg.csv", index=False)
        found = load_recording(folder, ReadSettings(eeg_files=[str(tmp_path / "eeg.csv")]))
        assert found.quality.triggers == expected.quality.triggers
        assert np.allclose(found.times, expected.times, rtol=0, atol=0.002)


def test_voltages_floating_inputs_and_a_second_port_give_the_same_alignment(tmp_path):
    folder, other = (record(tmp_path, balls(run_s=60.0), external(montage="biosemi16"), n) for n in ("01", "02"))
    raw, codes = vendors_file(folder)
    raw.drop_channels(["PHOTO"])
    rng = np.random.default_rng(0)
    answers = np.zeros(raw.n_times)
    for index, sample in enumerate(range(3333, raw.n_times - 500, 2111)):
        answers[sample : sample + 5] = 1 + index % 3
    voltages = {f"DC{bit + 1}": 3.3 * (codes >> bit & 1) + rng.normal(0, 0.01, len(codes)) for bit in range(7)}
    voltages["AUX9"] = (np.arange(len(codes)) % 417 < 8) + rng.normal(0, 0.01, len(codes))  # A heartbeat.
    wirings = [
        ("stim", {"Status": codes | 1024 * rng.integers(0, 2, len(codes))}, "unwired input"),
        ("stim", {"Trigger1": codes, "Trigger2": answers}, "may be buttons"),
        ("misc", voltages, "line 2 as 'DC2'"),
    ]
    expected = load_recording(folder, ReadSettings())
    settings = ReadSettings(eeg_files=[str(tmp_path / "wired_raw.fif")])
    for kind, channels, words in wirings:
        with_channels(raw, kind, channels).save(tmp_path / "wired_raw.fif", overwrite=True, verbose="error")
        found = load_recording(folder, settings)
        assert found.quality.triggers == expected.quality.triggers
        assert np.allclose(found.times, expected.times, rtol=0, atol=0.002)
        assert words in " ".join(found.quality.notes)
        assert "AUX9" not in " ".join(found.quality.notes)
        with pytest.raises(OculabError, match="do not match"):
            load_recording(other, settings)


def test_a_file_that_was_paused_is_aligned_part_by_part_from_its_trigger_channel(tmp_path):
    folder = record(tmp_path, balls(run_s=120.0), external())
    raw, codes = vendors_file(folder)
    raw = with_channels(raw, "stim", {"Status": np.where(codes, codes + 0xFF00, 0)})
    parts = mne.concatenate_raws([raw.copy().crop(0, 40), raw.copy().crop(55)], verbose="error")
    parts.save(tmp_path / "paused_raw.fif", verbose="error")
    whole, paused = (
        load_recording(folder, ReadSettings(eeg_files=files)) for files in ([], [str(tmp_path / "paused_raw.fif")])
    )
    assert paused.quality.gaps_s == [pytest.approx(15, abs=0.01)]
    assert "no EEG could be aligned" in paused.quality.warnings[0]
    last = [marker for marker in paused.markers if marker.event == "trigger"][-1].time
    assert paused.signal("POz")[paused.sample_at(last)] == pytest.approx(whole.signal("POz")[whole.sample_at(last)])


def test_inspect_shows_what_was_sent_beside_what_came_and_an_eyelinks_file_is_passed_over(tmp_path):
    folder = record(tmp_path, balls(run_s=60.0), external(sfreq=250.0))
    (folder / "eyes.edf").write_bytes(b"SR_RESEARCH_1000FILE\n" + bytes(500))
    marks = folder / "simulated-vendor-01.vmrk"
    marks.write_text(re.sub(r"S *(\d+),", lambda match: f"S{255 - int(match[1])}_on,", marks.read_text()))
    found = oculab.inspect(folder)
    notes = " ".join(found.notes)
    assert found.problems == []
    assert "The task sent" in notes
    assert "S224_on" in notes
    assert "inverted (active low)" in notes
    marks.write_text(marks.read_text().partition("Mk3=")[0])
    with pytest.raises(OculabError, match=r"(?s)The task sent.*has 2 triggers"):
        oculab.read_raw(
            folder,
            settings={"read": {"rig": str(save(external().replace(eeg={"ignore": ["PHOTO"]}), tmp_path / "rig.toml"))}},
        )
