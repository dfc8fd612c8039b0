"""Put into words what a session sent, what a vendor's file holds, and how the two fit."""

from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from analysis.reading.marks import SeenPulses
from analysis.reading.recording import Recording
from analysis.reading.segments import Segment, Sent, changes_of_light
from protocols.errors import counted, listing
from protocols.rig.channels import PHOTODIODE
from protocols.signals.light import TOLERANCE_S

_N_SHOWN = 6
# A file's date may be in any time zone. One that is off by over a year was never set, or was made anonymous.
_SUSPECT_DAYS = (1, 365)


def what_it_holds(eeg: Recording, n_changes_sent: int) -> str:
    """Describe the pulses of a file, for comparison with what was sent."""
    pulses = SeenPulses.among(eeg.events, eeg.times, eeg.sfreq)
    triggers = "no marker and no trigger channel with pulses (name one in eeg.trigger_channels)"
    if len(pulses):
        triggers = _described(pulses.times, pulses.labels())
    light = "no photodiode channel (name one in eeg.photodiode, and give that rig with --rig)"
    if PHOTODIODE in eeg.ch_names:
        light = f"{len(changes_of_light(eeg, n_changes_sent))} changes of light"
    return f"{eeg.source.name} lasts {len(eeg.times) / eeg.sfreq:.0f} s, and has {triggers}; {light}."


def _described(times: np.ndarray, labels: list[str]) -> str:
    first = listing(
        f"{label} at {time:.2f} s" for label, time in zip(labels[:_N_SHOWN], times - times[0], strict=False)
    )
    counts = listing(f"{count} of '{label}'" for label, count in Counter(labels).most_common())
    return f"{counted(len(times), 'trigger')} in {np.ptp(times):.0f} s ({counts}), beginning with {first}"


def what_was_sent(sent: Sent) -> str:
    pulses = sent.triggers
    triggers = _described(pulses.times, [str(code) for code in pulses.codes]) if len(pulses) else "no triggers"
    return f"The task sent {triggers}; {len(sent.light)} changes of light."


def refusal(path: Path, sent: Sent, contents: list[str], passed_over: list[str], are_taken: bool) -> str:
    """`are_taken` says that each of the files fits another of the session's recordings."""
    missing = f"A file is missing, it seems: each one belongs to another recording. Copy that of {path.name} too."
    return "\n".join(
        [
            *[missing] * are_taken,
            f"The pulses in the vendor's file do not match the events of {path} in exactly one way, beyond chance.",
            what_was_sent(sent),
            *contents,
            *passed_over,
            "If the times or the order of the codes differ, it is another session's file: give the right one with "
            "--eeg. If all times are too long or too short by the same share, the file states a wrong sampling rate: "
            "export it again. If the recording was paused, export it so that the pause is marked, or as two files. If "
            "a radio link lost samples again and again, export it as a table with each sample's time. If the file has "
            "few pulses or none, check the cable of the trigger box or the photodiode.",
        ]
    )


def alignment_note(segment: Segment, sent: Sent) -> str:
    fit = segment.fit
    kind = segment.aligned_by
    first, last = segment.span
    times = (sent.triggers if segment.triggers else sent.light).times
    n_sent = max(fit.matched, int(((times >= first) & (times < last - TOLERANCE_S)).sum()))
    note = (
        f"Aligned to {segment.eeg.source.name} by {fit.matched} of {n_sent} {kind}: clock "
        f"drift {fit.drift * 1e6:+.0f} ppm, residual {fit.residual_s * 1000:.2f} ms RMS."
    )
    if not segment.triggers or len(set(segment.triggers.seen.codes)) == 1:
        note += (
            " They carry no codes, so a session with the same rhythm would fit too. Check that the file is this one's."
        )
    return note


def loss_warning(segment: Segment) -> str:
    places = listing(
        f"{loss.size_s:.2f} s between {loss.after_s - segment.eeg.times[0]:.1f} and "
        f"{loss.before_s - segment.eeg.times[0]:.1f} s"
        for loss in segment.losses
    )
    return (
        f"By the times of its triggers, {segment.eeg.source.name} lacks {places}, and does not mark that. "
        "The EEG between those triggers is left out."
    )


def wiring_notes(segments: list[Segment]) -> list[str]:
    """Say what the wiring did to the codes, and which of the file's pulses are not the task's."""
    notes = []
    foreign: Counter[str] = Counter()
    for segment in segments:
        if segment.triggers:
            remarks = "; ".join(segment.triggers.wiring.remarks)
            if remarks:
                notes.append(f"The triggers' times show how the codes arrive in {segment.eeg.source.name}: {remarks}.")
            foreign.update(segment.triggers.foreign)
    if foreign:
        counts = listing(f"{count} of {label}" for label, count in foreign.most_common())
        notes.append(f"These events are not on the task's trigger lines, and may be buttons or comments: {counts}.")
    return list(dict.fromkeys(notes))


def missing_file(path: Path, withheld: list[str]) -> str:
    """Explain why a recording gets no EEG, although some files fit it."""
    return (
        f"A file is missing: no vendor's file is surely that of {path.name}. {' '.join(withheld)} Copy the file of "
        "each try into the session's folder, or give each with its own --eeg. To analyse one try alone, give its "
        "XDF file in place of the folder, and its vendor's file with --eeg."
    )


def order_warning(files: set[Path]) -> str:
    return (
        f"These files fit several tries at a run equally well, and were taken in the order of their names: "
        f"{listing(file.name for file in sorted(files))}. If they were recorded in another order, rename them."
    )


def date_warnings(eeg: Recording, started: str, is_resumed: bool) -> list[str]:
    """Warn if a file is from another day than the session. A resumed session may go on at any later date."""
    if not eeg.date:
        return []
    start = datetime.fromisoformat(started)
    days = (eeg.date.replace(tzinfo=start.tzinfo) - start) / timedelta(days=1)
    fewest, most = _SUSPECT_DAYS
    if not fewest < abs(days) < most or (days > 0 and is_resumed):
        return []
    return [
        f"{eeg.source.name} is dated {eeg.date:%Y-%m-%d}, and the session began on {start:%Y-%m-%d}. Check that the "
        "file is this session's: another one with the same seed would fit too."
    ]
