"""An XDF file's EEG and marker streams, from our recorder or any other."""

from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from analysis.reading.description import Description, Event, NoSamples
from protocols.errors import OculabError, counted, listing
from protocols.streams import DECODED_PREFIX, MARKERS, StreamInfo, StreamMatch, candidates, is_marker_stream
from protocols.xdf.read import XdfFile, XdfStream
from protocols.xdf.timing import Gap, clock_ranges, regular_timing, synchronized

_LEAST_SAMPLES = 2
_HEAD_RADIUS_M = (0.05, 0.15)


def device_streams(role: str, match: StreamMatch, file: XdfFile, fix: str) -> list[XdfStream]:
    """The streams of one device, in order: it has several if it reconnected. Empty where there is none."""
    filled = [stream for stream in file.streams if stream.n_samples]
    fitting = candidates(role, match, [stream.info for stream in filled])
    streams = [stream for stream in filled if any(stream.info is info for info in fitting)]
    spans = {id(stream): synchronized(stream)[[0, -1]] for stream in streams}
    streams.sort(key=lambda stream: spans[id(stream)][0])
    for before, after in pairwise(streams):
        alike = before.info.name == after.info.name and not before.info.difference(after.info)
        if not alike or spans[id(after)][0] < spans[id(before)][1] - 1:
            shown = "".join(
                f"\n  {number}: {stream.info}, {stream.info.sfreq:g} Hz, {stream.n_samples} samples"
                for number, stream in enumerate(file.streams, 1)
                if id(stream) in spans
            )
            raise OculabError(f"{len(streams)} streams of {file.path} could be the {role} stream:{shown}\n{fix}")
    return streams


def describe_xdf(file: XdfFile, match: StreamMatch, chosen: str | None) -> Description:
    streams = [stream for stream in _eeg_streams(file, match, chosen) if stream.n_samples >= _LEAST_SAMPLES]
    if not streams:
        held = listing(f"'{s.info.name}' ({s.info.type}, {s.n_samples} samples)" for s in file.streams)
        usable = any(s.n_samples >= _LEAST_SAMPLES and not is_marker_stream(s.info) for s in file.streams)
        fix = " If one is the EEG, name it with --stream." * usable
        raise NoSamples(f"{file.path} holds no EEG{f' called {chosen!r}' if chosen else ''}. Its streams: {held}.{fix}")
    info, timings = streams[0].info, [regular_timing(synchronized(stream)) for stream in streams]
    true_sfreq = max(timings, key=lambda timing: len(timing.times)).sfreq
    if not true_sfreq:
        raise OculabError(f"The time stamps of '{info.name}' in {file.path} do not advance, so it has no rate.")
    samples = streams[0].values if len(streams) == 1 else np.concatenate([stream.values for stream in streams])
    times, starts = np.concatenate([t.times for t in timings]), [0, *accumulate(len(t.times) for t in timings)]
    gaps = [replace(gap, index=start + gap.index) for start, t in zip(starts, timings, strict=False) for gap in t.gaps]
    gaps += [Gap(start, float(times[start] - times[start - 1] - 1 / true_sfreq)) for start in starts[1:-1]]
    found = Description(file.path, "XDF", info, samples, None, times, true_sfreq, gaps, warnings=list(file.problems))
    found.positions, found.date, found.simulated = _positions(info), file.date, info.simulated
    if abs(info.sfreq / true_sfreq - 1) > 0.01:
        found.info = replace(info, sfreq=float(f"{true_sfreq:.4g}"))
        found.notes.append(
            f"The EEG's nominal rate is {info.sfreq:g} Hz; its stamps give {found.info.sfreq:g} Hz, which is used."
        )
    if len(streams) > 1:
        found.notes.append(f"'{info.name}' reconnected {counted(len(streams) - 1, 'time')}; its parts are joined.")
    if (resets := sum(max(0, len(clock_ranges(stream)) - 1) for stream in streams)) > 0:
        found.notes.append(f"The EEG's clock was reset {counted(resets, 'time')}; each part has its own clock offsets.")
    for stream in streams:
        stream.values = np.zeros((0, 0))  # a long recording need not be in memory twice
    _add_markers(found, times, file)
    return found


def _eeg_streams(file: XdfFile, match: StreamMatch, chosen: str | None) -> list[XdfStream]:
    if chosen:
        infos = [stream.info for stream in file.streams]
        match = (
            StreamMatch(source_id=chosen) if chosen in (info.source_id for info in infos) else StreamMatch(name=chosen)
        )
        if chosen.isdecimal() and int(chosen) and not any(map(match.fits, infos)):
            return [stream for stream in file.streams[int(chosen) - 1 : int(chosen)] if stream.info.format != "string"]
    return device_streams("eeg", match, file, "Choose one by its number, name or source id with --stream.")


def _positions(info: StreamInfo) -> dict[str, np.ndarray]:
    """XDF's convention has millimetres to the right, the front and up."""
    try:
        places = {c["label"]: np.array([float(c[axis]) for axis in "XYZ"]) / 1000 for c in info.channels if "X" in c}
    except (KeyError, ValueError):
        return {}
    radius = np.median([np.linalg.norm(place) for place in places.values()] or np.zeros(1))
    return places if _HEAD_RADIUS_M[0] < radius < _HEAD_RADIUS_M[1] else {}


def _add_markers(found: Description, times: np.ndarray, file: XdfFile) -> None:
    """Each at its nearest sample. One that fell into a gap is put at its edge."""
    order = times.argsort(kind="stable")
    ordered, slack = times[order], 1 / found.info.sfreq
    for stream in file.streams:
        info = stream.info
        if not (is_marker_stream(info) and stream.n_samples) or info.name.startswith((MARKERS, DECODED_PREFIX)):
            continue
        marks = [(t, label) for t, label in zip(synchronized(stream), _labels(stream), strict=True) if label]
        inside = [(time, label) for time, label in marks if ordered[0] - slack <= time <= ordered[-1] + slack]
        for time, label in inside:
            after = min(int(ordered.searchsorted(time)), len(ordered) - 1)
            nearest = after - (after > 0 and time - ordered[after - 1] < ordered[after] - time)
            found.events.append(Event(label, int(order[nearest])))
        if outside := len(marks) - len(inside):
            text = (
                f"{outside} of the {len(marks)} markers of '{info.name}' lie outside the EEG's time, and are left out."
            )
            (found.notes if inside else found.warnings).append(text)


def _labels(stream: XdfStream) -> list[str]:
    if stream.info.format == "string":
        return ["/".join(filter(None, row)) for row in stream.values]
    if len(stream.info.channels) > 1 and all(stream.info.labels):  # mne-lsl has a channel for each label
        return ["/".join(np.array(stream.info.labels)[row != 0]) for row in stream.values]
    labels = ["/".join(f"{value:g}" for value in row) for row in stream.values]
    if stream.info.sfreq:  # a line that is sampled steadily, and is 0 between events
        return [new * (new not in (old, "0")) for old, new in pairwise(["0", *labels])]
    return labels
