"""The public functions that set up and run sessions."""

import time
from contextlib import ExitStack
from pathlib import Path

import rich.console

from experiments.checks.machine import check_disk
from experiments.checks.results import Check
from experiments.session.start import JudgeMaker, SessionResult, new_header, resumed_header, run_session
from experiments.simulation.rig import rehearsal_rig
from protocols.catalogue import TASKS, Protocol, load_protocol
from protocols.errors import OculabError, listing, require_choice
from protocols.rig import Rig, load_rig
from protocols.session import SessionFolder, SessionHeader
from protocols.template import commented_toml

RigSource = Rig | str | Path | None


def as_rig(rig: RigSource) -> Rig:
    return rig if isinstance(rig, Rig) else load_rig(rig)


def _as_protocol(protocol: Protocol | str | Path) -> Protocol:
    return load_protocol(protocol) if isinstance(protocol, str | Path) else protocol


def run(
    protocol: Protocol | str | Path,
    participant: str,
    *,
    session: str = "01",
    rig: RigSource = None,
    data: str | Path = "data",
    seed: int | None = None,
    simulate: bool = False,
    headless: bool = False,
    resume: bool = False,
    mouse: bool = False,
    override_checks: bool = False,
) -> SessionResult:
    """Run and record a session. `headless` implies `simulate`; `mouse` is a try-out with the mouse as gaze."""
    header, folder = plan(protocol, participant, session, rig, data, seed, simulate or headless, resume, mouse)
    return conduct(header, folder, headless, resume, override_checks)


def plan(
    protocol: Protocol | str | Path,
    participant: str,
    session: str,
    rig: RigSource,
    data: str | Path,
    seed: int | None,
    simulate: bool,
    resume: bool,
    mouse: bool,
) -> tuple[SessionHeader, SessionFolder]:
    """What would be run, and where. Nothing is opened or written."""
    chosen, setup = _as_protocol(protocol), as_rig(rig)
    if mouse and simulate:
        raise OculabError("The simulated participant has its own gaze. Give --mouse or --simulate, not both.")
    if mouse:
        setup = setup.replace(gaze={"source": "mouse"}, eeg={} if rig else {"source": "none"})
    if rig is None and (mouse or simulate):
        setup = setup.replace(screen={"fullscreen": False})
    folder = SessionFolder.locate(Path(data), participant, session, chosen.task, simulate)
    header = new_header(chosen, setup, participant, session, seed, simulate)
    if resume:
        header = resumed_header(folder, header, seed, new_rig=rig is not None)
    return header, folder


def conduct(
    header: SessionHeader, folder: SessionFolder, headless: bool, resume: bool, override_checks: bool
) -> SessionResult:
    chosen = header.protocol
    judge: JudgeMaker | None = None
    if chosen.task == "balls" and chosen.closed_loop.enabled:
        if header.rig.eeg.source != "lsl":
            raise OculabError('The closed loop reads the EEG as it comes. Set eeg.source = "lsl" in the rig.')
        from oculab.closed_loop import make_judge

        judge = make_judge
    terminal = rich.console.Console(highlight=False)
    return run_session(
        header,
        folder,
        terminal,
        headless=headless,
        resume=resume,
        override_checks=override_checks,
        make_judge=judge,
    )


def check(
    rig: RigSource = None,
    *,
    protocol: Protocol | str | Path = "balls",
    data: str | Path = "data",
    simulate: bool = False,
) -> list[Check]:
    """Check the devices, the display and the disk. Each result has `name`, `status`, `found` and `fix`."""
    from experiments.session.procedure import TASKS as RUNNERS
    from experiments.wirings.lab import Lab

    chosen, setup = _as_protocol(protocol), rehearsal_rig(as_rig(rig), 0) if simulate else as_rig(rig)
    if rig is None and simulate:
        setup = setup.replace(screen={"fullscreen": False})
    length_s = sum(RUNNERS[chosen.task](chosen, setup).length_s(each) + each.rest_before_s for each in chosen.runs("1"))
    with ExitStack() as resources:
        lab = Lab(chosen, setup, resources, "check" if simulate else None)
        return [*lab.checks, check_disk(Path(data), list(lab.devices.values()), length_s)]


def simulate_devices(
    task: str = "balls", *, rig: RigSource = None, seed: int = 0, duration_s: float | None = None
) -> None:
    """Send a resting simulated participant's streams on this machine, to try `check` or `live` against."""
    from experiments.simulation.process import SimulatorProcess

    task = require_choice("task", task, TASKS)
    simulator = SimulatorProcess(task, rehearsal_rig(as_rig(rig), seed), "resting")
    try:
        simulator.child.expect("ready")
        end = time.monotonic() + (duration_s or float("inf"))
        simulator.child.wait_until(lambda state: time.monotonic() > end, float("inf"))
    finally:
        simulator.child.close()


def init(folder: str | Path = ".") -> list[Path]:
    """Write commented protocols, a rig and analysis settings. Never overwrites."""
    from analysis.settings import AnalysisSettings

    texts = {
        task: commented_toml(load_protocol(task), f"Run with: oculab run {task}.toml --participant ID --rig rig.toml")
        for task in TASKS
    }
    texts["rig"] = commented_toml(Rig(), "One lab's screen, devices and keys. Try it with: oculab check --rig rig.toml")
    texts["settings"] = commented_toml(
        AnalysisSettings(), "Analysis settings. Use with: oculab analyze PATH --settings settings.toml"
    )
    files = {Path(folder, f"{name}.toml"): text for name, text in texts.items()}
    if existing := [path for path in files if path.exists()]:
        raise OculabError(f"{listing(existing)} would be overwritten. Give another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    return list(files)


def replay(recording: str | Path) -> list[tuple[int, int]]:
    """Run the gaze rule again over a balls recording's XDF. Returns each trigger's frame number and ball."""
    from experiments.tasks.replay import replay_triggers

    return replay_triggers(Path(recording))
