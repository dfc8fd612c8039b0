"""What every protocol has, and the runs that a session is made of."""

import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from protocols.settings import Colour, Name, Settings, Text


@dataclass(frozen=True)
class Run:
    """One run of a session. A run is the unit that can be redone or resumed, and that is checked on disk."""

    number: int
    block: int
    label: str
    practice: bool = False
    rest_before_s: float = 0.0
    validate_gaze: bool = False


class Texts(Settings):
    """The texts that the participant reads in every task."""

    welcome: Text = "Welcome.\n\nPlease sit comfortably and keep still while a task is running."
    """The first screen."""
    go_on: Text = "Press SPACE to go on"
    """This is shown at the bottom of every screen that waits for a key."""
    rest: Text = "Time for a rest.\n\n{left}"
    """This is shown during a rest. {left} stands for the time left."""
    paused: Text = "Paused.\n\nPlease stay as you are."
    """This is shown while the task is paused."""
    validation: Text = "Look at the centre of each dot until it moves."
    """The instructions before the tracker is validated."""
    goodbye: Text = "That is all. Thank you!"
    """The last screen."""

    @field_validator("*")
    @classmethod
    def _only_known_placeholders(cls, text: object, info: ValidationInfo) -> object:
        """A translation may use the placeholders of the text that it replaces, and no others."""
        allowed = _placeholders(cls.model_fields[info.field_name or ""].default)
        if not allowed:
            return text
        unknown = _placeholders(text) - allowed
        if unknown:
            raise ValueError(f"{{{min(unknown)}}} means nothing here. Use {{{min(allowed)}}}.")
        return text


def _placeholders(text: object) -> set[str]:
    """Return the names that stand in curly brackets in a text."""
    if not isinstance(text, str):
        return set()
    return {name for _, name, _, _ in string.Formatter().parse(text) if name is not None}


class Validation(Settings):
    """How the eye tracker is checked against dots at known positions."""

    enabled: bool = True
    """Validate the tracker before each block. The validation key works either way."""
    points: Literal[7, 9] = 7
    """The number of dots, which is 7 or 9."""
    point_s: float = Field(1.6, ge=1.2, le=10)
    """How long each dot stays. Its last 0.6 s are measured."""
    max_error_deg: float = Field(1.2, gt=0, le=30)
    """The validation fails if the mean error is larger than this."""
    max_loss: float = Field(0.35, ge=0, le=1)
    """The validation fails if a larger share of the gaze samples is invalid."""
    correct_offset: bool = False
    """Subtract the measured constant offset from gaze until the next validation."""


class BaseProtocol(Settings):
    """The settings that every task has, and what a session needs to know about its task."""

    format: Literal[1] = 1
    """The version of this file's format."""
    task: str
    """Which experiment this is."""
    name: Name = ""
    """Your name for this protocol, shown in reports."""
    background: Colour = "#808080"
    """The screen's colour."""
    text_colour: Colour = "#ffffff"
    """The colour of instructions."""
    font: Name = "Arial"
    """An installed font that has your language's letters, such as "Microsoft YaHei" for Chinese."""
    validation: Validation = Validation()
    """How the eye tracker is checked against dots at known positions."""
    texts: Texts = Texts()
    """Everything that the participant reads. Translate freely."""

    @property
    def uses_gaze(self) -> bool:
        """Whether the task needs an eye tracker."""
        return True

    @property
    def scene_objects(self) -> int:
        """How many positions each frame of the scene stream has."""
        return 1

    @property
    def needs_judge(self) -> bool:
        """Whether a classifier takes part in decisions during the session."""
        return False

    def electrodes(self, forehead: Sequence[str]) -> Sequence[str]:
        """Name the electrodes that the task's analysis cannot do without. `forehead` names those of the rig's band."""
        return ()

    @property
    def stale_s(self) -> float:
        """A frame does not use a gaze sample that is older than this."""
        return 0.1

    def runs(self, participant: str) -> list[Run]:
        """List the runs of this participant's session, in order."""
        raise NotImplementedError
