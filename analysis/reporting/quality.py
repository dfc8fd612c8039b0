"""The data-quality section of every session's report."""

import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import signal

from analysis.reading.recording import Recording
from analysis.reading.segments import LIGHT
from analysis.reporting.report import Report
from analysis.reporting.timeline import fault_table, fault_warnings, timeline_figure
from protocols.errors import counted, listing
from protocols.rig.channels import HEO
from protocols.session.folder import SessionFolder
from protocols.session.runs import attempts, finished_runs

_LATENCY_TOLERANCE_S = 0.04  # A tracker latency that is further from the rig's gets a warning.
_MAX_DROPPED_SHARE = 0.02  # More dropped frames, relative to those shown, get a warning.

# How the tracker's latency is measured.
_LATENCY_SPAN_S = 600
_LEAST_GAZE_SAMPLES = 200
_VELOCITY_STEPS = 5
_MAX_LAG_S = 1
_LEAST_CORRELATION = 0.3

Rows = Iterator[tuple[str, str]]
"""Rows of the quality table, as (what, found)."""


def session_title(name: str, recording: Recording) -> str:
    return f"{name}: {_session_name(recording)}"


def _session_name(recording: Recording) -> str:
    header = recording.header
    return f"participant {header.participant}, session {header.session}" if header else recording.source.name


def add_quality(report: Report, recording: Recording) -> None:
    """Add the section to a report, with its warnings, and save the table of faults."""
    report.heading("Data quality", is_result=False)
    report.warnings += _add_table(report, recording)
    _add_timeline(report, recording, "quality")
    report.save_table(fault_table(recording), "faults")


def add_folded_quality(report: Report, recording: Recording, summary: str) -> None:
    """Add one session's quality to a report on several, as a line that the reader can unfold."""
    name = _session_name(recording)
    with report.folded(f"{name[0].upper()}{name[1:]}. {summary}"):
        report.warnings += [f"For {name}: {text}" for text in _add_table(report, recording)]
        if recording.faults:
            checksum = zlib.crc32(recording.identity.encode())
            _add_timeline(report, recording, f"quality-{checksum:08x}")


def _add_timeline(report: Report, recording: Recording, name: str) -> None:
    caption = "Each electrode's noise from 16 to 40 Hz, which muscles raise too. "
    caption += "Colours mark the faults." if recording.faults else "No fault was found."
    report.figure(timeline_figure(recording), name, caption)


def _add_table(report: Report, recording: Recording) -> list[str]:
    """Add the quality table and the notes to the report, and return the warnings."""
    warnings = recording.quality.warnings + fault_warnings(recording)
    report.table(pd.DataFrame(list(quality_rows(recording, warnings)), columns=["What", "Found"]))
    for note in recording.quality.notes:
        report.text(note)
    return warnings


def quality_rows(recording: Recording, warnings: list[str]) -> Rows:
    """Yield the rows of the quality table. What a reader of the verdict alone must know is added to `warnings`."""
    yield from _eeg_rows(recording, warnings)
    if not recording.header:
        yield "Display delay, dropped frames, markers", "not known: the file has no oculab markers"
        return
    yield from _event_timing_rows(recording)
    yield from _alarm_and_note_rows(recording)
    yield from _loss_rows(recording, warnings)
    planned = len(recording.header.protocol.runs(recording.participant))
    yield from _run_rows(recording, planned, warnings)
    yield from _validation_rows(recording, warnings)
    yield from _gaze_rows(recording, warnings)


def _eeg_rows(recording: Recording, warnings: list[str]) -> Rows:
    quality = recording.quality
    minutes = len(recording.times) / recording.sfreq / 60
    rate = f"{recording.sfreq:g} Hz"
    if recording.header:
        rate += f" (by its stamps {quality.true_sfreq:.3f})"
    yield "Recording", f"{minutes:.1f} minutes, {len(recording.ch_names)} channels at {rate}"
    gaps = [f"{gap:+.3f} s" if np.isfinite(gap) else "of unknown length" for gap in quality.gaps_s]
    yield "Gaps and jumps in the EEG", f"{len(gaps)}: {listing(gaps)}" if gaps else "none"
    if gaps:
        warnings.append(f"The EEG has {counted(len(gaps), 'gap')} in time. Trials across a gap are left out.")


def _event_timing_rows(recording: Recording) -> Rows:
    quality = recording.quality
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
        sent, missing, extra = quality.triggers
        yield "Triggers", f"{sent} sent; {missing} missing, {extra} extra"


def _alarm_and_note_rows(recording: Recording) -> Rows:
    alarms = Counter(marker["reason"] for marker in recording.markers if marker.event == "alarm")
    reasons = [f"{reason} ({count} times)" if count > 1 else reason for reason, count in alarms.items()]
    yield "Alarms", "; ".join(reasons) or "none"
    for marker in recording.markers:
        if marker.event == "note":
            sample = np.abs(recording.times - marker.time).argmin()
            minute, second = divmod(int(sample / recording.sfreq), 60)
            yield f"Note at {minute}:{second:02d}", str(marker["text"])


def _loss_rows(recording: Recording, warnings: list[str]) -> Rows:
    """Count the dropped frames and the missing markers."""
    quality = recording.quality
    ends = [end for run in recording.runs() for end in run.events("run_end")]
    dropped = sum(end["dropped"] for end in ends)
    frames = sum(end["frames"] for end in ends)
    yield "Dropped frames", f"{dropped} of {frames + dropped} in the analysed runs"
    if dropped > _MAX_DROPPED_SHARE * frames:
        warnings.append(f"{dropped / (frames + dropped):.0%} of the frames were dropped.")
    yield "Missing markers", str(quality.missing_markers or "none")
    if quality.missing_markers:
        warnings.append(
            f"The recording lacks {counted(quality.missing_markers, 'marker')}. Trials without theirs are left out."
        )


def _run_rows(recording: Recording, planned: int, warnings: list[str]) -> Rows:
    statuses = [run.status for run in attempts(recording.markers)]
    complete = statuses.count("complete")
    redone = statuses.count("redo")
    pauses = sum(marker.event == "pause" for marker in recording.markers)
    yield "Runs", f"{complete} of {planned} complete; {redone} redone and left out; {counted(pauses, 'pause')}"
    finished = finished_runs(attempts(recording.markers)) | recording.quality.runs_without_eeg
    if len(finished) < planned:
        missing = sorted(set(range(1, planned + 1)) - finished)
        warnings.append(
            f"The session is not complete: {len(finished)} of its {planned} runs were finished. "
            f"Missing: {listing([str(number) for number in missing])}."
        )
    n_versions = Counter(file for file, _ in SessionFolder(recording.source).task_versions())
    for file in sorted(file for file, count in n_versions.items() if count > 1):
        warnings.append(f"{file} was edited during this session. Compare its copies in the session's folder.")
    overridden = set()
    for marker in recording.markers:
        if marker.event == "session_start":
            overridden.update(marker["overridden"])
    if overridden:
        warnings.append(f"The session was started although these checks failed: {listing(sorted(overridden))}.")


def _validation_rows(recording: Recording, warnings: list[str]) -> Rows:
    checks = [marker for marker in recording.markers if marker.event == "validation"]
    errors = [marker["accuracy_deg"] for marker in checks if marker["accuracy_deg"] is not None]
    if errors:
        passed = sum(marker["passed"] for marker in checks)
        yield "Gaze validation", f"{passed} of {len(checks)} passed; accuracy {min(errors):.2f} to {max(errors):.2f}°"
    # A failed validation matters only if a run followed it directly, without another validation.
    sequence = [marker for marker in recording.markers if marker.event in ("validation", "run_start")]
    failed = []
    for marker, following in pairwise(sequence):
        if marker.fields.get("passed") is False and following.event == "run_start":
            failed.append(marker)
    if failed:
        warnings.append(f"The session went on after {len(failed)} failed gaze validations. {failed[0]['problem']}")


def _gaze_rows(recording: Recording, warnings: list[str]) -> Rows:
    if recording.gaze is None:
        return
    yield "Gaze", f"{np.isfinite(recording.gaze.values[:, 0]).mean():.1%} of samples valid"
    stated = recording.rig.gaze.latency_s
    measured = tracker_latency(recording)
    if measured is not None:
        yield "Tracker latency", f"{1000 * measured:.0f} ms behind the EOG; the rig says {1000 * stated:.0f} ms"
        if abs(measured - stated) > _LATENCY_TOLERANCE_S:
            warnings.append(
                f"The tracker is {1000 * measured:.0f} ms late, not {1000 * stated:.0f}. Set gaze.latency_s = "
                f"{measured:.3f}."
            )


def tracker_latency(recording: Recording, step_s: float = 0.004) -> float | None:
    """Measure the tracker's latency in seconds, or return None if there is no clear result.

    It is the lag of the largest cross-correlation between the velocities of horizontal gaze and of the HEO.
    """
    if HEO not in recording.ch_names or recording.gaze is None or not recording.runs():
        return None
    start = recording.runs()[0].start.time
    gaze = recording.gaze.between(start, start + _LATENCY_SPAN_S)
    valid = np.isfinite(gaze.values[:, 0])
    if valid.sum() < _LEAST_GAZE_SAMPLES:
        return None
    grid = np.arange(gaze.times[0], gaze.times[-1], step_s)
    heo = np.interp(grid, np.maximum.accumulate(recording.times), recording.signal(HEO))
    gaze_x = np.interp(grid, gaze.times[valid], gaze.values[valid, 0])
    heo_velocity = heo[_VELOCITY_STEPS:] - heo[:-_VELOCITY_STEPS]
    gaze_velocity = gaze_x[_VELOCITY_STEPS:] - gaze_x[:-_VELOCITY_STEPS]

    lags_s = signal.correlation_lags(len(gaze_velocity), len(heo_velocity)) * step_s
    products = np.abs(signal.correlate(gaze_velocity, heo_velocity))
    norm = np.linalg.norm(heo_velocity) * np.linalg.norm(gaze_velocity) + 1e-30
    correlation = products * (np.abs(lags_s) < _MAX_LAG_S) / norm
    if correlation.max() > _LEAST_CORRELATION:
        # The rig's latency has already been subtracted from the times of gaze.
        return float(lags_s[correlation.argmax()]) + recording.rig.gaze.latency_s
    return None
