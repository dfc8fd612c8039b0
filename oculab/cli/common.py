"""Options and output that several commands share."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from protocols.errors import counted

Out = Annotated[Path | None, Option(help="The folder for the results.")]
RigFile = Annotated[Path | None, Option(help="The rig file; `oculab init` writes one.")]
Data = Annotated[Path, Option(help="The data folder.")]
SettingsFile = Annotated[Path | None, Option(help="A file of analysis settings; `oculab init` writes one.")]
Seed = Annotated[int | None, Option(help="The seed of everything random.")]
Stream = Annotated[str | None, Option(help="The EEG stream's name or source id, where an XDF has several.")]
Unit = Annotated[str | None, Option(help="The EEG's true unit: V, mV, uV or nV.")]
CntFormat = Annotated[str | None, Option(help="A Neuroscan file's sample width: int16 or int32.")]
VendorFiles = Annotated[list[Path] | None, Option("--eeg", help="The vendor's recording of this session.")]
Passes = Annotated[int | None, Option(help="Training epochs of a network.")]
Shuffle = Annotated[bool, Option("--shuffle-labels", help="A null test.")]
Duration = Annotated[float | None, Option(help="Stop after this many seconds.")]


def settings_from(file: Path | None, seed: int | None = None, **tables: dict[str, Any]) -> Any:
    """The file's settings, overridden by the options that were given."""
    from analysis.settings import load_settings

    changes = {
        name: {key: value for key, value in table.items() if value is not None and value is not False}
        for name, table in tables.items()
    }
    return load_settings(file).replace(**changes, **({} if seed is None else {"seed": seed}))


def progress() -> AbstractContextManager[None]:
    from rich.console import Console

    from analysis.progress import showing_progress

    return showing_progress(Console(stderr=True, highlight=False))


def show(result: Any) -> None:
    print(("SIMULATED. " if result.simulated else "") + result.verdict)
    for warning in result.warnings:
        print(f"Warning: {warning}")
    print(f"Report: {result.report}")


def show_study(result: Any) -> None:
    print(f"{counted(len(result.analysed), 'session')} analysed, {len(result.reused)} reused.\n{result.verdict}")
    for name, cause in result.failed.items():
        print(f"Failed: {name}: {cause}")
    for warning in result.warnings:
        if not warning.startswith(tuple(f"{name} failed" for name in result.failed)):
            print(f"Warning: {warning}")
    if result.simulated_report:
        print(f"The simulated sessions have their own report: {result.simulated_report}")
    print(f"Report: {result.report}")
    if result.failed:
        raise SystemExit(1)
