"""Whether sessions were run alike, and so may be pooled."""

from collections.abc import Iterator, Mapping
from typing import Any

from protocols.errors import listing
from protocols.session.folder import SessionHeader

# The wording, and the order of conditions, differ between participants by design.
_IMMATERIAL = {"name", "texts", "font", "order"}


def protocol_differences(sessions: Mapping[str, SessionHeader]) -> str:
    """A warning, or an empty string. Sessions are given by their names."""
    values: dict[str, dict[str, list[str]]] = {}
    for name, header in sessions.items():
        for key, value in _flat(header.protocol.model_dump(mode="json", exclude=_IMMATERIAL)):
            values.setdefault(key, {}).setdefault(str(value), []).append(name)
    differences = []
    for key, found in values.items():
        usual, *others = sorted(found, key=lambda value: -len(found[value]))
        if others:
            exceptions = " and ".join(f"{value[:40]} in {listing(found[value], 3)}" for value in others[:3])
            differences.append(f"{key} is {usual[:40]}, but {exceptions}")
    if not differences:
        return ""
    rest = f"; and {len(differences) - 5} more" * (len(differences) > 5)
    return (
        f"Sessions with different protocols are pooled: {'; '.join(differences[:5])}{rest}. "
        "Exclude them, or give each protocol a data folder of its own."
    )


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if key == "media":  # the files' folder differs between computers
            yield key, sorted(value)
        elif isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
