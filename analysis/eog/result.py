"""Compute everything that the forehead analysis finds in a recording. Nothing is written to disk here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.eog.band import Band, read_band, reference_eog
from analysis.eog.degrees import degrees_per_volt, in_degrees
from analysis.eog.events import EyeEvents, usable_spans
from analysis.eog.filters import calibrated_weights
from analysis.eog.live import ByShape, eog_model
from analysis.eog.methods import CALIBRATION_LOWPASS_HZ, Extraction, extract
from analysis.eog.person import Person
from analysis.eog.scoring import score_methods, score_separations
from analysis.models import ModelCard, load_arrays, load_card, model_folder
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings, EogSettings
from analysis.signals import CausalFilter, Spans, butterworth
from protocols.errors import OculabError
from protocols.rig.channels import HEO, VEO

Model = tuple[ModelCard, dict[str, Any]]
"""A model's card and its arrays."""


@dataclass(frozen=True)
class Signals:
    """HEO and VEO as extracted from a recording, with all that went into them."""

    recording: Recording
    options: EogSettings
    method: str
    """The method whose output is saved."""
    band: Band
    references: dict[str, np.ndarray]
    """The conventional HEO and VEO, where the recording has them."""
    extraction: Extraction
    warnings: list[str]

    @property
    def eog(self) -> np.ndarray:
        """HEO and VEO (2, samples) in volts, by `method`."""
        return self.extraction.outputs[self.method]

    def to_raw(self) -> Any:
        """Return HEO and VEO as an MNE `Raw`, annotated with the recording's events and the spoilt spans."""
        sfreq = self.band.sfreq
        info = mne.create_info([HEO, VEO], sfreq, "eog")
        info["description"] = "SIMULATED" if self.recording.simulated else None
        info.set_meas_date(self.recording.start_date)
        annotations = self.recording.annotations(self.band.rows)
        for start, stop, label in self.band.spoilt:
            annotations.append(start / sfreq, (stop - start) / sfreq, label)
        raw = mne.io.RawArray(self.eog, info, verbose="error")
        return raw.set_annotations(annotations, verbose="error")


@dataclass(frozen=True)
class EogResult:
    """All that the report of the forehead analysis is written from."""

    signals: Signals
    tables: dict[str, pd.DataFrame]
    """The tables "blinks", "closures", "saccades" and "drowsiness"."""
    minutes: float
    """The length of the signal that was searched for events."""
    scores: Scores
    models: dict[str, Model]
    """The models to save, by the name of the folder for each."""
    person: Person


def extract_signals(recording: Recording, settings: AnalysisSettings, compare: bool = True) -> Signals:
    """Extract HEO and VEO. With `compare`, every method is run if there are reference electrodes to compare them by."""
    options, saved_weights = _with_saved_filter(recording, settings.eog)
    default_method = "anchored" if saved_weights is None else "calibrated"
    method = options.method or default_method
    band = read_band(recording, options)

    references: dict[str, np.ndarray] = {}
    warnings: list[str] = []
    if compare or method == "oracle":
        references, warnings = reference_eog(recording, options, band)
    both_references = np.stack(list(references.values())) if len(references) == 2 else None
    if method == "oracle" and both_references is None:
        raise OculabError("The oracle chooses by the reference electrodes. Name them with --heo and --veo.")
    if method == "calibrated" and saved_weights is None:
        raise OculabError(
            "The calibrated method needs --filter: the calibrated-filter folder of a session with reference electrodes."
        )

    only = None if references else method
    with threadpool_limits(1):  # On four channels, threads only wait for each other.
        extraction = extract(band, both_references, saved_weights, options, settings.seed, only)
    if options.filter and load_card(Path(options.filter)).simulated and not recording.simulated:
        warnings.append("The calibrated filter was fitted on SIMULATED data, and this recording is real.")
    return Signals(recording, options, method, band, references, extraction, band.problems + warnings)


def analyse(recording: Recording, settings: AnalysisSettings) -> EogResult:
    """Extract and score HEO and VEO, find the eye events in them, and make the live models."""
    signals = extract_signals(recording, settings)
    band = signals.band
    scores = Scores(recording.participant, "eog", signals.method, recording.simulated)
    score_methods(scores, band, signals.extraction, signals.references)
    score_separations(scores, band, signals.extraction, signals.references)

    spans = usable_spans(band.edges, band.good, band.sfreq)
    minutes = sum(stop - start for start, stop in spans) / band.sfreq / 60
    events = EyeEvents.find(signals.eog, band.sfreq, spans, recording.highpass_hz)
    tables = _event_tables(signals, events)
    for name, table in tables.items():
        scores.add(signals.method, "all", f"{name}_per_minute", len(table) / minutes, len(table))

    models = _make_models(signals)
    tables["drowsiness"] = _drowsiness_table(band, models["model"], spans)
    return EogResult(signals, tables, minutes, scores, models, events.person)


def _event_tables(signals: Signals, events: EyeEvents) -> dict[str, pd.DataFrame]:
    """Return the blinks, long closures and saccades. Saccades are in degrees too, if the recording has dots."""
    saccades = events.saccade_table()
    scale = degrees_per_volt(signals.recording, signals.eog, signals.band.good)
    if scale is not None:
        saccades = in_degrees(saccades, scale)
    return {"blinks": events.blink_table(), "closures": events.closure_table(), "saccades": saccades}


def _drowsiness_table(band: Band, model: Model, spans: Spans) -> pd.DataFrame:
    """Return the features of drowsiness for each second, as the live model gives them. Each span starts afresh."""
    card, arrays = model
    eog = arrays["weights"] @ band.wiring @ band.raw
    rows = []
    for start, stop in spans:
        detector = ByShape(card)
        _, (times, features) = detector(eog[:, start:stop], np.arange(start, stop) / band.sfreq)
        rows.append(np.column_stack([times, features]))
    return pd.DataFrame(np.vstack(rows), columns=["time_s", *ByShape.features])


def _make_models(signals: Signals) -> dict[str, Model]:
    """Make the live model and, if there are both references, a calibrated filter for later sessions."""

    def model_of(weights: np.ndarray, method: str) -> Model:
        window_s = signals.options.drowsiness_window_s
        return eog_model(signals.band, weights, method, window_s, signals.recording)

    # Only a fixed filter can run live.
    fixed_filters = signals.extraction.weights
    live_method = signals.method if signals.method in fixed_filters else "anchored"
    models = {"model": model_of(fixed_filters[live_method], live_method)}
    if len(signals.references) == 2:
        models["calibrated-filter"] = model_of(_calibrate(signals.band, signals.references), "calibrated")
    return models


def _calibrate(band: Band, references: dict[str, np.ndarray]) -> np.ndarray:
    """Fit weights (2, 4) on the samples of the trials in which both references are good."""
    lowpass = CausalFilter(butterworth(band.sfreq, None, CALIBRATION_LOWPASS_HZ))
    channels = lowpass(np.vstack([band.data, *references.values()]))
    bad = band.in_trials(band.unscored[HEO] | band.unscored[VEO])
    channels = band.in_trials(channels)[:, ~bad]
    return calibrated_weights(channels[:4], channels[4:])


def _with_saved_filter(recording: Recording, options: EogSettings) -> tuple[EogSettings, np.ndarray | None]:
    """Load the calibrated filter that the options name, if any.

    Return the options, with the filter's own electrodes where none were given, and its weights (2, 4) or None.
    """
    if not options.filter:
        return options, None
    path = Path(options.filter)
    subfolder = path / "calibrated-filter"
    folder = model_folder(subfolder if subfolder.is_dir() else path)
    card = load_card(folder, "eog")
    if card.method != "calibrated":
        raise OculabError(
            f"{path} is the blind {card.method} filter. Give the calibrated-filter folder of a session with "
            "reference electrodes."
        )
    if recording.identity in card.trained_on:
        raise OculabError(
            "This filter was fitted on this very recording, so its score would mean nothing. Apply it to another."
        )
    if not options.forehead:
        card.rows_in(recording.ch_names, recording.source)  # This raises an error that names any missing channel.
        saved_reference = card.ch_names[4] if len(card.ch_names) > 4 else None
        options = options.replace(forehead=card.ch_names[:4], reference=options.reference or saved_reference)
    weights = load_arrays(folder / "arrays.npz")["weights"]
    return options.replace(filter=str(folder)), weights
