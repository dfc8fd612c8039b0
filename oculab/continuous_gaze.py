"""The continuous gaze decoder, for any `mne.io.Raw` in part of which gaze is known."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from analysis.gaze.of_raw import ScaledDecoder
from analysis.reading.in_memory import good_spans, require_raw, unbroken_spans
from oculab.estimators import InputError
from protocols.errors import listing
from protocols.rig.channels import find_channel

_SAME_RATE_TOLERANCE = 0.002


class ContinuousGaze(BaseEstimator):
    """Follows gaze from EOG or EEG, sample by sample and from the past alone.

    Args:
        channels: The channels to use. By default they are all EEG and EOG channels that are not marked bad.

    Attributes:
        highpass_hz_: The amplifier's high-pass, as the calibration found it, or 0 for none. It is undone.
        ch_names_: The channels that are used.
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
        spans, _ = good_spans(raw, names)
        self.decoder_ = ScaledDecoder.fit(raw.get_data(names), labels, raw.info["sfreq"], spans, raw.info["line_freq"])
        self.ch_names_ = names
        self.highpass_hz_ = float(self.decoder_.model.highpass_hz)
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
        if abs(raw.info["sfreq"] / sfreq - 1) > _SAME_RATE_TOLERANCE:
            raise InputError(
                f"The calibration had {sfreq:g} Hz, and this Raw has {raw.info['sfreq']:g} Hz. "
                f"Use raw.resample({sfreq:g})."
            )
        names = _as_named_in(raw, self.ch_names_)
        return self.decoder_.predict(raw.get_data(names), unbroken_spans(raw, names))

    def _chosen_channels(self, raw: Any) -> list[str]:
        if self.channels:
            return _as_named_in(raw, [self.channels] if isinstance(self.channels, str) else self.channels)
        kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        names = [name for name, kind in kinds.items() if kind in ("eeg", "eog") and name not in raw.info["bads"]]
        if not names:
            raise InputError(
                f"None of {listing(raw.ch_names)} is a good EEG or EOG channel. "
                "Name those to use, as in ContinuousGaze(channels=[...])."
            )
        return names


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
