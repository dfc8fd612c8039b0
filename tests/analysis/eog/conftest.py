import pytest

import oculab


@pytest.fixture
def raw(imitation_session):
    return oculab.read_raw(imitation_session).crop(0, 60).set_annotations(None)
