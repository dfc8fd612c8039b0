import mne
import pytest

import oculab
from oculab import OculabError


@pytest.mark.parametrize("stripped", ["nothing", "mark", "mark and metadata"])
def test_our_averaging_epochs_are_refused(intent_result, tmp_path, stripped):
    epochs = mne.read_epochs(intent_result.folder / "pursuits-epo.fif", verbose="error")[["SMB", "CT"]]
    if stripped != "nothing":
        epochs.info["proj_name"] = None
    if "metadata" in stripped:
        epochs.metadata = None
    (epochs if "metadata" in stripped else epochs.crop(None, 0.0)).save(tmp_path / "two-epo.fif", verbose="error")
    with pytest.raises(OculabError, match="epochs for averaging"):
        oculab.analyze_intent(tmp_path / "two-epo.fif", out=tmp_path / "out")
