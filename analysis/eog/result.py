"""Everything that the forehead analysis finds in a recording. Nothing is written here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.eog.band import Band, read_band, reference_eog
from analysis.eog.degrees import degrees_per_volt, in_degrees
from analysis.eog.events import LidEvents, usable_spans
from analysis.eog.filters import calibrated_weights
from analysis.eog.live import ByShape, eog_model
from analysis.eog.methods import Extraction, extract
from analysis.eog.scoring import score_methods, score_separations
from analysis.models import ModelCard, load_arrays, load_card, model_folder
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings, EogSettings
from analysis.signals import CausalFilter, butterworth
from protocols.errors import OculabError
from protocols.rig.channels import HEO, VEO


@dataclass(frozen=True)
class Signals:
    recording: Recording
    options: EogSettings
    method: str
    band: Band
    references: dict[str, np.ndarray]
    extraction: Extraction
    warnings: list[str]

    @property
    def eog(self) -> np.ndarray:
        return self.extraction.outputs[self.method]

    def to_raw(self) -> Any:
        band, info = self.band, mne.create_info([HEO, VEO], self.band.sfreq, "eog")
        info["description"] = "SIMULATED" if self.recording.simulated else None
        info.set_meas_date(self.recording.start_date)
        marks = self.recording.annotations(band.rows)
        for start, stop, label in band.spoilt:
            marks.append(start / band.sfreq, (stop - start) / band.sfreq, label)
        return mne.io.RawArray(self.eog, info, verbose="error").set_annotations(marks, verbose="error")


@dataclass(frozen=True)
class EogResult:
    signals: Signals
    tables: dict[str, pd.DataFrame]
    """blinks, closures, saccades and drowsiness."""
    minutes: float
    scores: Scores
    models: dict[str, tuple[ModelCard, dict[str, Any]]]
    """By the name of the folder for each."""


def extract_signals(recording: Recording, settings: AnalysisSettings, compare: bool = True) -> Signals:
    """With `compare`, and reference electrodes to compare by, every method is computed."""
    options, saved = _with_saved_filter(recording, settings.eog)
    method = options.method or ("anchored" if saved is None else "calibrated")
    band = read_band(recording, options)
    references, warnings = reference_eog(recording, options, band) if compare or method == "oracle" else ({}, [])
    both = np.stack(list(references.values())) if len(references) == 2 else None
    if method == "oracle" and both is None:
        raise OculabError("The oracle chooses by the reference electrodes. Name them with --heo and --veo.")
    if method == "calibrated" and saved is None:
        raise OculabError(
            "The calibrated method needs --filter: the calibrated-filter folder of a session with reference electrodes."
        )
    with threadpool_limits(1):  # on four channels, threads only wait for each other
        extraction = extract(band, both, saved, options, settings.seed, None if references else method)
    if options.filter and load_card(Path(options.filter)).simulated and not recording.simulated:
        warnings.append("The calibrated filter was fitted on SIMULATED data, and this recording is real.")
    return Signals(recording, options, method, band, references, extraction, band.problems + warnings)


def analyse(recording: Recording, settings: AnalysisSettings) -> EogResult:
    signals = extract_signals(recording, settings)
    band, eog, method = signals.band, signals.eog, signals.method
    scores = Scores(recording.participant, "eog", method, recording.simulated)
    score_methods(scores, band, signals.extraction, signals.references)
    score_separations(scores, band, signals.extraction, signals.references)
    spans = usable_spans(band.edges, band.good, band.sfreq)
    found, minutes = LidEvents.find(eog[1], band.sfreq, spans), sum(b - a for a, b in spans) / band.sfreq / 60
    tables = {"blinks": found.blink_table(), "closures": found.closure_table()}
    tables["saccades"] = found.saccades_beside(eog)[0]
    if (scale := degrees_per_volt(recording, eog, band.good)) is not None:
        tables["saccades"] = in_degrees(tables["saccades"], scale)
    for name, table in tables.items():
        scores.add(method, "all", f"{name}_per_minute", len(table) / minutes, len(table))
    models = _models(signals)
    card, arrays = models["model"]
    live = arrays["weights"] @ band.wiring @ band.raw
    rows = [np.column_stack(ByShape(card)(live[:, a:b], np.arange(a, b) / band.sfreq)[1]) for a, b in spans]
    tables["drowsiness"] = pd.DataFrame(np.vstack(rows), columns=["time_s", *ByShape.features])
    return EogResult(signals, tables, minutes, scores, models)


def _models(signals: Signals) -> dict[str, tuple[ModelCard, dict[str, Any]]]:
    band, recording, weights = signals.band, signals.recording, signals.extraction.weights
    origin = (signals.options.drowsiness_window_s, recording.simulated, recording.identity)
    method = signals.method if signals.method in weights else "anchored"
    models = {"model": eog_model(band, weights[method], method, *origin)}
    if len(signals.references) == 2:
        both = CausalFilter(butterworth(band.sfreq, None, 20.0))(np.vstack([band.data, *signals.references.values()]))
        both = band.in_trials(both)[:, ~band.in_trials(band.unscored[HEO] | band.unscored[VEO])]
        models["calibrated-filter"] = eog_model(band, calibrated_weights(both[:4], both[4:]), "calibrated", *origin)
    return models


def _with_saved_filter(recording: Recording, options: EogSettings) -> tuple[EogSettings, np.ndarray | None]:
    if not options.filter:
        return options, None
    path = Path(options.filter)
    folder = model_folder(path / "calibrated-filter" if (path / "calibrated-filter").is_dir() else path)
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
        card.rows_in(recording.ch_names, recording.source)
        options = options.replace(forehead=card.ch_names[:4], reference=options.reference or [*card.ch_names, None][4])
    return options.replace(filter=str(folder)), load_arrays(folder / "arrays.npz")["weights"]
