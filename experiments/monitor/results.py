"""Tabs for what a session has yielded so far: trials, their average, decoders' outputs, and messages."""

import html
import json
from collections import deque

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QPlainTextEdit, QScrollArea, QTabWidget

from experiments.lsl.inlet import Inlet
from experiments.monitor.qt import COLOURS
from experiments.monitor.tally import SITE, Tally
from protocols.rig.streams import DECODED_PREFIX

_STYLES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine, Qt.PenStyle.DashDotLine)
_NO_DECODER = "No decoder is running. Start one with: oculab live MODEL"
_SHOWN_EVENTS = 3  # A decoder of events shows its last few. A decoder with a steady rate shows its last sample.


class Results(QTabWidget):
    """The tabs. `trials` is filled here too, but the window places it apart from them."""

    def __init__(self, in_session: bool) -> None:
        super().__init__()
        self.counts = QLabel()
        self.decoded = QLabel(_NO_DECODER)
        self.log = QPlainTextEdit()
        self._average = pg.PlotWidget(enableMenu=False)
        self._average.setMouseEnabled(False, False)
        self._average.hideButtons()
        # This must come before any label or range, or the seconds would stay scaled by 1,000.
        for side in ("left", "bottom"):
            self._average.getAxis(side).enableAutoSIPrefix(False)
        self._average.setLabel("left", f"{SITE} (µV)")
        self._average.setLabel("bottom", "From the event (s)")
        self._average.setMinimumSize(60, 40)
        self._average.setRange(xRange=(-0.8, 0.4), yRange=(-20, 20))
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(300)
        self.decoded.setWordWrap(True)
        self.decoded.setTextFormat(Qt.TextFormat.PlainText)
        for label in (self.counts, self.decoded):
            label.setAlignment(Qt.AlignmentFlag.AlignTop)
            label.setMargin(6)
        self.trials = QScrollArea()
        self.trials.setWidget(self.counts)
        self.trials.setWidgetResizable(True)
        self.trials.setFrameShape(QScrollArea.Shape.NoFrame)
        self.trials.setMinimumHeight(30)
        if in_session:
            self.addTab(self._average, "Running average")
            self.addTab(self.log, "Messages")
        self.addTab(self.decoded, "Decoders")
        self._changes = -1
        self._latest: dict[str, deque[str]] = {}

    def show_tally(self, tally: Tally) -> None:
        """Draw the counts and the averages again if they have changed."""
        if tally.changes == self._changes:
            return
        self._changes = tally.changes
        rows = []
        self._average.clear()
        for number, (name, count) in enumerate(tally.counts().items()):
            colour = COLOURS[number % len(COLOURS)]
            rows.append(
                f"<tr><td style='color:{colour}'><b>{html.escape(name)}</b>&nbsp;</td>"
                f"<td>{count.usable} of {count.seen}</td></tr>"
            )
            if count.waves:
                pen = pg.mkPen(colour, width=2, style=_STYLES[number % len(_STYLES)])
                self._average.plot(tally.seconds, 1e6 * count.total / count.waves, pen=pen)
                self._average.autoRange()
        table = f"<table>{''.join(rows)}</table>" if rows else ": none yet"
        self.counts.setText(f"<b>Usable trials</b>{table}")
        self.counts.setToolTip(
            "Practice does not count. This is an estimate: the report also judges each pursuit's length, and speech."
        )

    def show_decoders(self, inlets: dict[str, Inlet]) -> None:
        """Show each decoder's latest outputs, the newest first."""
        for name, inlet in inlets.items():
            n_shown = 1 if inlet.info.sfreq else _SHOWN_EVENTS
            latest = self._latest.setdefault(name.removeprefix(DECODED_PREFIX), deque(maxlen=n_shown))
            _, rows = inlet.pull()
            latest.extendleft(_words(inlet, row) for row in rows[-_SHOWN_EVENTS:])
        if self._latest and self.decoded.isVisible():
            lines = [f"{name}: {'; '.join(texts) or 'nothing yet'}" for name, texts in self._latest.items()]
            self.decoded.setText("\n".join(lines))


def _words(inlet: Inlet, row: np.ndarray) -> str:
    """Describe one sample of a decoder's stream."""
    if inlet.info.format == "string":
        return str(json.loads(row[0]).get("event"))
    words = []
    for channel, value in zip(inlet.info.channels, row, strict=True):
        unit = channel.get("unit")
        if unit == "volts":
            text = f"{1e6 * value:.0f} µV"
        elif unit == "mm":
            text = f"{value:.3g} mm"
        else:
            text = f"{value:.3g}"
        label = channel.get("label", "").replace("_", " ")
        words.append(f"{label} {text}")
    return ", ".join(words)
