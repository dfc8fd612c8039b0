"""Filters, statistics and a buffer for signals, which several analyses share."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import signal

Spans = Sequence[tuple[int, int]]
"""The start and stop of each span, in samples."""

SD_PER_MAD = 1.4826  # The standard deviation of a normal distribution, in median absolute deviations.
_MAX_HIGH_PASS_ORDER = 2
# These two are shares of the sampling rate, and stay below the Nyquist frequency at 0.5.
_MAX_LOW_PASS_SHARE = 0.45
_MAX_NOTCH_SHARE = 0.49
_NOTCH_QUALITY = 20  # The notch's frequency divided by its width.


def robust_sd(values: np.ndarray) -> np.ndarray:
    """Estimate the standard deviation along the last axis from the median absolute deviation."""
    median = np.median(values, axis=-1, keepdims=True)
    return SD_PER_MAD * np.median(np.abs(values - median), axis=-1)


def stretches(mask: np.ndarray) -> list[tuple[int, int]]:
    """Return (start, stop) for each run of True in a one-dimensional mask. As in a slice, `stop` is not included."""
    changes = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    starts = changes[::2].tolist()
    stops = changes[1::2].tolist()
    return list(zip(starts, stops, strict=True))


def unbroken_stretches(mask: np.ndarray, edges: Sequence[int]) -> list[tuple[int, int]]:
    """Return the `stretches` of a mask, cut at the `edges` of the unbroken segments."""
    spans = []
    for first, last in pairwise(edges):
        spans += [(first + start, first + stop) for start, stop in stretches(mask[first:last])]
    return spans


def butterworth(sfreq: float, low_hz: float | None, high_hz: float | None, order: int = 4) -> np.ndarray:
    """Design a Butterworth high-pass at `low_hz` and low-pass at `high_hz`, as second-order sections.

    Either may be None. A low-pass that is too high for the sampling rate is lowered.
    """
    sections = []
    if low_hz:
        high_pass_order = min(order, _MAX_HIGH_PASS_ORDER)
        sections.append(signal.butter(high_pass_order, low_hz, "highpass", fs=sfreq, output="sos"))
    if high_hz:
        cutoff_hz = min(high_hz, _MAX_LOW_PASS_SHARE * sfreq)
        sections.append(signal.butter(order, cutoff_hz, fs=sfreq, output="sos"))
    return np.vstack(sections)


def notch(sfreq: float, mains_hz: float) -> np.ndarray:
    """Design notches at the mains frequency and at twice that, as second-order sections.

    A notch that is too high for the sampling rate is left out, so there may be no sections at all.
    """
    sections = [np.zeros((0, 6))]
    for frequency_hz in (mains_hz, 2 * mains_hz):
        if frequency_hz < _MAX_NOTCH_SHARE * sfreq:
            numerator, denominator = signal.iirnotch(frequency_hz, _NOTCH_QUALITY, sfreq)
            sections.append(signal.tf2sos(numerator, denominator))
    return np.vstack(sections)


def zero_phase(
    sections: np.ndarray, data: np.ndarray, edges: Sequence[int] = (), pad: int = 200, padding: str = "even"
) -> np.ndarray:
    """Filter forwards and backwards along the last axis, with up to `pad` samples of padding at each end.

    Each segment between two `edges` is filtered alone, so that the step at a gap does not ring into its neighbours.
    """
    filtered = np.empty(data.shape)
    for start, stop in pairwise(edges or (0, data.shape[-1])):
        segment = data[..., start:stop]
        pad_length = min(pad, stop - start - 1)
        filtered[..., start:stop] = signal.sosfiltfilt(sections, segment, padtype=padding, padlen=pad_length)
    return filtered


class CausalFilter:
    """A forward filter that keeps its state from one chunk to the next.

    It starts as if the first sample had always been there, so an offset causes no transient.
    """

    def __init__(self, sections: np.ndarray) -> None:
        self._sections = sections
        self._steady_state = signal.sosfilt_zi(sections)[:, None, :]
        self._state: np.ndarray | None = None

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Filter the next chunk, of shape (channels, samples)."""
        if not data.shape[1]:
            return data
        if self._state is None:
            self._state = self._steady_state * data[None, :, :1]
        filtered, self._state = signal.sosfilt(self._sections, data, zi=self._state)
        return filtered


def bin_means(n_samples: int, n_bins: int) -> np.ndarray:
    """Return a (samples, bins) matrix. A signal multiplied by it gives its means in time bins of equal length."""
    bin_of_sample = np.arange(n_samples) * n_bins // n_samples
    members = np.eye(n_bins)[bin_of_sample]
    return members / members.sum(axis=0)


def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Pearson's r along the last axis. It is 0 where either signal is constant."""
    a = a - a.mean(axis=-1, keepdims=True)
    b = b - b.mean(axis=-1, keepdims=True)
    norms = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    return (a * b).sum(axis=-1) / (norms + 1e-300)


class History:
    """A buffer of a stream's latest samples.

    It has room for twice `kept` samples. Appending copies only the new samples, until the buffer is full and the last
    `kept` are moved to its start.
    """

    def __init__(self, channels: int, kept: int) -> None:
        self._data = np.zeros((channels, 2 * kept))
        self._times = np.zeros(2 * kept)
        self._kept = kept
        self._end = 0

    @property
    def data(self) -> np.ndarray:
        """The last chunk and at least `kept` samples before it, once so many have come, as (channels, samples)."""
        return self._data[:, : self._end]

    @property
    def times(self) -> np.ndarray:
        """The time of each sample in `data`."""
        return self._times[: self._end]

    def append(self, data: np.ndarray, times: np.ndarray) -> None:
        """Add a chunk of shape (channels, samples), with the time of each sample."""
        capacity = len(self._times)
        if self._end + len(times) > capacity:
            data = np.hstack([self.data[:, -self._kept :], data])
            times = np.r_[self.times[-self._kept :], times]
            if len(times) > capacity:
                self._data = np.zeros((len(data), len(times)))
                self._times = np.zeros(len(times))
            self._end = 0
        span = slice(self._end, self._end + len(times))
        self._data[:, span] = data
        self._times[span] = times
        self._end = span.stop
