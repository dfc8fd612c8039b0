"""Clean a whole recording in place, one channel at a time, so that a long one needs no second copy."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from scipy import ndimage

from analysis.eog.events import usable_spans
from analysis.events.eyes import Eyes
from analysis.glitches import mend_glitches
from analysis.mending import MAX_BAD_ELECTRODE_SHARE, interpolation, mend_scalp, too_often_bad
from analysis.montage import bad_channels, placed
from analysis.ocular.correction import LEAST_S, correct
from analysis.ocular.regressors import make_regressors
from analysis.ocular.roles import Roles
from analysis.progress import track
from analysis.reading.recording import Recording
from analysis.settings import EventsSettings
from analysis.signals import butterworth, zero_phase
from protocols.errors import OculabError
from protocols.rig.channels import find_channel

_CHUNK_SAMPLES = 50_000
_OFF_MIDLINE_M = 0.01
_JUMP_V = 3e-3
_JUMP_S = 0.1  # This is a whole number of cycles of any mains hum.
_WILD_MARGIN_S = 0.4
_DRIFT_BLOCK_S = 10


@dataclass
class Cleaned:
    """What was done to a recording. Rows are those of its `data`."""

    rows: list[int]
    """The EEG and EOG."""
    info: Any
    """It describes `rows`, and marks the channels that are still bad."""
    judged: list[int]
    """The rows by whose range an epoch is rejected."""
    bad_samples: np.ndarray
    reference: str = ""
    interpolated: list[str] = field(default_factory=list)
    corrected_by: list[str] = field(default_factory=list)
    """The signals that measured the eyes for the correction. Without any, nothing was corrected."""
    warnings: list[str] = field(default_factory=list)


def electrode_rows(recording: Recording, reference: str | list[str] = "recorded") -> list[int]:
    """The reference is flat, unless another one is chosen."""
    flat = recording.zeros if reference == "recorded" else []
    rows = [row for row in recording.rows("eeg", "eog") if recording.ch_names[row] not in flat]
    if not rows:
        raise OculabError(f"{recording.source} has no EEG channels. Check the channels' types.")
    return rows


def clean(recording: Recording, eyes: Eyes, span: slice, settings: EventsSettings) -> Cleaned:
    """Mend, correct, filter and re-reference the electrodes. `eyes` gains the blinks and the EOG.

    Only the `span` that has events is judged and learnt from, since an amplifier often runs on without the cap.
    The eyes are removed before the high-pass, because a held gaze is a steady offset in both the tracker and the EEG.
    """
    mend_scalp(recording)
    rows = electrode_rows(recording, settings.reference)
    measured = [row for row in rows if recording.ch_names[row] not in recording.zeros]
    bad = {*bad_channels(recording.data[:, span], measured, recording.sfreq)}
    bad |= {*too_often_bad(recording, measured, span)}
    bad |= {row for row, name in enumerate(recording.ch_names) if name in recording.bads and row in rows}
    bad |= {find_channel(name, recording.ch_names) for name in settings.bad_channels}
    if bad >= set(measured):
        bad = set()  # Then it is the epochs that are left out, each with its reason.
    good = [row for row in measured if row not in bad]
    bad_samples = recording.bad_samples(good)
    bad_samples[: span.start] = bad_samples[span.stop :] = True
    lowpass = butterworth(recording.sfreq, None, settings.lowpass_hz)
    for row in track(measured, "Mending and low-passing"):
        mend_glitches(recording.data[row])
        recording.data[row] = zero_phase(lowpass, recording.data[row], recording.edges)
        is_wild = _level_wild_stretches(recording, row)
        if row in good:
            bad_samples |= is_wild

    info = recording.info()
    info["bads"] = [recording.ch_names[row] for row in sorted(bad)]
    cleaned = Cleaned(rows, info, good, bad_samples, recording.reference)
    roles = None
    if recording.rows("eeg"):
        roles = replace(Roles.of(info, recording.data[:, span]), gaze=[])
        eyes.leads = _leads(recording, roles, info)
        _correct(recording, roles, eyes, cleaned, settings.ocular)
    for row in track(rows, "Removing drift"):
        recording.data[row] = _without_drift(recording.data[row], recording, settings)
    eyes.leads = {name: _without_drift(lead, recording, settings) for name, lead in eyes.leads.items()}

    if roles:
        scalp = [row for row in roles.corrected if row in rows]
        _interpolate(recording, scalp, cleaned)
        _refer(recording, scalp, cleaned, settings.reference)
        cleaned.judged = [row for row in good if row in scalp] or good
    cleaned.info = mne.pick_info(info, rows)
    with cleaned.info._unlock():
        cleaned.info["highpass"] = max(settings.highpass_hz, recording.highpass_hz)
        cleaned.info["lowpass"] = min(settings.lowpass_hz, recording.sfreq / 2)
    return cleaned


def _level_wild_stretches(recording: Recording, row: int) -> np.ndarray:
    """Let a channel only drift on where it jumps by millivolts, in place, and return a mask of those samples.

    A high-pass would spread such a jump, or a bend in the drift, over the good minute on either side of it.
    """
    signal = recording.data[row]
    lag = max(1, round(_JUMP_S * recording.sfreq))
    is_jump = np.zeros(len(signal), bool)
    for start, stop in pairwise(recording.edges):
        segment = signal[start:stop]
        is_jump[start + lag : stop] = np.abs(segment[lag:] - segment[:-lag]) > _JUMP_V
    if not is_jump.any():
        return is_jump
    is_wild: np.ndarray = ndimage.maximum_filter1d(is_jump, 2 * round(_WILD_MARGIN_S * recording.sfreq) + 1)
    steps = np.diff(signal, prepend=signal[0])
    steps[is_wild] = _usual_drift(steps[~is_wild], recording.sfreq)
    signal[:] = np.cumsum(steps, dtype=float)
    return is_wild


def _usual_drift(steps: np.ndarray, sfreq: float) -> float:
    """Return the median drift a sample over blocks of `steps`, or 0 if they do not fill one block."""
    length = round(_DRIFT_BLOCK_S * sfreq)
    blocks = steps[: len(steps) // length * length].reshape(-1, length)
    return float(np.median(blocks.mean(axis=1, dtype=float))) if len(blocks) else 0.0


def _leads(recording: Recording, roles: Roles, info: Any) -> dict[str, np.ndarray]:
    """Copy the EOG channels. Without any, the frontal electrodes' mean and their right minus left stand in."""
    data = recording.data
    if roles.eog or not roles.frontal:
        return {recording.ch_names[row]: data[row].copy() for row in roles.eog}
    leads = {"the forehead": sum(data[row] for row in roles.frontal) / len(roles.frontal)}
    places_m = {row: info["chs"][row]["loc"][0] for row in set(roles.frontal) & set(placed(info))}
    by_place = sorted(places_m, key=places_m.__getitem__)
    if by_place and min(-places_m[by_place[0]], places_m[by_place[-1]]) > _OFF_MIDLINE_M:
        left, right = by_place[0], by_place[-1]
        leads[f"{recording.ch_names[right]} minus {recording.ch_names[left]}"] = data[right] - data[left]
    return leads


def _correct(recording: Recording, roles: Roles, eyes: Eyes, cleaned: Cleaned, method: str) -> None:
    spans = usable_spans(recording.edges, ~cleaned.bad_samples, recording.sfreq)
    if not roles.scalp or sum(stop - start for start, stop in spans) < LEAST_S * recording.sfreq:
        return
    for _ in track([method], "Removing blinks and eye movements"):
        regressors = make_regressors(recording.data, recording.sfreq, roles, spans, eyes.gaze)
        if regressors.blink_size:
            eyes.blinks_s = np.array(regressors.blink_samples) / recording.sfreq
        if method == "none":
            return
        outcome = correct(recording.data, cleaned.info, roles, spans, recording.edges, method, regressors)
        cleaned.warnings += outcome.warnings
        if outcome.is_corrected:
            cleaned.corrected_by = [recording.ch_names[row] for row in roles.eog or roles.frontal]
            cleaned.corrected_by += ["gaze"] * (eyes.gaze is not None) + ["the blinks"] * bool(regressors.blink_size)


def _without_drift(signal: np.ndarray, recording: Recording, settings: EventsSettings) -> np.ndarray:
    """Treat each unbroken segment alone. A line is taken off first, so that a high-pass does not ring at its ends."""
    if not (settings.highpass_hz or settings.drift_s):
        return signal
    sfreq = recording.sfreq
    result = np.zeros_like(signal)
    for start, stop in pairwise(recording.edges):
        if stop - start < 2:
            continue
        segment = signal[start:stop].astype(float)
        ramp = np.linspace(-1, 1, len(segment))
        segment -= segment.mean() + ramp * (ramp @ segment) / (ramp @ ramp)
        if settings.highpass_hz:
            highpass = butterworth(sfreq, settings.highpass_hz, None)
            segment = zero_phase(highpass, segment, pad=round(2 * sfreq / settings.highpass_hz), padding="odd")
        else:
            segment -= ndimage.uniform_filter1d(segment, max(1, round(settings.drift_s * sfreq)))
        result[start:stop] = segment
    return result


def _interpolate(recording: Recording, scalp: list[int], cleaned: Cleaned) -> None:
    info = cleaned.info
    bad = [index for index, row in enumerate(scalp) if recording.ch_names[row] in info["bads"]]
    if not 0 < len(bad) <= MAX_BAD_ELECTRODE_SHARE * len(scalp):
        return
    weights = interpolation(mne.pick_info(info, scalp), bad)
    if weights is None:
        return
    rows = [scalp[index] for index in bad]
    for start in range(0, len(recording.times), _CHUNK_SAMPLES):
        part = slice(start, start + _CHUNK_SAMPLES)
        recording.data[rows, part] = weights @ recording.data[scalp, part]
    cleaned.interpolated = [recording.ch_names[row] for row in rows]
    info["bads"] = [name for name in info["bads"] if name not in cleaned.interpolated]


def _refer(recording: Recording, scalp: list[int], cleaned: Cleaned, reference: str | list[str]) -> None:
    if reference == "recorded":
        return
    if reference == "average":
        rows = [row for row in scalp if recording.ch_names[row] not in cleaned.info["bads"]]
        cleaned.reference = f"average of {len(rows)} electrodes"
    else:
        rows = [find_channel(name, recording.ch_names) for name in reference]
        names = [recording.ch_names[row] for row in rows]
        unusable = [
            name for row, name in zip(rows, names, strict=True) if row not in scalp or name in cleaned.info["bads"]
        ]
        if unusable:
            raise OculabError(f"{unusable[0]} is no good EEG channel here. Choose another in events.reference.")
        cleaned.reference = ("mean of " if len(rows) > 1 else "") + " and ".join(names)
    signal = sum(recording.data[row] for row in rows) / len(rows)
    for row in scalp:
        recording.data[row] -= signal
