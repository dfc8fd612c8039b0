"""Cutting a recording at its events."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from analysis.glitches import mend_glitches
from analysis.mending import mend_scalp, too_often_bad
from analysis.montage import bad_channels
from analysis.reading.recording import Recording
from analysis.signals import CausalFilter, butterworth
from protocols.errors import OculabError
from protocols.session.markers import Marker
from protocols.tasks.imitation import ImitationProtocol
from protocols.tasks.own import OwnProtocol

LOWPASS_HZ = 30.0
_SETTLE_S = 0.15


def as_epochs(data: np.ndarray, info: Any, samples: Sequence[int], metadata: pd.DataFrame, tmin: float) -> Any:
    """Named by the metadata's `condition`. Two events on one sample both stay."""
    if not len(data):
        raise OculabError("The session has no usable epoch. Its report says what was left out, and why.")
    codes = {name: code for code, name in enumerate(dict.fromkeys(metadata["condition"]), 1)}
    order = np.arange(len(data))
    apart = np.maximum.accumulate(np.array(samples) - order) + order
    events = np.c_[apart, 0 * order, metadata["condition"].map(codes)].astype(int)
    return mne.EpochsArray(data, info, events, tmin, codes, metadata=metadata.reset_index(drop=True), verbose="error")


def own_epochs(recording: Recording) -> tuple[Any, pd.DataFrame]:
    """The epochs, or None without any, and every event with why it was left out."""
    protocol = recording.require_task(OwnProtocol)
    return _cut(recording, "event", protocol.epoch_s)


def own_session_epochs(recording: Recording, settings: object) -> Any:
    return _required(own_epochs(recording)[0])


def movement_epochs(recording: Recording, settings: object) -> Any:
    return _required(_cut(recording, "movement", (0.0, recording.require_task(ImitationProtocol).movement_s - 0.1))[0])


def _required(epochs: Any) -> Any:
    if epochs is None:
        raise OculabError("The session has no usable epoch. Its report says what was left out, and why.")
    return epochs


def _cut(recording: Recording, event: str, span_s: tuple[float, float]) -> tuple[Any, pd.DataFrame]:
    """Filtered forwards only, so that nothing later is smeared into an epoch."""
    mend_scalp(recording)
    rows = [row for row in recording.rows("eeg", "eog") if recording.ch_names[row] not in recording.zeros]
    if not rows:
        raise OculabError(f"{recording.source} has no EEG channels. Check the channels' types.")
    bad = bad_channels(recording.data, rows, recording.sfreq) | too_often_bad(recording, rows)
    spoilt, pauses = recording.bad_samples([row for row in rows if row not in bad]), recording.bad_spans()
    first, last, settle = (round(seconds * recording.sfreq) for seconds in (*span_s, _SETTLE_S))

    def reason(marker: Marker, at: int | None) -> str:
        if at is None or not recording.unbroken(at + first - settle, at + last + 1):
            return "gap"
        if any(start < marker.time + span_s[1] and stop > marker.time + span_s[0] for start, stop, _ in pauses):
            return "pause"
        return "no light" if "unlit" in marker.fields else "bad signal" * bool(spoilt[at + first : at + last + 1].any())

    records, data = [], []
    for run in recording.runs():
        for marker in run.events(event):
            at = recording.sample_at(marker.time)
            own = {"block": run.start["block"], "run": run.start["run"], "sample": at, "left_out": reason(marker, at)}
            own["condition"] = marker.fields.get("name") or marker[event]
            records.append(
                own | {key: value for key, value in marker.fields.get("details", {}).items() if key not in own}
            )
            if at is not None and not own["left_out"]:
                piece = recording.data[rows, at + first - settle : at + last + 1].astype(float)
                for values in piece:
                    mend_glitches(values)
                data.append(CausalFilter(butterworth(recording.sfreq, None, LOWPASS_HZ))(piece)[:, settle:])
    table = pd.DataFrame(records, columns=None if records else ["block", "run", "sample", "left_out", "condition"])
    if not data:
        return None, table
    kept, info = table[table["left_out"] == ""], recording.info(rows)
    info["bads"] = [recording.ch_names[row] for row in bad]
    metadata = kept.drop(columns=["sample", "left_out"])
    epochs = as_epochs(np.array(data), info, kept["sample"].astype(int).tolist(), metadata, first / recording.sfreq)
    return epochs.apply_baseline((None, 0) if first else (None, None), verbose="error"), table
