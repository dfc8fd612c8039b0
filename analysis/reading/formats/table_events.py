"""Find the events in a plain table's columns of codes and labels."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from analysis.reading.description import Event

EVENT_TITLE = re.compile(
    r"(event|marker|annotation|label|trigger|stim\w*|comment|note)s?(\b|_|type|val|id|code).*", re.IGNORECASE
)
_MOST_EVENT_SHARE = 0.25
_LEAST_FILLED_SHARE = 0.5
# A column is a piece of signal if it gives this many numbers, and over this share of them in neighbouring rows.
_LEAST_SIGNAL_VALUES = 20
_LEAST_ADJACENT_SHARE = 0.8
_EMPTY = ("", "nan")
# One of these means "no event" if it is what the column holds most often. Otherwise it is a label like any other.
_AT_REST = ("0", "-1", "255", "false", "n/a", "na", "none", "null", "-")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?(e[+-]?\d+)?", re.IGNORECASE)
_NAMES_THAT_MNE_KEEPS = ("onset", "duration", "description", "ch_names")


@dataclass(frozen=True)
class EventColumn:
    """A column's title, and the events in it."""

    title: str
    events: list[Event]

    @property
    def is_named(self) -> bool:
        """Whether its title says that it holds events."""
        return bool(EVENT_TITLE.fullmatch(self.title))

    @property
    def labels(self) -> set[str]:
        return {event.label for event in self.events}

    @property
    def rows(self) -> set[float]:
        return {event.sample for event in self.events}

    @property
    def holds_numbers(self) -> bool:
        return all(_NUMBER.fullmatch(label) for label in self.labels)


def events_in(cells: pd.Series, trial_starts: np.ndarray) -> list[Event]:
    """Return an event wherever a column's text begins or changes, or none if it changes as a signal does.

    A label that changes only at `trial_starts` is each trial's condition, so every trial then gets an event.
    """
    labels = _labels(cells)
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    if not len(changes) or len(changes) > _MOST_EVENT_SHARE * len(labels):
        return []
    if np.isin(changes[labels[changes] != ""], trial_starts).all():
        changes = np.union1d(changes, trial_starts)
    starts = np.r_[0, changes]
    lengths = np.diff(np.r_[starts, len(labels)])
    spans = zip(starts.tolist(), lengths.tolist(), strict=True)
    events = [Event(labels[start], start, length if length > 1 else 0) for start, length in spans if labels[start]]
    return [] if _is_piece_of_signal(events) else events


def _labels(cells: pd.Series) -> np.ndarray:
    """Return each row's text, which is empty where the row has no event."""
    labels = cells.astype("string").fillna("").str.strip().str.replace(r"^(-?\d+)[.,]0*$", r"\1", regex=True)
    words = labels.str.lower()
    commonest = words.mode().iloc[0]
    is_idle = words.isin(_EMPTY)
    if commonest in _AT_REST:
        is_idle |= words == commonest
    return labels.mask(is_idle, "").to_numpy(object)


def _is_piece_of_signal(events: list[Event]) -> bool:
    """A sensor that was on for a short time gives a new number in nearly every row of that time."""
    if len(events) < _LEAST_SIGNAL_VALUES or not all(_NUMBER.fullmatch(event.label) for event in events):
        return False
    return bool((np.diff([event.sample for event in events]) == 1).mean() > _LEAST_ADJACENT_SHARE)


def split_off_marker_rows(
    table: pd.DataFrame, after_text: list[int], titles: dict[int, str]
) -> tuple[pd.DataFrame, list[int], list[EventColumn]]:
    """Take out the rows that have a marker and no samples, as Mind Monitor writes them.

    Return the other rows, `after_text` as it counts among those, and the markers as events at the following sample.
    `titles` has the columns that may hold samples or markers.
    """
    is_filled = table[list(titles)].notna()
    is_signal = (is_filled.mean() > _LEAST_FILLED_SHARE) & (table.dtypes[list(titles)].map(is_numeric_dtype))
    has_samples = is_filled.loc[:, is_signal].any(axis=1)
    marker_columns = is_filled.columns[is_filled[~has_samples].any() & ~is_filled[has_samples].any()]
    if not is_signal.any() or marker_columns.empty:
        return table, after_text, []
    is_kept = ~is_filled[marker_columns].any(axis=1).to_numpy()
    new_row = np.r_[0, np.cumsum(is_kept)]
    columns = []
    for column in marker_columns:
        labels = _labels(table[column])
        events = [Event(labels[row], int(new_row[row])) for row in np.flatnonzero(labels != "")]
        columns.append(EventColumn(titles[column], events))
    return table[is_kept].reset_index(drop=True), new_row[after_text].tolist(), columns


def split_off_details(columns: list[EventColumn]) -> tuple[list[EventColumn], list[EventColumn]]:
    """Return the columns of events, and those whose numbers only describe the events of a named column."""
    marked_rows = {row for column in columns if column.is_named for row in column.rows}
    details = [
        column for column in columns if not column.is_named and column.holds_numbers and column.rows <= marked_rows
    ]
    return [column for column in columns if column not in details], details


def joined_events(columns: list[EventColumn], details: list[EventColumn]) -> list[Event]:
    """Return all events with their details. A label that could be another column's gets its own column's title."""
    details_at: dict[float, dict[str, float]] = {}
    for column in details:
        name = f"{column.title}_column" if column.title in _NAMES_THAT_MNE_KEEPS else column.title
        for event in column.events:
            details_at.setdefault(event.sample, {})[name] = float(event.label.replace(",", "."))
    events = []
    for column in columns:
        is_unclear = any(_could_be_mistaken(column, other) for other in columns if other is not column)
        for event in column.events:
            label = f"{column.title} {event.label}" if is_unclear else event.label
            events.append(replace(event, label=label, source=column.title, details=details_at.get(event.sample, {})))
    return events


def _could_be_mistaken(column: EventColumn, other: EventColumn) -> bool:
    """A named column has the first claim to its labels. Codes count as alike, since another file may have more."""
    if column.is_named and not other.is_named:
        return False
    return (column.holds_numbers and other.holds_numbers) or not column.labels.isdisjoint(other.labels)
