"""The continuous decoder on any signals with known gaze, in any unit and on one axis or two."""

from dataclasses import dataclass

import numpy as np

from analysis.gaze.continuous import MIN_CALIBRATION_S, Segment, fit_continuous
from analysis.gaze.follower import Continuous, Follower
from analysis.gaze.frames import RATE_HZ, Frames
from analysis.signals import Spans, correlation
from protocols.errors import OculabError

_SPREAD_MM = 70.0  # The decoder's constants are made for gaze of about this SD.
_CHUNK_SAMPLES = 8192
_MOST_HIGHPASS_HZ = 0.35
_COPY_CORRELATION = 0.999999
_MOST_MOVING_SHARE = 0.25  # Gaze that changes in no more of the frames than this is a target's, and not a tracker's.
_REACTION_S = 0.4  # The eyes are on a target from this long after its jump.


@dataclass(frozen=True)
class ScaledDecoder:
    """A continuous model, with the factor from the user's unit of gaze to the model's."""

    model: Continuous
    scale: float
    sfreq: float
    mains_hz: float

    @classmethod
    def fit(
        cls, data: np.ndarray, gaze: np.ndarray, sfreq: float, spans: Spans, mains_hz: float | None = None
    ) -> "ScaledDecoder":
        """`data` is (channels, samples) in volts, and `gaze` is (samples, axes) with NaN where it is unknown.

        Only the `spans` are used. Without `mains_hz`, hum at 60 Hz is notched: a frame's mean cancels that at 50 Hz.
        """
        mains_hz = mains_hz or 60.0
        gaze = np.where(np.isfinite(gaze).all(axis=1, keepdims=True), gaze, np.nan)
        gaze = without_reactions(gaze, sfreq)
        known = np.vstack([gaze[start:stop] for start, stop in spans] or [gaze[:0]])
        known = known[np.isfinite(known[:, 0])]
        spread = float(known.std(axis=0).mean()) if len(known) else 0.0
        model = None
        if spread:
            labels = gaze * _SPREAD_MM / spread
            rate = sfreq / Frames(sfreq, mains_hz).hop
            segments = [_segment(data[:, start:stop], labels[start:stop], sfreq, mains_hz) for start, stop in spans]
            segments = [(frames, own) for frames, own in segments if np.isfinite(own[:, 0]).sum() > rate]
            model = fit_continuous(segments, rate) if segments else None
        if model is None:
            raise OculabError(
                f"The calibration needs about {MIN_CALIBRATION_S:g} s in which gaze is known and moves along each of "
                f"its axes, and gaze is known for {len(known) / sfreq:.0f} s. It counts as unknown for {_REACTION_S} s "
                "after a target jumps. Give a longer calibration, or only the axis that moves."
            )
        return cls(model, _SPREAD_MM / spread, sfreq, mains_hz)

    def predict(self, data: np.ndarray, spans: Spans) -> np.ndarray:
        """Gaze as (samples, axes). Each sample has the newest frame's, and samples outside the spans have NaN."""
        result = np.full((data.shape[1], len(self.model.centre)), np.nan)
        for start, stop in spans:
            frames, ends = _frames(data[:, start:stop], self.sfreq, self.mains_hz)
            decoded = np.vstack([self.model.centre, Follower(self.model)(frames)])
            result[start:stop] = decoded[ends.searchsorted(np.arange(stop - start), "right")]
        return result / self.scale


def filter_warnings(stated_highpass_hz: float) -> list[str]:
    """A high-pass this strong is a program's and not an amplifier's. It is steep, and cannot be undone."""
    if stated_highpass_hz <= _MOST_HIGHPASS_HZ:
        return []
    return [
        f"The signals were high-passed at {stated_highpass_hz:g} Hz, which hides where the eyes rest. "
        "Give the unfiltered recording."
    ]


def is_gaze_itself(channel: np.ndarray, gaze: np.ndarray) -> bool:
    """Whether a channel is a copy of an axis of gaze (samples, axes), as in a file that calls every channel EEG."""
    known = np.isfinite(channel) & np.isfinite(gaze).all(axis=1)
    return bool(known.any() and np.abs(correlation(channel[known], gaze[known].T)).max() > _COPY_CORRELATION)


def _frames(data: np.ndarray, sfreq: float, mains_hz: float) -> tuple[np.ndarray, np.ndarray]:
    framer = Frames(sfreq, mains_hz)
    frames = []
    ends = []
    for first in range(0, data.shape[1], _CHUNK_SAMPLES):
        chunk_frames, chunk_ends = framer(data[:, first : first + _CHUNK_SAMPLES])
        frames.append(chunk_frames)
        ends.append(first + chunk_ends)
    return np.vstack(frames), np.concatenate(ends)


def _segment(data: np.ndarray, gaze: np.ndarray, sfreq: float, mains_hz: float) -> Segment:
    frames, ends = _frames(data, sfreq, mains_hz)
    return frames, gaze[ends - Frames(sfreq, mains_hz).hop // 2]


def without_reactions(gaze: np.ndarray, sfreq: float) -> np.ndarray:
    """If `gaze` is a target that jumps, and not a tracker's samples, make it unknown for a moment after each jump."""
    lag = max(1, round(sfreq / RATE_HZ))
    frame_steps = np.abs(np.diff(gaze[::lag], axis=0)).sum(axis=1)
    frame_steps = frame_steps[np.isfinite(frame_steps)]
    if not len(frame_steps) or np.mean(frame_steps > 0) > _MOST_MOVING_SHARE:
        return gaze
    result = gaze.copy()
    for jump in np.flatnonzero(np.abs(np.diff(gaze, axis=0)).sum(axis=1) > 0) + 1:
        result[jump : jump + round(_REACTION_S * sfreq)] = np.nan
    return result
