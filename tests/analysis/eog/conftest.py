import pytest

import oculab
from tests.support import PRISTINE, faulty, imitation, record


@pytest.fixture
def raw(imitation_session):
    return oculab.read_raw(imitation_session).crop(0, 60).set_annotations(None)


@pytest.fixture
def looking(tmp_path):
    """Whoever it is, this has large sideways looks. The first minute of a whole session may have none."""
    protocol = imitation(movements=["look_sideways", "blink"], repeats=2, movement_s=10.0)
    return oculab.read_raw(record(tmp_path / "data", protocol, faulty(**PRISTINE))).set_annotations(None)
