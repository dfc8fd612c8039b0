"""The demo: three short simulated sessions, analysed."""

from itertools import count
from pathlib import Path

from analysis.progress import track
from analysis.study.run import StudyResult
from oculab.analyses import study
from oculab.sessions import run
from protocols.errors import OculabError
from protocols.session.folder import find_sessions
from protocols.tasks.catalogue import load_protocol


def demo(out: str | Path = "oculab-demo", *, seed: int | None = None) -> StudyResult:
    """Run and analyse three simulated sessions, with no display. A second call adds another participant.

    Args:
        out: Where the sessions and reports go.
        seed: The seed of the simulated person and the stimuli. By default it is the participant's number.

    Returns:
        The study's result, as `study` returns it.
    """
    headers = [folder.header() for folder in find_sessions(Path(out))]
    if not all(header.simulated for header in headers):
        raise OculabError(f"{out} holds real sessions. Give the demo a folder of its own with --out.")
    taken = {header.participant for header in headers}
    number = next(number for number in count(1) if f"demo{number}" not in taken)
    if seed is None:
        seed = number
    protocols = [
        load_protocol("imitation-short").replace(movement_s=10.0),
        load_protocol("balls").replace(name="balls-demo", blocks=3, practice_blocks=0, rest_s=0.0),
        load_protocol("grid").replace(name="grid-demo", n_runs=1, pause_s=2.0, shuffle=True),
    ]
    for protocol in track(protocols, "Running three SIMULATED sessions"):
        run(protocol, f"demo{number}", data=out, seed=seed, headless=True)
    return study(out, settings={"intent": {"passes": 30}})
