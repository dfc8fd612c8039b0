"""The data-quality section of every session's report."""

import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import signal

from analysis.reading.external import LIGHT
from analysis.reading.recording import Recording
from analysis.reporting.report import Report
from analysis.reporting.timeline import fault_table, fault_warnings, timeline_figure
from protocols.errors import counted, listing
from protocols.rig.channels import HEO
from protocols.session.runs import attempts

_LATENCY_TOLERANCE_S = 0.04


def session_title(name: str, recording: Recording) -> str:
    return f"{name}: {_session_name(recording)}"


def _session_name(recording: Recording) -> str:
    header = recording.header
    return f"participant {header.participant}, session {header.session}" if header else recording.source.name


def add_quality(report: Report, recording: Recording) -> None:
    report.heading("Data quality", is_result=False)
    report.warnings += _add_table(report, recording)
    _add_timeline(report, recording, "quality")
    report.save_table(fault_table(recording), "faults")


def add_folded_quality(report: Report, recording: Recording, summary: str) -> None:
    """For a report on several sessions: a line each, which opens."""
    name = _session_name(recording)
    with report.folded(f"{name[0].upper()}{name[1:]}. {summary}"):
        report.warnings += [f"For {name}: {text}" for text in _add_table(report, recording)]
        if recording.faults:
            _add_timeline(report, recording, f"quality-{zlib.crc32(recording.identity.encode()):08x}")


def _add_timeline(report: Report, recording: Recording, name: str) -> None:
    caption = "Each electrode's noise from 16 to 40 Hz, which muscles raise too. "
    caption += "Colours mark the faults." if recording.faults else "No fault was found."
    report.figure(timeline_figure(recording), name, caption)


def _add_table(report: Report, recording: Recording) -> list[str]:
    """Returns the warnings."""
    warnings = recording.quality.warnings + fault_warnings(recording)
    report.table(pd.DataFrame(list(quality_rows(recording, warnings)), columns=["What", "Found"]))
    for note in recording.quality.notes:
        report.text(note)
    return warnings


def quality_rows(recording: Recording, warnings: list[str]) -> Iterator[tuple[str, str]]:
    """Adds to `warnings` whatever a reader of the verdict alone must know."""
    quality, minutes = recording.quality, len(recording.times) / recording.sfreq / 60
    rate = (
        f"{recording.sfreq:g} Hz (by its stamps {quality.true_sfreq:.3f})"
        if recording.header
        else f"{recording.sfreq:g} Hz"
    )
    yield "Recording", f"{minutes:.1f} minutes, {len(recording.ch_names)} channels at {rate}"
    gaps = [f"{gap:+.3f} s" if np.isfinite(gap) else "of unknown length" for gap in quality.gaps_s]
    yield "Gaps and jumps in the EEG", f"{len(gaps)}: {listing(gaps)}" if gaps else "none"
    if gaps:
        warnings.append(f"The EEG has {counted(len(gaps), 'gap')} in time. Trials across a gap are left out.")
    if not recording.header:
        yield "Display delay, dropped frames, markers", "not known: the file has no oculab markers"
        return
    delays = 1000 * np.array(quality.delays_s)
    if len(delays):
        typical = "taken up by the alignment" if quality.aligned == LIGHT else f"{np.median(delays):.1f} ms"
        yield (
            "Display delay",
            f"{typical}; jitter {delays.std():.1f} ms SD; {len(delays)} changes of the patch timed by the photodiode",
        )
    else:
        yield "Display delay", "not measured, nor is its jitter: no photodiode. Events are timed by their flips."
    if quality.triggers:
        yield "Triggers", "{} sent; {} missing, {} extra".format(*quality.triggers)
    alarms = Counter(marker["reason"] for marker in recording.markers if marker.event == "alarm")
    yield "Alarms", "; ".join(reason + f" ({n} times)" * (n > 1) for reason, n in alarms.items()) or "none"
    for note in (marker for marker in recording.markers if marker.event == "note"):
        minute, second = divmod(int(np.abs(recording.times - note.time).argmin() / recording.sfreq), 60)
        yield f"Note at {minute}:{second:02d}", str(note["text"])
    tries = attempts(recording.markers)
    ends = [end for run in recording.runs() for end in run.events("run_end")]
    dropped, frames = sum(end["dropped"] for end in ends), sum(end["frames"] for end in ends)
    yield "Dropped frames", f"{dropped} of {frames + dropped} in the analysed runs"
    if dropped > 0.02 * frames:
        warnings.append(f"{dropped / (frames + dropped):.0%} of the frames were dropped.")
    yield "Missing markers", str(quality.missing_markers or "none")
    if quality.missing_markers:
        warnings.append(
            f"The recording lacks {counted(quality.missing_markers, 'marker')}. Trials without theirs are left out."
        )
    planned = len(recording.header.protocol.runs(recording.participant))
    complete, redone = (sum(run.status == status for run in tries) for status in ("complete", "redo"))
    pauses = sum(marker.event == "pause" for marker in recording.markers)
    yield "Runs", f"{complete} of {planned} complete; {redone} redone and left out; {counted(pauses, 'pause')}"
    if complete < planned:
        warnings.append(f"The session is not complete: {complete} of its {planned} runs were finished.")
    if overridden := {name for m in recording.markers if m.event == "session_start" for name in m["overridden"]}:
        warnings.append(f"The session was started although these checks failed: {listing(sorted(overridden))}.")
    yield from _tracker_rows(recording, warnings)


def _tracker_rows(recording: Recording, warnings: list[str]) -> Iterator[tuple[str, str]]:
    checks = [marker for marker in recording.markers if marker.event == "validation"]
    if errors := [marker["accuracy_deg"] for marker in checks if marker["accuracy_deg"] is not None]:
        passed = sum(marker["passed"] for marker in checks)
        yield "Gaze validation", f"{passed} of {len(checks)} passed; accuracy {min(errors):.2f} to {max(errors):.2f}°"
    course = [marker for marker in recording.markers if marker.event in ("validation", "run_start")]
    failed = [m for m, after in pairwise(course) if after.event == "run_start" and m.fields.get("passed") is False]
    if failed:
        warnings.append(f"The session went on after {len(failed)} failed gaze validations. {failed[0]['problem']}")
    if recording.gaze is None:
        return
    yield "Gaze", f"{np.isfinite(recording.gaze.values[:, 0]).mean():.1%} of samples valid"
    stated, measured = recording.rig.gaze.latency_s, tracker_latency(recording)
    if measured is not None:
        yield "Tracker latency", f"{1000 * measured:.0f} ms behind the EOG; the rig says {1000 * stated:.0f} ms"
        if abs(measured - stated) > _LATENCY_TOLERANCE_S:
            warnings.append(
                f"The tracker is {1000 * measured:.0f} ms late, not {1000 * stated:.0f}. Set gaze.latency_s = "
                f"{measured:.3f}."
            )


def tracker_latency(recording: Recording, step_s: float = 0.004) -> float | None:
    """The lag at which horizontal gaze velocity best matches the HEO's. None without a clear match."""
    if HEO not in recording.ch_names or recording.gaze is None or not recording.runs():
        return None
    start = recording.runs()[0].start.time
    gaze = recording.gaze.between(start, start + 600)
    valid = np.isfinite(gaze.values[:, 0])
    if valid.sum() < 200:
        return None
    grid = np.arange(gaze.times[0], gaze.times[-1], step_s)
    eye = np.interp(grid, np.maximum.accumulate(recording.times), recording.signal(HEO))
    seen = np.interp(grid, gaze.times[valid], gaze.values[valid, 0])
    eye, seen = eye[5:] - eye[:-5], seen[5:] - seen[:-5]
    lags = signal.correlation_lags(len(seen), len(eye)) * step_s
    match = (
        np.abs(signal.correlate(seen, eye)) * (np.abs(lags) < 1) / (np.linalg.norm(eye) * np.linalg.norm(seen) + 1e-30)
    )
    return float(lags[match.argmax()]) + recording.rig.gaze.latency_s if match.max() > 0.3 else None
