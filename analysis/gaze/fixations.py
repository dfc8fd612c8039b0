"""When the eyes came to rest after a dot's jump: by the tracker, or without one by the saccade in the EEG."""

import numpy as np

from analysis.reading.track import Track

_RADIUS_DEG = 1.5
_STEADY_SHARE = 0.7
_SACCADE_RANGE_S = (0.1, 0.5)
_LANDING_S = 0.03


def fixation_by_tracker(
    gaze: Track, shown: float, window_s: float, px_per_deg: float
) -> tuple[float, np.ndarray] | None:
    """Its start and mean position. None if gaze was not steady for most of the window."""
    settled = gaze.between(shown + 0.6, shown + 1.4).values
    settled = settled[np.isfinite(settled[:, 0])]
    if len(settled) < 5:
        return None
    place, radius = np.median(settled, axis=0), _RADIUS_DEG * px_per_deg
    early = gaze.between(shown, shown + 0.8)
    near = np.hypot(*(early.values - place).T) < radius
    (arrived,) = np.nonzero(near[:-2] & near[1:-1] & near[2:])
    if not len(arrived):
        return None
    start = float(early.times[arrived[0]])
    during = gaze.between(start, start + window_s).values
    steady = np.hypot(*(during - place).T) < radius
    return (start, during[steady].mean(axis=0)) if steady.mean() >= _STEADY_SHARE else None


def fixation_by_eeg(eeg: np.ndarray, shown: int, sfreq: float) -> int:
    """The sample just after the largest change of the whole field that a saccade's latency allows."""
    first, last = (shown + round(limit * sfreq) for limit in _SACCADE_RANGE_S)
    lag, piece = max(1, round(0.04 * sfreq)), eeg[:, first:last]
    if piece.shape[1] <= lag:
        return last
    return (
        first
        + int(np.linalg.norm(piece[:, lag:] - piece[:, :-lag], axis=0).argmax())
        + lag // 2
        + round(_LANDING_S * sfreq)
    )
