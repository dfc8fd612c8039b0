"""A data folder as EEG-BIDS, through mne-bids, with gaze as an eye-tracking physio recording."""

import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne_bids
import numpy as np
import pandas as pd

from analysis.mending import too_often_bad
from analysis.montage import bad_channels
from analysis.progress import track
from analysis.reading.load import load_recording
from analysis.reading.recording import Recording
from analysis.reading.track import Track
from analysis.settings import ReadSettings
from protocols.errors import OculabError
from protocols.markers import EVENTS
from protocols.session import attempts, find_sessions
from protocols.version import __version__

_SPANS = {
    "BAD_gap": "Samples are missing here.",
    "BAD_pause": "The task was paused.",
    "BAD_redone": "This run was done again later.",
}
_DETAILS = {
    "run": "The run's number.",
    "block": "The block's number; for the grid's dots, within their run.",
    "practice": "1 for a practice run.",
    "ball": "The ball's number.",
    "wanted": "1 if it was the next ball in order.",
    "dots": "The number of dots asked for.",
    "answer": "The participant's answer.",
    "correct": "1 if the answer is right.",
    "accepted": "1 if the trigger selected its ball.",
    "value": "The difficulty, from 0 to 100.",
    "x": "The dot's position, in pixels right of the centre.",
    "y": "The dot's position, in pixels above the centre.",
}
_COLUMN_NAMES = {"value": "rating", "run": "run_number"}


@dataclass(frozen=True)
class ExportResult:
    """What `export_bids` returns."""

    folder: Path
    exported: list[Path]
    skipped: dict[Path, str]


def export_bids(data: Path, out: Path, settings: ReadSettings) -> ExportResult:
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise OculabError(f"{out} is not empty, and nothing is overwritten. Give a new folder.")
    folders, exported, skipped, taken = find_sessions(data), [], {}, dict[str, str]()
    real = [folder for folder in folders if not folder.path.name.endswith("-simulated")]
    simulated: bool | None = False if real else None
    for folder in track(folders, "Exporting sessions"):
        try:
            header = folder.header()
            simulated = header.simulated if simulated is None else simulated
            if header.simulated != simulated:
                raise OculabError("Simulated and real sessions are never pooled. Export it from a folder of its own.")
            subject, session = (re.sub("[^A-Za-z0-9]", "", text) for text in (header.participant, header.session))
            names = {subject: header.participant, f"{subject}/{session}/{header.protocol.task}": str(folder.path)}
            if not (subject and session) or any(taken.setdefault(label, name) != name for label, name in names.items()):
                raise OculabError(
                    "BIDS keeps only an ID's Latin letters and digits, which leaves this one empty or like another."
                )
            target = mne_bids.BIDSPath(
                subject, session, re.sub("[_-]", "", header.protocol.task), datatype="eeg", root=out
            )
            _write_session(load_recording(folder.path, settings), target)
            exported.append(folder.path)
        except OculabError as error:
            skipped[folder.path] = str(error)
    if not exported:
        raise OculabError(f"{data} holds no session that can be exported. {' '.join(skipped.values())}")
    name = ("SIMULATED " if simulated else "") + "oculab recordings"
    mne_bids.make_dataset_description(
        path=out, name=name, generated_by=[{"Name": "oculab", "Version": __version__}], overwrite=True, verbose="error"
    )
    readme = out / "README"
    intro = f"{name}. Signals are unfiltered; events are timed by the photodiode where there was one.\n\n"
    readme.write_text(intro + (readme.read_text(encoding="utf-8-sig") if readme.exists() else ""), encoding="utf-8")
    return ExportResult(out, exported, skipped)


def _write_session(recording: Recording, target: Any) -> None:
    raw = recording.to_raw()
    if recording.rig.eeg.montage or not recording.positions:  # a template's were not measured, so BIDS wants none
        raw.set_montage(None)
    bad = _bad_channels(recording)
    raw.info["bads"] = list(dict.fromkeys([*recording.bads, *bad]))
    labels = sorted(set(raw.annotations.description))
    codes = {label: code for code, label in enumerate(labels, 1)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")  # the photodiode has none
        mne_bids.write_raw_bids(
            raw, target, event_id=codes, allow_preload=True, format="BrainVision", overwrite=True, verbose="error"
        )
    _update_json(
        target.copy().update(suffix="eeg", extension=".json").fpath, {"Manufacturer": recording.manufacturer or "n/a"}
    )
    _describe_channels(recording, bad, target.copy().update(suffix="channels", extension=".tsv").fpath)
    events = target.copy().update(suffix="events", extension=".tsv").fpath
    table = pd.read_csv(events, sep="\t", encoding="utf-8-sig")
    places = {
        id(marker): {key: run.start[key] for key in ("run", "block", "practice")}
        for run in attempts(recording.markers)
        for marker in run.markers
    }
    # The grid's own events count its blocks within the run.
    by_sample = {(recording.sample_at(m.time), m.label): places.get(id(m), {}) | m.fields for m in recording.markers}
    fields = [
        by_sample.get((sample, label), {}) for sample, label in zip(table["sample"], table["trial_type"], strict=True)
    ]
    sidecar: dict[str, Any] = {}
    for key, text in _DETAILS.items():
        values = [float(each[key]) if isinstance(each.get(key), int | float) else np.nan for each in fields]
        if np.isfinite(values).any():
            table[_COLUMN_NAMES.get(key, key)], sidecar[_COLUMN_NAMES.get(key, key)] = values, {"Description": text}
    for key in dict.fromkeys(key for each in fields for key in each.get("details", {})):
        name = f"detail_{key}" if key in table else key
        table[name] = [each.get("details", {}).get(key) for each in fields]
        sidecar[name] = {"Description": "Recorded by the task."}
    own = dict.fromkeys((m.label for m in recording.markers if m.event == "event"), "An event of the lab's own task.")
    table.to_csv(events, sep="\t", index=False, na_rep="n/a", float_format="%.10g", lineterminator="\n")
    screen = recording.rig.screen
    sidecar["trial_type"] = {
        "Description": "The event.",
        "Levels": {
            name: own.get(name)
            or (EVENTS | _SPANS).get(name.partition("/")[0], "From the amplifier's own file or stream.")
            for name in labels
        },
    }
    sidecar["StimulusPresentation"] = {
        "SoftwareName": "oculab",
        "ScreenDistance": screen.distance_cm / 100,
        "ScreenOrigin": ["center", "center"],
        "ScreenResolution": [screen.width_px, screen.height_px],
        "ScreenSize": [screen.width_cm / 100, screen.height_px * screen.mm_per_px / 1000],
        "ScreenRefreshRate": screen.refresh_hz,
    }
    _update_json(events.with_suffix(".json"), sidecar)
    if recording.gaze and len(recording.gaze.times) > 1:
        _write_gaze(
            recording, recording.gaze, events.with_name(events.name.replace("events.tsv", "recording-eye1_physio"))
        )


def _bad_channels(recording: Recording) -> dict[str, str]:
    """Those that an analysis would not use as they are."""
    rows = [row for row in recording.rows("eeg", "eog") if recording.ch_names[row] not in recording.zeros]
    bad = (bad_channels(recording.data, rows, recording.sfreq) | too_often_bad(recording, rows)) if rows else {}
    return {recording.ch_names[row]: reason for row, reason in bad.items()}


def _describe_channels(recording: Recording, bad: dict[str, str], path: Path) -> None:
    table = pd.read_csv(path, sep="\t", encoding="utf-8-sig", dtype=str, keep_default_na=False)
    stretches = {
        name: "; ".join(
            f"{fault.kind} from {fault.start / recording.sfreq:.0f} to {fault.stop / recording.sfreq:.0f} s"
            for fault in recording.faults
            if fault.channel == name
        )
        for name in table["name"]
    }
    table["status_description"] = [stretches[name] or bad.get(name, "n/a") for name in table["name"]]
    table.to_csv(path, sep="\t", index=False, lineterminator="\n")


def _write_gaze(recording: Recording, gaze: Track, stem: Path) -> None:
    """At a steady rate on the EEG's own time line: the nearest sample, or n/a where there is none."""
    period = float(np.median(np.diff(gaze.times)))
    seconds = np.arange(0, (len(recording.times) - 1) / recording.sfreq, period)
    moments = recording.times[np.round(seconds * recording.sfreq).astype(int)]
    nearest = gaze.times.searchsorted(moments - period / 2).clip(max=len(gaze.times) - 1)
    xy = np.where((np.abs(gaze.times[nearest] - moments) < period)[:, None], gaze.values[nearest], np.nan)
    table = pd.DataFrame(np.c_[seconds, xy])
    table.to_csv(
        f"{stem}.tsv.gz", sep="\t", header=False, index=False, na_rep="n/a", float_format="%.4f", lineterminator="\n"
    )
    sidecar = {
        "SamplingFrequency": 1 / period,
        "StartTime": 0,
        "Columns": ["timestamp", "x_coordinate", "y_coordinate"],
        "PhysioType": "eyetrack",
        "RecordedEye": "cyclopean",
        "SampleCoordinateSystem": "gaze-on-screen",
        "timestamp": {
            "Description": "Time since the EEG's first sample, corrected for the tracker's latency.",
            "Units": "s",
        },
        "x_coordinate": {"Description": "Right of the screen's centre.", "Units": "pixel"},
        "y_coordinate": {"Description": "Above the screen's centre.", "Units": "pixel"},
    }
    _update_json(Path(f"{stem}.json"), sidecar)


def _update_json(path: Path, changes: Mapping[str, Any]) -> None:
    content = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    path.write_text(json.dumps(content | dict(changes), indent=2), encoding="utf-8")
