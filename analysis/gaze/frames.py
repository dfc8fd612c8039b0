"""The frames that the continuous decoder works on: means of the signals over 40 ms."""

import numpy as np

from analysis.signals import CausalFilter, notch

RATE_HZ = 25.0
"""The number of frames per second, as nearly as the sampling rate allows."""


class Frames:
    """Turns samples into frames, after removing one-sample glitches and mains hum.

    The frames are the same however the samples are divided into chunks.
    """

    def __init__(self, sfreq: float, mains_hz: float) -> None:
        self.hop = max(1, round(sfreq / RATE_HZ))
        """The number of samples in a frame."""
        self.delay_s = (self.hop + 1) / 2 / sfreq
        """The time from the middle of a frame to its last sample, including the median filter's delay."""
        sections = notch(sfreq, mains_hz)
        self._notch = CausalFilter(sections) if len(sections) else None
        self._last_two: np.ndarray | None = None
        self._left_over: np.ndarray | None = None

    def __call__(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the next chunk, as (channels, samples) in volts.

        Return the frames it completes, as (frames, channels) in µV, and the index in `data` of each one's last sample.
        """
        n_channels = len(data)
        if not data.shape[1]:
            return np.zeros((0, n_channels)), np.zeros(0, int)
        if self._last_two is None or self._left_over is None:
            self._last_two = np.repeat(data[:, :1], 2, axis=1).astype(float)
            self._left_over = np.zeros((n_channels, 0))
        padded = np.hstack([self._last_two, data])
        cleaned = _median_of_three(padded)
        if self._notch:
            cleaned = self._notch(cleaned)
        samples = np.hstack([self._left_over, cleaned])
        n_frames = samples.shape[1] // self.hop
        n_used = n_frames * self.hop
        ends = self.hop * np.arange(1, n_frames + 1) - 1 - self._left_over.shape[1]
        self._last_two = padded[:, -2:]
        self._left_over = samples[:, n_used:]
        means = samples[:, :n_used].reshape(n_channels, n_frames, self.hop).mean(axis=2)
        return 1e6 * means.T, ends


def _median_of_three(data: np.ndarray) -> np.ndarray:
    """Return the running median of three samples, which is two samples shorter than `data`."""
    first, second, third = data[:, :-2], data[:, 1:-1], data[:, 2:]
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
