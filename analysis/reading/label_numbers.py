"""Find the number in a file's labels that is the trigger's code, where the labels hold more than the code.

A label may also count the triggers or name a port, and its code may be hexadecimal or have a constant added.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_NUMBERS = {
    10: re.compile(r"[0-9]{1,9}"),
    16: re.compile(r"(?<=0x)[0-9a-f]{1,8}|\b[0-9a-f]{1,8}\b", re.IGNORECASE),
}
_PAIRS_TO_PROPOSE = 50
_MOST_DISAGREEING = 1  # Another order of the same trials differs in at least two.
_LEAST_CODES = 3  # With fewer, a number that has nothing to do with them could fit.


class _Place(NamedTuple):
    """Where a label holds its code."""

    base: int
    position: int
    added: int


def codes_in_labels(labels: list[str], seen_index: np.ndarray, sent_codes: np.ndarray) -> np.ndarray | None:
    """Return the code in each label, or 0 for a label of another form. Return None if the labels hold no codes.

    The labels at `seen_index` are those of pulses that were sent with `sent_codes`.
    """
    paired = list(zip((labels[index] for index in seen_index), sent_codes.tolist(), strict=True))
    sample = paired[:: max(1, len(paired) // _PAIRS_TO_PROPOSE)]
    votes = Counter(place for label, code in sample for place in _places(label, code))
    for place, n_votes in votes.most_common():
        if n_votes < len(sample) - _MOST_DISAGREEING:
            break
        agreeing = [(label, code) for label, code in paired if _code_at(label, place) == code]
        if len(agreeing) >= len(paired) - _MOST_DISAGREEING and len({code for _, code in agreeing}) >= _LEAST_CODES:
            forms = {_form(label, place.base) for label, _ in agreeing}
            return np.array([_code_at(label, place) if _form(label, place.base) in forms else 0 for label in labels])
    return None


def _places(label: str, code: int) -> list[_Place]:
    return [
        _Place(base, position, number - code)
        for base in _NUMBERS
        for position, number in enumerate(_numbers(label, base))
    ]


def _code_at(label: str, place: _Place) -> int:
    numbers = _numbers(label, place.base)
    code = numbers[place.position] - place.added if place.position < len(numbers) else 0
    return code if 0 < code < 256 else 0


@lru_cache(maxsize=1024)
def _numbers(label: str, base: int) -> tuple[int, ...]:
    return tuple(int(digits, base) for digits in _NUMBERS[base].findall(label))


def _form(label: str, base: int) -> str:
    """Return a label without its numbers, and without the spaces that pad them."""
    return _NUMBERS[base].sub("#", label).replace(" ", "")
