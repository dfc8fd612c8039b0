"""Options and output that several commands share."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from protocols.errors import counted

Out = Annotated[Path | None, Option(help="The folder for the results.")]
RigFile = Annotated[Path | None, Option(help="The rig file; `oculab init` writes one.")]
Data = Annotated[Path, Option(help="The data folder.")]
SettingsFile = Annotated[
    Path | None, Option(help="A file of analysis settings. By default the study's settings.toml is used, if any.")
]
Seed = Annotated[int | None, Option(help="The seed of everything random.")]
Passes = Annotated[int | None, Option(help="The number of training epochs of a network.")]
Shuffle = Annotated[
    bool, Option("--shuffle-labels", help="Shuffle the labels, as a null test. The result should be at chance.")
]
Duration = Annotated[float | None, Option(help="Stop after this many seconds.")]


_READING = {
    "rig": RigFile,
    "eeg": Annotated[
        list[Path] | None, Option("--eeg", help="The vendor's recording of this session. Repeat --eeg for each file.")
    ],
    "stream": Annotated[
        str | None, Option(help="The EEG stream's name, source id or number, where an XDF has several.")
    ],
    "unit": Annotated[str | None, Option(help="The EEG's true unit, in place of the file's: V, mV, uV or nV.")],
    "cnt_format": Annotated[str | None, Option(help="A Neuroscan file's sample width: int16 or int32.")],
    "sfreq": Annotated[float | None, Option(help="The sampling rate in Hz of a table without a column of times.")],
}
Reading = dict[str, Any]


def reads_recordings(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading files (`--unit`, `--stream` and so on) to a command.

    The command receives them as one dictionary, `read`. An error message may advise any of these options, so every
    command that reads recordings needs all of them.
    """

    @wraps(command)
    def with_options(**given: Any) -> None:
        read = {name: given.pop(name) for name in _READING}
        read["eeg_files"] = read.pop("eeg")
        command(read=read, **given)

    # Typer builds a command's options from its signature.
    own = [each for each in signature(command).parameters.values() if each.name != "read"]
    shared = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in _READING.items()]
    with_options.__signature__ = Signature([*own, *shared])  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
    return with_options


def settings_from(file: Path | None, path: Path | None, seed: int | None = None, **tables: dict[str, Any]) -> Any:
    """Load the settings of `file`, or else of the study that `path` belongs to, and tell the user which they are.

    `tables` holds the command's options, which change the settings. One that is None or False was not given.
    """
    from analysis.settings import load_settings
    from analysis.settings_search import settings_for

    changes: dict[str, Any] = {}
    for name, table in tables.items():
        changes[name] = {key: value for key, value in table.items() if value is not None and value is not False}
    if seed is not None:
        changes["seed"] = seed
    settings = load_settings(file) if file else settings_for(path)
    settings = settings.replace(**changes)
    print(f"Settings: {settings.origin}.", file=sys.stderr, flush=True)
    return settings


def progress() -> AbstractContextManager[None]:
    """Return a context in which long work shows progress bars on standard error."""
    from rich.console import Console

    from analysis.progress import showing_progress

    return showing_progress(Console(stderr=True, highlight=False))


def show(result: Any) -> None:
    """Print an analysis's verdict, its warnings and the path of its report."""
    print(("SIMULATED. " if result.simulated else "") + result.verdict)
    for warning in result.warnings:
        print(f"Warning: {warning}")
    print(f"Report: {result.report}")


def show_study(result: Any) -> None:
    """Print a study's outcome, and exit with status 1 if a session or a section failed."""
    print(f"{counted(len(result.analysed), 'session')} analysed, {len(result.reused)} reused.\n{result.verdict}")
    failures = result.failed | result.failed_sections
    for name, cause in failures.items():
        print(f"Failed: {name}: {cause}")
    already_shown = tuple(f"{name} failed" for name in failures)
    for warning in result.warnings:
        if not warning.startswith(already_shown):
            print(f"Warning: {warning}")
    if result.simulated_report:
        print(f"The simulated sessions have their own report: {result.simulated_report}")
    print(f"Report: {result.report}")
    if failures:
        raise SystemExit(1)
