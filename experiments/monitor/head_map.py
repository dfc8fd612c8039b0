"""Each electrode's state at its place on the head. Shapes tell the states apart as well as colours do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen, QPolygonF
from PyQt6.QtWidgets import QToolTip, QWidget

from experiments.monitor.qt import BLUE, GREEN, INK, ORANGE, PALE, PURPLE, RED
from protocols.rig.settings import Eeg
from protocols.signals.electrodes import State

# The colour and the corners of each bad state's symbol.
_SHAPES: dict[State, tuple[str, list[tuple[float, float]]]] = {
    State.FLAT: (BLUE, [(-1.2, -0.45), (1.2, -0.45), (1.2, 0.45), (-1.2, 0.45)]),
    State.NOISY: (RED, [(0, -1.2), (1.2, 0.9), (-1.2, 0.9)]),
    State.HUMMING: (ORANGE, [(0, -1.3), (1.1, 0), (0, 1.3), (-1.1, 0)]),
    State.SATURATED: (PURPLE, [(-1, -1), (1, -1), (1, 1), (-1, 1)]),
}
# The places of the forehead band's electrodes, from the participant's left.
_BAND = [(-0.55, 0.6), (-0.2, 0.8), (0.2, 0.8), (0.55, 0.6)]
_LABELLED_UP_TO = 40  # With more electrodes, only the bad ones are named.


def places_of(names: Sequence[str], eeg: Eeg) -> dict[str, tuple[float, float]]:
    """Return the electrodes' places within the unit circle, seen from above. Those in no montage are left out."""
    montage = _best_montage(names, eeg)
    ys = np.array(list(montage.values()))[:, 1]
    centre = np.array([0, (ys.min() + ys.max()) / 2, 0])
    projected = {}
    for name in montage.keys() & set(names):
        # In this azimuthal equidistant projection, the distance from the centre is the angle from the vertex.
        x, y, z = montage[name] - centre
        from_axis = np.hypot(x, y)
        stretch = np.arctan2(from_axis, z) / max(from_axis, 1e-9)
        projected[name] = (x * stretch, y * stretch)
    outermost = max((np.hypot(x, y) for x, y in projected.values()), default=0.0)
    radius = max(1.5, 1.07 * outermost)
    band = {name: place for name, place in zip(eeg.forehead, _BAND, strict=True) if name in names}
    return band | {name: (x / radius, y / radius) for name, (x, y) in projected.items()}


def _best_montage(names: Sequence[str], eeg: Eeg) -> dict[str, np.ndarray]:
    """Return the positions of the montage that knows most names: the rig's, a net's, or the 10-05 system."""
    import mne

    net = ""
    if len(names) > 200:
        net = "GSN-HydroCel-257"
    elif len(names) > 100:
        net = "GSN-HydroCel-129"
    builtin = {name.lower(): name for name in mne.channels.get_builtin_montages()}
    montages = []
    for candidate in (eeg.montage or "", net, "colin27_1005"):
        name = builtin.get(candidate.lower().replace("standard_", "colin27_"))
        if name:
            montages.append(mne.channels.make_standard_montage(name).get_positions()["ch_pos"])
    return max(montages, key=lambda montage: len(montage.keys() & set(names)))


class HeadMap(QWidget):
    """A head with a symbol for each electrode. Those without a known place stand in rows below it."""

    def __init__(self, eeg: Eeg) -> None:
        super().__init__()
        self._eeg = eeg
        self._places: dict[str, tuple[float, float]] = {}
        self._drawn: dict[str, QPointF] = {}
        self.states: dict[str, State | None] = {}
        self.setMinimumSize(170, 170)
        self.setMouseTracking(True)

    def show_states(self, states: dict[str, State | None]) -> None:
        """Show these states. None stands for an electrode that is not judged yet."""
        if states.keys() != self.states.keys():
            self._places = places_of(list(states), self._eeg) if states else {}
        if states != self.states:
            self.states = states
            self.update()

    def mouseMoveEvent(self, event: Any) -> None:
        """Name the nearest electrode and its state in a tool tip."""
        if self._drawn:
            name = min(self._drawn, key=lambda each: (self._drawn[each] - event.position()).manhattanLength())
            QToolTip.showText(event.globalPosition().toPoint(), f"{name}: {_word(self.states.get(name))}", self)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QColor("white"))
        font = self.font()
        font.setPointSize(8 if min(self.width(), self.height()) > 260 else 6)
        painter.setFont(font)
        line_px = painter.fontMetrics().height()

        legend_beside = self.width() > 1.3 * self.height()
        if legend_beside:
            room = QRectF(self.rect()).adjusted(4, 4, -4 - 7 * line_px, -4)
        else:
            room = QRectF(self.rect()).adjusted(4, 4, -4, -4 - 2.4 * line_px)
        self._draw_legend(painter, room, line_px, legend_beside)

        unplaced = [name for name in self.states if name not in self._places]
        self._drawn, rows_height = _in_rows(unplaced, room, line_px)
        radius = min(room.width(), room.height() - rows_height - line_px) / 2.1
        if self._places or not unplaced:
            self._head(painter, QPointF(room.center().x(), room.top() + 1.1 * radius), radius)

        size = float(np.clip(0.45 * radius / np.sqrt(max(1, len(self._places))), 3, 0.4 * line_px))
        label_all = len(self.states) <= _LABELLED_UP_TO and radius > 100
        bad_last = sorted(self.states, key=lambda name: bool(self.states[name]))
        for name in bad_last:
            state = self.states[name]
            place = self._drawn[name]
            _symbol(painter, place, 1.25 * size if state else size, state)
            if state or name in unplaced or label_all:
                font.setBold(bool(state))
                painter.setFont(font)
                box = QRectF(place.x() - 40, place.y() + size - 1, 80, line_px)
                painter.drawText(box, Qt.AlignmentFlag.AlignHCenter, name)

    def _head(self, painter: QPainter, centre: QPointF, radius: float) -> None:
        """Draw the head's outline and nose, and work out where its electrodes go."""
        painter.setPen(QPen(QColor("#9aa4ae"), 1.5))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(centre, radius, radius)
        nose = [(-0.1, -0.995), (0, -1.1), (0.1, -0.995)]
        painter.drawPolyline(QPolygonF([centre + radius * QPointF(*point) for point in nose]))
        self._drawn |= {name: centre + radius * QPointF(x, -y) for name, (x, y) in self._places.items()}

    def _draw_legend(self, painter: QPainter, room: QRectF, line_px: int, beside: bool) -> None:
        """Draw each state's symbol and count, in a column beside `room` or in two rows below it."""
        states = list(self.states.values())
        for number, state in enumerate((State.GOOD, *_SHAPES)):
            if beside:
                x = room.right() + line_px
                y = room.top() + (1 + 1.4 * number) * line_px
            else:
                row, column = divmod(number, 3)
                x = room.left() + 8 + column * room.width() / 3.2
                y = room.bottom() + (0.8 + 1.1 * row) * line_px
            _symbol(painter, QPointF(x, y), 0.3 * line_px, state)
            painter.drawText(QPointF(x + 0.6 * line_px, y + 0.3 * line_px), f"{states.count(state)} {state}")


def _in_rows(names: list[str], room: QRectF, line_px: int) -> tuple[dict[str, QPointF], float]:
    """Arrange electrodes in rows at the bottom of `room`. Return their places, and the height that they take."""
    n_columns = max(1, int(room.width() // (2.8 * line_px)))
    n_rows = int(np.ceil(len(names) / n_columns))
    row_height = min(2.1 * line_px, room.height() / max(1, n_rows))
    places = {}
    for number, name in enumerate(names):
        row, column = divmod(number, n_columns)
        x = room.left() + (column + 0.5) * room.width() / n_columns
        y = room.bottom() - (n_rows - row - 0.3) * row_height
        places[name] = QPointF(x, y)
    return places, n_rows * row_height


def _word(state: State | None) -> str:
    return "not judged yet" if state is None else str(state)


def _symbol(painter: QPainter, place: QPointF, size: float, state: State | None) -> None:
    """Draw a bad state's shape, or a circle that is green if the electrode is good and pale if it is not judged."""
    painter.setPen(Qt.PenStyle.NoPen)
    if state:
        colour, corners = _SHAPES[state]
        painter.setBrush(QColor(colour))
        painter.drawPolygon(QPolygonF([place + size * QPointF(*corner) for corner in corners]))
    else:
        painter.setBrush(QColor(PALE if state is None else GREEN))
        painter.drawEllipse(place, 0.85 * size, 0.85 * size)
    painter.setPen(QColor(INK))
