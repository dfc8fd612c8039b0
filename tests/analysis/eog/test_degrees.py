import numpy as np
import pandas as pd
import pytest

import oculab
from tests import files
from tests.support import grid, light, record


def test_dots_give_saccades_in_degrees(tmp_path):
    folder = record(tmp_path, grid(blocks=["listed", "mirrored"]), light(montage="biosemi64", sfreq=250.0))
    result = oculab.analyze_eog(folder, settings=files.FOREHEAD)
    found = pd.read_csv(result.folder / "saccades.tsv", sep="\t")
    dots = np.degrees(np.arctan(np.array(grid().dots_mm("listed"))[:, 0] / 640))
    assert found["x_deg"].abs().nlargest(20).mean() == pytest.approx(
        np.sort(np.abs(np.diff(dots)))[-10:].mean(), rel=0.15
    )
    assert (result.folder / "figures" / "events.svg").is_file()
