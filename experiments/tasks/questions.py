"""Screens that collect an answer: a typed number, or a mark on a visual analogue scale."""

from experiments.session.stage import Stage
from stimuli.views import RatingView, TextView

_STEPS = {"left": -2, "right": 2, "down": -10, "up": 10}


def ask_number(stage: Stage, kind: str, question: str, footer: str) -> int | None:
    """None when the experimenter enters nothing, since the participant may have no answer."""
    stage.console.say(f'Ask: "{question}" Type the answer and press ENTER; ENTER alone for no answer.')
    stage.mark("question", kind=kind)
    stage.flip(TextView(question, footer, "_"))
    typed = ""
    while True:
        for key in stage.flip(TextView(question, footer, typed or "_")).keys:
            if key == "return":
                return int(typed) if typed else None
            if key == "backspace":
                typed = typed[:-1]
            elif key.isdecimal() and len(typed) < 4:
                typed += key


def ask_rating(stage: Stage, condition: str, question: str, ends: tuple[str, str], footer: str) -> float:
    """From 0 to 100."""
    stage.console.say("The participant marks the scale with the mouse or the arrow keys, then ENTER.")
    stage.alarms.needs_keys = True
    stage.mark("question", kind="rating", condition=condition)
    value, half_width = 50.0, 0.3 * stage.rig.screen.width_px
    stage.flip(RatingView(question, *ends, footer, value, half_width))
    while True:
        for key in stage.flip(RatingView(question, *ends, footer, value, half_width)).keys:
            if key == "return":
                return round(value, 1)
            value = min(100.0, max(0.0, value + _STEPS.get(key, 0)))
        x, y, pressed = stage.wiring.display.pointer()
        if pressed and abs(y) < 80:
            value = min(100.0, max(0.0, 50 + 50 * x / half_width))
