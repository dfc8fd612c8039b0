"""The public functions that read and analyse files. Each imports its libraries when it is called."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from analysis.reading.formats.names import BIDS_FILE
from analysis.results import contents
from analysis.results.places import Destination, beside_real_results, control_name, default_folder, shared_default
from analysis.settings import AnalysisSettings, GazeMethod, load_settings
from analysis.settings_search import settings_for
from protocols.errors import OculabError, require_choice
from protocols.session.folder import sessions_of
from protocols.tasks.imitation import ImitationProtocol

if TYPE_CHECKING:
    from analysis.bids.export import ExportResult
    from analysis.reading.inspection import Inspection
    from analysis.reporting.report import AnalysisResult
    from analysis.study.run import StudyResult

Place = str | Path
SettingsSource = AnalysisSettings | Mapping[str, Any] | Place | None


def as_settings(settings: SettingsSource, path: Place | None = None) -> AnalysisSettings:
    """Return the given settings in any form as `AnalysisSettings`. The default is those of the study at `path`."""
    if isinstance(settings, AnalysisSettings):
        return settings
    if isinstance(settings, Mapping):
        return AnalysisSettings().replace(**settings)
    if settings is None and path is not None:
        return settings_for(Path(path))
    return load_settings(settings)


def _paths(paths: Place | Sequence[Place]) -> list[Path]:
    """Turn one path or several into a list, and check that each exists."""
    found = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not found:
        raise OculabError("Give at least one path.")
    for path in found:
        if not path.exists():
            raise OculabError(f"{path} does not exist. Check the path.")
    return found


def _optional(out: Place | None) -> Path | None:
    return Path(out) if out else None


def analyze(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """Run the analysis that fits a session folder, an XDF, an epochs file or an EEGEyeNet file.

    Args:
        path: What to analyse.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from oculab.dispatch import analyse

    return analyse(Path(path), _optional(out), as_settings(settings, path))


def analyze_intent(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """Classify a balls session, or any epochs of two classes.

    Args:
        path: The session, its XDF, or epochs from MNE or EEGLAB.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from oculab.dispatch import analyse
    from oculab.tasks import BALLS

    return analyse(Path(path), _optional(out), as_settings(settings, path), BALLS)


def analyze_eog(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """Extract HEO and VEO from the four forehead electrodes of any continuous recording.

    Args:
        path: A session or a file. Name its electrodes in the settings' `eog.forehead`.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from oculab.dispatch import analyse
    from oculab.tasks import IMITATION

    return analyse(Path(path), _optional(out), as_settings(settings, path), IMITATION)


def analyze_events(path: Place, *, out: Place | None = None, settings: SettingsSource = None) -> "AnalysisResult":
    """Clean any recording with events, average it by event, and test the contrasts of the settings.

    Args:
        path: A session, a vendor's file, or a recording in a BIDS data set.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder` and `report`.
    """
    from oculab.dispatch import analyse
    from oculab.tasks import OWN

    return analyse(Path(path), _optional(out), as_settings(settings, path), OWN)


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
        paths: Grid sessions, or one .npz file. A saved model can be scored on any sessions with a tracker.
            With the setting `gaze.gaze_channels`, any one recording that has those channels.
        model: A method to train, or the folder of a saved model to apply.
        fine_tune: Adapt the saved model on the first block, and test on the rest.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
        Errors are in mm and degrees.
    """
    from analysis.gaze.pipeline import train_gaze
    from oculab.dispatch import destination_of, write_results
    from oculab.tasks import GRID

    sources = _paths(paths)
    options = as_settings(settings, sources[0])
    methods = get_args(GazeMethod)
    if options.gaze.gaze_channels and (fine_tune or model not in (None, "auto", "continuous")):
        raise OculabError("With --gaze, a new continuous decoder is calibrated. Leave out --model and --fine-tune.")
    if model and str(model) not in methods and Path(model).exists():
        return _apply_gaze_model(sources, Path(model), _optional(out), options, fine_tune)
    if model:
        options = options.replace(gaze={"model": require_choice("saved model or method", str(model), methods)})
    if fine_tune:
        raise OculabError("Fine-tuning starts from a saved model. Give its folder with --model.")
    destination = destination_of(sources, _optional(out), options, GRID)
    return write_results(destination, lambda folder: train_gaze(sources, folder, options))


def _apply_gaze_model(
    sources: list[Path], model: Path, out: Path | None, settings: AnalysisSettings, fine_tune: bool
) -> "AnalysisResult":
    """Score a saved gaze model on these sessions, and write the results."""
    from analysis.gaze.pipeline import apply_gaze
    from analysis.models import model_folder
    from oculab.dispatch import write_results

    saved = model_folder(model)
    control = settings.is_control("gaze")
    out = out or default_folder(sources, contents.GAZE_APPLIED.name, model=saved, control=control)
    place = beside_real_results(out, control)
    destination = Destination(place, contents.GAZE_APPLIED, [*sources, saved], [saved], control)
    return write_results(destination, lambda folder: apply_gaze(sources, model, folder, settings, fine_tune))


def compare_gaze_models(
    paths: Place | Sequence[Place],
    *,
    repeats: int = 5,
    networks: Sequence[str] = (),
    out: Place | None = None,
    settings: SettingsSource = None,
) -> "AnalysisResult":
    """Compare the gaze networks on a data set, as in Tables 3 to 5 of Fuhl et al.

    Args:
        paths: Grid sessions, folders of them, or one .npz.
        repeats: How many times each network is trained.
        networks: The names of the networks to compare. By default all are compared.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from analysis.gaze.comparison import compare_models
    from oculab.dispatch import write_results

    sources = _paths(paths)
    options = as_settings(settings, sources[0])
    control = options.is_control("gaze")
    place = _optional(out) or shared_default(contents.GAZE_TABLES.name, sources, control)
    destination = Destination(beside_real_results(place, control), contents.GAZE_TABLES, sources, control=control)
    return write_results(destination, lambda folder: compare_models(sources, folder, options, repeats, networks))


def export_gaze_samples(paths: Place | Sequence[Place], npz: Place, *, settings: SettingsSource = None) -> Path:
    """Write grid sessions' windows in EEGEyeNet's layout.

    Args:
        paths: Grid sessions, folders of them, or one .npz.
        npz: The file to write, in microvolts and the benchmark's pixels.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The path of that file.
    """
    from analysis.gaze.eegeyenet import write_npz
    from analysis.gaze.pipeline import new_report, read_samples

    sources = _paths(paths)
    target = Path(npz)
    if target.exists():
        raise OculabError(f"{target} exists, and is never overwritten. Give a new file in a folder that exists.")
    with tempfile.TemporaryDirectory() as scratch:
        options = as_settings(settings, sources[0])
        samples = read_samples(sources, new_report(Path(scratch)), Path(scratch), options)
        try:
            write_npz(samples, target)
        except KeyboardInterrupt:
            target.unlink(missing_ok=True)  # Half a file must not pass for the whole.
            raise
    return target


def train_eog_svm(
    paths: Place | Sequence[Place] = (), *, simulate: int = 0, out: Place | None = None, settings: SettingsSource = None
) -> "AnalysisResult":
    """Make the examples that the component SVM learns from.

    Args:
        paths: Recordings with reference electrodes, or folders of them.
        simulate: Use this many simulated participants instead.
        out: The folder for the results. By default it is the session's `analysis`, or one in `oculab-results`.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `verdict`, `warnings` and `scores`, and the paths of the `folder`, `report` and `model`.
    """
    from analysis.eog.training import collect_examples, report_examples
    from analysis.progress import track
    from analysis.reading.load import load_recording
    from analysis.results.folder import ResultsFolder
    from oculab.dispatch import write_results
    from oculab.sessions import run
    from protocols.tasks.catalogue import load_protocol

    if simulate and paths:
        raise OculabError("Give recordings or --simulate, not both.")
    given = [] if simulate else _paths(paths)
    options = as_settings(settings, given[0] if given else None)
    protocol = load_protocol("imitation").replace(sessions=1, repeats=1)

    def train(folder: ResultsFolder) -> "AnalysisResult":
        sources = []
        for number in range(simulate):
            session = run(protocol, f"t{number}", data=folder.scratch, headless=True)
            sources.append(session.folder)
        for path in given:
            sources += sessions_of(ImitationProtocol, path) or [path]
        recordings = (load_recording(path, options.read) for path in track(sources, "Collecting examples"))
        return report_examples(collect_examples(recordings, options), folder.building, options)

    inputs = given or [Path(f"{simulate} simulated participants")]
    place = _optional(out) or shared_default(contents.EOG_SVM.name, inputs, control=False)
    return write_results(Destination(place, contents.EOG_SVM, inputs), train)


def inspect(path: Place, *, settings: SettingsSource = None) -> "Inspection":
    """Describe a file or a session, without analysing it.

    Args:
        path: Any file or folder that an oculab command can read.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        Its `streams` as a data frame, with rates in Hz and durations in seconds; `notes`; and `problems`.
    """
    from analysis.reading.inspection import inspect_path

    return inspect_path(Path(path), as_settings(settings, path).read)


def read_raw(path: Place, *, gaze: bool = False, settings: SettingsSource = None) -> Any:
    """Open any recording.

    Args:
        path: A session, or a file of any known format.
        gaze: Add the tracker's `gaze_x` and `gaze_y`, in pixels from the centre with y up, and NaN where it was lost.
            Its latency is taken off.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        An `mne.io.Raw` in volts, with events, gaps, pauses and redone runs as annotations.
    """
    from analysis.reading.load import load_recording, log_lacks

    options = as_settings(settings, path)
    if not gaze:
        recording = load_recording(Path(path), options.read)
        log_lacks(recording)
        return recording.to_raw()
    from analysis.events.opening import load_with_any_gaze
    from analysis.tracker.channels import with_gaze_channels

    recording, tracked = load_with_any_gaze(Path(path), options)
    log_lacks(recording)
    if tracked is None:
        raise OculabError(f"{path} has no gaze. If two of its channels hold it, name them in events.gaze_channels.")
    return with_gaze_channels(recording.to_raw(), tracked, options.events.px_per_deg or recording.rig.screen.px_per_deg)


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
        data: The folder that sessions were recorded to, or a BIDS data set.
        out: The folder for the results. By default it is `study` inside `data`, or for BIDS one in `oculab-results`.
        exclude: The participants (ID) or sessions (ID/SESSION) to leave out, each with the reason.
        jobs: How many sessions are analysed at once.
        scheduler: The address of a Dask scheduler, to analyse the sessions on a cluster.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `report`, its `verdict` and `warnings`, and the sessions that were `analysed`, `reused` or `failed`.
    """
    from analysis.study.run import run_study
    from oculab.dispatch import STUDY

    options = as_settings(settings, data)
    control = options.is_control()
    place = _optional(out) or Path(data, control_name("study", control))
    if not out and Path(data, BIDS_FILE).is_file():  # Nothing is written into a BIDS data set.
        place = shared_default(f"{Path(data).resolve().name}-study", [Path(data)], control)
    place = beside_real_results(place, control)
    return run_study(STUDY, Path(data), place, options, exclude or {}, jobs, scheduler)


def export_bids(data: Place, out: Place, *, settings: SettingsSource = None) -> "ExportResult":
    """Write a data folder's sessions as EEG-BIDS.

    Args:
        data: The folder that sessions were recorded to.
        out: The folder for the data set. An earlier export there is replaced, unless its files were edited.
        settings: Analysis settings, a dictionary of their tables, or a file. By default, the study's `settings.toml`.

    Returns:
        The `folder`, the sessions `exported`, and those `skipped` with their reasons.
    """
    from analysis.bids.export import export_bids as export

    return export(Path(data), Path(out), as_settings(settings, data).read)
