import numpy as np
import pytest

from oculab import OculabError
from protocols.tasks.grid import LARGE_GRID
from tests.support import faulty, grid, markers, record, rig


def test_the_grid_has_its_published_size_and_timing_on_any_screen(tmp_path):
    setup = faulty({"kind": "gaze-offset", "size": 6.0}, montage="biosemi16", sfreq=100.0)
    setup = setup.replace(screen={"width_px": 1920, "height_px": 1080, "width_cm": 53.0})
    folder = record(tmp_path, grid(blocks=["mirrored-reversed"]), setup)
    dots = markers(folder, "dot")
    field = np.array([(m["x"], -m["y"]) for m in dots]) * 530 / 1920 / 0.5 + (400, 300)
    assert np.allclose(field, (800, 600) - np.array(LARGE_GRID[::-1]))
    assert 1.48 < np.diff([m.time for m in dots]).min() < np.diff([m.time for m in dots]).max() < 1.82
    assert markers(folder, "gaze_off_dot")
    with pytest.raises(OculabError, match="The grid needs"):
        record(tmp_path, grid(), rig(screen={"width_cm": 28.0}), "02")
