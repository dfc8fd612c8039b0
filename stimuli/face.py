"""Drawing the example face. Coordinates run from -1 to 1 across the picture, with y up."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stimuli.portable import cos, length, sin
from stimuli.poses import Pose, pose

Point = tuple[float, float]
SKIN = "#e8b98f"
SHADE = "#d39f73"
INK = "#35231a"
HAIR = "#5b3a24"
SHIRT = "#47739e"
IRIS = "#2f6f8f"
LIPS = "#a8423f"
CUE = "#ffd23f"
WATER = "#3db4f2"

_ROUND_JOINTS_PX = 4  # A line whose half width is larger gets round joints and ends.


class _Pen:
    """Draws at twice the final size, for smooth edges.

    `shift` and `squash` move and scale whatever is drawn next, so that the features follow the head as it turns.
    """

    def __init__(self, size: int, background: str) -> None:
        self.image = Image.new("RGB", (2 * size, 2 * size), background)
        self._draw = ImageDraw.Draw(self.image)
        self._scale = size
        self.shift = (0.0, 0.0)
        self.squash = (1.0, 1.0)

    def pixels(self, points: Iterable[Point]) -> list[Point]:
        """Convert points to the image's pixels, in which y runs down."""
        dx, dy = self.shift
        sx, sy = self.squash
        return [((1 + dx + sx * x) * self._scale, (1 - dy - sy * y) * self._scale) for x, y in points]

    def shape(self, points: Sequence[Point], fill: str, outline: bool = False) -> None:
        self._draw.polygon(self.pixels(points), fill)
        if outline:
            self.line([*points, *points[:2]], INK, 0.012)

    def line(self, points: Sequence[Point], colour: str = INK, width: float = 0.016) -> None:
        pixels = self.pixels(points)
        radius = width * self._scale / 2
        self._draw.line(pixels, colour, max(1, round(2 * radius)))
        if radius > _ROUND_JOINTS_PX:
            for x, y in pixels:
                self._draw.ellipse((x - radius, y - radius, x + radius, y + radius), colour)

    def arrow(self, points: Sequence[Point], both: bool = False) -> None:
        """Draw a line with an arrowhead at its end, or at `both` ends."""
        self.line(points, CUE, 0.03)
        self._arrowhead(points[-1], points[-2])
        if both:
            self._arrowhead(points[0], points[1])

    def _arrowhead(self, tip: Point, before: Point) -> None:
        """Draw an equilateral triangle around `tip` that points away from `before`."""
        along = np.subtract(tip, before)
        x, y = (0.065 * along / length(along)).tolist()
        corners = []
        for third in range(3):
            angle = third * math.tau / 3
            corners.append((tip[0] + x * cos(angle) - y * sin(angle), tip[1] + x * sin(angle) + y * cos(angle)))
        self.shape(corners, CUE)


def _oval(x: float, y: float, rx: float, ry: float, start: float = 0, stop: float = 360) -> list[Point]:
    """Return points on an ellipse around (x, y), from the angle `start` to `stop` in degrees."""
    angles = np.radians(np.linspace(start, stop, 40)).tolist()
    return [(x + rx * cos(angle), y + ry * sin(angle)) for angle in angles]


def _curve(x: float, y: float, half_width: float, bulge: float, tilt: float = 0.0) -> list[Point]:
    """Return points on a parabola around (x, y). Its middle is raised by `bulge`, and its right end by `tilt`."""
    return [(x + half_width * u, y + bulge * (1 - u * u) + tilt * u) for u in np.linspace(-1, 1, 15)]


def draw_face(movement: str, cycles: float, size: int = 512, background: str = "#303030") -> Image.Image:
    """Draw the face after `cycles` cycles of a movement, in a square of `size` pixels."""
    now = pose(movement, cycles)
    pen = _Pen(size, background)
    _body(pen, now, movement == "swallow")
    pen.shift = (0.07 * now.yaw, 0.2 - 0.2 * now.bend)
    _head(pen, now)
    pen.shift = (0.24 * now.yaw, 0.2 - 0.39 * now.bend)
    pen.squash = (1 - 0.2 * abs(now.yaw), 1 - 0.35 * now.bend)
    for side in (-1, 1):
        _eye(pen, now, side)
        _brow(pen, now, side)
    nose = [(0.0, 0.0), (0.05 * now.yaw - 0.045, -0.15), (0.035, -0.17)]
    pen.line(nose)
    _mouth(pen, now)
    pen.shift = (0.0, 0.2)
    pen.squash = (1.0, 1.0)
    if movement == "scratch_cheek":
        _hand(pen, now)
    _cue(pen, movement)
    return pen.image.reduce(2)


def _body(pen: _Pen, now: Pose, swallowing: bool) -> None:
    """Draw the shoulders and the neck, and a sip of water on its way down."""
    pen.shape(_oval(0, -1.08, 0.8, 0.32), SHIRT)
    pen.shape([(-0.2, -0.2), *_oval(0, -0.8, 0.2, 0.1, 180, 360), (0.2, -0.2)], SHADE)
    if swallowing and 0.25 < now.swallow < 1:
        y = -0.45 - 0.5 * (now.swallow - 0.25)
        pen.shape(_oval(0, y, 0.25, 0.11), SHADE)
        pen.shape(_oval(0, y, 0.09, 0.09), WATER, outline=True)


def _head(pen: _Pen, now: Pose) -> None:
    """Draw the ears, the cheeks when they are full of water, the outline of the head, and the hair."""
    for side in (-1, 1):
        if side * now.yaw < 0.4:
            pen.shape(_oval(0.54 * side + 0.05 * now.yaw, 0.02, 0.08, 0.13), SHADE, outline=True)
        sip = 1 - abs(now.swallow - 0.15) / 0.15
        if sip > 0:
            pen.shape(_oval(0.3 * side, -0.27, 0.17 + 0.1 * sip, 0.19), SKIN, outline=True)
    crown = _oval(0, 0, 0.54, 0.68, 0, 180)
    jaw = _oval(0, 0, 0.54, 0.62 + 0.14 * now.mouth, 180, 360)
    pen.shape(crown + jaw, SKIN, outline=True)
    hairline = 0.52 - 0.36 * now.bend
    temple_y = hairline - 0.14
    angle = round(math.degrees(math.asin(temple_y / 0.7)), 6)  # The last bit of asin depends on the system.
    fringe = _curve(0, temple_y, 0.56 * cos(math.radians(angle)), 0.17 - 0.25 * now.bend)
    pen.shape(_oval(0, 0, 0.56, 0.7, angle, 180 - angle) + fringe, HAIR)


def _eye(pen: _Pen, now: Pose, side: int) -> None:
    """Draw the eye on the picture's left (`side` is -1) or right (1)."""
    x, y = 0.22 * side, 0.1
    top = 0.115 * (1 + 0.25 * now.brows - 0.82 * now.squint - 0.35 * now.scowl) * (1 - 1.5 * now.lids)
    bottom = -0.115 * (1 - 0.85 * now.squint - 0.2 * now.smile) * (1 - 0.5 * now.lids)
    upper = _curve(x, y, 0.15, top)
    lower = _curve(x, y, 0.15, bottom)
    pen.shape(upper + lower[::-1], "white")
    cx, cy = x + 0.085 * now.gaze_x, y + 0.066 * now.gaze_y
    for radius, colour in ((0.056, IRIS), (0.028, "black")):  # The iris and the pupil are clipped by the lids.
        inside = []
        for px, py in _oval(cx, cy, radius, radius):
            across = (px - x) / 0.15
            height = max(0.0, 1 - across * across)
            inside.append((px, min(max(py, y + bottom * height), y + top * height)))
        pen.shape(inside, colour)
    pen.line(lower, INK, 0.01)
    pen.line(upper, INK, 0.022)
    if now.lids > 0.8:  # A closed eye shows its lashes.
        for px, py in lower[2:-1:2]:
            pen.line([(px, py), (px + 0.15 * (px - x), py - 0.045)])
    if now.squint > 0.3:  # A squinting eye has wrinkles beside and below it.
        for slope in (-0.7, 0, 0.7):
            pen.line([(x + 0.18 * side, y + 0.04 * slope), (x + (0.18 + 0.1 * now.squint) * side, y + 0.11 * slope)])
        pen.line(_curve(x, y - 0.09, 0.11, 0.025), INK, 0.01)


def _brow(pen: _Pen, now: Pose, side: int) -> None:
    """Draw one eyebrow, and the furrows of a scowl or of raised brows."""
    y = 0.27 + 0.1 * now.brows - 0.045 * now.scowl - 0.06 * now.squint
    bulge = 0.025 + 0.045 * now.brows - 0.035 * now.scowl
    pen.line(_curve((0.22 - 0.04 * now.scowl) * side, y, 0.13, bulge, 0.07 * side * now.scowl), HAIR, 0.045)
    if now.scowl > 0.4:
        pen.line([(0.02 * side, 0.2), (0.035 * side, 0.2 + 0.15 * now.scowl)])
    if now.brows > 0.4:
        pen.line(_curve(0, 0.475 + 0.015 * side, 0.13, 0.015), INK, 0.008)


def _mouth(pen: _Pen, now: Pose) -> None:
    """Draw the mouth open, with clenched teeth, or closed."""
    y = -0.35
    if now.mouth > 0.05:
        y -= 0.08 * now.mouth
        pen.shape(_oval(0, y, 0.15, 0.19 * now.mouth), "#4a1616", outline=True)
        pen.shape(_oval(0, y - 0.115 * now.mouth, 0.085, 0.06 * now.mouth), "#d96b6b")
    elif now.clench > 0.1:
        width = 0.16 + 0.1 * now.clench
        height = 0.085 * now.clench
        corners = [(-width, y - height), (width, y - height), (width, y + height), (-width, y + height)]
        pen.shape(corners, "white")
        pen.line([(-width, y), (width, y)])
        for x in np.linspace(-width, width, 7)[1:-1]:
            pen.line([(x, y - height), (x, y + height)], INK, 0.01)
        pen.line([*corners, corners[0]], LIPS, 0.03)
    else:
        width = 0.15 + 0.14 * now.smile
        pen.line(_curve(0, y + 0.1 * now.smile, width, 0.07 * now.scowl - 0.17 * now.smile), LIPS, 0.036)
        if now.smile > 0.4:  # A broad smile has rosy cheeks.
            for side in (-1, 1):
                pen.shape(_oval(0.36 * side, -0.13, 0.08 * now.smile, 0.055 * now.smile), "#ea9583")


def _hand(pen: _Pen, now: Pose) -> None:
    """Draw the hand that scratches the cheek. It is first drawn wider in ink, which gives it an outline."""
    lift = 0.13 * now.scratch
    pen.line([(0.8, -1.25), (0.66, -0.65 + lift)], SHIRT, 0.24)
    for colour, extra in ((INK, 0.024), (SHADE, 0.0)):
        pen.line([(0.64, -0.56 + lift), (0.59, -0.47 + lift)], colour, 0.25 + extra)
        for finger in range(4):
            tip = (0.27 + 0.075 * finger, -0.27 + 0.04 * finger + lift)
            knuckle = (0.49 + 0.055 * finger, -0.51 + 0.045 * finger + lift)
            pen.line([knuckle, tip], colour, 0.052 + extra)


def _cue(pen: _Pen, movement: str) -> None:
    """Draw arrows for the movements that could be confused at a glance."""
    if movement == "shake_head":
        pen.arrow(_curve(0, 0.6, 0.62, 0.17), both=True)
    elif movement == "bend_head":
        pen.arrow(_oval(0.55, -0.05, 0.28, 0.5, 65, -65), both=True)
    elif movement == "roll_eyes":
        pen.arrow(_oval(0.8, 0.1, 0.13, 0.13, 150, -140))
    elif movement == "look_sideways":
        for side in (-1, 1):
            pen.arrow([(0.68 * side, 0.1), (0.87 * side, 0.1)])
    elif movement == "look_up_down":
        pen.arrow([(0.78, -0.04), (0.78, 0.24)], both=True)
    elif movement == "swallow":
        pen.arrow([(0.38, -0.62), (0.38, -0.88)])


def contact_sheet(movements: Sequence[str], size: int = 150) -> Image.Image:
    """Draw four phases of each movement, in two columns, for the manual."""
    phases = (0.0, 0.25, 0.5, 0.75)
    n_rows = math.ceil(len(movements) / 2)
    caption_px = 26
    margin_px = 10
    column_width = len(phases) * size + 2 * margin_px
    row_height = size + caption_px
    sheet = Image.new("RGB", (2 * column_width, n_rows * row_height), "#303030")
    for index, movement in enumerate(movements):
        column, row = divmod(index, n_rows)
        left = column * column_width + margin_px
        top = row * row_height
        ImageDraw.Draw(sheet).text((left, top + 5), f"{index + 1}. {movement}", "white", ImageFont.load_default(16))
        for place, phase in enumerate(phases):
            face = draw_face(movement, phase, 2 * size).reduce(2)
            sheet.paste(face, (left + place * size, top + caption_px))
    return sheet
