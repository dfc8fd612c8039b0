"""Continuous gaze for any recording that has a tracker's gaze, or the target's place, among its channels.

The decoder is calibrated on the beginning, and tested on the rest. Gaze keeps the unit of its channels.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.eog.events import usable_spans
from analysis.gaze import memory_ridge
from analysis.gaze.of_raw import ScaledDecoder, filter_warnings, without_reactions
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import AnalysisSettings
from analysis.signals import correlation
from protocols.errors import OculabError, listing
from protocols.rig.channels import find_channel

MAIN = "continuous"
RIDGE = "ridge-with-memory"
SHIFTED = "continuous-shifted"
"""The null test: the decoder, calibrated on gaze that was shifted in time against the signals."""

_LEAST_TEST_S = 10.0
_STRETCH_S = 10.0  # The mean errors of stretches this long count as independent, for the confidence interval.
_MOST_BAD_SHARE = 0.3
_NULL_SHIFT_RANGE = (0.3, 0.7)


@dataclass(frozen=True)
class Followed:
    """The test, at about 25 rows a second. Gaze is (rows, axes)."""

    axes: list[str]
    ch_names: list[str]
    highpass_hz: float
    calibration_s: float
    times_s: np.ndarray
    true: np.ndarray
    """This is NaN where gaze is unknown or a signal is bad, and while the eyes react to a target's jump."""
    predicted: dict[str, np.ndarray]
    scores: Scores
    warnings: list[str]


def follow(recording: Recording, gaze: np.ndarray, settings: AnalysisSettings) -> Followed:
    """`gaze` is (samples, axes), with NaN where it is unknown."""
    options = settings.gaze
    sfreq = recording.sfreq
    rows, warnings = _signal_rows(recording, options.channels)
    warnings += filter_warnings(recording.highpass_hz)
    data = recording.data[rows]
    good = ~recording.bad_samples(rows)
    gaze = np.where((good & np.isfinite(gaze).all(axis=1))[:, None], gaze, np.nan)
    end = _end_of_calibration(gaze, sfreq, options.calibration_s)
    calibration = gaze.copy()
    calibration[end:] = np.nan
    shifted = _shifted(calibration, settings.seed)
    if options.shuffle_labels:
        calibration = shifted

    spans = usable_spans(recording.edges, good & (np.arange(len(good)) < end), sfreq)
    segments = list(pairwise(recording.edges))
    step = memory_ridge.step_of(sfreq)
    decoders = {
        name: ScaledDecoder.fit(data, labels, sfreq, spans, recording.rig.eeg.mains_hz)
        for name, labels in ((MAIN, calibration), (SHIFTED, shifted))
    }
    predicted = {name: decoder.predict(data, segments)[::step] for name, decoder in decoders.items()}
    predicted[RIDGE] = memory_ridge.tuned_prediction(data, without_reactions(calibration, sfreq), sfreq)
    predicted["mean"] = np.broadcast_to(np.nanmean(calibration, axis=0), predicted[MAIN].shape)

    samples = np.arange(0, len(gaze), step)
    in_test = samples >= end
    true = without_reactions(gaze, sfreq)[samples[in_test]]
    predicted = {name: predicted[name][in_test] for name in (MAIN, RIDGE, SHIFTED, "mean")}
    highpass_hz = float(decoders[MAIN].model.highpass_hz)
    scores = Scores(recording.participant, "gaze", MAIN, recording.simulated)
    for name, values in predicted.items():
        _add_errors(scores, name, values, true, sfreq / step, options.gaze_channels)
    scores.add(MAIN, "calibration", "highpass_hz", highpass_hz, 1)
    names = [recording.ch_names[row] for row in rows]
    times_s = samples[in_test] / sfreq
    return Followed(options.gaze_channels, names, highpass_hz, end / sfreq, times_s, true, predicted, scores, warnings)


def _signal_rows(recording: Recording, chosen: list[str]) -> tuple[list[int], list[str]]:
    """Choose the channels to decode from, and return them with warnings."""
    rows = [find_channel(name, recording.ch_names) for name in chosen] or recording.rows("eeg", "eog")
    rows = [row for row in dict.fromkeys(rows) if recording.ch_names[row] not in recording.zeros]
    bad = [row for row in rows if recording.bad_share(row) > _MOST_BAD_SHARE]
    if len(bad) == len(rows):
        raise OculabError(
            f"{recording.source} has no good EEG or EOG channel beside gaze. Name others with --channels; it has "
            f"{listing(recording.ch_names)}."
        )
    names = listing([recording.ch_names[row] for row in bad])
    warnings = [f"Channels left out, since they are bad for much of the time: {names}."] if bad else []
    return [row for row in rows if row not in bad], warnings


def _end_of_calibration(gaze: np.ndarray, sfreq: float, calibration_s: float | None) -> int:
    """Return the first sample of the test. By default, half of the known gaze lies before it."""
    known = np.flatnonzero(np.isfinite(gaze[:, 0]))
    if not len(known):
        raise OculabError("Gaze is never known while the signals are good. Check the channels given with --gaze.")
    end = round(calibration_s * sfreq) if calibration_s else int(known[len(known) // 2])
    test_s = (known >= end).sum() / sfreq
    if test_s < _LEAST_TEST_S:
        raise OculabError(
            f"After a calibration of {end / sfreq:.0f} s, gaze is known for {test_s:.0f} s, and a test needs "
            f"{_LEAST_TEST_S:g} s. Give a shorter --calibration-s, or a longer recording."
        )
    return end


def _shifted(calibration: np.ndarray, seed: int) -> np.ndarray:
    """Rotate the known gaze in time. It keeps its course, so drift could still be fitted to it."""
    known = np.isfinite(calibration[:, 0])
    share = np.random.default_rng(seed).uniform(*_NULL_SHIFT_RANGE)
    shifted = calibration.copy()
    shifted[known] = np.roll(calibration[known], round(share * known.sum()), axis=0)
    return shifted


def _add_errors(
    scores: Scores, method: str, predicted: np.ndarray, true: np.ndarray, rate: float, axes: list[str]
) -> None:
    known = np.isfinite(true[:, 0])
    distances = np.linalg.norm(predicted[known] - true[known], axis=1)
    n_stretches = max(1, round(len(distances) / rate / _STRETCH_S))
    interval = mean_interval([part.mean() for part in np.array_split(distances, n_stretches)])
    scores.add(method, "all", "mean_distance", distances.mean(), len(distances), interval)
    if method != "mean":
        for axis, r in zip(axes, correlation(predicted[known].T, true[known].T), strict=True):
            scores.add(method, axis, "r", r, len(distances))
