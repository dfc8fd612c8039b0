"""Read a plain table of samples, as CSV or TSV: title rows, a header, and then a row for each sample."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.reading.description import Description, Event, NoSamples
from analysis.reading.formats.table_cells import find_layout, numbers_in, read_cells, require_readable
from analysis.reading.formats.table_events import (
    EVENT_TITLE,
    EventColumn,
    events_in,
    joined_events,
    split_off_details,
    split_off_marker_rows,
)
from analysis.reading.formats.table_timing import column_timing, jumps_in, require_continuous, sampling_rate
from analysis.reading.formats.text import read_text
from protocols.errors import OculabError, counted, listing
from protocols.rig.channels import canonical
from protocols.rig.streams import StreamInfo
from protocols.rig.units import volts_per
from protocols.xdf.timing import Gap, Timing

_TIME_TITLE = re.compile(
    r"t|secs?|seconds?|ms|millis\w*|min(ute)?s?|zeit|(\w+[ _.]?)?time([ _]?stamps?|s|:\d+hz)?", re.IGNORECASE
)
_INDEX_TITLE = re.compile(r"|#|n|no\.?|nr\.?|i|idx|index|row|samples?([ _]?(index|number|no\.?|nr\.?))?", re.IGNORECASE)
_TRIAL_TITLE = re.compile(r"trial([ _.]?(no\.?|nr\.?|num\w*|id|index))?", re.IGNORECASE)
_CHANNEL_TITLE = re.compile(r"(ch|chan|channel|electrode|sensor|variable)([ _.]?(name|label))?s?", re.IGNORECASE)
_EVENT_DETAIL_TITLE = re.compile(r"(event|marker)[ _]?(date|duration|onset|index)", re.IGNORECASE)
_SIGNAL_PREFIX = re.compile(r"^(eeg|raw)[._](?=[a-z])", re.IGNORECASE)
# The usual names of electrodes: a site of any cap, a numbered channel or an EOG, and each of them against another.
_ELECTRODE_TITLE = re.compile(
    r"([a-z]{1,3}(\d{1,3}h?|z)|\d{1,2}[a-z]{1,2}|(e[ex]g|ch|chan|channel|electrode)( [a-z]+)?[ _.#-]?\d+"
    r"|[hvlr]?eo(g.*)?)(-.+)?",
    re.IGNORECASE,
)
_OFF_THE_SCALP_TITLE = re.compile(
    r".*(mastoid|ear\b|earlobe|nose|canth).*|[lr]m|[isl]o|ref|left|right|above|below|upper|lower", re.IGNORECASE
)
_NO_VOLTAGE_TITLE = re.compile(
    r"([xyz]\d?|subject|participant|session|block|run|trial|epoch|condition|class|score)([ _.].*)?", re.IGNORECASE
)
_LEAST_NUMERIC_SHARE = 0.9
_LEAST_SIGNAL_SHARE = 0.25
_LEAST_ROWS_A_CHANNEL = 10


def read_table(path: Path, given_sfreq: float | None) -> Description | None:
    """Read a table of samples. Return None if the text is no such table."""
    lines = read_text(path).split("\n")
    layout = find_layout(path, lines)
    if not layout:
        return None
    titles = [_SIGNAL_PREFIX.sub("", title) for title in layout.titles]
    table, after_text, is_cut_short = read_cells(path, lines, layout, as_text=_titled(titles, EVENT_TITLE))
    for column in _titled(titles, _CHANNEL_TITLE):
        _refuse_long_format(path, titles[column], table[column])
    contents = {column: title for column, title in enumerate(titles) if not _is_bookkeeping(title)}
    table, after_text, marked = split_off_marker_rows(table, after_text, contents)

    times = {column: numbers_in(table[column]) for column in _titled(titles, _TIME_TITLE)}
    time_column, timing = _first_timing(path, table, times, titles, layout.units, given_sfreq)
    notes = [f"The times are from the column {time_column}."] if timing else []
    sfreq = sampling_rate(path, given_sfreq, lines[: layout.first_row], timing)
    signals, events = _signals_and_events(path, table, titles, marked, notes)
    channels = _channels([titles[column] for column in signals], [layout.units[column] for column in signals])
    description = Description(
        path=path,
        format="Table",
        info=StreamInfo("", "EEG", channels, sfreq),
        samples=np.column_stack(list(signals.values())),
        true_sfreq=timing.sfreq if timing else None,
        gaps=timing.gaps if timing else _gaps_without_times(table, times, titles, after_text),
        events=events,
        guesses_types=True,
        notes=notes,
    )
    if after_text:
        description.notes.append(f"Left out, among or below the samples: {counted(len(after_text), 'line')} of text.")
    if is_cut_short:
        description.warnings.append(f"Partial load: {path.name} ends in the middle of a line, which was left out.")
    return description


def _is_bookkeeping(title: str) -> bool:
    return any(pattern.fullmatch(title) for pattern in (_TIME_TITLE, _INDEX_TITLE, _EVENT_DETAIL_TITLE))


def _titled(titles: list[str], pattern: re.Pattern[str]) -> list[int]:
    return [column for column, title in enumerate(titles) if pattern.fullmatch(title)]


def _first_timing(
    path: Path,
    table: pd.DataFrame,
    times: dict[int, np.ndarray],
    titles: list[str],
    units: list[str],
    given_sfreq: float | None,
) -> tuple[str, Timing | None]:
    """Return the title and the timing of the first column of times that gives a rate. `times` has them as numbers."""
    for column, numbers in times.items():
        if timing := column_timing(table[column], numbers, units[column] or titles[column], given_sfreq):
            require_continuous(path, titles[column], numbers)
            return titles[column], timing
    for column, numbers in times.items():
        require_continuous(path, titles[column], numbers)
    return "", None


def _gaps_without_times(
    table: pd.DataFrame, times: dict[int, np.ndarray], titles: list[str], after_text: list[int]
) -> list[Gap]:
    """Find gaps where a counter jumps, and where text stood, since two recordings may have been put together there."""
    rows = set(after_text)
    for numbers in times.values():
        rows.update(jumps_in(numbers, may_wrap=False))
    for column in _titled(titles, _INDEX_TITLE):
        rows.update(jumps_in(numbers_in(table[column]), may_wrap=True))
    return [Gap(row, math.nan) for row in sorted(rows)]


def _refuse_long_format(path: Path, title: str, cells: pd.Series) -> None:
    """Refuse a table whose column of channels names each of several about equally often."""
    counts = cells.value_counts()
    if len(counts) > 1 and counts.min() >= max(_LEAST_ROWS_A_CHANNEL, counts.max() / 2):
        raise OculabError(
            f"{path} has a row for each channel and sample, as its column {title} shows. Save it with a column for "
            "each channel: pandas does that with pivot, and R with pivot_wider."
        )


def _signals_and_events(
    path: Path, table: pd.DataFrame, titles: list[str], marked: list[EventColumn], notes: list[str]
) -> tuple[dict[int, np.ndarray], list[Event]]:
    """Return the samples by column, and the events. What was made of the other columns is added to `notes`.

    `marked` has the events that stood on rows of their own.
    """
    trial_columns = _titled(titles, _TRIAL_TITLE)
    trials = table[trial_columns[0]].ffill().factorize()[0] if trial_columns else np.zeros(0)
    trial_starts = np.flatnonzero(np.diff(trials)) + 1
    signals = {}
    event_columns = list(marked)
    passed_over = []
    for column, title in enumerate(titles):
        if _is_bookkeeping(title) or any(column.title == title for column in marked):
            continue
        content = _content(path, title, table[column], trial_starts)
        if isinstance(content, EventColumn):
            event_columns.append(content)
        elif content is None:
            passed_over.append(title)
        else:
            signals[column] = content
    if not signals:
        raise NoSamples(f"{path} has no column of samples, only {listing(titles)}. Give the file with the signals.")

    event_columns, details = split_off_details(event_columns)
    if event_columns:
        notes.append(f"The events are from these columns: {listing(column.title for column in event_columns)}.")
    if details:
        notes.append(f"These columns describe the events: {listing(column.title for column in details)}.")
    if passed_over:
        notes.append(f"These columns hold neither samples nor events: {listing(passed_over)}.")
    return signals, joined_events(event_columns, details)


def _content(path: Path, title: str, cells: pd.Series, trial_starts: np.ndarray) -> EventColumn | np.ndarray | None:
    """Return a column's events or its samples, or None if it holds neither."""
    is_named = EVENT_TITLE.fullmatch(title)
    if is_named:
        if events := events_in(cells, trial_starts):
            return EventColumn(title, events)
        if cells.nunique() < 2:
            return None
    values = numbers_in(cells)
    numeric_share = np.isfinite(values).mean()
    if numeric_share:
        require_readable(path, title, cells, values)
    if not is_named and numeric_share < _LEAST_NUMERIC_SHARE and (events := events_in(cells, trial_starts)):
        return EventColumn(title, events)
    return values if numeric_share > _LEAST_SIGNAL_SHARE else None


def _channels(titles: list[str], units: list[str]) -> list[dict[str, str]]:
    """Describe the columns of numbers. A table states no types, and often holds more than electrodes.

    Where the electrodes have their usual names, a column with another name is no EEG.
    """
    may_be_voltage = [
        title for title in titles if not (_NO_VOLTAGE_TITLE.fullmatch(title) or EVENT_TITLE.fullmatch(title))
    ]
    usual = {title for title in may_be_voltage if any(map(_ELECTRODE_TITLE.fullmatch, (title, canonical(title))))}
    channels = []
    for title, unit in zip(titles, units, strict=True):
        if title not in may_be_voltage:
            kind = "misc"
        elif title in usual or len(usual) < 2:
            kind = ""
        elif volts_per(unit) or _OFF_THE_SCALP_TITLE.fullmatch(title):
            kind = "exg"
        else:
            kind = "misc"
        channels.append({"label": title, "type": kind, "unit": unit})
    return channels
