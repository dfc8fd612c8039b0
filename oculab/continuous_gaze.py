"""The continuous gaze decoder, for any `mne.io.Raw` in part of which gaze is known."""

import logging
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from analysis.gaze.memory_ridge import mean_distance
from analysis.gaze.of_raw import ScaledDecoder, filter_warnings, is_gaze_itself, without_reactions
from analysis.reading.in_memory import good_spans, require_raw, unbroken_spans, unit_warnings
from analysis.reading.recording import SAME_RATE_TOLERANCE
from oculab.estimators import InputError
from protocols.errors import listing
from protocols.rig.channels import find_channel

_GUESSING_SHARE = 0.8
_MOST_SIZE_RATIO = 30.0


class ContinuousGaze(BaseEstimator):
    """Follows gaze from EOG or EEG, sample by sample and from the past alone.

    Args:
        channels: The channels to use. By default they are all EEG and EOG channels that are not marked bad.

    Attributes:
        highpass_hz_: The amplifier's high-pass, as the calibration found it, or 0 for none. It is undone.
        ch_names_: The channels that are used.
        error_share_: Its mean error on the calibration itself, as a share of that of the mean position.
        warnings_: What was wrong in the last call of `fit` or `predict`. It is logged too.
    """

    def __init__(self, channels: Sequence[str] | None = None) -> None:
        self.channels = channels

    def fit(self, raw: Any, gaze: Any) -> Self:
        """Calibrate on a recording with 20 s of a tracker's gaze or 45 s of targets. A minute or two is better.

        Args:
            raw: An `mne.io.Raw` in volts. Do not filter it: a high-pass takes away what tells where the eyes rest.
            gaze: A tracker's gaze or the target's place, as (samples, 1 or 2) in any unit, with NaN where it is
                unknown. Of two axes the second is the vertical one.

        Returns:
            This decoder.
        """
        require_raw(raw)
        labels = _checked_gaze(gaze, raw.n_times)
        names = self._chosen_channels(raw)
        copies = [name for name in names if is_gaze_itself(raw.get_data([name])[0], labels)]
        names = [name for name in names if name not in copies]
        if not names:
            raise InputError(f"{listing(copies)} is gaze itself. Name EOG or EEG channels to decode it from.")
        data = raw.get_data(names)
        spans, _ = good_spans(raw, names)
        self.decoder_ = ScaledDecoder.fit(data, labels, raw.info["sfreq"], spans, raw.info["line_freq"])
        self.ch_names_ = names
        self.highpass_hz_ = float(self.decoder_.model.highpass_hz)
        self.step_sizes_ = _step_sizes(data)

        true = without_reactions(labels, raw.info["sfreq"])
        error = mean_distance(self.decoder_.predict(data, spans), true)
        self.error_share_ = error / mean_distance(np.nanmean(true, axis=0), true)
        problems = [f"{name} is gaze itself, so it is not decoded from." for name in copies] + unit_warnings(data)
        if self.error_share_ > _GUESSING_SHARE:
            problems.append(
                f"Even on the calibration, the error is {self.error_share_:.0%} of that of guessing. Check the "
                "channels, and that gaze is on the Raw's own samples."
            )
        self._warn(raw, names, problems)
        return self

    def predict(self, raw: Any) -> np.ndarray:
        """Decode a recording with the same channels and sampling rate. The decoder starts afresh after each break.

        Args:
            raw: An `mne.io.Raw` in volts, which is filtered no more than the calibration was.

        Returns:
            Gaze as (samples, 1 or 2) in the calibration's unit. It is NaN only where the signals are.
        """
        require_raw(raw)
        if not hasattr(self, "decoder_"):
            raise InputError("This ContinuousGaze is not calibrated yet. Call fit(raw, gaze) first.")
        sfreq = self.decoder_.sfreq
        if abs(raw.info["sfreq"] / sfreq - 1) > SAME_RATE_TOLERANCE:
            raise InputError(
                f"The calibration had {sfreq:g} Hz, and this Raw has {raw.info['sfreq']:g} Hz. "
                f"Use raw.resample({sfreq:g})."
            )
        names = _as_named_in(raw, self.ch_names_)
        data = raw.get_data(names)
        ratios = _step_sizes(data) / self.step_sizes_
        problems = [
            f"{name} is {ratio:.2g} times as large as in the calibration. Check its unit and its electrode."
            for name, ratio in zip(names, ratios, strict=True)
            if not 1 / _MOST_SIZE_RATIO < ratio < _MOST_SIZE_RATIO
        ]
        self._warn(raw, names, problems)
        return self.decoder_.predict(data, unbroken_spans(raw, names))

    def _warn(self, raw: Any, names: list[str], problems: list[str]) -> None:
        bads = [f"{name} is marked bad, and was used as it is." for name in names if name in raw.info["bads"]]
        self.warnings_ = problems + bads + filter_warnings(raw.info["highpass"])
        for text in self.warnings_:
            logging.getLogger("oculab").warning(text)

    def _chosen_channels(self, raw: Any) -> list[str]:
        if self.channels:
            given = self.channels.split(",") if isinstance(self.channels, str) else self.channels
            return _as_named_in(raw, [name.strip() for name in given])
        kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        names = [name for name, kind in kinds.items() if kind in ("eeg", "eog") and name not in raw.info["bads"]]
        if not names:
            raise InputError(
                f"None of {listing(raw.ch_names)} is a good EEG or EOG channel. "
                "Name those to use, as in ContinuousGaze(channels=[...])."
            )
        return names


def _step_sizes(data: np.ndarray) -> np.ndarray:
    """Each channel's usual change from one sample to the next. It is never quite 0, so that it can be divided by."""
    return np.array([np.percentile(np.nan_to_num(np.abs(np.diff(channel, prepend=0))), 90) for channel in data]) + 1e-30


def _as_named_in(raw: Any, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(raw.ch_names[find_channel(name, raw.ch_names)] for name in names))


def _checked_gaze(gaze: Any, n_samples: int) -> np.ndarray:
    try:
        labels = np.array(gaze, float)
    except (TypeError, ValueError):
        raise InputError("gaze must be numbers, such as raw.get_data(['x', 'y']).T.") from None
    if labels.ndim == 1:
        labels = labels[:, None]
    if labels.shape not in ((n_samples, 1), (n_samples, 2)):
        advice = "Transpose it with .T." if labels.shape[-1:] == (n_samples,) else "Fill in NaN where it is unknown."
        raise InputError(
            f"gaze needs a row for each of the Raw's {n_samples} samples and one or two columns, and has the shape "
            f"{labels.shape}. {advice}"
        )
    return labels
