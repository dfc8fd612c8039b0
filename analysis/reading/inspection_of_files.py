"""Inspect everything other than XDF: vendors' recordings, epochs, NumPy archives, models and settings files."""

import zipfile
from pathlib import Path

import numpy as np

from analysis.models import CARD, load_card
from analysis.reading.description import Description
from analysis.reading.external import read_external
from analysis.reading.findings import Inspection, Stream, gaps_problem, tally
from analysis.reading.formats.epochs import is_epochs_file, read_epochs_file
from analysis.reading.formats.names import is_file, suffix_of
from analysis.reading.formats.npy import read_npy_header
from analysis.reading.formats.vendors import describe_file
from analysis.reading.load import corrected_rig, prepare_recording
from analysis.reading.photodiode import time_by_light
from analysis.reading.recording import Recording
from analysis.reading.segments import TRIGGERS
from analysis.reading.signals import to_recording
from analysis.settings import AnalysisSettings, ReadSettings, load_settings
from protocols.errors import OculabError, counted, listing
from protocols.rig.settings import Rig, load_rig
from protocols.session.markers import Marker
from protocols.settings import read_toml
from protocols.tasks.catalogue import load_protocol
from protocols.xdf.timing import Gap

_AMPLITUDE_TEST_S = 60  # The typical amplitude is measured over this much of the recording's start.


def add_file(inspection: Inspection, path: Path, settings: ReadSettings) -> None:
    """Add what a file or a model's folder holds to `inspection`."""
    if path.name == CARD or not is_file(path):
        inspection.notes.append(_model_note(path))
    elif suffix_of(path) == ".toml":
        inspection.notes.append(_settings_note(path))
    elif suffix_of(path) == ".npz":
        _add_arrays(inspection, path)
    elif is_epochs_file(path):
        _add_epochs(inspection, path)
    else:
        _add_recording(inspection, path, settings)


def add_vendors_files(
    inspection: Inspection, xdf: Path, rig: Rig, markers: list[Marker], settings: ReadSettings, is_alone: bool
) -> None:
    """Add what was sent beside what the vendor's files hold, and whether the two can be aligned."""
    if settings.rig:
        rig = corrected_rig(rig, load_rig(settings.rig))
    try:
        recording = read_external(xdf, rig, markers, settings, is_alone, inspection.notes)
    except OculabError as error:
        lines = [line for line in str(error).splitlines() if line not in inspection.notes]
        inspection.problems.append(" ".join(lines))
        return
    recording.markers = markers
    time_by_light(recording)
    quality = recording.quality
    inspection.notes.extend(quality.notes)
    if quality.triggers:
        n_sent, n_missing, n_extra = quality.triggers
        inspection.notes.append(f"{n_sent - n_missing} of {n_sent} triggers arrived, and {n_extra} extra.")
    if quality.delays_s and quality.aligned == TRIGGERS:
        delays_ms = 1000 * np.array(quality.delays_s)
        inspection.notes.append(
            f"The light comes {np.median(delays_ms):.1f} ms after the flip (SD {delays_ms.std():.1f})."
        )
    inspection.problems.extend(quality.warnings)
    if recording.faults:
        n_seen = len(quality.delays_s)
        inspection.problems.append(f"The photodiode saw only {n_seen} changes of light. Tape it firmly over the patch.")


def _add_recording(inspection: Inspection, path: Path, settings: ReadSettings) -> None:
    """Add a continuous recording. An error that would stop its analysis is listed as a problem, not raised."""
    description = describe_file(path, settings)
    _add_summary(inspection, path, description)
    try:
        recording = to_recording(description, load_rig(settings.rig), settings)
        recording = prepare_recording(recording, settings)
    except OculabError as error:
        inspection.problems.extend([*description.warnings, str(error)])
        inspection.notes.extend(description.notes)
        inspection.notes.append("Annotations: " + tally(event.label for event in description.events))
    else:
        _add_quality(inspection, recording)


def _add_summary(inspection: Inspection, path: Path, description: Description) -> None:
    """Add what the file says about itself: its channels, length, gaps and date."""
    info = description.info
    n_samples = len(description.samples)
    gap_at: dict[int, Gap] = {}
    for gap in description.gaps:
        if 0 < gap.index < n_samples:
            gap_at.setdefault(gap.index, gap)
    gaps = [gap_at[index] for index in sorted(gap_at)]
    units = dict.fromkeys(channel["unit"] for channel in info.channels if channel.get("unit"))
    row = Stream(
        file=path.name,
        name=description.format,
        type="EEG",
        source_id="",
        n_channels=len(info.channels),
        channels=info.labels,
        units=", ".join(units),
        nominal_hz=info.sfreq,
        true_hz=description.true_sfreq or np.nan,
        n_samples=n_samples,
        duration_s=n_samples / info.sfreq,
        gaps=len(gaps),
    )
    inspection.rows.append(row)
    if gaps:
        inspection.problems.append(gaps_problem(path.name, gaps))
    if description.date:
        inspection.notes.append(f"Recorded on {description.date:%Y-%m-%d %H:%M:%S}.")


def _add_quality(inspection: Inspection, recording: Recording) -> None:
    """Add what the checks found: the amplitude, the annotations, warnings and bad electrodes."""
    rows = recording.rows("eeg", "eog")
    if rows:
        beginning = recording.data[rows, : round(_AMPLITUDE_TEST_S * recording.sfreq)]
        typical_sd_v = np.median(beginning.std(axis=1))
        inspection.notes.append(f"A typical channel's standard deviation is {typical_sd_v * 1e6:.3g} µV.")
    kinds = zip(recording.ch_names, recording.info().get_channel_types(), strict=True)
    others = [f"{name} ({kind.upper()})" for name, kind in kinds if kind != "eeg"]
    if others:
        inspection.notes.append(f"Channels that are not EEG: {listing(others, 20)}.")
    inspection.notes.extend(recording.quality.notes)
    inspection.notes.append("Annotations: " + tally(event.label for event in recording.events))
    inspection.problems.extend(recording.quality.warnings)
    for kind in dict.fromkeys(fault.kind for fault in recording.faults):
        names = dict.fromkeys(fault.channel for fault in recording.faults if fault.kind == kind)
        inspection.problems.append(f"{kind.capitalize()}, all or some of the time: {listing(names, 20)}.")


def _add_epochs(inspection: Inspection, path: Path) -> None:
    """Add a file of epochs, with its conditions, metadata and bad channels."""
    epochs = read_epochs_file(path)
    sfreq = epochs.info["sfreq"]
    n_samples = len(epochs) * len(epochs.times)
    row = Stream(
        file=path.name,
        name="Epochs",
        type="EEG",
        source_id="",
        n_channels=len(epochs.ch_names),
        channels=epochs.ch_names,
        units="V",
        nominal_hz=sfreq,
        true_hz=np.nan,
        n_samples=n_samples,
        duration_s=n_samples / sfreq,
    )
    inspection.rows.append(row)
    label_of = {code: label for label, code in epochs.event_id.items()}
    conditions = tally(label_of[code] for code in epochs.events[:, 2])
    inspection.notes.append(
        f"{counted(len(epochs), 'epoch')} from {epochs.tmin:g} to {epochs.tmax:.3g} s: {conditions}."
    )
    columns = [] if epochs.metadata is None else epochs.metadata.columns
    inspection.notes.append(f"Metadata: {listing(columns, 20)}.")
    if epochs.info["bads"]:
        inspection.problems.append(f"Marked bad: {listing(epochs.info['bads'], 20)}.")


def _add_arrays(inspection: Inspection, path: Path) -> None:
    """Add the arrays of an .npz file, and its windows if it has EEGEyeNet's layout."""
    shapes = _array_shapes(path)
    arrays = listing((f"{name} {shape}" for name, shape in shapes.items()), 20)
    inspection.notes.append(f"Arrays: {arrays}.")
    if len(shapes.get("EEG", ())) != 3:
        return
    n_windows, n_times, n_channels = shapes["EEG"]
    # EEGEyeNet's windows last one second, which gives the rate and the duration.
    row = Stream(
        file=path.name,
        name="Windows",
        type="EEG",
        source_id="",
        n_channels=n_channels,
        channels=[],
        units="uV",
        nominal_hz=n_times,
        true_hz=np.nan,
        n_samples=n_windows * n_times,
        duration_s=n_windows,
    )
    inspection.rows.append(row)
    inspection.notes.append(f"{counted(n_windows, 'window')} in EEGEyeNet's layout, which `oculab gaze` reads.")


def _array_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Read the shapes from the arrays' headers alone, because EEGEyeNet's file is 11 GB."""
    shapes = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    shapes[name.removesuffix(".npy")] = read_npy_header(member).shape
    except (ValueError, zipfile.BadZipFile):
        raise OculabError(f"{path} is damaged, or is not an archive of NumPy arrays. Copy it again.") from None
    return shapes


def _model_note(path: Path) -> str:
    """Say what a saved model is for, and what it was trained on."""
    if path.is_dir() and not any(path.rglob(CARD)):
        raise OculabError(f"{path} holds no session and no model. Give one of the files in it.")
    card = load_card(path)
    simulated = "SIMULATED " if card.simulated else ""
    return (
        f"A model of the {card.kind} analysis ({card.method}) from oculab {card.version}, "
        f"for {listing(card.ch_names, 40)} at {card.sfreq:g} Hz. "
        f"It was trained on {simulated}{listing(card.trained_on)}."
    )


def _settings_note(path: Path) -> str:
    """Say whether a TOML file is a protocol, analysis settings or a rig. An invalid file raises an error."""
    content = read_toml(path, may_be_empty=False)
    if "task" in content:
        protocol = load_protocol(path)
        n_runs = len(protocol.runs("1"))
        return f"A valid protocol of the {protocol.task} task, with {counted(n_runs, 'run')}."
    analysis_keys = AnalysisSettings.model_fields.keys() - Rig.model_fields.keys()
    if content.keys() & analysis_keys:
        return f"Valid analysis settings, with the seed {load_settings(path).seed}."
    rig = load_rig(path)
    screen = f"{rig.screen.width_px} x {rig.screen.height_px} px"
    return f"A valid rig: {screen}; EEG {rig.eeg.source}; gaze {rig.gaze.source}."
