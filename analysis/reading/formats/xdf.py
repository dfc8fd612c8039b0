"""Read the EEG and the marker streams of an XDF file, from oculab's recorder or any other."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from analysis.reading.description import Description, Event, NoSamples
from protocols.errors import OculabError, counted, listing
from protocols.rig.streams import DECODED_PREFIX, MARKERS, StreamInfo, StreamMatch, candidates, is_marker_stream
from protocols.xdf.read import XdfFile, XdfStream
from protocols.xdf.timing import Gap, clock_ranges, regular_timing, synchronized

_MIN_SAMPLES = 2
_MAX_OVERLAP_S = 1  # Two streams that overlap for longer are two devices, not one that reconnected.
_RATE_TOLERANCE = 0.01  # A nominal rate that is wrong by more than this share is replaced by the measured one.
# Electrode positions are used only if their median distance from the origin fits a head.
_MIN_HEAD_RADIUS_M = 0.05
_MAX_HEAD_RADIUS_M = 0.15


def device_streams(role: str, match: StreamMatch, file: XdfFile, fix: str) -> list[XdfStream]:
    """Return the streams of the device that has this role ("eeg" or "gaze"), in the order of time.

    A device has several streams if it reconnected, and the list is empty if there is no such device.
    If several devices fit, raise an error that ends with the advice `fix`.
    """
    with_samples = [stream for stream in file.streams if stream.n_samples]
    fitting = candidates(role, match, [stream.info for stream in with_samples])
    fitting_ids = {id(info) for info in fitting}
    streams = [stream for stream in with_samples if id(stream.info) in fitting_ids]
    start_of = {}
    end_of = {}
    for stream in streams:
        start_of[id(stream)], end_of[id(stream)] = synchronized(stream)[[0, -1]]
    streams.sort(key=lambda stream: start_of[id(stream)])
    for before, after in pairwise(streams):
        alike = before.info.name == after.info.name and not before.info.difference(after.info)
        overlapping = start_of[id(after)] < end_of[id(before)] - _MAX_OVERLAP_S
        if not alike or overlapping:
            choices = "".join(
                f"\n  {number}: {stream.info}, {stream.info.sfreq:g} Hz, {stream.n_samples} samples"
                for number, stream in enumerate(file.streams, 1)
                if id(stream) in start_of
            )
            raise OculabError(f"{len(streams)} streams of {file.path} could be the {role} stream:{choices}\n{fix}")
    return streams


def foreign_marker_streams(file: XdfFile) -> list[XdfStream]:
    """Return the marker streams that other programs sent. Empty streams are left out."""
    markers = [stream for stream in file.streams if is_marker_stream(stream.info) and stream.n_samples]
    return [stream for stream in markers if not stream.info.name.startswith((MARKERS, DECODED_PREFIX))]


def describe_xdf(file: XdfFile, match: StreamMatch, chosen: str | None) -> Description:
    """Describe the EEG that the user has `chosen` with --stream, or else the one that fits the rig's `match`.

    The samples are taken out of `file`, so that a long recording is not in memory twice.
    """
    streams = [stream for stream in _eeg_streams(file, match, chosen) if stream.n_samples >= _MIN_SAMPLES]
    if not streams:
        raise NoSamples(_no_eeg_message(file, chosen))
    info = streams[0].info
    times, true_sfreq, gaps = _joined_timing(streams, file)
    samples = streams[0].values if len(streams) == 1 else np.concatenate([stream.values for stream in streams])
    description = Description(
        path=file.path,
        format="XDF",
        info=info,
        samples=samples,
        may_overwrite=True,
        times=times,
        true_sfreq=true_sfreq,
        gaps=gaps,
        positions=_positions(info),
        date=file.date,
        simulated=info.simulated,
        warnings=list(file.problems),
    )
    notes = description.notes
    if abs(info.sfreq / true_sfreq - 1) > _RATE_TOLERANCE:
        sfreq = float(f"{true_sfreq:.4g}")
        description.info = replace(info, sfreq=sfreq)
        notes.append(f"The EEG's nominal rate is {info.sfreq:g} Hz; its stamps give {sfreq:g} Hz, which is used.")
    if len(streams) > 1:
        notes.append(f"'{info.name}' reconnected {counted(len(streams) - 1, 'time')}; its parts are joined.")
    n_resets = sum(max(0, len(clock_ranges(stream)) - 1) for stream in streams)
    if n_resets:
        notes.append(f"The EEG's clock was reset {counted(n_resets, 'time')}; each part has its own clock offsets.")
    for stream in streams:
        stream.values = np.zeros((0, 0))
    _add_markers(description, times, file)
    return description


def _eeg_streams(file: XdfFile, match: StreamMatch, chosen: str | None) -> list[XdfStream]:
    """Find the EEG's streams. `chosen` is tried as a source id, then as a name, then as a number counted from 1."""
    if chosen:
        infos = [stream.info for stream in file.streams]
        is_source_id = any(info.source_id == chosen for info in infos)
        match = StreamMatch(source_id=chosen) if is_source_id else StreamMatch(name=chosen)
        number = int(chosen) if chosen.isdecimal() else 0
        if number and not any(match.fits(info) for info in infos):
            return [stream for stream in file.streams[number - 1 : number] if stream.info.format != "string"]
    return device_streams("eeg", match, file, "Choose one by its number, name or source id with --stream.")


def _no_eeg_message(file: XdfFile, chosen: str | None) -> str:
    called = f" called {chosen!r}" if chosen else ""
    streams = listing(f"'{each.info.name}' ({each.info.type}, {each.n_samples} samples)" for each in file.streams)
    message = f"{file.path} holds no EEG{called}. Its streams: {streams}."
    if any(stream.n_samples >= _MIN_SAMPLES and not is_marker_stream(stream.info) for stream in file.streams):
        message += " If one is the EEG, name it with --stream."
    return message


def _joined_timing(streams: list[XdfStream], file: XdfFile) -> tuple[np.ndarray, float, list[Gap]]:
    """Return the sample times, the measured rate and the gaps of one device's streams, put end to end."""
    timings = [regular_timing(synchronized(stream)) for stream in streams]
    true_sfreq = max(timings, key=lambda timing: len(timing.times)).sfreq
    if not true_sfreq:
        raise OculabError(
            f"The time stamps of '{streams[0].info.name}' in {file.path} do not advance, so it has no rate."
        )
    times = np.concatenate([timing.times for timing in timings])
    gaps = []
    reconnections = []
    start = 0
    for timing in timings:
        gaps += [replace(gap, index=start + gap.index) for gap in timing.gaps]
        if start:
            reconnections.append(Gap(start, float(times[start] - times[start - 1] - 1 / true_sfreq)))
        start += len(timing.times)
    return times, true_sfreq, gaps + reconnections


def _positions(info: StreamInfo) -> dict[str, np.ndarray]:
    """Return electrode positions in metres. By XDF's convention they are millimetres to the right, front and top."""
    positions = {}
    try:
        for channel in info.channels:
            if "X" in channel:
                position_mm = np.array([float(channel[axis]) for axis in "XYZ"])
                positions[channel["label"]] = position_mm / 1000
    except (KeyError, ValueError):
        return {}
    if not positions:
        return {}
    radius_m = np.median([np.linalg.norm(position) for position in positions.values()])
    return positions if _MIN_HEAD_RADIUS_M < radius_m < _MAX_HEAD_RADIUS_M else {}


def _add_markers(description: Description, times: np.ndarray, file: XdfFile) -> None:
    """Add other programs' markers as events, each at its nearest sample. One within a gap goes to the gap's edge."""
    order = times.argsort(kind="stable")
    sorted_times = times[order]
    sample_s = 1 / description.info.sfreq
    earliest = sorted_times[0] - sample_s
    latest = sorted_times[-1] + sample_s
    for stream in foreign_marker_streams(file):
        markers = [(time, label) for time, label in zip(synchronized(stream), _labels(stream), strict=True) if label]
        inside = [(time, label) for time, label in markers if earliest <= time <= latest]
        for time, label in inside:
            sample = order[_nearest_index(sorted_times, time)]
            description.events.append(Event(label, int(sample)))
        n_outside = len(markers) - len(inside)
        if n_outside:
            messages = description.notes if inside else description.warnings
            messages.append(
                f"{n_outside} of the {len(markers)} markers of '{stream.info.name}' lie outside the EEG's time, "
                "and are left out."
            )


def _nearest_index(sorted_times: np.ndarray, time: float) -> int:
    after = min(int(sorted_times.searchsorted(time)), len(sorted_times) - 1)
    if after > 0 and time - sorted_times[after - 1] < sorted_times[after] - time:
        return after - 1
    return after


def _labels(stream: XdfStream) -> list[str]:
    """Return a label for each sample of a marker stream. It is empty for a sample that is not an event."""
    info = stream.info
    if info.format == "string":
        return ["/".join(filter(None, row)) for row in stream.values]
    if len(info.channels) > 1 and all(info.labels):  # mne-lsl sends one channel for each label.
        channel_labels = np.array(info.labels)
        return ["/".join(channel_labels[row != 0]) for row in stream.values]
    labels = ["/".join(map(_number_label, row)) for row in stream.values]
    if info.sfreq:  # This is a trigger line that is sampled regularly, and is 0 between events.
        return ["" if label in (previous, "0") else label for previous, label in pairwise(["0", *labels])]
    return labels


def _number_label(value: float) -> str:
    """A whole number keeps all its digits, since labs put several codes into one long number."""
    return str(int(value)) if float(value).is_integer() else f"{value:g}"
