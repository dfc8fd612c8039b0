"""The moving-balls protocol (Zhao et al. 2019)."""

import re
import zlib
from collections.abc import Sequence
from itertools import permutations
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from protocols.rig.screen import Screen
from protocols.settings import Colour, Duration, Seconds, Settings, Text
from protocols.tasks.base import BaseProtocol, Run, Texts

Condition = Literal["SMB", "SSB", "FA", "CT"]
CONDITIONS: tuple[Condition, ...] = ("SMB", "SSB", "FA", "CT")
"""Select the moving balls, select the still balls, find the faster ball, and count the dots."""
INTENTIONAL = ("SMB", "SSB")
RATINGS = "ratings"


def _counterbalanced_orders() -> list[tuple[Condition, ...]]:
    """List the eight orders of conditions in which SMB and SSB are two places apart.

    SMB and SSB then never follow each other, not even from one block to the next. The four rotations of an order
    come together, so that every four participants have each condition in each position once.
    """
    orders = []
    for order in permutations(CONDITIONS):
        if order[0] == "SMB" and order[2] == "SSB":
            orders += [order[turn:] + order[:turn] for turn in range(len(order))]
    return orders


ORDERS = _counterbalanced_orders()


class Balls(Settings):
    """How the balls look and move."""

    count: int = Field(15, ge=2, le=60)
    """The number of balls."""
    diameter_px: float = Field(80.0, ge=20, le=400)
    """The size of a ball."""
    diameter_deg: float | None = Field(None, gt=0, le=10, examples=[2.8])
    """The size of a ball in degrees of visual angle. If it is set, it replaces diameter_px."""
    speed_px_s: float = Field(230.0, gt=0, le=3000)
    """The speed of the balls."""
    speed_deg_s: float | None = Field(None, gt=0, le=60, examples=[6.8])
    """The speed of the balls in degrees of visual angle a second. If it is set, it replaces speed_px_s."""
    min_dots: int = Field(5, ge=1, le=12)
    """The fewest dots on a ball."""
    max_dots: int = Field(8, ge=1, le=12)
    """The most dots on a ball."""
    colour: Colour = "#404040"
    """The colour of an ordinary ball."""
    highlight: Colour = "#1e9e3e"
    """The colour of the selected ball in SMB and SSB."""

    @model_validator(mode="after")
    def _dots_in_order(self) -> Self:
        if self.min_dots > self.max_dots:
            raise ValueError("min_dots is above max_dots. Swap them.")
        return self

    def diameter_on(self, screen: Screen) -> float:
        """Return the diameter in pixels on this screen."""
        return self.diameter_deg * screen.px_per_deg if self.diameter_deg else self.diameter_px

    def speed_on(self, screen: Screen) -> float:
        """Return the speed in pixels a second on this screen."""
        return self.speed_deg_s * screen.px_per_deg if self.speed_deg_s else self.speed_px_s


class Selection(Settings):
    """The rule by which gaze selects a ball."""

    window_s: float = Field(0.867, ge=0.05, le=10)
    """The median distance from gaze to each ball is taken over this long."""
    radius_px: float = Field(55.0, gt=0, le=1000)
    """The nearest ball is selected if its median distance is at most this."""
    radius_deg: float | None = Field(None, gt=0, le=20, examples=[1.9])
    """That radius in degrees of visual angle. If it is set, it replaces radius_px."""
    stale_s: float = Field(0.1, gt=0, le=1)
    """A gaze sample that is older than this counts as far from every ball."""

    def radius_on(self, screen: Screen) -> float:
        """Return the radius in pixels on this screen."""
        return self.radius_deg * screen.px_per_deg if self.radius_deg else self.radius_px


class ClosedLoop(Settings):
    """Selection by gaze and an EEG classifier together."""

    enabled: bool = False
    """Select a ball only when the EEG classifier agrees with the gaze."""
    training_blocks: int = Field(3, ge=1, le=99)
    """The classifier is trained in the rest after this block; later blocks are closed-loop."""
    specificity: float = Field(0.8, ge=0.5, le=0.999)
    """The share of spontaneous pursuits that the classifier should reject."""
    insist: bool = False
    """Close the loop even if validation does not show that the classifier works. Otherwise the experimenter is
    asked."""
    deadline_s: float = Field(0.25, gt=0, le=2)
    """If the classifier has not answered after this long, gaze alone decides."""


class BallsTexts(Texts):
    SMB: Text = "Select the moving balls by looking at them, as fast as you can:\n\n{order}"
    """The instructions before SMB. {order} stands for the order of the numbers."""
    SSB: Text = "Select the still balls by looking at them, as fast as you can:\n\n{order}"
    """The instructions before SSB."""
    FA: Text = "One ball will become faster than the others.\n\nSay its number once you are sure."
    """The instructions before FA."""
    CT: Text = (
        "You will hear a number of dots. Find a ball with that many dots, and say 'next'.\n\n"
        "Add up the numbers of the balls that you find."
    )
    """The instructions before CT."""
    practice: Text = "Practice: ask any questions you like."
    """This is shown above the instructions of a practice block."""
    fast_question: Text = "Which ball was faster?"
    """The question after FA."""
    sum_question: Text = "What is the sum?"
    """The question after CT."""
    type_answer: Text = "Type the number, then press ENTER"
    """This is shown below a question."""
    rate_SMB: Text = "How difficult was selecting the moving balls?"
    """The rating question for SMB."""
    rate_SSB: Text = "How difficult was selecting the still balls?"
    """The rating question for SSB."""
    rate_FA: Text = "How difficult was finding the faster ball?"
    """The rating question for FA."""
    rate_CT: Text = "How difficult was counting dots and adding numbers?"
    """The rating question for CT."""
    easy: Text = "very easy"
    """The label at the left end of the rating scale."""
    difficult: Text = "very difficult"
    """The label at the right end of the rating scale."""
    rate_help: Text = "Click on the line or use the arrow keys, then press ENTER"
    """This is shown below the rating scale."""


class BallsProtocol(BaseProtocol):
    """The settings of a moving-balls session."""

    task: Literal["balls"] = "balls"
    """Which experiment this is."""
    blocks: int = Field(6, ge=1, le=100)
    """The number of blocks. Each block has one run of each condition."""
    practice_blocks: int = Field(1, ge=0, le=99)
    """This many of the first blocks are practice, and are left out of the analysis."""
    order: Annotated[list[Condition], Field(min_length=1, max_length=4)] | None = Field(
        None, examples=[["SMB", "FA", "SSB", "CT"]]
    )
    """A fixed order of conditions. By default the number in the participant's ID picks one of eight orders."""
    run_s: Duration = 120.0
    """A run ends when its task is done, or after this long."""
    descending: bool = True
    """In SMB and SSB, go back down to 1 after the last ball."""
    speed_up: float = Field(0.19, gt=0, le=3)
    """In FA, the target's speed rises by this share."""
    speed_up_after_s: tuple[Seconds, Seconds] = (15.0, 20.0)
    """In FA, the target speeds up at a random time in this range."""
    dot_prompts: int = Field(5, ge=1, le=20)
    """In CT, this many counts of dots are asked for. Each gets at most an equal share of the run's time."""
    rest_s: Seconds = 120.0
    """The rest between blocks."""
    break_after_block: int = Field(3, ge=0, le=100)
    """The long break follows this block. With 0 there is no long break."""
    break_s: Seconds = 600.0
    """The length of the long break."""
    ratings: bool = True
    """End with a difficulty scale for each condition."""
    balls: Balls = Balls()
    """The stimuli."""
    selection: Selection = Selection()
    """The online gaze rule."""
    closed_loop: ClosedLoop = ClosedLoop()
    """Selection by gaze and EEG together."""
    texts: BallsTexts = BallsTexts()
    """Everything that the participant reads. Translate freely."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.practice_blocks >= self.blocks:
            raise ValueError("every block is practice. Lower practice_blocks or raise blocks.")
        if self.order and len(set(self.order)) < len(self.order):
            raise ValueError("order names a condition twice. Name each once.")
        if not self.speed_up_after_s[0] <= self.speed_up_after_s[1] < self.run_s:
            raise ValueError("speed_up_after_s must be [earliest, latest], both below run_s.")
        loop = self.closed_loop
        if loop.enabled and not self.practice_blocks < loop.training_blocks < self.blocks:
            raise ValueError("closed_loop.training_blocks must be above practice_blocks and below blocks.")
        return self

    @property
    def stale_s(self) -> float:
        return self.selection.stale_s

    def order_for(self, participant: str) -> tuple[Condition, ...]:
        """Return a participant's order of conditions. The last number in the ID picks it, or else the ID's checksum."""
        if self.order:
            return tuple(self.order)
        numbers = re.findall(r"\d+", participant)
        number = int(numbers[-1]) if numbers else zlib.crc32(participant.encode())
        return ORDERS[(number - 1) % len(ORDERS)]

    def targets(self) -> list[int]:
        """List the numbers of the balls to select in SMB and SSB, in order."""
        ascending = list(range(1, self.balls.count + 1))
        if not self.descending:
            return ascending
        return ascending + ascending[-2::-1]

    @property
    def scene_objects(self) -> int:
        return self.balls.count

    @property
    def needs_judge(self) -> bool:
        return self.closed_loop.enabled

    def electrodes(self, forehead: Sequence[str]) -> Sequence[str]:
        return ("POz",)

    def runs(self, participant: str) -> list[Run]:
        runs: list[Run] = []
        for block in range(1, self.blocks + 1):
            rest_s = self.break_s if block - 1 == self.break_after_block else self.rest_s
            practice = block <= self.practice_blocks
            for place, condition in enumerate(self.order_for(participant)):
                opens_block = place == 0
                rest_before_s = rest_s if opens_block and block > 1 else 0.0
                runs.append(Run(len(runs) + 1, block, condition, practice, rest_before_s, validate_gaze=opens_block))
        if self.ratings:
            runs.append(Run(len(runs) + 1, self.blocks, RATINGS))
        return runs
