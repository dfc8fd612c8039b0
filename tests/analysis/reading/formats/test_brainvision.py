import re

import pytest

import oculab
from oculab import OculabError
from tests import files
from tests.files import Take, codes


def test_a_header_that_lacks_a_channel_is_refused_and_renamed_companions_are_found(tmp_path):
    header = files.brainvision(tmp_path, Take(events={50: 1}))
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("sub-01"))
    header = header.with_stem("sub-01")
    assert codes(oculab.read_raw(header)) == {50: 1}
    assert "sub-01.eeg" in " ".join(oculab.inspect(header).notes)
    text = header.read_text("latin-1").replace("Channels=4", "Channels=3").partition("Ch4=")[0]
    for edited in (text, re.sub(r"DataPoints=\d+", "", text)):
        header.write_text(edited, "latin-1")
        with pytest.raises(OculabError, match="scrambled"):
            oculab.read_raw(header)


def test_a_renamed_header_does_not_read_the_recording_that_now_has_its_old_name(tmp_path):
    header = files.brainvision(tmp_path, Take(events={50: 1}))
    expected = oculab.read_raw(header).get_data()
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem(f"{file.stem} (2)"))
    other = Take(events={70: 2})
    other.data = -other.data
    files.brainvision(tmp_path, other)
    raw = oculab.read_raw(header.with_stem(f"{header.stem} (2)"))
    assert codes(raw) == {50: 1}
    assert (raw.get_data() == expected).all()
