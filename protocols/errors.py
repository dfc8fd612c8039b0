"""The one error that users see, and the wording that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class OculabError(Exception):
    """A problem that the user can fix. Its message names the cause and the fix."""


def did_you_mean(given: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest known name, or lists the known names if none is close."""
    by_lower = {name.lower(): name for name in known}
    if close := get_close_matches(given.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Known: {listing(by_lower.values(), 40)}."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names with commas. Only the first `most` are shown, and the others are counted."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return (", ".join(items[:most]) or "none") + rest


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 gap" or "2 gaps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def require_choice(what: str, given: str, known: Iterable[str]) -> str:
    """Return the known name that matches `given` in any letter case. `what` names the choice in the error."""
    names = list(known)
    if given in names:
        return given
    for name in names:
        if name.lower() == given.lower():
            return name
    raise OculabError(f"There is no {what} '{given}'. {did_you_mean(given, names)}")
