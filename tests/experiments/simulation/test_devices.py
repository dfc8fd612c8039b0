"""Each device layout and each fault, as the simulator imitates them."""

import numpy as np
import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from oculab import OculabError
from protocols.rig.channels import BALLS_SITES
from tests.support import BRIEF, balls, faulty, markers, record


def loaded(folder, **settings):
    return load_recording(folder, ReadSettings(**settings))


@pytest.mark.parametrize("tracker", ["tobii-pro", "tobii-stream-engine", "titta", "gazepoint", "eyelink"])
def test_every_tracker_gives_the_same_gaze(tmp_path, tracker):
    latency_s = faulty(tracker=tracker).simulation.tracker_latency_s
    known = faulty(tracker_latency_s=latency_s).replace(gaze={"latency_s": latency_s})
    plain, other = (
        loaded(record(tmp_path / name, balls(**BRIEF), setup)).gaze
        for name, setup in (("plain", known), ("other", faulty(tracker=tracker).replace(gaze={"latency_s": latency_s})))
    )
    assert np.isnan(plain.values).any()
    assert np.allclose(plain.values, other.values, atol=0.01, equal_nan=True)
    assert np.allclose(plain.times, other.times, rtol=0, atol=1e-6)


@pytest.mark.parametrize("amplifier", ["actichamp", "brainamp", "biosemi", "egi", "openbci", "muse", "nvx"])
def test_every_amplifier_gives_the_same_volts(tmp_path, amplifier):
    eeg = {
        "biosemi": {"rename": {f"A{n}": site for n, site in enumerate(BALLS_SITES, 1)}},
        "egi": {"rename": {f"e{n}": site.lower() for n, site in enumerate(BALLS_SITES, 1)}},
        "openbci": {"labels": [*BALLS_SITES, "HEOG", "VEOG", "Photodiode", "Mic"]},
    }.get(amplifier, {})
    plain, other = (
        loaded(record(tmp_path / kind, balls(**BRIEF), faulty(amplifier=kind).replace(eeg=eeg)))
        for kind in ("generic", amplifier)
    )
    assert [other.ch_names[row] for row in other.rows("eeg")] == BALLS_SITES
    assert other.signal("POz:Fz").std() == pytest.approx(plain.signal("POz:Fz").std(), rel=0.35)
    assert not other.quality.gaps_s
    assert np.median(other.quality.delays_s) == pytest.approx(0.013, abs=0.002)


@pytest.mark.parametrize(("gaze", "latency_s"), [({}, 0.0), ({"latency_s": 0.14}, 0.14)])
def test_the_latency_is_the_profiles_unless_the_rig_gives_one(tmp_path, gaze, latency_s):
    folder = record(tmp_path, balls(), faulty(tracker="tobii-pro").replace(gaze=gaze))
    assert loaded(folder).rig.gaze.latency_s == latency_s
    assert ("Set gaze.latency_s" in " ".join(oculab.analyze(folder).warnings)) == bool(gaze)
    assert oculab.replay(folder / "recording-01.xdf") == [(m["frame"], m["ball"]) for m in markers(folder, "trigger")]


def test_the_zeros_of_an_egi_nets_reference_are_no_fault(tmp_path):
    folder = record(tmp_path, balls(**BRIEF), faulty(amplifier="egi", montage="GSN-HydroCel-65_1.0"))
    recording = loaded(folder)
    assert not recording.signal("Cz").any()
    assert not recording.faults
    assert not markers(folder, "alarm")
    assert "Cz" not in " ".join(oculab.analyze(folder).warnings)


def test_streams_on_different_clocks_are_refused(tmp_path):
    with pytest.raises(OculabError, match="different clocks"):
        loaded(record(tmp_path, balls(**BRIEF), faulty({"kind": "unix-clock"}), override_checks=True))


@pytest.mark.parametrize("fault", [{"kind": "lost-samples", "duration_s": 0.1}, {"kind": "stamp-jump", "size": -0.5}])
def test_an_epoch_across_a_gap_is_rejected(tmp_path, fault):
    clean = record(tmp_path / "clean", balls())
    at_s = markers(clean, "trigger")[1].time - markers(clean)[0].time + 3 - 0.3
    result = oculab.analyze(record(tmp_path, balls(), faulty(fault | {"at_s": at_s})))
    assert "has 1 gap in time" in " ".join(result.warnings)
    assert "gap" in (result.folder / "rejected.tsv").read_text(encoding="utf-8")


def test_a_rate_of_zero_is_measured(tmp_path):
    assert loaded(record(tmp_path, balls(**BRIEF), faulty({"kind": "no-rate"}, {"kind": "bursts"}))).sfreq == 500


def test_a_vendors_file_is_aligned_by_its_pulses(tmp_path):
    setup = faulty(drift_ppm=300.0).replace(eeg={"source": "external"})
    folder, other = (record(tmp_path, balls(run_s=60.0), setup, name) for name in ("01", "02"))
    recording = loaded(folder)
    assert float(recording.quality.notes[0].split("drift ")[1].split()[0]) == pytest.approx(300, abs=40)
    for trigger in (m for m in recording.markers if m.event == "trigger"):
        sample = recording.sample_at(trigger.time)
        assert abs(np.diff(recording.signal("PHOTO")[sample - 1 : sample + 1])) > 1e-3
    with pytest.raises(OculabError, match="do not match"):
        loaded(folder, eeg_files=[str(other / "simulated-vendor-01.vhdr")])
