"""The one error that users see, and the wording that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class OculabError(Exception):
    """A problem that the user can fix. Its message names the cause and the fix."""


def did_you_mean(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else lists the names."""
    by_lower = {name.lower(): name for name in known}
    if close := get_close_matches(given.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Known: {listing(by_lower.values(), 40)}."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short after `most`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return (", ".join(items[:most]) or "none") + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def require_choice(what: str, given: str, known: Iterable[str]) -> str:
    """The known name that was meant, in whatever letter case it was given."""
    names = list(known)
    meant = [name for name in names if name == given] or [name for name in names if name.lower() == given.lower()]
    if not meant:
        raise OculabError(f"There is no {what} '{given}'. {did_you_mean(given, names)}")
    return meant[0]
