"""The rig: one lab's screen, devices and keys."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from protocols.errors import did_you_mean
from protocols.rig.devices import USUAL_LATENCY_S, Clock, GazeLayout, Unit, gaze_profile, profiles
from protocols.rig.screen import Screen
from protocols.rig.simulation import Simulation
from protocols.rig.streams import MAX_CHANNELS, StreamInfo, StreamMatch
from protocols.rig.triggers import Triggers
from protocols.settings import Name, Settings, Text, parse_settings, read_toml
from protocols.signals.decoders import GAZE_STREAM

Names = Annotated[list[Name], Field(max_length=MAX_CHANNELS)]


class Lsl(Settings):
    scope: Literal["machine", "lab"] = "machine"
    """Where to look for streams: "machine" is this computer alone, "lab" the local network."""
    peers: list[Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]+$")]] = Field([], max_length=64)
    """With lab scope, computers to ask directly where the network blocks discovery."""
    session_id: Annotated[str, Field(pattern=r"^[^\r\n]{1,200}$")] | None = Field(None, examples=["room-2"])
    """LSL's SessionID, which parts a lab's rooms. Without it, that of this computer's lsl_api.cfg."""
    wait_s: float = Field(10.0, ge=1, le=600)
    """How long to wait for a stream to appear."""
    stall_s: float = Field(1.0, ge=0.2, le=60)
    """A stream that sends nothing for this long raises the alarm and pauses the task."""
    also_record: list[StreamMatch] = Field([], max_length=32)
    """Further streams to save when they are there, as [{name = "Respiration"}]. A device's own marker stream is
    saved without this."""


class Eeg(Settings):
    source: Literal["lsl", "external", "none"] = "lsl"
    """"lsl"; "external" when the vendor's program records the EEG; or "none" for a try-out."""
    profile: Name = "auto"
    """auto, generic, actichamp, brainamp, biosemi, egi, openbci, muse or nvx."""
    unit: Unit | None = Field(None, examples=["uV"])
    """V, mV, uV or nV, where the stream states no unit or a wrong one."""
    scale: float | None = Field(None, gt=0, examples=[0.1])
    """Units per count, for a stream of raw counts."""
    clock: Clock | None = Field(None, examples=["own"])
    """"own" if the stream is not stamped with the LSL clock; it is then timed by its arrival."""
    mains_hz: Literal[50, 60] = 50
    """The mains frequency."""
    labels: Names = []
    """A name for every channel, where the stream has none."""
    rename: dict[Name, Name] = Field({}, max_length=MAX_CHANNELS)
    """Aliases from the stream's labels to electrode sites, as {A1 = "Fp1", A2 = "AF7"}."""
    ignore: Names = []
    """Channels that are not signals, or not connected."""
    reference: Names = []
    """Subtract the mean of these channels. An amplifier without a reference gets the average."""
    montage: Name | None = Field(None, examples=["biosemi128"])
    """An MNE standard montage, for scalp maps of channels that are not 10-20 sites or EGI's."""
    heo: Name | None = Field(None, examples=["EX2:EX1"])
    """Horizontal EOG, as one channel or RIGHT:LEFT. HEO and HEOG are found without this."""
    veo: Name | None = Field(None, examples=["EX3:EX4"])
    """Vertical EOG, as one channel or ABOVE:BELOW. VEO and VEOG are found without this."""
    photodiode: Name | None = Field(None, examples=["AUX1"])
    """The light sensor's channel. Photo and Photodiode are found without this."""
    microphone: Name | None = Field(None, examples=["AUX2"])
    """The microphone's channel. Mic and Microphone are found without this."""
    forehead: tuple[Name, Name, Name, Name] = ("FH1", "FH2", "FH3", "FH4")
    """The forehead band's electrodes, from the participant's left to right."""
    stream: StreamMatch = StreamMatch()
    """Which stream is the EEG. Needed only where several could be."""

    @field_validator("profile")
    @classmethod
    def _known_profile(cls, name: str) -> str:
        return _profile_name(name, list(profiles().eeg))


class Gaze(Settings):
    source: Literal["lsl", "mouse", "none"] = "lsl"
    """"lsl"; "mouse" for a try-out; or "none", which the imitation and grid tasks allow."""
    profile: Name = "auto"
    """auto, generic, tobii-pro, tobii-stream-engine, titta, gazepoint or eyelink."""
    given_latency_s: float | None = Field(None, ge=0, le=2, alias="latency_s", examples=[0.14])
    """From an eye movement to the time stamp that shows it. Without it, that of the tracker's profile, or else
    0.14. Validation and the report measure it."""
    clock: Clock | None = Field(None, examples=["own"])
    """"own" if the stream is not stamped with the LSL clock; it is then timed by its arrival."""
    layout: GazeLayout | None = Field(
        None, examples=[{"eyes": [{"x": 0, "y": 1, "valid": 2}], "unit": "normalized", "origin": "top-left"}]
    )
    """The channels of a tracker that has no profile."""
    stream: StreamMatch = StreamMatch()
    """Which stream is the gaze. Needed only where several could be."""
    model: Text | None = Field(None, examples=["data/sub-01/ses-01/grid/analysis/model"])
    """A gaze model, to decode gaze from the EEG in place of a tracker."""

    @field_validator("profile")
    @classmethod
    def _known_profile(cls, name: str) -> str:
        return _profile_name(name, list(profiles().gaze))

    @property
    def decoded(self) -> bool:
        return self.source == "lsl" and (bool(self.model) or self.stream.name == GAZE_STREAM)

    @property
    def latency_s(self) -> float:
        return USUAL_LATENCY_S if self.given_latency_s is None else self.given_latency_s

    def known_latency_s(self, info: StreamInfo) -> float | None:
        """The rig's, or else the profile's."""
        if self.given_latency_s is None and info.name == GAZE_STREAM:
            return float(info.notes.get("delay_s", USUAL_LATENCY_S))
        return gaze_profile(self.profile, info).latency_s if self.given_latency_s is None else self.given_latency_s

    def for_stream(self, info: StreamInfo) -> Self:
        """With the latency settled, as a session stores it."""
        known = self.known_latency_s(info)
        return self.replace(latency_s=USUAL_LATENCY_S if known is None else known)

    @property
    def effective_latency_s(self) -> float:
        return self.latency_s if self.source == "lsl" else 0.0


def _profile_name(name: str, known: list[str]) -> str:
    name = name.strip().lower()
    if name not in ("auto", "generic", *known):
        raise ValueError(f"there is no profile '{name}'. {did_you_mean(name, ['auto', 'generic', *known])}")
    return name


class Patch(Settings):
    corner: Literal["bottom-left", "bottom-right", "top-left", "top-right"] = "bottom-left"
    """Where the photodiode sits."""
    size_px: int = Field(40, ge=0, le=500)
    """The side of the square under it; 0 for none."""
    self_test: bool = True
    """Change the square between events too, every few seconds, so that a photodiode that slips is noticed at once."""


class Keys(Settings):
    go_on: Name = "space"
    """Leaves a waiting screen, ends a rest or pause, and moves on in FA and CT."""
    pause: Name = "p"
    """Pauses the task."""
    redo: Name = "r"
    """Starts this run again; between runs, the last one. It asks first."""
    confirm: Name = "f5"
    """Confirms a redo. Choose a key that is no part of any text, so that stray typing cannot discard a run."""
    validation: Name = "v"
    """Validates the tracker now."""
    calibrate: Name = "c"
    """Takes the task's window away, for the tracker's own calibration, and brings it back."""
    quit: Name = "escape"
    """Ends the session, which --resume takes up again."""

    @model_validator(mode="before")
    @classmethod
    def _spare_keys(cls, keys: Any) -> Any:
        """A rig from before these two keys existed may use their defaults for something else."""
        if not isinstance(keys, dict):
            return keys
        for use, candidates in (("calibrate", "c k b d e f g"), ("confirm", "f5 f6 f7 f8 f9 f10 f4")):
            if use not in keys:
                keys = keys | {use: next((key for key in candidates.split() if key not in keys.values()), "")}
        return keys

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        keys = list(self.model_dump().values())
        if len(set(keys)) < len(keys) or any(key != key.lower() or key.isdigit() for key in keys):
            raise ValueError("give each action a key of its own, in lower case, and no digit.")
        return self


class Rig(Settings):
    format: Literal[1] = 1
    """The version of this file's format."""
    name: Name = ""
    """Your name for this set-up."""
    screen: Screen = Screen()
    """The participant's monitor."""
    patch: Patch = Patch()
    """The square that turns black or white at each event, for the photodiode."""
    lsl: Lsl = Lsl()
    """Lab Streaming Layer."""
    eeg: Eeg = Eeg()
    """The amplifier."""
    gaze: Gaze = Gaze()
    """The eye tracker."""
    keys: Keys = Keys()
    """The experimenter's keys, pressed in the task's window or in the terminal."""
    triggers: Triggers = Triggers()
    """A code for each event, to the amplifier's trigger input."""
    simulation: Simulation = Simulation()
    """Used only with --simulate or --headless."""


def load_rig(path: str | Path | None = None) -> Rig:
    """Read a rig: one lab's screen, devices and keys.

    Args:
        path: A TOML file. Without it, the defaults.

    Returns:
        Immutable settings. `replace(**changes)` gives a validated copy.
    """
    return Rig() if path is None else parse_settings(Rig, read_toml(Path(path), may_be_empty=False), path)
