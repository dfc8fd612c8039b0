"""The forehead EOG analysis, from any continuous recording to its report."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.eog import figures
from analysis.eog.band import Band, read_band, reference_eog
from analysis.eog.blinks import LOWPASS_HZ, BlinkThresholds, find_blinks
from analysis.eog.filters import calibrated_weights
from analysis.eog.live import FEATURES, EogDecoder, eog_model
from analysis.eog.methods import extract
from analysis.eog.saccades import SaccadeThresholds, find_saccades
from analysis.eog.scoring import add_agreement, score_methods, score_separations
from analysis.models import load_arrays, load_card, model_folder, save_model
from analysis.reading.recording import Recording
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings, EogSettings
from analysis.signals import CausalFilter, butterworth
from protocols.channels import HEO, VEO
from protocols.errors import OculabError

_SHOWN = ("look_sideways", "look_up_down", "blink", "scowl")


def analyse_eog(recording: Recording, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    options, saved = _with_saved_filter(recording, settings.eog)
    method = options.method or ("anchored" if saved is None else "calibrated")
    band = read_band(recording, options)
    references, reference_warnings = reference_eog(recording, options, band)
    both = np.stack(list(references.values())) if len(references) == 2 else None
    if method == "oracle" and both is None:
        raise OculabError("The oracle chooses by the reference electrodes. Name them with --heo and --veo.")
    if method == "calibrated" and saved is None:
        raise OculabError(
            "The calibrated method needs --filter: the calibrated-filter folder of a session with reference electrodes."
        )
    with threadpool_limits(1):  # on four channels, threads only wait for each other
        result = extract(band, both, saved, options, settings.seed)
    eog = result.outputs[method]

    report = Report(out, session_title("Forehead EOG", recording), recording.simulated, [recording.source])
    scores = Scores(recording.participant, "eog", method, recording.simulated)
    report.warnings += band.problems + reference_warnings
    add_quality(report, recording)
    for problem in dict.fromkeys(result.problems.values()):
        if problem in (result.problems.get(method), result.problems.get("ica-svm")):
            report.warnings.append(problem)
        else:
            report.text(problem)
    if options.filter and load_card(Path(options.filter)).simulated and not recording.simulated:
        report.warnings.append("The calibrated filter was fitted on SIMULATED data, and this recording is real.")
    _save_signals(report, recording, band, eog)
    score_methods(scores, band, result, references)
    score_separations(scores, band, result, references)
    if references:
        add_agreement(report, scores.table, method)
    report.heading(f"Traces, by {method}")
    shown = [
        next(t for t in band.trials if t.movement == name)
        for name in _SHOWN
        if any(t.movement == name for t in band.trials)
    ]
    report.figure(
        figures.traces_figure(eog, references, shown or band.trials[:3], band.sfreq),
        "traces",
        "HEO is positive to the participant's right, and VEO upward.",
    )
    counts = _add_events(report, band, eog, scores, method)
    model = _add_models(report, recording, band, result.weights, method, both, options)

    verdict = f"HEO and VEO were extracted from the forehead by the {method} method, with {counts}."
    overall = scores.table.query("default and subset == 'all'").set_index("metric")["value"]
    references = {name: values for name, values in references.items() if f"{name.lower()}_r" in overall}
    if agreement := [f"r = {overall[f'{name.lower()}_r']:.2f} for {name}" for name in references]:
        verdict += f" Against the reference electrodes, {' and '.join(agreement)}."
    else:
        verdict += " Without reference electrodes, their accuracy cannot be scored."
    if band.problems or method in result.problems:
        verdict += " Read the warnings before using them."
    if inverted := [name for name in references if overall[f"{name.lower()}_r"] < -0.3]:
        report.warnings.append(
            f"{' and '.join(inverted)} runs against its reference. Check the reference's polarity, and that "
            "the electrodes are given from left to right."
        )
    return report.finish(verdict, _methods(band, options), scores.table, settings, ["eog"], model)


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


def _save_signals(report: Report, recording: Recording, band: Band, eog: np.ndarray) -> None:
    info = mne.create_info([HEO, VEO], band.sfreq, "eog")
    info["description"] = "SIMULATED" if recording.simulated else None
    info.set_meas_date(recording.start_date)
    marks = recording.annotations(band.rows)
    for start, stop, label in band.spoilt:
        marks.append(start / band.sfreq, (stop - start) / band.sfreq, label)
    raw = mne.io.RawArray(eog, info, verbose="error").set_annotations(marks, verbose="error")
    raw.save(report.file("eog_raw.fif"), overwrite=True, verbose="error")


def _add_events(report: Report, band: Band, eog: np.ndarray, scores: Scores, method: str) -> str:
    sfreq, smooth = band.sfreq, band.lowpass(eog, LOWPASS_HZ)
    blinks = find_blinks(smooth[1], sfreq, BlinkThresholds.relative_to(band.in_trials(smooth[1]), sfreq))
    saccades = find_saccades(smooth, sfreq, SaccadeThresholds.relative_to(band.in_trials(smooth), sfreq), blinks)
    blink_table = pd.DataFrame(
        [(b.peak / sfreq, b.amplitude, b.closing_speed, b.reopening_speed, (b.stop - b.start) / sfreq) for b in blinks],
        columns=["time_s", "amplitude_v", "closing_speed_v_s", "reopening_speed_v_s", "duration_s"],
    )
    saccade_table = pd.DataFrame(
        [(s.start / sfreq, (s.stop - s.start) / sfreq, s.heo, s.veo, s.peak_speed) for s in saccades],
        columns=["time_s", "duration_s", "heo_v", "veo_v", "peak_speed_v_s"],
    )
    report.save_table(blink_table, "blinks")
    report.save_table(saccade_table, "saccades")
    report.heading("Blinks and saccades")
    minutes = eog.shape[1] / sfreq / 60
    rows = []
    for name, table, sizes in (
        ("blink", blink_table, blink_table["amplitude_v"]),
        ("saccade", saccade_table, np.hypot(saccade_table["heo_v"], saccade_table["veo_v"])),
    ):
        scores.add(method, "all", f"{name}s_per_minute", len(table) / minutes, len(table))
        rows.append(
            (f"{name.title()}s", len(table), len(table) / minutes, 1e6 * sizes.median(), table["duration_s"].median())
        )
    report.table(pd.DataFrame(rows, columns=["Event", "Count", "A minute", "Median size (µV)", "Median duration (s)"]))
    return f"{len(blinks)} blinks and {len(saccades)} saccades"


def _add_models(
    report: Report,
    recording: Recording,
    band: Band,
    weights: dict[str, np.ndarray],
    method: str,
    references: np.ndarray | None,
    options: EogSettings,
) -> Path:
    origin = (options.drowsiness_window_s, recording.simulated, recording.identity)
    if method not in weights:
        report.warnings.append(
            f"The saved live model and the drowsiness features use anchored, not {method}, which chooses its "
            "components for each whole trial and so cannot run live."
        )
        method = "anchored"
    card, arrays = eog_model(band, weights[method], method, *origin)
    _, _, (times, values) = EogDecoder(card, arrays).process(band.raw, np.arange(band.raw.shape[1]) / band.sfreq)
    features = pd.DataFrame(np.c_[times, values], columns=["time_s", *FEATURES])
    report.save_table(features, "drowsiness")
    report.heading("Features of drowsiness")
    report.figure(
        figures.drowsiness_figure(features),
        "drowsiness",
        f"Over the last {options.drowsiness_window_s:g} s, as `oculab live` gives them. These are features, "
        "not a validated measure "
        "of vigilance; in the imitation task they follow the instructions.",
    )
    if references is not None:
        both = CausalFilter(butterworth(band.sfreq, None, 20.0))(np.vstack([band.data, references]))
        both = band.in_trials(both)[:, ~band.in_trials(band.unscored[HEO] | band.unscored[VEO])]
        fitted = calibrated_weights(both[:4], both[4:])
        save_model(report.folder / "calibrated-filter", *eog_model(band, fitted, "calibrated", *origin))
        report.text(
            "A filter fitted to these reference electrodes is in calibrated-filter/. Use it on later sessions "
            "with --filter."
        )
    return save_model(report.folder / "model", card, arrays)


def _methods(band: Band, options: EogSettings) -> str:
    marked = band.trials[0].movement is not None
    scoring = f"the mean over {len(band.trials)} trials" if marked else "that of the whole recording"
    return (
        "After Cai et al. (2011). "
        f"{', '.join(band.ch_names[:4])}{f' against {band.ch_names[4]}' if band.ch_names[4:] else ''} were filtered "
        f"from {band.band_hz[0]:g} to {min(band.band_hz[1], 0.45 * band.sfreq):g} Hz with a {band.mains_hz:g} "
        "Hz notch. minus is outer right "
        "less outer left, and inner less outer. anchored corrects it by the recording's own blinks and "
        "horizontal saccades, and smooths VEO "
        "during muscle activity. ica-svm (FastICA on the session), ica-svm-trial (on each trial) and "
        "amuse-svm split the components by their "
        f"blinks, and choose with an RBF SVM on Welch bands and AR({options.ar_order}) coefficients, trained on "
        f"{'examples of your own' if options.svm else 'simulated examples'}. The oracle chooses among the "
        "session's FastICA components by "
        "the reference. calibrated-halves is a least-squares filter, scored on the half that it was not "
        f"fitted on. Correlation is {scoring}."
    )
