"""Screens that collect an answer: a typed number, or a mark on a visual analogue scale."""

from experiments.session.stage import Stage
from stimuli.views import RatingView, TextView

_MAX_DIGITS = 4
_STEPS = {"left": -2, "right": 2, "down": -10, "up": 10}  # Each arrow key moves the mark by so many points of 100.
_SCALE_HALF_WIDTH = 0.3  # This is a share of the screen's width.
_CLICK_REACH_PX = 80  # A click counts up to this far above or below the scale.


def ask_number(stage: Stage, kind: str, question: str, footer: str) -> int | None:
    """Let the experimenter type the participant's answer. Return None if the participant has none."""
    stage.console.say(f'Ask: "{question}" Type the answer and press ENTER; ENTER alone for no answer.')
    stage.mark("question", kind=kind)
    stage.flip(TextView(question, footer, "_"))  # Keys from before the question do not count.
    typed = ""
    while True:
        frame = stage.flip(TextView(question, footer, typed or "_"))
        for key in frame.keys:
            if key == "return":
                return int(typed) if typed else None
            if key == "backspace":
                typed = typed[:-1]
            elif key.isdecimal() and len(typed) < _MAX_DIGITS:
                typed += key


def ask_rating(stage: Stage, condition: str, question: str, ends: tuple[str, str], footer: str) -> float:
    """Let the participant mark a scale whose two ends are labelled with `ends`. Return a value from 0 to 100."""
    stage.console.say("The participant marks the scale with the mouse or the arrow keys, then ENTER.")
    stage.alarms.needs_keys = True
    stage.mark("question", kind="rating", condition=condition)
    value = 50.0
    half_width_px = _SCALE_HALF_WIDTH * stage.rig.screen.width_px
    stage.flip(RatingView(question, *ends, footer, value, half_width_px))  # Earlier keys do not count.
    while True:
        frame = stage.flip(RatingView(question, *ends, footer, value, half_width_px))
        for key in frame.keys:
            if key == "return":
                return round(value, 1)
            value = _clip_to_scale(value + _STEPS.get(key, 0))
        x, y, pressed = stage.wiring.display.pointer()
        if pressed and abs(y) < _CLICK_REACH_PX:
            value = _clip_to_scale(50 + 50 * x / half_width_px)


def _clip_to_scale(value: float) -> float:
    return min(100.0, max(0.0, value))
