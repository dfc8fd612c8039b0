"""A small copy of the participant's screen, with their gaze and the last validation."""

from collections import deque
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen, QPolygonF
from PyQt6.QtWidgets import QWidget

from experiments.monitor.qt import GREEN, INK, ORANGE, RED
from protocols.rig.screen import Screen
from protocols.session import scene
from protocols.session.markers import Marker

_STALE_S = 0.3


class ScreenCopy(QWidget):
    def __init__(self, screen: Screen) -> None:
        super().__init__()
        self._screen, self._objects, self._text, self._highlight = screen, np.zeros((0, 2)), "", 0
        self._gaze: deque[tuple[float, float]] = deque(maxlen=6)
        self.validation: Marker | None = None
        self.setMinimumSize(170, 110)

    def see(self, marker: Marker) -> None:
        if marker.event == "validation":
            self.validation = marker

    def show_scene(self, row: list[float], text: str) -> None:
        if row:
            self._objects, self._text = np.reshape(row[scene.POSITIONS :], (-1, 2)), text
            self._highlight = int(row[scene.HIGHLIGHT])
            self.show_gaze(*row[scene.GAZE_X : scene.GAZE_AGE + 1])

    def show_gaze(self, x: float, y: float, age_s: float) -> None:
        if np.isfinite(x) and age_s < _STALE_S:
            self._gaze.append((x, y))
        else:
            self._gaze.clear()
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, font, screen = QPainter(self), self.font(), self._screen
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font.setPointSize(8 if self.width() > 240 else 7)
        painter.setFont(font)
        line = painter.fontMetrics().height()
        scale = min(self.width() / screen.width_px, (self.height() - 2 * line - 4) / screen.height_px)
        frame = QRectF(
            (self.width() - scale * screen.width_px) / 2, 0, scale * screen.width_px, scale * screen.height_px
        )
        painter.setPen(QColor(RED if self.validation and not self.validation["passed"] else INK))
        below = QRectF(0, frame.bottom() + 2, self.width(), 2 * line + 2)
        painter.drawText(below, Qt.AlignmentFlag.AlignHCenter | Qt.TextFlag.TextWordWrap, self._caption())
        painter.fillRect(frame, QColor("#5c6066"))
        painter.setClipRect(frame)

        def at(x: float, y: float) -> QPointF:
            return frame.center() + scale * QPointF(x, -y)

        painter.setPen(QPen(QColor("#a9d6f5"), 1.2))
        for x, y, seen_x, seen_y in self.validation.fields.get("points", []) if self.validation else []:
            painter.drawLine(at(x, y) - QPointF(3, 0), at(x, y) + QPointF(3, 0))
            painter.drawLine(at(x, y) - QPointF(0, 3), at(x, y) + QPointF(0, 3))
            painter.drawLine(at(x, y), at(seen_x, seen_y))
            painter.drawEllipse(at(seen_x, seen_y), 1.5, 1.5)
        painter.setPen(QColor("white"))
        painter.drawText(
            frame.adjusted(6, 2, -6, -2), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self._text
        )
        radius = 3.0 if len(self._objects) == 1 else max(0.55 * line, 40 * scale)
        for number, (x, y) in enumerate(self._objects.tolist(), 1):
            if np.isfinite(x):
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(GREEN if number == self._highlight else "white"))
                painter.drawEllipse(at(x, y), radius, radius)
                painter.setPen(QColor(INK))
                box = QRectF(at(x, y) - QPointF(20, 20), at(x, y) + QPointF(20, 20))
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(number) if len(self._objects) > 1 else "")
        painter.setPen(QPen(QColor(ORANGE), 2.5))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if self._gaze:
            painter.drawPolyline(QPolygonF([at(*place) for place in self._gaze]))
            painter.drawEllipse(at(*self._gaze[-1]), 0.8 * line, 0.8 * line)

    def _caption(self) -> str:
        gaze = "The ring is gaze." if self._gaze else "No gaze."
        if not (found := self.validation):
            return gaze
        error = "" if found["accuracy_deg"] is None else f", {found['accuracy_deg']:.2f}° off"
        return f"{gaze}\nValidation (+) {'passed' if found['passed'] else 'FAILED'}{error}."
