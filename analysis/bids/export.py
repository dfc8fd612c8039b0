"""Which sessions go into a BIDS data set, under which names, and the files that describe the whole."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne_bids

from analysis.bids.session import write_session
from analysis.progress import track
from analysis.reading.load import load_recording, log_lacks
from analysis.results import contents
from analysis.results.folder import results_folder
from analysis.results.places import Destination
from analysis.settings import ReadSettings
from protocols.errors import OculabError
from protocols.session.folder import SessionFolder, SessionHeader, distinct_sessions
from protocols.version import __version__


@dataclass(frozen=True)
class ExportResult:
    """What `export_bids` returns."""

    folder: Path
    exported: list[Path]
    skipped: dict[Path, str]
    """The cause for each session that is not in the data set."""


def export_bids(data: Path, out: Path, settings: ReadSettings) -> ExportResult:
    skipped: dict[Path, str] = {}
    headers = _read_headers(distinct_sessions(data), skipped)
    simulated = all(header.simulated for header in headers.values())
    exported = []
    taken: dict[str, str] = {}
    with results_folder(Destination(out, contents.BIDS, [data])) as folder:
        for path, header in track(headers.items(), "Exporting sessions"):
            try:
                if header.simulated != simulated:
                    raise OculabError(
                        "Simulated and real sessions are never pooled. Export it from a folder of its own."
                    )
                target = _bids_path(header, path, folder.building, taken)
                recording = load_recording(path, settings)
            except OculabError as error:
                skipped[path] = str(error)
                continue
            log_lacks(recording)
            write_session(recording, target)
            exported.append(path)
        if not exported:
            raise OculabError(f"{data} holds no session that can be exported. {' '.join(skipped.values())}".strip())
        _describe_data_set(folder.building, simulated)
        folder.put_in_place()
    return ExportResult(out, exported, skipped)


def _read_headers(folders: list[SessionFolder], skipped: dict[Path, str]) -> dict[Path, SessionHeader]:
    headers = {}
    for folder in folders:
        try:
            headers[folder.path] = folder.header()
        except OculabError as error:
            skipped[folder.path] = str(error)
    return headers


def _bids_path(header: SessionHeader, source: Path, root: Path, taken: dict[str, str]) -> Any:
    """`taken` remembers whom and what each BIDS name stands for, so that two never share one."""
    subject = _label(header.participant)
    session = _label(header.session)
    task = _label(header.protocol.task)
    claims = {subject: header.participant, f"{subject}/{session}/{task}": str(source)}
    clashes = any(taken.setdefault(name, owner) != owner for name, owner in claims.items())
    if clashes or not (subject and session):
        raise OculabError(
            "BIDS keeps only an ID's Latin letters and digits, which leaves this one empty or like another."
        )
    return mne_bids.BIDSPath(subject, session, task, datatype="eeg", root=root)


def _label(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", text)


def _describe_data_set(root: Path, simulated: bool) -> None:
    name = "SIMULATED oculab recordings" if simulated else "oculab recordings"
    generated_by = [{"Name": "oculab", "Version": __version__}]
    mne_bids.make_dataset_description(path=root, name=name, generated_by=generated_by, overwrite=True, verbose="error")
    readme = root / "README"
    references = readme.read_text(encoding="utf-8-sig") if readme.exists() else ""
    intro = (
        f"{name}. oculab has filtered nothing; the amplifier's own filters are listed where its file states them. "
        "Events are timed by the photodiode where there was one.\n\n"
    )
    readme.write_text(intro + references, encoding="utf-8")
