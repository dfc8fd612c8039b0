from hypothesis import given
from hypothesis import strategies as st

from stimuli.wrapping import wrapped


@given(st.text("请看屏幕上的小球。，（）ab ", min_size=1, max_size=200), st.integers(8, 40))
def test_text_without_spaces_is_wrapped_and_nothing_is_lost(text, width):
    lines = wrapped(text, width).split("\n")
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert all(sum(letter > "z" for letter in word) <= width for line in lines for word in line.split(" "))


def test_no_line_begins_with_a_full_stop():
    assert wrapped("请看屏幕。请看小球。", 4) == "请看屏\n幕。请看\n小球。"
