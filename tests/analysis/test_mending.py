import mne
import numpy as np

import oculab
from analysis.glitches import mend_glitches
from tests.support import LINEAR, balls, faulty, imitation, many_trials, record, score


def test_a_channel_that_fails_late_is_interpolated_there_and_nowhere_else(tmp_path):
    fault = {"kind": "noisy-channel", "channel": "POz", "at_s": 150.0}
    clean, spoilt = (
        oculab.analyze(record(tmp_path / name, many_trials(1), faulty(*faults), seed=1), settings=LINEAR)
        for name, faults in (("clean", ()), ("spoilt", (fault,)))
    )
    before, after = (mne.read_epochs(each.folder / "pursuits-epo.fif", verbose="error") for each in (clean, spoilt))
    assert len(after) >= len(before) - 1
    shared, rows, others = np.intersect1d(before.events[:, 0], after.events[:, 0], return_indices=True)
    true, mended = before.get_data("POz")[rows, 0], after.get_data("POz")[others, 0]
    late = shared > 150 * 500
    assert np.allclose(true[shared < 140 * 500], mended[shared < 140 * 500], atol=1e-9)
    assert late.sum() >= 8  # How many there are depends on how quickly this person selects.
    # How close any interpolation comes to the true signal depends on this person's electrodes, so MNE's is the measure.
    before.info["bads"] = ["POz"]
    by_mne = before.interpolate_bads(verbose="error").get_data("POz")[rows, 0]
    assert np.corrcoef(by_mne[late].ravel(), mended[late].ravel())[0, 1] > 0.95
    assert "interpolated" in spoilt.warnings[0]
    assert "go without POz" in " ".join(spoilt.warnings)


def test_a_forehead_electrode_that_fails_late_is_estimated_there(tmp_path):
    protocol = imitation(movements=["blink", "look_sideways"], repeats=3)
    fault = {"kind": "noisy-channel", "channel": "FH2", "at_s": 30.0}
    result = oculab.analyze(record(tmp_path, protocol, faulty(fault), seed=1))
    assert "FH2 is noisy from 0:2" in result.warnings[0]
    assert score(result, "minus", "veo_r", "blink") > 0.7
    two = oculab.analyze(
        record(tmp_path / "two", protocol, faulty(fault, fault | {"kind": "flat-channel", "channel": "FH3"}))
    )
    assert "BAD_electrodes" in mne.io.read_raw(two.folder / "eog_raw.fif", verbose="error").annotations.description


def test_a_bad_electrode_stays_out_of_the_average_reference(tmp_path):
    fault = {"kind": "saturated-channel", "at_s": 10.0}
    raw = oculab.read_raw(record(tmp_path, balls(), faulty(fault, amplifier="biosemi")))
    (signal,) = raw.get_data("A1")
    mend_glitches(signal)  # The simulated amplifier may spoil one sample of every channel.
    assert np.ptp(signal) < 1e-3
