"""A recording inside a BIDS data set has tables beside it. mne-bids reads them, and they overrule the file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from analysis.reading.description import GAP_LABEL, Description
from analysis.reading.formats.names import BIDS_DEPTH, BIDS_FILE
from analysis.reading.formats.through_mne import breaks_among, events_of, positions_of, reading
from protocols.errors import OculabError

_FORMATS = (".vhdr", ".edf", ".bdf", ".set")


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
    """Take the events, bad channels, channel types, positions and mains frequency from the tables, if there are any."""
    path = description.path
    root = bids_root(path)
    if not root:
        return description
    import mne_bids

    advice = "Mend the tables beside it, or copy the file out of the data set to read it without them."
    with reading(path, "a part of a BIDS data set", advice):
        place = mne_bids.get_bids_path_from_fname(path.absolute(), check=False).update(root=root, check=False)
        raw = mne_bids.read_raw_bids(place, on_ch_mismatch="reorder")
        has_events = place.find_matching_sidecar("events", ".tsv", on_error="ignore") is not None
    labels = description.info.labels
    if len(raw.ch_names) != len(labels):
        raise OculabError(f"{path} has {len(labels)} channels, and its BIDS table {len(raw.ch_names)}. {advice}")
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
        simulated=description.simulated or is_simulated(root),
        notes=[*description.notes, "Its events and channels are as the BIDS tables beside it say."],
    )
    if described.mne_info is not None:
        with described.mne_info._unlock():
            described.mne_info.update(line_freq=raw.info["line_freq"], subject_info=raw.info["subject_info"])
    if has_events:
        events = events_of(raw)
        described.events = [event for event in events if event.label != GAP_LABEL]
        described.gaps = description.gaps + breaks_among(events, description.info.sfreq)
        described.lists_triggers = True
    return described
