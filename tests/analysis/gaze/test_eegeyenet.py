import numpy as np
import pytest

from analysis.gaze.eegeyenet import read_npz
from analysis.gaze.samples import split_samples


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_eegeyenets_layout_and_split(tmp_path, save, order):
    eeg, ids = np.random.default_rng(0).normal(size=(54, 7, 3)), np.arange(54) // 2 + 1
    save(tmp_path / "a.npz", EEG=np.asarray(eeg, order=order), labels=np.c_[ids, 0 * ids + 700, 0 * ids + 100])
    samples = read_npz(tmp_path / "a.npz", tmp_path)
    assert np.allclose(samples.take(np.array([40, 2])), eeg[[40, 2]])
    assert samples.positions[0].tolist() == [150, 100]
    split = split_samples(samples.table)
    assert (set(ids[split.validation]), set(ids[split.test])) == (set(range(18, 23)), set(range(23, 28)))
