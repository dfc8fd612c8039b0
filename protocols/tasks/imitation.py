"""The imitation protocol (Cai et al. 2011)."""

from collections.abc import Sequence
from typing import Literal, get_args

from pydantic import Field

from protocols.settings import Colour, Duration, Seconds, Text
from protocols.tasks.base import BaseProtocol, Run, Texts

Movement = Literal[
    "bend_head",
    "shake_head",
    "clench_teeth",
    "blink",
    "roll_eyes",
    "look_sideways",
    "look_up_down",
    "swallow",
    "squint",
    "raise_brows",
    "scowl",
    "smile",
    "scratch_cheek",
    "open_mouth",
]
MOVEMENTS: tuple[Movement, ...] = get_args(Movement)  # They are in the order of the paper's Figure 3.
EYE_MOVEMENTS = ("blink", "roll_eyes", "look_sideways", "look_up_down")
HIDING_THE_EYES = ("bend_head", "shake_head", "blink", "roll_eyes", "squint", "scowl", "smile", "scratch_cheek")
"""During these movements a tracker may be unable to see the eyes."""


class ImitationTexts(Texts):
    instructions: Text = (
        "A face will show a movement. Copy it at the same pace, as in a mirror, until the screen goes black."
    )
    """The instructions before each session."""
    ready: Text = "Get ready"
    """This is shown during the countdown."""
    bend_head: Text = "Bend your head down and up"
    """The caption of movement 1."""
    shake_head: Text = "Shake your head"
    """The caption of movement 2."""
    clench_teeth: Text = "Clench your teeth"
    """The caption of movement 3."""
    blink: Text = "Blink"
    """The caption of movement 4."""
    roll_eyes: Text = "Roll your eyes"
    """The caption of movement 5."""
    look_sideways: Text = "Look left and right"
    """The caption of movement 6."""
    look_up_down: Text = "Look up and down"
    """The caption of movement 7."""
    swallow: Text = "Swallow"
    """The caption of movement 8."""
    squint: Text = "Squint"
    """The caption of movement 9."""
    raise_brows: Text = "Raise your eyebrows"
    """The caption of movement 10."""
    scowl: Text = "Scowl"
    """The caption of movement 11."""
    smile: Text = "Smile"
    """The caption of movement 12."""
    scratch_cheek: Text = "Scratch your cheek"
    """The caption of movement 13."""
    open_mouth: Text = "Open and close your mouth"
    """The caption of movement 14."""


class ImitationProtocol(BaseProtocol):
    """The settings of an imitation session."""

    task: Literal["imitation"] = "imitation"
    """Which experiment this is."""
    background: Colour = "#303030"
    """The screen's colour."""
    sessions: int = Field(2, ge=1, le=100)
    """The number of sessions in the paper's sense. Each is one run of the same recording."""
    repeats: int = Field(2, ge=1, le=100)
    """How often a session goes through the movements, each time in a new random order."""
    movements: list[Movement] = Field(list(MOVEMENTS), min_length=1, max_length=100)
    """The movements to show."""
    countdown_s: int = Field(3, ge=1, le=60)
    """The countdown before each movement."""
    movement_s: Duration = 20.0
    """How long each movement is copied."""
    black_s: Duration = 3.0
    """How long the screen is black after each movement."""
    cycle_s: float = Field(2.0, ge=0.5, le=10)
    """The pace: the face makes the movement once in this time."""
    rest_s: Seconds = 300.0
    """The rest between sessions."""
    media: dict[Movement, Text] = {}
    """Your own videos or pictures in place of the face, such as {smile = "clips/smile.mp4"}. Paths are relative to this
    file's folder."""
    texts: ImitationTexts = ImitationTexts()
    """Everything that the participant reads. Translate freely."""

    @property
    def uses_gaze(self) -> bool:
        return False

    def electrodes(self, forehead: Sequence[str]) -> Sequence[str]:
        return forehead

    def runs(self, participant: str) -> list[Run]:
        runs = []
        for number in range(1, self.sessions + 1):
            rest_s = self.rest_s if number > 1 else 0.0
            runs.append(Run(number, number, "imitation", rest_before_s=rest_s))
        return runs
