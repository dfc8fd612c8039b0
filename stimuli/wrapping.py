"""Line breaks for scripts that have no spaces. pyglet breaks a line at a space and nowhere else."""

import re
import unicodedata

_NEVER_FIRST = "、。，．：；！？）」』】〉》”’…ー々ぁぃぅぇぉっゃゅょァィゥェォッャュョ,.:;!?)"
_NEVER_LAST = "（「『【〈《“‘("
_NARROW_EM = 0.6


def wrapped(text: str, width_em: float) -> str:
    """A paragraph that spaces alone can wrap is left to pyglet, which knows the font."""
    return "\n".join(
        "\n".join(_lines(paragraph, width_em)) if _needs_breaks(paragraph, width_em) else paragraph
        for paragraph in text.split("\n")
    )


def _needs_breaks(paragraph: str, width_em: float) -> bool:
    return any(_width(word) > width_em for word in re.split("[ \u200b]", paragraph))


def _lines(paragraph: str, width_em: float) -> list[str]:
    lines, start = [], 0
    for end in range(1, len(paragraph)):
        if _width(paragraph[start : end + 1]) > width_em:
            places = range(end, start, -1)
            cut = next((place for place in places if _may_break(paragraph[place - 1], paragraph[place])), None)
            cut = cut or next((place for place in places if _width(paragraph[place])), end)
            lines.append(paragraph[start:cut].rstrip())
            start = cut
    return [*lines, paragraph[start:]]


def _may_break(before: str, after: str) -> bool:
    between_words = before == " " or 1 in (_width(before), _width(after))
    return between_words and _width(after) > 0 and after not in _NEVER_FIRST and before not in _NEVER_LAST


def _width(text: str) -> float:
    """In ems, roughly."""
    letters = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Cf"))
    return sum(1 if unicodedata.east_asian_width(letter) in "WF" else _NARROW_EM for letter in letters)
