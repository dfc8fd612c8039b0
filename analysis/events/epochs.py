"""Cut a recording into epochs at its events."""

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
# The filter starts this long before an epoch, so that its transient has died away.
_SETTLE_S = 0.15
# The epoch of an imitated movement stops this long before the movement's time is up.
_MOVEMENT_MARGIN_S = 0.1
_COLUMNS = ["block", "run", "sample", "left_out", "condition"]
_NO_EPOCHS = "The session has no usable epoch. Its report says what was left out, and why."


def as_epochs(data: np.ndarray, info: Any, samples: Sequence[int], metadata: pd.DataFrame, tmin: float) -> Any:
    """Make MNE epochs from `data` (epochs, channels, times), named by the metadata's column `condition`."""
    if not len(data):
        raise OculabError(_NO_EPOCHS)
    codes = {name: code for code, name in enumerate(dict.fromkeys(metadata["condition"]), 1)}
    # MNE refuses two events on one sample. To keep both, the later one is listed at the next free sample.
    index = np.arange(len(data))
    distinct_samples = np.maximum.accumulate(np.array(samples) - index) + index
    events = np.c_[distinct_samples, np.zeros(len(data), int), metadata["condition"].map(codes)].astype(int)
    return mne.EpochsArray(data, info, events, tmin, codes, metadata=metadata.reset_index(drop=True), verbose="error")


def own_epochs(recording: Recording) -> tuple[Any, pd.DataFrame]:
    """Return the epochs of a lab's own task, or None without any, and a table of all its events.

    The table's column `left_out` gives the reason why an event has no epoch, and is empty for the others.
    """
    protocol = recording.require_task(OwnProtocol)
    return _cut_at_events(recording, "event", protocol.epoch_s)


def own_session_epochs(recording: Recording, settings: object) -> Any:
    """Return the epochs of a lab's own task, for `oculab.read_epochs`. No setting affects them."""
    epochs, _ = own_epochs(recording)
    if epochs is None:
        raise OculabError(_NO_EPOCHS)
    return epochs


def movement_epochs(recording: Recording, settings: object) -> Any:
    """Return an epoch for each movement of the imitation task, for `oculab.read_epochs`. No setting affects them."""
    protocol = recording.require_task(ImitationProtocol)
    epochs, _ = _cut_at_events(recording, "movement", (0.0, protocol.movement_s - _MOVEMENT_MARGIN_S))
    if epochs is None:
        raise OculabError(_NO_EPOCHS)
    return epochs


def _cut_at_events(recording: Recording, event: str, span_s: tuple[float, float]) -> tuple[Any, pd.DataFrame]:
    """Cut an epoch of `span_s` around each marker of one kind. The result is as in `own_epochs`."""
    mend_scalp(recording)
    rows = [row for row in recording.rows("eeg", "eog") if recording.ch_names[row] not in recording.zeros]
    if not rows:
        raise OculabError(f"{recording.source} has no EEG channels. Check the channels' types.")
    bad_rows = bad_channels(recording.data, rows, recording.sfreq) | too_often_bad(recording, rows)
    cutter = _Cutter(recording, span_s, good_rows=[row for row in rows if row not in bad_rows])

    records = []
    data = []
    for run in recording.runs():
        for marker in run.events(event):
            sample = recording.sample_at(marker.time)
            record = {
                "block": run.start["block"],
                "run": run.start["run"],
                "sample": sample,
                "left_out": cutter.reason_to_leave_out(marker, sample),
                "condition": marker.fields.get("name") or marker[event],
            }
            for key, value in marker.fields.get("details", {}).items():
                record.setdefault(key, value)
            records.append(record)
            if sample is not None and not record["left_out"]:
                data.append(cutter.cut(sample, rows))
    table = pd.DataFrame(records) if records else pd.DataFrame([], columns=_COLUMNS)
    if not data:
        return None, table

    kept = table[table["left_out"] == ""]
    info = recording.info(rows)
    info["bads"] = [recording.ch_names[row] for row in bad_rows]
    metadata = kept.drop(columns=["sample", "left_out"])
    samples = kept["sample"].astype(int).tolist()
    epochs = as_epochs(np.array(data), info, samples, metadata, tmin=cutter.first / recording.sfreq)
    # An epoch that starts at its event has nothing before it, so its own mean is the baseline.
    baseline = (None, 0) if cutter.first else (None, None)
    return epochs.apply_baseline(baseline, verbose="error"), table


class _Cutter:
    """Checks and cuts epochs of one span. `first` and `last` are its ends, in samples from the event."""

    def __init__(self, recording: Recording, span_s: tuple[float, float], good_rows: list[int]) -> None:
        self._recording = recording
        self._span_s = span_s
        self._bad_samples = recording.bad_samples(good_rows)
        self._pauses = recording.bad_spans()
        self.first = round(span_s[0] * recording.sfreq)
        self.last = round(span_s[1] * recording.sfreq)
        self._settle = round(_SETTLE_S * recording.sfreq)

    def reason_to_leave_out(self, marker: Marker, sample: int | None) -> str:
        """Return why this event cannot have an epoch, or an empty string if it can."""
        if sample is None:
            return "gap"
        start, stop = sample + self.first, sample + self.last + 1
        if not self._recording.unbroken(start - self._settle, stop):
            return "gap"
        start_time, end_time = marker.time + self._span_s[0], marker.time + self._span_s[1]
        if any(paused < end_time and resumed > start_time for paused, resumed, _ in self._pauses):
            return "pause"
        if "unlit" in marker.fields:
            return "no light"
        if self._bad_samples[start:stop].any():
            return "bad signal"
        return ""

    def cut(self, sample: int, rows: list[int]) -> np.ndarray:
        """Return the epoch (channels, times) at a sample. It is low-passed forwards only, so nothing later enters."""
        start, stop = sample + self.first, sample + self.last + 1
        piece = self._recording.data[rows, start - self._settle : stop].astype(float)
        for signal in piece:
            mend_glitches(signal)
        lowpass = CausalFilter(butterworth(self._recording.sfreq, None, LOWPASS_HZ))
        return lowpass(piece)[:, self._settle :]
