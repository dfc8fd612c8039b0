"""The public functions that read and analyse files. Each imports its libraries when it is called."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from analysis.settings import AnalysisSettings, GazeMethod, load_settings
from protocols.errors import OculabError, require_choice
from protocols.imitation import ImitationProtocol
from protocols.session import sessions_of

if TYPE_CHECKING:
    from analysis.bids import ExportResult
    from analysis.reading.inspection import Inspection
    from analysis.reporting.report import AnalysisResult
    from analysis.study.run import StudyResult

Place = str | Path
SettingsSource = AnalysisSettings | Mapping[str, Any] | Place | None


def as_settings(settings: SettingsSource) -> AnalysisSettings:
    if isinstance(settings, Mapping):
        return AnalysisSettings().replace(**settings)
    return settings if isinstance(settings, AnalysisSettings) else load_settings(settings)


def _paths(paths: Place | Sequence[Place]) -> list[Path]:
    found = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if not found or (missing := next((path for path in found if not path.exists()), None)):
        raise OculabError(f"{missing} does not exist. Check the path." if found else "Give at least one path.")
    return found


def analyze(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """Whichever analysis fits a session folder, an XDF, an epochs file or an EEGEyeNet file.

    Args:
        path: What to analyse.
        out: The folder for the results. Without it, the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from oculab.dispatch import analyse

    return analyse(Path(path), Path(out) if out else None, as_settings(settings))


def analyze_intent(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """Classify a balls session, or any epochs of two classes.

    Args:
        path: The session, its XDF, or epochs from MNE or EEGLAB.
        out: The folder for the results. Without it, the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from analysis.pipelines import run_intent

    return run_intent(Path(path), Path(out) if out else None, as_settings(settings))


def analyze_eog(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """HEO and VEO from the four forehead electrodes of any continuous recording.

    Args:
        path: A session or a file. Name its electrodes in the settings' `eog.forehead`.
        out: The folder for the results. Without it, the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from analysis.pipelines import run_eog

    return run_eog(Path(path), Path(out) if out else None, as_settings(settings))


def analyze_gaze(
    paths: Place | Sequence[Place],
    *,
    model: Place | None = None,
    fine_tune: bool = False,
    out: Place | None = None,
    settings: SettingsSource = None,
) -> "AnalysisResult":
    """Train a gaze model, or score a saved one.

    Args:
        paths: Grid sessions or one .npz; for a saved model, any sessions with a tracker.
        model: A method to train, or the folder of a saved model to apply.
        fine_tune: Adapt the saved model on the first block, and test on the rest.
        out: The folder for the results. Without it, the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
        Errors are in mm and degrees.
    """
    from analysis.gaze.pipeline import apply_gaze, train_gaze
    from analysis.pipelines import default_out

    sources, options, methods = _paths(paths), as_settings(settings), get_args(GazeMethod)
    folder = Path(out or default_out(sources[0] if len(sources) == 1 else Path("sessions"), "gaze"))
    if model and str(model) not in methods and Path(model).exists():
        return apply_gaze(
            sources, Path(model), folder if out else folder.with_name(f"{folder.name}-applied"), options, fine_tune
        )
    if model:
        model = require_choice("saved model or method", str(model), methods)
    if fine_tune:
        raise OculabError("Fine-tuning starts from a saved model. Give its folder with --model.")
    return train_gaze(sources, folder, options.replace(gaze={"model": str(model or options.gaze.model)}))


def compare_gaze_models(
    paths: Place | Sequence[Place],
    *,
    repeats: int = 5,
    networks: Sequence[str] = (),
    out: Place | None = None,
    settings: SettingsSource = None,
) -> "AnalysisResult":
    """Tables 3 to 5 of Fuhl et al. for a data set.

    Args:
        paths: Grid sessions, folders of them, or one .npz.
        repeats: Runs of each network.
        networks: Their names. Without any, all.
        out: The folder for the results. Without it, the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from analysis.gaze.comparison import compare_models

    return compare_models(
        _paths(paths), Path(out or "oculab-results/gaze-tables"), as_settings(settings), repeats, networks
    )


def export_gaze_samples(paths: Place | Sequence[Place], npz: Place, *, settings: SettingsSource = None) -> Path:
    """Write grid sessions' windows in EEGEyeNet's layout.

    Args:
        paths: Grid sessions, folders of them, or one .npz.
        npz: The file to write, in microvolts and the benchmark's pixels.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        That file.
    """
    from analysis.gaze.eegeyenet import write_npz
    from analysis.gaze.pipeline import open_samples

    with (
        tempfile.TemporaryDirectory() as scratch,
        open_samples(_paths(paths), Path(scratch), as_settings(settings)) as (samples, _),
    ):
        write_npz(samples, Path(npz))
    return Path(npz)


def train_eog_svm(
    paths: Place | Sequence[Place] = (), *, simulate: int = 0, out: Place | None = None, settings: SettingsSource = None
) -> "AnalysisResult":
    """Make the examples that the component SVM learns from.

    Args:
        paths: Recordings with reference electrodes, or folders of them.
        simulate: Use this many simulated participants instead.
        out: The folder for the results. Without it, the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from analysis.eog.training import collect_examples, report_examples
    from analysis.progress import track
    from analysis.reading.load import load_recording
    from oculab.sessions import run
    from protocols.catalogue import load_protocol

    if simulate and paths:
        raise OculabError("Give recordings or --simulate, not both.")
    options, protocol = as_settings(settings), load_protocol("imitation").replace(sessions=1, repeats=1)
    with tempfile.TemporaryDirectory() as scratch:
        sources = [run(protocol, f"t{n}", data=scratch, headless=True).folder for n in range(simulate)]
        for path in [] if simulate else _paths(paths):
            sources += sessions_of(ImitationProtocol, path) or [path]
        examples = collect_examples(
            (load_recording(path, options.read) for path in track(sources, "Collecting examples")), options
        )
    return report_examples(examples, Path(out or "oculab-results/eog-svm"), options)


def inspect(path: Place, *, settings: SettingsSource = None) -> "Inspection":
    """Describe a file or a session, without analysing it.

    Args:
        path: Anything that a command reads.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        Its `streams` as a data frame, with rates in Hz and durations in seconds; `notes`; and `problems`.
    """
    from analysis.reading.inspection import inspect_path

    return inspect_path(Path(path), as_settings(settings).read)


def read_raw(path: Place, *, settings: SettingsSource = None) -> Any:
    """Open any recording.

    Args:
        path: A session, or a file of any known format.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        An `mne.io.Raw` in volts, with events, gaps, pauses and redone runs as annotations.
    """
    from analysis.reading.load import load_recording

    return load_recording(Path(path), as_settings(settings).read).to_raw()


def study(
    data: Place,
    *,
    out: Place | None = None,
    exclude: Mapping[str, str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    settings: SettingsSource = None,
) -> "StudyResult":
    """Analyse what is new in a data folder, and write the group results.

    Args:
        data: The folder that sessions were recorded to.
        out: The folder for the results. Without it, `study` in `data`.
        exclude: Reasons, by participant or by ID/SESSION.
        jobs: Sessions to analyse at once.
        scheduler: A Dask scheduler's address.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `report`, its `verdict` and `warnings`, and the sessions that were `analysed`, `reused` or `failed`.
    """
    from analysis.study.run import run_study
    from oculab.dispatch import STUDY

    return run_study(
        STUDY, Path(data), Path(out or Path(data, "study")), as_settings(settings), exclude or {}, jobs, scheduler
    )


def export_bids(data: Place, out: Place, *, settings: SettingsSource = None) -> "ExportResult":
    """Write a data folder's sessions as EEG-BIDS.

    Args:
        data: The folder that sessions were recorded to.
        out: A new or empty folder.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        The `folder`, the sessions `exported`, and those `skipped` with their reasons.
    """
    from analysis.bids import export_bids as export

    return export(Path(data), Path(out), as_settings(settings).read)
