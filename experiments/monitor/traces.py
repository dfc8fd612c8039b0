"""Scrolling traces with markers, and the choice of channels, scale and filter."""

from collections import deque
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QStackedLayout, QVBoxLayout, QWidget

from experiments.monitor.qt import BLUE, INK, PURPLE, RED
from experiments.monitor.source import KEPT_S, Signals
from protocols.session.markers import Marker

_PAGE, _BINS, _MOST_MARKS = 36, 320, 14
_EOG_SMALLER = 4
_SCALES_UV = (20, 50, 100, 200, 500, 2000)
_BANDS = {"0.5 to 40 Hz": (0.5, 40.0), "0.05 to 15 Hz, for EOG": (0.05, 15.0), "0.5 Hz up, with hum": (0.5, 0.0)}
_UNSHOWN = ("patch_test", "file_check", "wait", "session_start")


class Traces(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.channels, self.scale, self.band = QComboBox(), QComboBox(), QComboBox()
        self.channels.setEditable(True)
        self.channels.setToolTip("Choose a group, or type names with commas between them.")
        self.channels.setMinimumContentsLength(11)
        self.scale.addItems([f"{size} µV" for size in _SCALES_UV])
        self.scale.setCurrentIndex(2)
        self.band.addItems(_BANDS)
        self.band.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.band.setMinimumContentsLength(9)
        bar = QHBoxLayout()
        for text, box in (("Channels", self.channels), ("Scale", self.scale), ("Filter", self.band)):
            bar.addWidget(QLabel(text))
            bar.addWidget(box, 1)
        self._plot, self.message = pg.PlotWidget(enableMenu=False), QLabel()
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self._plot.setMouseEnabled(False, False)
        self._plot.hideButtons()
        self._plot.setXRange(-KEPT_S, 0, padding=0)
        self._plot.getAxis("bottom").setTicks([[(-second, f"−{second} s") for second in range(2, int(KEPT_S), 2)]])
        self._plot.getAxis("left").setStyle(tickLength=0)
        # Only the traces change from frame to frame, and lettering the axes takes as long as drawing those.
        for side in ("left", "bottom"):
            self._plot.getAxis(side).setCacheMode(pg.QtWidgets.QGraphicsItem.CacheMode.DeviceCoordinateCache)
        self._curves = [pg.PlotCurveItem(pen=pg.mkPen(c, width=0), skipFiniteCheck=True) for c in (INK, BLUE, RED)]
        self._lines = pg.PlotCurveItem(pen=pg.mkPen(PURPLE, width=0, style=Qt.PenStyle.DashLine), connect="pairs")
        self._labels = [pg.TextItem(color=PURPLE, anchor=(0, 0), fill=(255, 255, 255, 220)) for _ in range(_MOST_MARKS)]
        for item in (*self._curves, self._lines, *self._labels):
            self._plot.addItem(item, ignoreBounds=True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.message.setWordWrap(True)
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setStyleSheet("background: white; font-size: 13pt; color: #57606a; padding: 12px;")
        self._stack = QStackedLayout()
        self._stack.addWidget(self.message)
        self._stack.addWidget(self._plot)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(bar)
        layout.addLayout(self._stack, 1)
        self._marks: deque[Marker] = deque(maxlen=_MOST_MARKS)
        self._signals: Signals | None = None
        self._groups: dict[str, list[int]] = {}
        self._ticks: Any = None
        self.band.currentTextChanged.connect(
            lambda text: self._signals.set_band(*_BANDS[text]) if self._signals else None
        )

    def see(self, marker: Marker) -> None:
        if marker.event not in _UNSHOWN:
            self._marks.append(marker)

    def draw(self, signals: Signals | None, problem: str) -> None:
        self.message.setText(problem)
        self._stack.setCurrentIndex(bool(signals))
        if signals is not self._signals and signals:
            self._offer(signals)
        self._signals = signals
        if signals and self.isVisible():
            rows = self._rows(signals)
            self._letter(signals, rows)
            self._draw_traces(signals, rows)
            self._draw_marks(signals.times[-1], len(rows))

    def _offer(self, signals: Signals) -> None:
        every, names = list(range(len(signals.names))), signals.names
        pages = [page.tolist() for page in np.array_split(every, -(-len(every) // _PAGE))]
        self._groups = {f"{names[page[0]]} to {names[page[-1]]}": page for page in pages if len(pages) > 1}
        self._groups |= {"All": every, "EOG": [row for row in every if signals.layout.kinds[row] == "eog"]}
        self.channels.clear()
        self.channels.addItems([*(name for name, rows in self._groups.items() if rows), "Only the bad"])
        signals.set_band(*_BANDS[self.band.currentText()])

    def _rows(self, signals: Signals) -> list[int]:
        text = self.channels.currentText()
        if text == "Only the bad":
            return [row for row, name in enumerate(signals.names) if signals.states.get(name)]
        typed = {name.strip().lower() for name in text.split(",")}
        named = [row for row, name in enumerate(signals.names) if name.lower() in typed]
        return self._groups.get(text) or named or next(iter(self._groups.values()))

    def _letter(self, signals: Signals, rows: list[int]) -> None:
        room = self._plot.height() / (len(rows) + 2)
        points = int(np.clip(0.62 * room, 6, 9))
        step = int(np.ceil(1.3 * points / room))
        ticks = [
            (-place, signals.names[row] + f"/{_EOG_SMALLER}" * (signals.layout.kinds[row] == "eog"))
            for place, row in enumerate(rows)
        ][::step]
        if (ticks, points) != self._ticks:
            self._ticks, axis, font = (ticks, points), self._plot.getAxis("left"), self.font()
            font.setPointSize(points)
            axis.setStyle(tickFont=font, textFillLimits=[(0, 2.0)])
            axis.setWidth(8 + pg.QtGui.QFontMetrics(font).horizontalAdvance(max(signals.names, key=len) + "/4"))
            axis.setTicks([ticks])
            self._plot.setYRange(-len(rows) + 0.2, 0.8 + 0.03 * len(rows), padding=0)

    def _draw_traces(self, signals: Signals, rows: list[int]) -> None:
        """Each bin's lowest and highest value, so that hum and spikes stay visible."""
        width = max(1, len(signals.times) // (_BINS if len(rows) <= _PAGE else _BINS // 3))
        stop = len(signals.times) - signals.count % width  # bins keep their samples, or the traces would shimmer
        count = min(stop, signals.count) // width
        bins = signals.filtered[rows, stop - count * width : stop].reshape(len(rows), count, width)
        y = np.stack([bins.min(axis=2), bins.max(axis=2)], axis=2)
        y[:, 1::2] = y[:, 1::2, ::-1]
        y = y.reshape(len(rows), 2 * count)
        kinds = np.array([signals.layout.kinds[row] for row in rows], str)
        sizes = np.where(
            kinds == "misc", 2.5 * np.abs(y).max(axis=1, initial=1e-12), 1e-6 * _SCALES_UV[self.scale.currentIndex()]
        )
        sizes[kinds == "eog"] *= _EOG_SMALLER
        y = (y / sizes[:, None]).clip(-1.2, 1.2) - np.arange(len(rows))[:, None]
        x = (stop - len(signals.times) + (np.arange(2 * count) / 2 - count) * width) / signals.sfreq
        colours = np.where([bool(signals.states.get(signals.names[row])) for row in rows], 2, kinds != "eeg")
        for colour, curve in enumerate(self._curves):
            own = y[colours == colour]
            curve.setData(np.tile(x, len(own)), own.ravel(), connect=np.tile(np.arange(len(x)) < len(x) - 1, len(own)))

    def _draw_marks(self, now: float, rows: int) -> None:
        marks = [marker for marker in self._marks if -KEPT_S < marker.time - now <= 0]
        places, top = np.array([marker.time - now for marker in marks]), 0.8 + 0.03 * rows
        self._lines.setData(np.repeat(places, 2), np.tile([top, -rows], len(places)))
        free = -np.inf
        for number, label in enumerate(self._labels):
            label.setVisible(number < len(marks) and bool(places[number] > free))
            if label.isVisible():
                label.setPlainText(marks[number].label)
                label.setPos(places[number], top)
                free = places[number] + label.boundingRect().width() * KEPT_S / max(1, self._plot.width())
