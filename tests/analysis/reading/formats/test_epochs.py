import mne
import numpy as np

import oculab


def test_epochs_from_eeglab_and_fif_are_inspected_and_classified(tmp_path):
    rng, classes = np.random.default_rng(0), np.tile([1, 2], 40)
    values = rng.normal(0, 1e-5, (80, 4, 100)) + 1e-5 * classes[:, None, None] * np.hanning(100)
    events = np.c_[200 * np.arange(80), 0 * classes, classes]
    info = mne.create_info(["Pz", "POz", "O1", "O2"], 125, "eeg")
    epochs = mne.EpochsArray(values, info, events, event_id={"rare": 1, "usual": 2}, verbose="error")
    epochs.export(tmp_path / "cut.set", verbose="error")
    epochs.save(tmp_path / "cut_epo.fif.gz", verbose="error")
    for name in ("cut.set", "cut_epo.fif.gz"):
        assert "80 epochs" in str(oculab.inspect(tmp_path / name))
        result = oculab.analyze(
            tmp_path / name, out=tmp_path / f"{name}-out", settings={"intent": {"methods": ["auto"]}}
        )
        assert result.scores.query("metric == 'auc_cv' and default and subset == 'all'")["n"].tolist() == [80]
