"""Line breaks for scripts that have no spaces. pyglet breaks a line at a space and nowhere else."""

import re
import unicodedata

# These characters may not begin a line, and the next ones may not end it.
_NEVER_FIRST = "、。，．：；！？）」』】〉》”’…ー々ぁぃぅぇぉっゃゅょァィゥェォッャュョ,.:;!?)"
_NEVER_LAST = "（「『【〈《“‘("
_NARROW_EM = 0.6  # This is the rough width of a letter that is not a wide East Asian character.


def wrapped(text: str, width_em: float) -> str:
    """Insert line breaks so that the text fits a width in ems.

    A paragraph that can be wrapped at its spaces alone is left to pyglet, which knows the font.
    """
    lines = []
    for paragraph in text.split("\n"):
        if _needs_breaks(paragraph, width_em):
            lines += _lines(paragraph, width_em)
        else:
            lines.append(paragraph)
    return "\n".join(lines)


def _needs_breaks(paragraph: str, width_em: float) -> bool:
    return any(_width(word) > width_em for word in re.split("[ \u200b]", paragraph))


def _lines(paragraph: str, width_em: float) -> list[str]:
    lines = []
    start = 0
    for end in range(1, len(paragraph)):
        if _width(paragraph[start : end + 1]) > width_em:
            cut = _break_before(paragraph, start, end)
            lines.append(paragraph[start:cut].rstrip())
            start = cut
    return [*lines, paragraph[start:]]


def _break_before(paragraph: str, start: int, end: int) -> int:
    """Return the last place up to `end` at which the line that begins at `start` can be broken."""
    places = range(end, start, -1)
    for place in places:
        if _may_break(paragraph[place - 1], paragraph[place]):
            return place
    # There is no good place, so a word is cut. A combining mark still stays with its letter.
    for place in places:
        if _width(paragraph[place]):
            return place
    return end


def _may_break(before: str, after: str) -> bool:
    """Whether a line may be broken between two characters: after a space, or beside a wide character."""
    between_words = before == " " or _width(before) == 1 or _width(after) == 1
    return between_words and _width(after) > 0 and after not in _NEVER_FIRST and before not in _NEVER_LAST


def _width(text: str) -> float:
    """Estimate a text's width in ems. Combining marks and formatting characters have none."""
    letters = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Cf"))
    return sum(1 if unicodedata.east_asian_width(letter) in "WF" else _NARROW_EM for letter in letters)
