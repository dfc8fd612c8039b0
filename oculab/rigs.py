"""Taking a rig as the public functions are given it."""

from pathlib import Path

from protocols.rig.settings import Rig, load_rig
from protocols.signals.decoders import GAZE_STREAM

RigSource = Rig | str | Path | None


def as_rig(rig: RigSource) -> Rig:
    """The rig itself, or that of a file, or the default one. A gaze model that it names gets its full path."""
    setup = rig if isinstance(rig, Rig) else load_rig(rig)
    if not (setup.gaze.model and setup.gaze.decoded):
        return setup
    model = Path(setup.gaze.model.replace("\\", "/"))
    if isinstance(rig, str | Path):
        beside_the_rig = Path(rig).parent / model
        if beside_the_rig.exists():
            model = beside_the_rig
    return setup.replace(gaze={"model": str(model.resolve()), "stream": {"name": GAZE_STREAM}})
