"""From a balls session to its trials: pursuit onsets, the rejection rules, epochs and features."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import mne
import numpy as np
import pandas as pd

from analysis.intent.features import FeatureMaker
from analysis.intent.onset import EogOnsets, onset_from_gaze
from analysis.mending import mend_scalp, too_often_bad
from analysis.montage import bad_channels
from analysis.reading.recording import Recording
from analysis.settings import IntentSettings
from analysis.signals import butterworth, zero_phase
from protocols.errors import OculabError
from protocols.rig.channels import HEO, MICROPHONE, VEO, find_channel
from protocols.session.markers import Marker
from protocols.tasks.balls import CONDITIONS, INTENTIONAL, BallsProtocol

FOR_AVERAGING = "oculab: for averaging only"
EPOCH_S = (-1.4, 0.6)
BASELINE_S = (-1.2, -0.7)
RULES = {
    "pursuit_duration": "Pursuit too short or too long",
    "wrong_ball": "Not the next ball in order (SMB, SSB)",
    "fast_ball": "The accelerated ball (FA)",
    "speech": "Speech during the pursuit",
    "amplitude": "Amplitude range too large",
    "repeat": "A ball that the closed loop had just refused",
    "bad_channel": "Marked bad, or a bad electrode that could not be interpolated",
    "gap": "A gap or pause in the epoch",
    "no_light": "Not seen by the photodiode",
}
_MOST_MENDED = 0.05
_COLUMNS = ["run", "block", "condition", "ball", "seq", "sample", "pursuit_s", *RULES]


@dataclass
class Trials:
    recording: Recording
    table: pd.DataFrame
    """Every trigger, with a column for each rule and `kept`."""
    rows: list[int]
    """The good EEG and EOG channels."""
    left_out: dict[str, str]
    onset_source: str
    maker: FeatureMaker

    @property
    def kept(self) -> pd.DataFrame:
        return self.table[self.table["kept"]].reset_index(drop=True)

    @property
    def mended(self) -> list[int]:
        """The channels that are interpolated in more than a few trials. They serve the averages, but no classifier:
        a run has one condition, so what differs between runs would pass for it.
        """
        samples = self.kept["sample"].to_numpy()

        def share(row: int) -> float:
            faults = [fault for fault in self.recording.faults_of(row) if fault.remedy]
            return sum(((samples >= fault.start) & (samples < fault.stop)).sum() for fault in faults) / len(samples)

        return [row for row in self.rows if len(samples) and share(row) > _MOST_MENDED]

    @property
    def decoded_rows(self) -> list[int]:
        mended = self.mended
        rows = [row for row in self.rows if row not in mended]
        return rows if set(rows) & set(self.recording.rows("eeg")) else self.rows

    @property
    def display_delay_s(self) -> float:
        """How long after its marker a trigger's features end. A live decoder waits as long."""
        delays = self.recording.quality.delays_s
        return float(np.median(delays)) if delays else 0.0

    def features(self, samples: Any, rows: list[int]) -> np.ndarray:
        """(epochs, channels, times) for triggers at these samples."""
        return np.array([self.maker(self._before(sample, self.maker.n_wanted, rows)) for sample in samples])

    def _before(self, stop: int, count: int, rows: list[int]) -> np.ndarray:
        """`count` samples up to `stop`, or as many as there are since the last break."""
        edges = self.recording.edges
        return self.recording.data[rows, max(stop - count, edges[bisect_left(edges, stop) - 1]) : stop]

    def _level(self, start: int, stop: int) -> np.ndarray:
        """Without the slope of the seconds before. A run has one condition, so its drift would look like a wave."""
        length = stop - start
        data = self._before(stop, length + round(self.maker.drift_s * self.recording.sfreq), self.rows)
        return data[:, -length:] - self.maker.drift(data[:, :-length]) * np.arange(length)

    def epochs(self) -> Any:
        """The kept trials for averaging: zero-phase filtered, and running on past the trigger. Never for decoding."""
        recording, kept = self.recording, self.kept
        before, after = _extent(recording.sfreq)
        sections = butterworth(recording.sfreq, None, self.maker.lowpass_hz)
        data = [zero_phase(sections, self._level(sample - before, sample + after)) for sample in kept["sample"]]
        codes = {name: code for code, name in enumerate(CONDITIONS, 1) if name in set(kept["condition"])}
        info = recording.info(self.rows)
        info["proj_name"] = FOR_AVERAGING
        return mne.EpochsArray(
            np.array(data),
            info,
            np.c_[kept["sample"], np.zeros(len(kept), int), kept["condition"].map(codes)].astype(int),
            tmin=-before / recording.sfreq,
            event_id=codes,
            baseline=BASELINE_S,
            metadata=kept[["run", "block", "condition", "ball", "pursuit_s"]],
            verbose="error",
        )


def is_repeat(before: Marker | None, trigger: Marker) -> bool:
    """The gaze rule chooses one ball twice in a row only after a refusal."""
    return before is not None and before["ball"] == trigger["ball"]


def _extent(sfreq: float) -> tuple[int, int]:
    return round(-EPOCH_S[0] * sfreq), round(EPOCH_S[1] * sfreq) + 1


def find_trials(recording: Recording, settings: IntentSettings) -> Trials:
    protocol = recording.require_task(BallsProtocol)
    signals = recording.rows("eeg", "eog")
    if not recording.rows("eeg"):
        raise OculabError(f"{recording.source} has no EEG channels. Check eeg.ignore and the channels' types.")
    mend_scalp(recording)
    signals = [row for row in signals if recording.ch_names[row] not in recording.zeros]
    bad = bad_channels(recording.data, signals, recording.sfreq) | too_often_bad(recording, signals)
    bad |= {find_channel(name, recording.ch_names): "listed as bad" for name in settings.bad_channels}
    rows = [row for row in signals if row not in bad]
    if not set(rows) & set(recording.rows("eeg")):
        raise OculabError(f"Every EEG channel of {recording.source} is flat or noisy. Check the reference electrode.")
    judge = _Judge(recording, protocol, settings, rows)
    records = [
        {"run": run.start["run"], "block": run.start["block"], **judge(trigger), "repeat": is_repeat(before, trigger)}
        for run in recording.runs()
        for before, trigger in pairwise([None, *run.events("trigger")])
        if trigger
    ]
    table = pd.DataFrame(records, columns=_COLUMNS).astype(dict.fromkeys(RULES, bool) | {"sample": int})
    table["kept"] = ~table[list(RULES)].any(axis=1)
    table["reasons"] = [", ".join(rule for rule in RULES if record[rule]) for record in records]
    maker = FeatureMaker(recording.sfreq, settings.lowpass_hz, settings.window_s, settings.baseline_s, settings.drift_s)
    left_out = {recording.ch_names[row]: reason for row, reason in bad.items()}
    return Trials(recording, table, rows, left_out, judge.onset_source, maker)


class _Judge:
    """The paper's five rules, and three of ours for what a recording can lose."""

    def __init__(
        self, recording: Recording, protocol: BallsProtocol, settings: IntentSettings, rows: list[int]
    ) -> None:
        self._recording, self._settings, self._rows, self._rule = recording, settings, rows, protocol.selection
        self._sections = butterworth(recording.sfreq, None, settings.lowpass_hz)
        self._pauses, self._bad = recording.bad_spans(), recording.bad_samples(rows)
        available = {
            "gaze": bool(recording.gaze and recording.scene),
            "eog": any(recording.ch_names[row] in (HEO, VEO) for row in rows),
        }
        if not available.get(settings.onset_from, True):
            raise OculabError(f'This recording has no usable {settings.onset_from}. Set intent.onset_from = "auto".')
        choices = [name for name, there in available.items() if there and settings.onset_from in ("auto", name)]
        self.onset_source = choices[0] if choices else "none"
        self._eog = EogOnsets(recording) if self.onset_source == "eog" else None
        self._sound = recording.signal(MICROPHONE) if MICROPHONE in recording.ch_names else np.zeros(0)
        self._loud = settings.speech_ratio * np.median(self._levels(self._sound)) if len(self._sound) else np.inf

    def _levels(self, sound: np.ndarray) -> np.ndarray:
        """Of each 50 ms, counted from the end: a trial's must not depend on when the recorder was started."""
        block = max(2, round(0.05 * self._recording.sfreq))
        return sound[len(sound) % block :].reshape(-1, block).std(axis=1)

    def __call__(self, trigger: Marker) -> dict[str, Any]:
        recording, condition = self._recording, trigger["condition"]
        sample, (before, after) = recording.sample_at(trigger.time), _extent(recording.sfreq)
        record = dict.fromkeys(RULES, False) | {
            "condition": condition,
            "ball": trigger["ball"],
            "seq": trigger.seq,
            "sample": -1 if sample is None else sample,
            "pursuit_s": np.nan,
            "wrong_ball": condition in INTENTIONAL and not trigger["wanted"],
            "fast_ball": trigger["fast"],
            "no_light": "unlit" in trigger.fields,
        }
        paused = any(
            start < trigger.time + EPOCH_S[1] and stop > trigger.time + EPOCH_S[0] for start, stop, _ in self._pauses
        )
        if sample is None or paused or not recording.unbroken(sample - before, sample + after):
            return record | {"gap": True}
        pursuit_s, (shortest, longest) = trigger.time - self._onset(trigger, sample), self._settings.pursuit_s
        first = sample - min(before, round(np.nan_to_num(pursuit_s, nan=shortest) * recording.sfreq))
        # Cut before filtering, or the saccade before the pursuit and the feedback after it would be smeared in.
        pursuit = zero_phase(self._sections, recording.data[self._rows, min(first, sample - 2) : sample])
        return record | {
            "pursuit_s": pursuit_s,
            "bad_channel": bool(self._bad[sample - before : sample + after].any()),
            "pursuit_duration": self.onset_source != "none" and not shortest <= pursuit_s <= longest,
            "speech": bool((self._levels(self._sound[first:sample]) > self._loud).any()),
            "amplitude": bool(np.ptp(pursuit, axis=1).max() > 1e-6 * self._settings.max_range_uv),
        }

    def _onset(self, trigger: Marker, sample: int) -> float:
        recording = self._recording
        if self._eog:
            return self._eog.before(sample, self._rule.window_s / 2)
        if not (recording.gaze and recording.scene):
            return np.nan
        radius_px, latency_s = 1.25 * self._rule.radius_on(recording.rig.screen), recording.rig.gaze.latency_s
        return onset_from_gaze(recording.gaze, recording.scene, trigger["ball"], trigger.time, radius_px, latency_s)
