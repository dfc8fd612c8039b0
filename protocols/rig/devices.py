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
"""That of the Tobii 4C of Zhao et al., which stands in where nothing else is known."""


class Eye(Settings):
    x: int | Name
    """The channel of the horizontal position: its index from 0, or its label."""
    y: int | Name
    """The channel of the vertical position."""
    valid: int | Name | None = None
    """A channel that is 0 when this eye is lost."""


class GazeLayout(Settings):
    eyes: list[Eye] = Field(min_length=1, max_length=2)
    """The valid eyes are averaged."""
    unit: Literal["normalized", "percent", "pixels", "mm"] = "normalized"
    """Normalized is 0 to 1 across the screen."""
    origin: Literal["top-left", "bottom-left", "centre"] = "top-left"
    """From the top left y runs down; otherwise it runs up."""
    invalid: list[tuple[float, float]] = Field([], max_length=20)
    """Positions that stand for a lost eye. NaN always does."""


class Profile(Settings):
    match: StreamMatch = StreamMatch()
    clock: Clock = "lsl"
    true_rate: bool = True


class GazeProfile(Profile):
    layout: GazeLayout | None = None
    refuse: str = ""
    latency_s: float | None = None


class EegProfile(Profile):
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
    path = Path(__file__).with_name("devices.toml")
    return parse_settings(_Profiles, read_toml(path), path)


def gaze_profile(name: str, info: StreamInfo) -> GazeProfile:
    return _find(name, info, profiles().gaze, GazeProfile())


def eeg_profile(name: str, info: StreamInfo) -> EegProfile:
    return _find(name, info, profiles().eeg, EegProfile())


def _find(name: str, info: StreamInfo, known: Mapping[str, P], generic: P) -> P:
    require_choice("device profile", name, ["auto", "generic", *known])
    if name == "auto":
        return next((profile for profile in known.values() if profile.match.fits(info)), generic)
    return known.get(name, generic)
