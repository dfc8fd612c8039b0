"""The same for everything that is no XDF: recordings, epochs, arrays, models and settings."""

import zipfile
from pathlib import Path

import numpy as np

from analysis.models import CARD, load_card
from analysis.reading.formats.epochs import is_epochs_file, read_epochs_file
from analysis.reading.formats.names import is_file, suffix_of
from analysis.reading.formats.vendors import describe_file
from analysis.reading.inspection import Inspection, Stream, gaps_problem, tally
from analysis.reading.load import settled
from analysis.reading.signals import to_recording
from analysis.settings import AnalysisSettings, ReadSettings, load_settings
from protocols.catalogue import load_protocol
from protocols.errors import OculabError, counted, listing
from protocols.rig import Rig, load_rig
from protocols.settings import read_toml


def add_file(found: Inspection, path: Path, settings: ReadSettings) -> None:
    if path.name == CARD or not is_file(path):
        _add_model(found, path)
    elif suffix_of(path) == ".toml":
        found.notes.append(_settings_note(path))
    elif suffix_of(path) == ".npz":
        _add_arrays(found, path)
    elif is_epochs_file(path):
        _add_epochs(found, path)
    else:
        _add_recording(found, path, settings)


def _add_recording(found: Inspection, path: Path, settings: ReadSettings) -> None:
    file = describe_file(path, settings)
    info, count = file.info, len(file.samples)
    gaps = sorted(
        {gap.index: gap for gap in reversed(file.gaps) if 0 < gap.index < count}.values(), key=lambda gap: gap.index
    )
    units = ", ".join(dict.fromkeys(filter(None, (channel.get("unit") for channel in info.channels))))
    rates = (info.sfreq, file.true_sfreq or np.nan)
    found.rows.append(
        Stream(
            path.name,
            file.format,
            "EEG",
            "",
            len(info.channels),
            info.labels,
            units,
            *rates,
            count,
            count / info.sfreq,
            len(gaps),
        )
    )
    found.problems.extend([gaps_problem(path.name, gaps)] * bool(gaps))
    found.notes.extend([f"Recorded on {file.date:%Y-%m-%d %H:%M:%S}."] if file.date else [])
    try:
        recording = settled(to_recording(file, load_rig(settings.rig), settings), settings)
    except OculabError as error:
        found.problems.extend([*file.warnings, str(error)])
        found.notes.extend([*file.notes, "Annotations: " + tally(event.label for event in file.events)])
        return
    if rows := recording.rows("eeg", "eog"):
        spread = np.median(recording.data[rows, : round(60 * info.sfreq)].std(axis=1))
        found.notes.append(f"A typical channel's standard deviation is {spread * 1e6:.3g} µV.")
    found.notes.extend([*recording.quality.notes, "Annotations: " + tally(event.label for event in recording.events)])
    found.problems.extend(recording.quality.warnings)
    for kind in dict.fromkeys(fault.kind for fault in recording.faults):
        names = dict.fromkeys(fault.channel for fault in recording.faults if fault.kind == kind)
        found.problems.append(f"{kind.capitalize()}, all or some of the time: {listing(names, 20)}.")


def _add_epochs(found: Inspection, path: Path) -> None:
    epochs = read_epochs_file(path)
    sfreq, count, names = epochs.info["sfreq"], len(epochs) * len(epochs.times), epochs.ch_names
    found.rows.append(
        Stream(path.name, "Epochs", "EEG", "", len(names), names, "V", sfreq, np.nan, count, count / sfreq)
    )
    labels = {code: label for label, code in epochs.event_id.items()}
    found.notes.append(
        f"{counted(len(epochs), 'epoch')} from {epochs.tmin:g} to {epochs.tmax:.3g} s: "
        f"{tally(labels[code] for code in epochs.events[:, 2])}."
    )
    found.notes.append(f"Metadata: {listing([] if epochs.metadata is None else epochs.metadata.columns, 20)}.")
    found.problems.extend([f"Marked bad: {listing(epochs.info['bads'], 20)}."] * bool(epochs.info["bads"]))


def _add_arrays(found: Inspection, path: Path) -> None:
    """From their headers alone: EEGEyeNet's file is 11 GB."""
    shapes = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    old = np.lib.format.read_magic(member) == (1, 0)
                    header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                    shapes[name.removesuffix(".npy")] = header(member)[0]
    except (ValueError, zipfile.BadZipFile):
        raise OculabError(f"{path} is damaged, or no archive of NumPy arrays. Copy it again.") from None
    found.notes.append(f"Arrays: {listing((f'{name} {shape}' for name, shape in shapes.items()), 20)}.")
    if len(shape := shapes.get("EEG", ())) == 3:
        found.rows.append(
            Stream(path.name, "Windows", "EEG", "", shape[2], [], "uV", shape[1], np.nan, shape[0] * shape[1], shape[0])
        )
        found.notes.append(f"{counted(shape[0], 'window')} in EEGEyeNet's layout, which `oculab gaze` reads.")


def _add_model(found: Inspection, path: Path) -> None:
    if path.is_dir() and not any(path.rglob(CARD)):
        raise OculabError(f"{path} holds no session and no model. Give one of the files in it.")
    card = load_card(path)
    found.notes.append(
        f"A model of the {card.kind} analysis ({card.method}) from oculab {card.version}, "
        f"for {listing(card.ch_names, 40)} "
        f"at {card.sfreq:g} Hz. It was trained on {'SIMULATED ' * card.simulated}{listing(card.trained_on)}."
    )


def _settings_note(path: Path) -> str:
    content = read_toml(path, may_be_empty=False)
    if "task" in content:
        protocol = load_protocol(path)
        return f"A valid protocol of the {protocol.task} task, with {counted(len(protocol.runs('1')), 'run')}."
    if content.keys() & (AnalysisSettings.model_fields.keys() - Rig.model_fields.keys()):
        return f"Valid analysis settings, with the seed {load_settings(path).seed}."
    rig = load_rig(path)
    return (
        f"A valid rig: {rig.screen.width_px} x {rig.screen.height_px} px; EEG {rig.eeg.source}; gaze {rig.gaze.source}."
    )
