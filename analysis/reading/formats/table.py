"""Read a plain table of samples, as CSV or TSV: title rows, a header, and then a row for each sample."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.reading.description import Description, Event, NoSamples
from analysis.reading.formats.table_cells import find_layout, numbers_in, read_cells, require_readable
from analysis.reading.formats.table_timing import column_timing, sampling_rate
from analysis.reading.formats.text import read_text
from protocols.errors import counted, listing
from protocols.rig.channels import canonical
from protocols.rig.streams import StreamInfo
from protocols.rig.units import volts_per
from protocols.xdf.timing import Gap

_TIME_TITLE = re.compile(
    r"t|secs?|seconds?|ms|millis\w*|min(ute)?s?|zeit|(\w+[ _.]?)?time([ _]?stamps?|s|:\d+hz)?", re.IGNORECASE
)
_INDEX_TITLE = re.compile(r"|#|n|no\.?|nr\.?|i|idx|index|row|samples?([ _]?(index|number|no\.?|nr\.?))?", re.IGNORECASE)
_EVENT_TITLE = re.compile(r"(event|marker|annotation|label|trigger|stim\w*|comment|note)s?\b.*", re.IGNORECASE)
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
_MOST_EVENT_SHARE = 0.25
_NO_EVENT = ("", "0", "nan", "n/a", "na", "none", "-")


def read_table(path: Path, given_sfreq: float | None) -> Description | None:
    """Read a table of samples. Return None if the text is no such table."""
    lines = read_text(path).split("\n")
    layout = find_layout(path, lines)
    if not layout:
        return None
    table, after_text, is_cut_short = read_cells(path, lines, layout)
    titles = [_SIGNAL_PREFIX.sub("", title) for title in layout.titles]
    time_columns = [column for column, title in enumerate(titles) if _TIME_TITLE.fullmatch(title)]
    timings = (
        column_timing(table[column], layout.units[column] or titles[column], given_sfreq) for column in time_columns
    )
    timing = next(filter(None, timings), None)
    sfreq = sampling_rate(path, given_sfreq, lines[: layout.first_row], timing)

    signals: dict[int, np.ndarray] = {}
    events: list[Event] = []
    passed_over = []
    for column, title in enumerate(titles):
        if column in time_columns or _INDEX_TITLE.fullmatch(title) or _EVENT_DETAIL_TITLE.fullmatch(title):
            continue
        values = np.full(len(table), np.nan) if _EVENT_TITLE.fullmatch(title) else numbers_in(table[column])
        numeric_share = np.isfinite(values).mean()
        if numeric_share:
            require_readable(path, title, table[column], values)
        found = _events(table[column]) if numeric_share < _LEAST_NUMERIC_SHARE else []
        if found:
            events += found
        elif numeric_share > _MOST_EVENT_SHARE:
            signals[column] = values
        else:
            passed_over.append(title)
    if not signals:
        raise NoSamples(f"{path} has no column of samples, only {listing(titles)}. Give the file with the signals.")
    channels = _channels([titles[column] for column in signals], [layout.units[column] for column in signals])
    description = Description(
        path=path,
        format="Table",
        info=StreamInfo("", "EEG", channels, sfreq),
        samples=np.column_stack(list(signals.values())),
        true_sfreq=timing.sfreq if timing else None,
        # Without times, text among the samples may stand where two recordings were put together.
        gaps=timing.gaps if timing else [Gap(row, math.nan) for row in after_text],
        events=events,
        guesses_types=True,
    )
    if passed_over:
        description.notes.append(f"These columns hold neither samples nor events: {listing(passed_over)}.")
    if after_text:
        description.notes.append(f"Left out, among or below the samples: {counted(len(after_text), 'line')} of text.")
    if is_cut_short:
        description.warnings.append(f"Partial load: {path.name} ends in the middle of a line, which was left out.")
    return description


def _channels(titles: list[str], units: list[str]) -> list[dict[str, str]]:
    """Describe the columns of numbers. A table states no types, and often holds more than electrodes.

    Where the electrodes have their usual names, a column with another name is no EEG.
    """
    may_be_voltage = [title for title in titles if not _NO_VOLTAGE_TITLE.fullmatch(title)]
    usual = {title for title in may_be_voltage if _ELECTRODE_TITLE.fullmatch(canonical(title))}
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


def _events(cells: pd.Series) -> list[Event]:
    """Return an event wherever a column's text begins or changes, or none if that is too often for events."""
    labels = cells.astype("string").fillna("").str.strip().str.replace(r"^(-?\d+)\.0*$", r"\1", regex=True)
    labels = labels.mask(labels.str.lower().isin(_NO_EVENT), "").to_numpy(object)
    starts = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1]
    if len(starts) == 1 or len(starts) > _MOST_EVENT_SHARE * len(labels):
        return []
    lengths = np.diff(np.r_[starts, len(labels)])
    spans = zip(starts.tolist(), lengths.tolist(), strict=True)
    return [Event(labels[start], start, length if length > 1 else 0) for start, length in spans if labels[start]]
