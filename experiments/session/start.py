"""Starting or resuming a session: its folder, its wiring, the checks, and then the procedure."""

import zlib
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import rich.console
from filelock import FileLock, Timeout

from experiments.checks.machine import check_disk
from experiments.checks.results import checks_table, require_ready
from experiments.monitor.link import MonitorLink
from experiments.session.cast import Cast
from experiments.session.procedure import Procedure, unfinished_runs
from experiments.simulation.rig import rehearsal_rig
from experiments.tasks.task import Task
from experiments.terminal.console import Console
from protocols.catalogue import Protocol
from protocols.errors import OculabError
from protocols.rig import Rig
from protocols.session import SessionFolder, SessionHeader, attempts
from stimuli.desktop import require_display

if TYPE_CHECKING:
    from experiments.wirings.headless import Headless
    from experiments.wirings.lab import Lab


@dataclass(frozen=True)
class SessionResult:
    """What `run` leaves behind."""

    folder: Path
    complete: bool
    """False when the experimenter quit before the last run."""


def new_header(
    protocol: Protocol, rig: Rig, participant: str, session: str, seed: int | None, simulated: bool
) -> SessionHeader:
    if seed is not None and seed < 0:
        raise OculabError(f"The seed {seed} is negative. Give 0 or more.")
    if simulated:
        rig = rehearsal_rig(rig, zlib.crc32(participant.encode()) if seed is None else seed)
    if seed is None:
        seed = zlib.crc32(f"{participant}/{session}".encode())
    started = datetime.now().astimezone().isoformat(timespec="seconds")
    return SessionHeader(participant, session, seed, simulated, protocol, rig, started)


def resumed_header(folder: SessionFolder, wanted: SessionHeader, seed: int | None, new_rig: bool) -> SessionHeader:
    """The stored session goes on with its own seed and stimuli. Its devices may have been replaced."""
    if not folder.exists:
        raise OculabError(
            f"There is no session to resume in {folder.path}. Check the IDs and --data, or drop --resume."
        )
    stored = folder.header()
    before, now = (header.protocol.model_dump(exclude={"name"}) for header in (stored, wanted))
    if changed := [key for key in before if before[key] != now.get(key)]:
        raise OculabError(
            f"The protocol differs from this session's in: {', '.join(changed)}. Resume with the original."
        )
    if seed not in (None, stored.seed):
        raise OculabError(f"This session's seed is {stored.seed}, not {seed}. Resume without --seed.")
    stored = replace(stored, protocol=wanted.protocol.replace(name=stored.protocol.name))  # which knows its file
    if not new_rig:
        return stored
    if wanted.rig.screen != stored.rig.screen:
        raise OculabError("The rig's screen differs from this session's, so the stimuli would. Resume without --rig.")
    return replace(stored, rig=wanted.rig.replace(simulation={"person": stored.rig.simulation.person}))


def run_session(
    header: SessionHeader,
    folder: SessionFolder,
    task: Task,
    cast: Cast,
    terminal: rich.console.Console,
    *,
    headless: bool,
    resume: bool,
    override_checks: bool,
    monitor: bool,
) -> SessionResult:
    if folder.exists and not resume:
        raise OculabError(
            f"{folder.path} already holds a session, and it is never overwritten. "
            "Go on with it with --resume, or start another with --session."
        )
    if monitor and headless:
        raise OculabError("A headless session runs faster than anyone can watch. Give --simulate with --monitor.")
    earlier = attempts(folder.logged_markers())
    if not (todo := unfinished_runs(header, earlier)):
        terminal.print("Every run of this session is complete already.")
        return SessionResult(folder.path, True)
    try:
        with ExitStack() as resources:
            site = _site(header, folder, cast, resources, headless)
            length_s = sum(task.length_s(run) + run.rest_before_s for run in todo)
            checks = [*site.checks, check_disk(folder.path, list(site.devices.values()), length_s)]
            if site.simulated and not header.simulated:
                raise OculabError(
                    "The streams found are simulated. Stop `oculab simulate`, or rehearse with --simulate."
                )
            if not headless or any(check.status != "ok" for check in checks):
                terminal.print(checks_table(checks))
            require_ready(checks, override_checks)
            if gaze := site.devices.get("gaze"):
                header = replace(header, rig=header.rig.replace(gaze=header.rig.gaze.for_stream(gaze).model_dump()))
            if not resume:
                folder.create(header)
            resources.enter_context(FileLock(folder.path / ".lock", timeout=0))
            recording = folder.next_recording()
            task.keep_with(recording)
            wiring = site.start(header, recording)
            wiring.judge = cast.make_judge(site, header, folder, resources) if cast.make_judge else None
            console = Console(header, terminal, attended=not headless)
            if monitor:
                link, keys = MonitorLink(header, site.devices.get("eeg"), console), wiring.keys
                resources.callback(link.close)
                wiring.keys = lambda: keys() + link.keys()
            complete = Procedure(header, task, recording, earlier).conduct(wiring, console, checks)
    except Timeout:
        raise OculabError(f"{folder.path} is being recorded by another oculab. Stop that one first.") from None
    except KeyboardInterrupt:
        raise OculabError(f"Stopped by Ctrl-C.{_way_back(folder)}") from None
    except OSError as error:
        problem = f"Cannot write to {folder.path}: {error.strerror}. Free some disk space, or choose another --data."
        raise OculabError(problem + _way_back(folder)) from None
    except OculabError as error:
        raise OculabError(f"{error}{_way_back(folder)}") from None
    return SessionResult(folder.path, complete)


def _site(
    header: SessionHeader, folder: SessionFolder, cast: Cast, resources: ExitStack, headless: bool
) -> "Lab | Headless":
    day = f"{header.seed}/{header.session}/{len(folder.recordings())}"
    if headless:
        from experiments.wirings.headless import Headless

        return Headless(header.protocol, header.rig, cast, resources, day)
    from experiments.wirings.lab import Lab

    require_display()
    return Lab(header.protocol, header.rig, cast, resources, day if header.simulated else None)


def _way_back(folder: SessionFolder) -> str:
    if not folder.exists:
        return ""
    return f"\nWhat was recorded is safe in {folder.path}. To go on, give the same command with --resume."
