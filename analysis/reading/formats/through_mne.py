"""Whatever MNE opens."""

import math
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from analysis.reading.description import Description, Event, HoldsEpochs, NoSamples
from protocols.errors import OculabError
from protocols.streams import StreamInfo
from protocols.units import volts_per
from protocols.xdf.timing import Gap

# How each format marks that the recording was stopped and started again. 32766 is GDF's, and epoc EGI's.
_BREAK = re.compile(r"(bad |edge )?boundary$|-99$|new segment|dc correction|impedance$|32766$|epoc$", re.IGNORECASE)
_SKIP = re.compile(r"bad_(acq_skip|disconnection)", re.IGNORECASE)
_CUT_SHORT = ("invalid tag", "truncat", "outside data range", "outside the data range")


@contextmanager
def reading(path: Path, name: str, fix: str = "") -> Iterator[list[warnings.WarningMessage]]:
    """Gathers MNE's warnings, and turns its errors into ours."""
    try:
        with warnings.catch_warnings(record=True) as caught, mne.utils.use_log_level("warning"):
            warnings.simplefilter("always")
            yield caught
    except (OculabError, MemoryError):
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        if re.search(r"number of trials is \d+", str(error)):
            raise HoldsEpochs(path) from None
        if package := re.search(r"the (\w+) module is needed|No module named '(\w+)'", str(error)):
            raise OculabError(
                f"To read {path}, install a further package: pip install {package[1] or package[2]}"
            ) from None
        fix = (
            fix
            or "If it was copied, copy it again with the files beside it; otherwise export it as EDF or BrainVision."
        )
        raise OculabError(f"{path} cannot be read as {name}: {_cause(error)}. {fix}") from None


def _cause(error: Exception) -> str:
    """MNE's own first sentence, unless it speaks of its arguments or its insides."""
    if isinstance(error, FileNotFoundError | PermissionError):
        named = re.search(r"[\w.-]+\.\w{2,4}\b(?!.*[\w-]\.\w{2,4}\b)", str(error.filename or error))
        what = named[0] if named else "a file that belongs to it"
        return f"{what} {'is missing' if isinstance(error, FileNotFoundError) else 'may not be read'}"
    sentence = re.split(r"\.\s|\n", str(error).strip())[0].rstrip(".")
    plain = re.fullmatch(r"[A-Z][A-Za-z0-9 ,-]{15,120}", sentence) and "possible readers" not in sentence
    return sentence[0].lower() + sentence[1:] if plain else "it is damaged, or of another format"


@contextmanager
def in_lower_case(path: Path) -> Iterator[Path]:
    """MNE looks for a file and its companions under extensions in lower case, so it is shown links that have them."""
    stem = path.name.partition(".")[0]
    family = [other for other in path.parent.iterdir() if other.name.partition(".")[0] == stem]

    def lowered(file: Path) -> str:
        return re.sub(r"(\.[A-Za-z]\w*)+$", lambda found: found[0].lower(), file.name)

    if all(lowered(file) == file.name for file in family):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(family, key=lambda file: file != path):
            for link in {Path(scratch, lowered(file)), Path(scratch, file.name)}:
                if not link.exists():
                    try:
                        link.symlink_to(file.resolve())
                    except OSError:  # Windows lets few users make links
                        (shutil.copytree if file.is_dir() else shutil.copyfile)(file, link)
        yield Path(scratch, lowered(path))


def read_with(path: Path, name: str, reader: Callable[[Path], Any], unit: str, fix: str = "") -> Description:
    """For a format whose electrodes all have one `unit`."""
    with in_lower_case(path) as shown, reading(path, name, fix) as caught:
        raw = reader(shown)
        in_volts = [channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for channel in raw.info["chs"]]
        units = [unit if voltage else "" for voltage in in_volts]
        return described(path, name, raw, units, [volts_per(each) or 1.0 for each in units], caught)


def described(
    path: Path,
    name: str,
    raw: Any,
    units: Sequence[str],
    applied: Sequence[float],
    caught: Sequence[warnings.WarningMessage] = (),
) -> Description:
    sfreq, samples = float(raw.info["sfreq"]), _readable(raw)
    if not samples.size:
        raise NoSamples(f"{path} holds no samples. Check that the recording was started, and that it was copied whole.")
    channels = [
        {"label": label, "type": kind, "unit": unit}
        for label, kind, unit in zip(raw.ch_names, raw.get_channel_types(), units, strict=True)
    ]
    marks = raw.annotations
    events = [
        Event(str(label), (onset - raw.first_time) * sfreq, duration * sfreq, tuple(names))
        for label, onset, duration, names in zip(
            marks.description, marks.onset, marks.duration, marks.ch_names, strict=True
        )
    ]
    places = {channel["ch_name"]: channel["loc"][:3].copy() for channel in raw.info["chs"]}
    found = Description(
        path,
        name,
        StreamInfo("", "EEG", channels, sfreq),
        samples.T,
        applied,
        events=[event for event in events if event.label != "BAD_gap"],
        gaps=breaks_among(events, sfreq),
        bads=list(raw.info["bads"]),
        positions={label: place for label, place in places.items() if np.isfinite(place).all() and place.any()},
        date=raw.info["meas_date"],
        simulated=raw.info["description"] == "SIMULATED" or path.name.startswith("simulated-"),
    )
    if samples.shape[1] < raw.n_times:
        found.partial(raw.n_times)
    elif any(sign in str(item.message).lower() for item in caught for sign in _CUT_SHORT):
        found.warnings.append(f"Partial load: {path.name} is cut short, or has events after its last sample.")
    return found


def breaks_among(events: Sequence[Event], sfreq: float) -> list[Gap]:
    gaps = []
    for event in events:
        first = math.ceil(event.sample - 0.25)  # a break may be put on the first sample after it, or just before
        if event.label == "BAD_gap":  # our own, which covers a sample on either side
            gaps.append(Gap(first + 1, math.nan))
        elif _SKIP.match(event.label):  # filled with zeros
            gaps += [Gap(first, math.nan), Gap(math.ceil(event.sample + event.length - 0.25), math.nan)]
        elif _BREAK.match(event.label):
            gaps.append(Gap(first, event.length / sfreq if event.label == "boundary" and event.length else math.nan))
    return gaps


def _readable(raw: Any) -> np.ndarray:
    """All samples, or those before the first that cannot be read."""

    def can_read(stop: int) -> bool:
        try:
            raw.get_data(start=stop - 1, stop=stop)
        except (ValueError, OSError, RuntimeError, AssertionError, IndexError, TypeError, AttributeError):
            return False
        return True

    good, bad = 0, raw.n_times
    if not bad or can_read(bad):
        return raw.get_data() if bad else np.zeros((0, 0))
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if can_read(middle) else (good, middle)
    return raw.get_data(stop=good or None)
