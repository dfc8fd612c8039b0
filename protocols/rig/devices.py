"""Device profiles: what is known about the streams of particular trackers and amplifiers."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import Field

from protocols.errors import require_choice
from protocols.rig.streams import StreamInfo, StreamMatch
from protocols.settings import Name, Settings, parse_settings, read_toml

Clock = Literal["lsl", "own"]
Unit = Literal["V", "mV", "uV", "nV"]
USUAL_LATENCY_S = 0.14
"""The latency of the Tobii 4C in Zhao et al. It is assumed for a tracker whose latency is not known."""


class Eye(Settings):
    """The channels of a gaze stream that belong to one eye."""

    x: int | Name
    """The channel of the horizontal position: its index from 0, or its label."""
    y: int | Name
    """The channel of the vertical position."""
    valid: int | Name | None = None
    """A channel that is 0 when this eye is lost."""


class GazeLayout(Settings):
    """How a gaze stream gives positions on the screen."""

    eyes: list[Eye] = Field(min_length=1, max_length=2)
    """The channels of each eye. Gaze is the mean of the eyes that are valid."""
    unit: Literal["normalized", "percent", "pixels", "mm"] = "normalized"
    """The unit of the positions. Normalized positions run from 0 to 1 across the screen."""
    origin: Literal["top-left", "bottom-left", "centre"] = "top-left"
    """Where the position (0, 0) is. From the top left, y runs down; otherwise it runs up."""
    invalid: list[tuple[float, float]] = Field([], max_length=20)
    """The positions that the tracker sends for a lost eye. NaN always means a lost eye."""


class Profile(Settings):
    """What is known about one kind of device. The profiles are in devices.toml."""

    match: StreamMatch = StreamMatch()
    clock: Clock = "lsl"
    true_rate: bool = True


class GazeProfile(Profile):
    """A tracker's profile. If its gaze cannot be used, `refuse` gives the reason."""

    layout: GazeLayout | None = None
    refuse: str = ""
    latency_s: float | None = None


class EegProfile(Profile):
    """An amplifier's profile. `scale_from` is the metadata tag that holds the size of one count."""

    unit: Unit | None = None
    scale_from: str = ""
    ignore: list[str] = []
    unreferenced: bool = False
    reference: list[str] = []


class _Profiles(Settings):
    gaze: dict[str, GazeProfile]
    eeg: dict[str, EegProfile]


P = TypeVar("P", bound=Profile)


@cache
def profiles() -> _Profiles:
    """Load all device profiles."""
    path = Path(__file__).with_name("devices.toml")
    return parse_settings(_Profiles, read_toml(path), path)


def gaze_profile(name: str, info: StreamInfo) -> GazeProfile:
    return _find(name, info, profiles().gaze, GazeProfile())


def eeg_profile(name: str, info: StreamInfo) -> EegProfile:
    return _find(name, info, profiles().eeg, EegProfile())


def _find(name: str, info: StreamInfo, known: Mapping[str, P], generic: P) -> P:
    """Return the profile with this name. For "auto", it is the first one that fits the stream, or else `generic`."""
    require_choice("device profile", name, ["auto", "generic", *known])
    if name == "auto":
        return next((profile for profile in known.values() if profile.match.fits(info)), generic)
    return known.get(name, generic)
