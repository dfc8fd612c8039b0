"""Small signal tools that several analyses share."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import signal


def robust_sd(values: np.ndarray) -> np.ndarray:
    """Along the last axis, from the median absolute deviation."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=-1, keepdims=True)), axis=-1)


def stretches(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def butterworth(sfreq: float, low_hz: float | None, high_hz: float | None, order: int = 4) -> np.ndarray:
    """Second-order sections. A low-pass above what the rate can hold is moved down to it."""
    sections = []
    if low_hz:
        sections.append(signal.butter(min(order, 2), low_hz, "highpass", fs=sfreq, output="sos"))
    if high_hz:
        sections.append(signal.butter(order, min(high_hz, 0.45 * sfreq), fs=sfreq, output="sos"))
    return np.vstack(sections)


def notch(sfreq: float, mains_hz: float) -> np.ndarray:
    hums = [hertz for hertz in (mains_hz, 2 * mains_hz) if hertz < 0.49 * sfreq]
    return np.vstack([np.zeros((0, 6)), *(signal.tf2sos(*signal.iirnotch(hertz, 20, sfreq)) for hertz in hums)])


def zero_phase(
    sections: np.ndarray, data: np.ndarray, edges: Sequence[int] = (), pad: int = 200, padding: str = "even"
) -> np.ndarray:
    """Each stretch between `edges` on its own, so that the step at a gap does not ring into its neighbours."""
    result = np.empty(data.shape)
    for start, stop in pairwise(edges or (0, data.shape[-1])):
        piece = data[..., start:stop]
        result[..., start:stop] = signal.sosfiltfilt(
            sections, piece, padtype=padding, padlen=min(pad, stop - start - 1)
        )
    return result


class CausalFilter:
    """Carries its state from chunk to chunk, and starts as if the first sample had always been there."""

    def __init__(self, sections: np.ndarray) -> None:
        self._sections, self._steady = sections, signal.sosfilt_zi(sections)[:, None, :]
        self._state: np.ndarray | None = None

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """(channels, samples)."""
        if not data.shape[1]:
            return data
        if self._state is None:
            self._state = self._steady * data[None, :, :1]
        result, self._state = signal.sosfilt(self._sections, data, zi=self._state)
        return result


def bin_means(n_samples: int, n_bins: int) -> np.ndarray:
    """A (samples, bins) matrix that averages equal stretches of time."""
    members = np.eye(n_bins)[np.arange(n_samples) * n_bins // n_samples]
    return members / members.sum(axis=0)


def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Pearson's r along the last axis; 0 where either is constant."""
    a, b = a - a.mean(axis=-1, keepdims=True), b - b.mean(axis=-1, keepdims=True)
    return (a * b).sum(axis=-1) / (np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1) + 1e-300)


class History:
    """The latest samples of a stream. Appending copies only the new ones, but for a move now and then."""

    def __init__(self, channels: int, kept: int) -> None:
        self._data, self._times = np.zeros((channels, 2 * kept)), np.zeros(2 * kept)
        self._kept, self._end = kept, 0

    @property
    def data(self) -> np.ndarray:
        """(channels, samples): the last chunk, and at least `kept` samples before it."""
        return self._data[:, : self._end]

    @property
    def times(self) -> np.ndarray:
        return self._times[: self._end]

    def append(self, data: np.ndarray, times: np.ndarray) -> None:
        if self._end + len(times) > len(self._times):
            data, times = np.hstack([self.data[:, -self._kept :], data]), np.r_[self.times[-self._kept :], times]
            if len(times) > len(self._times):
                self._data, self._times = np.zeros((len(data), len(times))), np.zeros(len(times))
            self._end = 0
        span = slice(self._end, self._end + len(times))
        self._data[:, span], self._times[span], self._end = data, times, span.stop
