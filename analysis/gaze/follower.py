"""Running the continuous decoder: its spatial filters, and then a Kalman filter that parts gaze from drift.

Two facts part them: gaze stays on the screen while drift does not, and at some moments the target of the eyes is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import signal

from analysis.signals import CausalFilter

_BAND_EDGES_S = (0.15, 1.5, 4.0)  # The time constants of the low-passes that separate the four bands.

# The Kalman filter. For each axis, its state is gaze (from the centre), drift, and the slope of the drift.
_GAZE, _DRIFT = 0, 1
_VERTICAL = -1
_GAZE_PLUS_DRIFT = np.array([1.0, 1, 0])
_GAZE_ALONE = np.array([1.0, 0, 0])
_GAZE_MEMORY_S = 1.0  # The time constant with which gaze is expected to return to the centre.
_SLOPE_MEMORY_S = 150.0  # The time constant with which the slope of the drift is expected to fade.
_UNKNOWN_DRIFT_MM2 = 1e8  # The variance of the drift at the start, when nothing is known about it.
_ANCHOR_SD_MM = 12.0  # How far the eyes are expected to be from a known target.
_MAX_GAZE_SDS = 2  # The output is limited to this many standard deviations of the calibration's gaze.
# A blink looks like gaze above the screen: higher than so many standard deviations of gaze, plus so many of noise.
_BLINK_GAZE_SDS = 2.2
_BLINK_NOISE_SDS = 3
_SACCADE_FRAMES = 4  # A saccade and its settling last this long.
_BOUND_PULL = 0.3  # In each frame, this share of gaze beyond the bounds is moved into the drift.
_LONGEST_BLINK_S = 0.6
_BLINK_LOOKBACK_FRAMES = 3  # During a blink, the output from this many frames before its detection is repeated.


@dataclass
class Continuous:
    """The fitted parameters of the decoder. Saved models store them under these names."""

    filters: np.ndarray
    """The spatial filters as (bands, axes, channels) in mm per µV, from the fastest band to the slowest."""
    centre: np.ndarray
    """The mean of x and y during the calibration, in mm."""
    spread: np.ndarray
    """Their standard deviations, in mm."""
    noise: np.ndarray
    """For x and y, the SD of the fast noise in mm, of the drift's random walk in mm/√s, and of its slope in mm/s."""
    rate: np.ndarray
    """The number of frames per second."""
    highpass_hz: np.ndarray = field(default_factory=lambda: np.array(0.0))
    """The amplifier's high-pass, which is undone. It is 0 for a DC amplifier."""
    saccade_mm: np.ndarray = field(default_factory=lambda: np.array(np.inf))
    """For each axis, the change from one frame to the next that only a saccade makes."""
    fixation_weight: np.ndarray = field(default_factory=lambda: np.array(1.0))
    """The share of a change between saccades that counts. Under 1, it takes drift out, but smooth pursuit too."""
    bounds: np.ndarray = field(default_factory=lambda: np.array([[-np.inf], [np.inf]]))
    """The least and the greatest gaze as (2, axes), counted from the centre. Beyond them, the drift was misjudged."""

    @property
    def spatial_filters(self) -> np.ndarray:
        """The filters of the second band, which reports show, as (2, channels)."""
        return self.filters[1]


class Integrator:
    """Undoes a first-order high-pass in one unbroken stream of frames, by adding back the sum of their past.

    Behind a high-pass each channel averages to its resting level, so the mean so far stands in for that level.
    What this gets wrong is a slow drift, which the Kalman filter takes up.
    """

    def __init__(self, highpass_hz: float, rate: float) -> None:
        self._gain = 2 * np.pi * highpass_hz / rate
        self._count = 0
        self._total: np.ndarray | float = 0.0
        self._area: np.ndarray | float = 0.0

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        if not self._gain:
            return frames
        totals = self._total + frames.cumsum(axis=0)
        counts = self._count + np.arange(1, len(frames) + 1)
        areas = self._area + (frames - totals / counts[:, None]).cumsum(axis=0)
        self._count += len(frames)
        self._total = totals[-1]
        self._area = areas[-1]
        return frames + self._gain * areas


class Measurer:
    """Turns one unbroken stream of frames into gaze plus drift, as (frames, axes) in mm."""

    def __init__(self, model: Continuous) -> None:
        self._filters = model.filters
        self._integrator = Integrator(float(model.highpass_hz), float(model.rate))
        poles = np.exp(-(1 / float(model.rate)) / np.array(_BAND_EDGES_S))
        self._low_passes = [CausalFilter(signal.tf2sos([1 - pole, 0], [1, -pole])) for pole in poles]
        self._first_frame: np.ndarray | None = None

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """Each frequency band is taken from its own spatial filter."""
        frames = self._integrator(frames)
        if self._first_frame is None:
            self._first_frame = frames[0]
        bands = np.einsum("bac,fc->baf", self._filters, frames - self._first_frame)
        # All filters pass gaze unchanged, so two outputs differ only by noise. Smoothing the difference delays no gaze.
        corrections = [
            low_pass(slower - faster)
            for low_pass, (faster, slower) in zip(self._low_passes, pairwise(bands), strict=True)
        ]
        return (bands[0] + sum(corrections)).T


class DriftFilter:
    """A Kalman filter for each axis. It runs several variants of one model side by side, so that tuning is quick.

    The variants differ only in their noise, fixation weight and bounds. The state is (variants, axes, 3).
    """

    def __init__(self, variants: Sequence[Continuous]) -> None:
        model = variants[0]
        frame_s = 1 / float(model.rate)
        self._centre = model.centre
        self._limit = _MAX_GAZE_SDS * model.spread
        self._saccade_mm = model.saccade_mm
        self._ignored = np.array([[1 - float(each.fixation_weight)] for each in variants])
        self._bounds = np.stack([np.broadcast_to(each.bounds, (2, len(model.centre))) for each in variants], axis=1)

        gaze_decay = np.exp(-frame_s / _GAZE_MEMORY_S)
        slope_decay = np.exp(-frame_s / _SLOPE_MEMORY_S)
        fast_sd, walk_sd, slope_sd = np.stack([each.noise for each in variants]).transpose(2, 0, 1)
        self._transition = np.array([[gaze_decay, 0, 0], [0, 1, frame_s], [0, 0, slope_decay]])
        self._process_noise = _diagonal_matrices(
            model.spread**2 * (1 - gaze_decay**2), walk_sd**2 * frame_s, slope_sd**2 * (1 - slope_decay**2)
        )
        self._measurement_variance = fast_sd**2
        self._state = np.zeros((*fast_sd.shape, 3))
        self._covariance = _diagonal_matrices(model.spread**2, np.array(_UNKNOWN_DRIFT_MM2), slope_sd**2)

        self._last_measured = np.zeros(len(model.centre))
        self._frames_since_saccade = _SACCADE_FRAMES
        self._ignored_total = np.zeros(fast_sd.shape)

        self._blink_height = _BLINK_GAZE_SDS * model.spread[_VERTICAL] + _BLINK_NOISE_SDS * fast_sd[:, _VERTICAL]
        if len(model.centre) == 1:  # A single axis need not be the vertical one.
            self._blink_height += np.inf
        self._max_blink_frames = round(_LONGEST_BLINK_S / frame_s)
        self._blink_frames = np.zeros(len(variants), int)
        self._recent_gaze = np.broadcast_to(model.centre, (_BLINK_LOOKBACK_FRAMES, *fast_sd.shape))

    def step(self, measured: np.ndarray, target: np.ndarray | None = None) -> np.ndarray:
        """Advance by one frame, and return gaze as (variants, axes) in mm. `target` is a known place of the eyes."""
        measured = self._without_fixation_drift(measured)
        self._state = self._state @ self._transition.T
        self._covariance = self._transition @ self._covariance @ self._transition.T + self._process_noise

        height = measured[:, _VERTICAL] - self._state[:, _VERTICAL, _DRIFT]
        self._blink_frames = (self._blink_frames + 1) * (height > self._blink_height)
        sees = ((self._blink_frames == 0) | (self._blink_frames > self._max_blink_frames))[:, None]

        self._update(_GAZE_PLUS_DRIFT, measured, self._measurement_variance, sees)
        inside = self._state[..., _GAZE].clip(*self._bounds)
        pull = _BOUND_PULL * sees * (self._state[..., _GAZE] - inside)
        self._state[..., _GAZE] -= pull
        self._state[..., _DRIFT] += pull
        gaze = self._centre + inside.clip(-self._limit, self._limit)
        held = self._recent_gaze[0]
        self._recent_gaze = np.where(sees, np.concatenate([self._recent_gaze[1:], gaze[None]]), self._recent_gaze)
        # A target is used only after the output is fixed, so that it never improves the output of its own frame.
        if target is not None and np.isfinite(target[0]):
            self._update(_GAZE_ALONE, target - self._centre, _ANCHOR_SD_MM**2, sees)
        return np.where(sees, gaze, held)

    def _without_fixation_drift(self, measured: np.ndarray) -> np.ndarray:
        """Between saccades the eyes mostly rest, so a part of whatever changes then is left out."""
        change = measured - self._last_measured
        self._last_measured = measured
        is_saccade = ((change / self._saccade_mm) ** 2).sum() > 1
        self._frames_since_saccade = 0 if is_saccade else self._frames_since_saccade + 1
        if self._frames_since_saccade >= _SACCADE_FRAMES:
            self._ignored_total = self._ignored_total + self._ignored * change
        return measured - self._ignored_total

    def _update(
        self, observation: np.ndarray, measured: np.ndarray, variance: np.ndarray | float, applies: np.ndarray
    ) -> None:
        """Do the Kalman update for a measurement of `state @ observation`, in the variants to which it `applies`."""
        cross_covariance = self._covariance @ observation
        gain = cross_covariance * (applies / (cross_covariance @ observation + variance))[..., None]
        innovation = measured - self._state @ observation
        self._state = self._state + gain * innovation[..., None]
        self._covariance = self._covariance - gain[..., None] * cross_covariance[..., None, :]


def _diagonal_matrices(*variances: np.ndarray) -> np.ndarray:
    """Turn the three states' variances into covariance matrices of shape (variants, axes, 3, 3)."""
    return np.stack(np.broadcast_arrays(*variances), axis=-1)[..., None] * np.eye(3)


class Follower:
    """Runs a `Continuous` model on one unbroken stream of frames, using the past alone."""

    def __init__(self, model: Continuous) -> None:
        self._n_axes = len(model.centre)
        self._measure = Measurer(model)
        self._filter = DriftFilter([model])

    def __call__(self, frames: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """Decode the next frames, given as (frames, channels) in µV, to gaze as (frames, axes) in mm.

        `targets` has the shape of the result. It says where the eyes are known to be, and is NaN elsewhere.
        """
        if not len(frames):
            return np.zeros((0, self._n_axes))
        if targets is None:
            targets = np.full((len(frames), self._n_axes), np.nan)
        pairs = zip(self._measure(frames), targets, strict=True)
        return np.array([self._filter.step(measured, target)[0] for measured, target in pairs])
