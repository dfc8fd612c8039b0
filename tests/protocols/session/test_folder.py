from hypothesis import given
from hypothesis import strategies as st

from oculab import OculabError
from protocols.session.folder import SessionFolder


@given(st.text(max_size=8) | st.sampled_from(["..", "../x", "a/b", "C:\\x", "a\n", "=1+1"]))
def test_an_id_stays_in_the_data_folder(tmp_path, text):
    try:
        folder = SessionFolder.locate(tmp_path, text, text, "balls", False).path
    except OculabError:
        return
    assert folder.resolve().parents[2] == tmp_path.resolve()
