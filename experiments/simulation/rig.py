"""Fitting a lab's rig to a rehearsal."""

from protocols.rig.settings import Rig
from protocols.signals.decoders import GAZE_STREAM


def rehearsal_rig(rig: Rig, person: int) -> Rig:
    """The rig as it is used with a simulated participant: on this machine only, and fitted to its devices.

    What describes the lab's real amplifier or tracker is kept only if the simulator imitates one.
    """
    content = rig.model_dump(mode="json")
    settings = rig.simulation
    content["lsl"] |= {"scope": "machine", "peers": []}
    content["simulation"]["person"] = person if settings.person is None else settings.person
    content["eeg"]["stream"], content["gaze"]["stream"] = {}, {"name": GAZE_STREAM} if rig.gaze.decoded else {}
    if settings.amplifier == "generic":
        kept = ["source", "mains_hz", "clock"] + ["unit"] * any(f.kind == "wrong-unit" for f in settings.faults)
        content["eeg"] = {key: content["eeg"][key] for key in kept} | {"montage": settings.montage}
    if settings.tracker == "generic":
        content["gaze"] |= {"profile": "auto", "layout": None}
    if rig.gaze.source == "mouse":
        content["gaze"]["source"] = "lsl"
    return Rig().replace(**content)
