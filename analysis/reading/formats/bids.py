"""A recording inside a BIDS data set has tables beside it. mne-bids reads them, and they overrule the file."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from analysis.reading.description import GAP_LABEL, Description, Event
from analysis.reading.formats.names import BIDS_DEPTH, BIDS_FILE
from analysis.reading.formats.text import read_text
from analysis.reading.formats.through_mne import breaks_among, events_of, positions_of, reading
from protocols.errors import OculabError, listing

_ADVICE = "Mend the tables beside it, or copy the file out of the data set to read it without them."
_FORMATS = (".vhdr", ".edf", ".bdf", ".set")
_NAMING = ("event_type", "stim_type", "type", "condition")
_RATE_TOLERANCE = 0.002
_MOST_APART_S = 0.05  # Onsets may have been corrected for the screen's delay.


def bids_root(path: Path) -> Path | None:
    """Return the data set that an EEG file belongs to, if it has a BIDS name and place."""
    if not (path.name.startswith("sub-") and path.stem.endswith("_eeg")):
        return None
    return next((folder for folder in path.absolute().parents[:BIDS_DEPTH] if (folder / BIDS_FILE).is_file()), None)


class BidsName(NamedTuple):
    participant: str
    session: str
    task: str


def bids_name(path: Path) -> BidsName | None:
    """Return what the name of a recording in a data set says. A data set without sessions has the session 01."""
    if not bids_root(path):
        return None
    entities = dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))
    return BidsName(entities["sub"], entities.get("ses", "01"), entities.get("task", "unnamed"))


def bids_recordings(folder: Path) -> list[Path]:
    """List the EEG recordings of a data set, or of a participant's or a session's folder in one."""
    places = ("", "eeg/", "ses-*/eeg/", "sub-*/eeg/", "sub-*/ses-*/eeg/")
    files = [path for place in places for path in folder.glob(f"{place}sub-*_eeg.*")]
    return sorted(path for path in files if path.suffix.lower() in _FORMATS and bids_root(path))


def is_simulated(root: Path) -> bool:
    return "SIMULATED" in (root / BIDS_FILE).read_text("utf-8", "replace")


def with_bids_tables(description: Description) -> Description:
    """Take the events, bad channels, channel types, positions, date and mains frequency from any tables."""
    path = description.path
    root = bids_root(path)
    if not root:
        return description
    import mne_bids

    with reading(path, "a part of a BIDS data set", _ADVICE):
        place = mne_bids.get_bids_path_from_fname(path.absolute(), check=False).update(root=root, check=False)
        events_table = place.find_matching_sidecar("events", ".tsv", on_error="ignore")
        onsets = _column(events_table, "onset")
        try:
            raw = mne_bids.read_raw_bids(place, on_ch_mismatch="reorder")
        except Exception:  # mne-bids seldom says which table is at fault, so the usual faults are looked for.
            _require_channels(place.find_matching_sidecar("channels", ".tsv", on_error="ignore"), description)
            if events_table and not onsets:
                raise OculabError(f"{events_table} lists no events. Add them, or remove that table.") from None
            raise
    labels = description.info.labels
    if len(raw.ch_names) != len(labels):
        raise OculabError(f"{path} has {len(labels)} channels, and its BIDS table {len(raw.ch_names)}. {_ADVICE}")
    # MNE changes some labels, such as those that occur twice. Then the order tells which is which.
    raw_names = labels if set(labels) == set(raw.ch_names) else raw.ch_names
    label_of = dict(zip(raw_names, labels, strict=True))
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    channels = [
        channel | {"type": kinds[name]} for channel, name in zip(description.info.channels, raw_names, strict=True)
    ]

    described = replace(
        description,
        info=replace(description.info, channels=channels),
        bads=[label_of[name] for name in raw.info["bads"]],
        positions={label_of[name]: place for name, place in positions_of(raw).items()} or description.positions,
        date=raw.info["meas_date"] or description.date,
        simulated=description.simulated or is_simulated(root),
        notes=[*description.notes, "Its events and channels are as the BIDS tables beside it say."],
    )
    if described.mne_info is not None:
        with described.mne_info._unlock():
            described.mne_info.update(line_freq=raw.info["line_freq"], subject_info=raw.info["subject_info"])
    stated_hz = _stated_rate(place.find_matching_sidecar("eeg", ".json", on_error="ignore"))
    described.warnings = description.warnings + _other_rate(stated_hz, description)
    if events_table and onsets:
        described.warnings += _lost_events(events_table, onsets, raw.duration)
        described.warnings += _other_samples(events_table, onsets, description.info.sfreq)
        events = [_named(event) for event in events_of(raw)]
        described.events = [event for event in events if event.label != GAP_LABEL]
        described.gaps = description.gaps + breaks_among(events, description.info.sfreq)
        described.lists_triggers = True
    elif events_table:
        described.notes.append(f"{events_table.name} lists no events, so those of the recording itself are used.")
    return described


def _named(event: Event) -> Event:
    """Name an event that has no trial_type and no value by another of the usual columns."""
    if event.label != "n/a":
        return event
    return replace(event, label=next((str(event.details[key]) for key in _NAMING if key in event.details), event.label))


def _stated_rate(sidecar: Path | None) -> float | None:
    rate = json.loads(read_text(sidecar)).get("SamplingFrequency") if sidecar else None
    return rate if isinstance(rate, int | float) else None


def _other_rate(stated_hz: float | None, description: Description) -> list[str]:
    sfreq = description.info.sfreq
    if stated_hz is None or abs(stated_hz / sfreq - 1) < _RATE_TOLERANCE:
        return []
    return [f"The data set contradicts itself: its sidecar states {stated_hz:g} Hz. The file's {sfreq:g} Hz are used."]


def _other_samples(table: Path, onsets: list[str], sfreq: float) -> list[str]:
    """Warn if the table's column of samples puts the events elsewhere than their onsets do."""
    apart_s = (_numbers(onsets) - _numbers(_column(table, "sample", is_required=False)) / sfreq).abs().dropna()
    if apart_s.empty or apart_s.median() <= _MOST_APART_S + 1 / sfreq:  # Some programs count samples from 1.
        return []
    return [
        f"The data set contradicts itself: the onsets in {table.name} differ from its column sample by about "
        f"{apart_s.median():.3g} s. The onsets are used."
    ]


def _numbers(cells: list[str]) -> pd.Series:
    return pd.to_numeric(pd.Series(cells, dtype="string").str.replace(",", "."), errors="coerce").astype(float)


def _column(table: Path | None, title: str, is_required: bool = True) -> list[str]:
    """Return the cells of a column. There are none if there is no table, or it is empty."""
    rows = [line.rstrip("\r").split("\t") for line in read_text(table).split("\n") if line.strip()] if table else []
    if not rows or not (is_required or title in rows[0]):
        return []
    if title not in rows[0]:
        raise OculabError(f"{table} has no column '{title}'. Save it with tabs between its columns, and in UTF-8.")
    column = rows[0].index(title)
    return [row[column] if column < len(row) else "" for row in rows[1:]]


def _require_channels(table: Path | None, description: Description) -> None:
    names = _column(table, "name")
    lacking = [label for label in description.info.labels if label not in names]
    if table and lacking:
        raise OculabError(f"{table} lacks {listing(lacking)}, which {description.path.name} has. {_ADVICE}")


def _lost_events(table: Path, onsets: list[str], duration_s: float) -> list[str]:
    """Warn of the events that mne-bids leaves out, since they have no place in the recording."""
    n_lost = (~_numbers(onsets).between(0, duration_s)).sum()
    if not n_lost:
        return []
    return [
        f"{n_lost} of the {len(onsets)} events in {table.name} have no onset within the recording's "
        f"{duration_s:.0f} s. If many are lost, the others are probably misplaced: onsets must be in seconds."
    ]
