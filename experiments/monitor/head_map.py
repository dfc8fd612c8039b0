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

_SHAPES: dict[State, tuple[str, list[tuple[float, float]]]] = {
    State.FLAT: (BLUE, [(-1.2, -0.45), (1.2, -0.45), (1.2, 0.45), (-1.2, 0.45)]),
    State.NOISY: (RED, [(0, -1.2), (1.2, 0.9), (-1.2, 0.9)]),
    State.HUMMING: (ORANGE, [(0, -1.3), (1.1, 0), (0, 1.3), (-1.1, 0)]),
    State.SATURATED: (PURPLE, [(-1, -1), (1, -1), (1, 1), (-1, 1)]),
}
_BAND = [(-0.55, 0.6), (-0.2, 0.8), (0.2, 0.8), (0.55, 0.6)]
_LABELLED_UP_TO = 40


def places_of(names: Sequence[str], eeg: Eeg) -> dict[str, tuple[float, float]]:
    """Seen from above, within the unit circle. An electrode that no montage knows has none."""
    import mne

    known = {name.lower(): name for name in mne.channels.get_builtin_montages()}
    net = "GSN-HydroCel-257" if len(names) > 200 else "GSN-HydroCel-129" if len(names) > 100 else ""
    wanted = (
        known.get(name.lower().replace("standard_", "colin27_")) for name in (eeg.montage or "", net, "colin27_1005")
    )
    montages = [mne.channels.make_standard_montage(name).get_positions()["ch_pos"] for name in wanted if name]
    montage = max(montages, key=lambda each: len(each.keys() & set(names)))
    top, places = np.array(list(montage.values())), {}
    centre = np.array([0, (top[:, 1].min() + top[:, 1].max()) / 2, 0])
    for name in montage.keys() & set(names):
        x, y, z = montage[name] - centre
        reach = np.arctan2(np.hypot(x, y), z) / max(np.hypot(x, y), 1e-9)
        places[name] = (x * reach, y * reach)
    size = max([1.5, *(1.07 * np.hypot(*place) for place in places.values())])
    band = {name: place for name, place in zip(eeg.forehead, _BAND, strict=True) if name in names}
    return band | {name: (x / size, y / size) for name, (x, y) in places.items()}


class HeadMap(QWidget):
    def __init__(self, eeg: Eeg) -> None:
        super().__init__()
        self._eeg, self._places = eeg, dict[str, tuple[float, float]]()
        self._drawn: dict[str, QPointF] = {}
        self.states: dict[str, State | None] = {}
        self.setMinimumSize(170, 170)
        self.setMouseTracking(True)

    def show_states(self, states: dict[str, State | None]) -> None:
        if states.keys() != self.states.keys():
            self._places = places_of(list(states), self._eeg) if states else {}
        if states != self.states:
            self.states = states
            self.update()

    def mouseMoveEvent(self, event: Any) -> None:
        if self._drawn:
            name = min(self._drawn, key=lambda each: (self._drawn[each] - event.position()).manhattanLength())
            QToolTip.showText(event.globalPosition().toPoint(), f"{name}: {_word(self.states.get(name))}", self)

    def paintEvent(self, event: Any) -> None:
        painter, font = QPainter(self), self.font()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QColor("white"))
        font.setPointSize(8 if min(self.width(), self.height()) > 260 else 6)
        painter.setFont(font)
        line, loose = painter.fontMetrics().height(), [name for name in self.states if name not in self._places]
        beside = self.width() > 1.3 * self.height()
        room = QRectF(self.rect()).adjusted(4, 4, -4 - beside * 7 * line, -4 - (not beside) * 2.4 * line)
        self._legend(painter, room, line, beside)
        columns = max(1, int(room.width() // (2.8 * line)))
        rows = -(-len(loose) // columns)
        step = min(2.1 * line, room.height() / max(1, rows))
        self._drawn = {
            name: QPointF(
                room.left() + (n % columns + 0.5) * room.width() / columns,
                room.bottom() - (rows - n // columns - 0.3) * step,
            )
            for n, name in enumerate(loose)
        }
        radius = min(room.width(), room.height() - rows * step - line) / 2.1
        if self._places or not loose:
            self._head(painter, QPointF(room.center().x(), room.top() + 1.1 * radius), radius)
        size = float(np.clip(0.45 * radius / np.sqrt(max(1, len(self._places))), 3, 0.4 * line))
        for name, state in sorted(self.states.items(), key=lambda item: bool(item[1])):
            _symbol(painter, self._drawn[name], size * (1.25 if state else 1), state)
            if state or name in loose or (len(self.states) <= _LABELLED_UP_TO and radius > 100):
                font.setBold(bool(state))
                painter.setFont(font)
                box = QRectF(self._drawn[name].x() - 40, self._drawn[name].y() + size - 1, 80, line)
                painter.drawText(box, Qt.AlignmentFlag.AlignHCenter, name)

    def _head(self, painter: QPainter, centre: QPointF, radius: float) -> None:
        painter.setPen(QPen(QColor("#9aa4ae"), 1.5))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(centre, radius, radius)
        nose = [(-0.1, -0.995), (0, -1.1), (0.1, -0.995)]
        painter.drawPolyline(QPolygonF([centre + radius * QPointF(*point) for point in nose]))
        self._drawn |= {name: centre + radius * QPointF(x, -y) for name, (x, y) in self._places.items()}

    def _legend(self, painter: QPainter, room: QRectF, line: int, beside: bool) -> None:
        for number, state in enumerate((State.GOOD, *_SHAPES)):
            if beside:
                place = QPointF(room.right() + line, room.top() + (1 + 1.4 * number) * line)
            else:
                place = QPointF(
                    room.left() + 8 + number % 3 * room.width() / 3.2,
                    room.bottom() + (0.8 + 1.1 * (number // 3)) * line,
                )
            _symbol(painter, place, 0.3 * line, state)
            painter.drawText(
                place + QPointF(0.6 * line, 0.3 * line), f"{list(self.states.values()).count(state)} {state}"
            )


def _word(state: State | None) -> str:
    return "not judged yet" if state is None else str(state)


def _symbol(painter: QPainter, place: QPointF, size: float, state: State | None) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    if state:
        colour, corners = _SHAPES[state]
        painter.setBrush(QColor(colour))
        painter.drawPolygon(QPolygonF([place + size * QPointF(*corner) for corner in corners]))
    else:
        painter.setBrush(QColor(PALE if state is None else GREEN))
        painter.drawEllipse(place, 0.85 * size, 0.85 * size)
    painter.setPen(QColor(INK))
