"""The continuous decoder on any signals with known gaze, in any unit and on one axis or two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.gaze.continuous import MIN_CALIBRATION_S, Segment, fit_continuous
from analysis.gaze.follower import Continuous, Follower
from analysis.gaze.frames import Frames
from protocols.errors import OculabError

Spans = Sequence[tuple[int, int]]

_SPREAD_MM = 70.0  # The decoder's constants are made for gaze of about this SD.
_CHUNK_SAMPLES = 8192
# A target that jumps and stays is a stimulus, which the eyes follow after a reaction time. The longest is this.
_MOST_MOVING_SHARE = 0.25
_REACTION_S = 0.4


@dataclass(frozen=True)
class ScaledDecoder:
    """A continuous model, with the factor from the user's unit of gaze to the model's."""

    model: Continuous
    scale: float
    sfreq: float
    mains_hz: float

    @classmethod
    def fit(cls, data: np.ndarray, gaze: np.ndarray, sfreq: float, mains_hz: float, spans: Spans) -> "ScaledDecoder":
        """`data` is (channels, samples) in volts, and `gaze` is (samples, axes) with NaN where it is unknown."""
        gaze = np.where(np.isfinite(gaze).all(axis=1, keepdims=True), gaze, np.nan)
        known = gaze[np.isfinite(gaze[:, 0])]
        spread = float(known.std(axis=0).mean()) if len(known) else 0.0
        model = None
        if spread:
            segments = [_segment(data[:, a:b], gaze[a:b] * _SPREAD_MM / spread, sfreq, mains_hz) for a, b in spans]
            segments = [(frames, own) for frames, own in segments if np.isfinite(own[:, 0]).sum() > 25]
            model = fit_continuous(segments, sfreq / Frames(sfreq, mains_hz).hop) if segments else None
        if model is None:
            raise OculabError(
                f"The calibration needs about {MIN_CALIBRATION_S:g} s in which gaze is known and moves along each of its "
                f"axes. Gaze is known for {len(known) / sfreq:.0f} s here. Give more data, or only the axis that moves."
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
    framer = Frames(sfreq, mains_hz)
    labels = gaze[ends - framer.hop // 2]
    return frames, _without_reactions(labels, sfreq / framer.hop)


def _without_reactions(labels: np.ndarray, rate: float) -> np.ndarray:
    """If the labels are targets and not a tracker's samples, gaze is unknown for a moment after each jump."""
    steps = np.abs(np.diff(labels, axis=0)).sum(axis=1)
    known = np.isfinite(steps)
    if not known.any() or np.mean(steps[known] > 0) > _MOST_MOVING_SHARE:
        return labels
    labels = labels.copy()
    for jump in np.flatnonzero(steps > 0) + 1:
        labels[jump : jump + round(_REACTION_S * rate)] = np.nan
    return labels
