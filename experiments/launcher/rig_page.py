"""Setting up a rig: its screen, its streams, and what the amplifier's channels are."""

import math
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QProcess, QTimer
from PyQt6.QtGui import QGuiApplication
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from experiments.launcher.commands import Runner, button, hint, new_process, typed
from experiments.lsl.inlet import Directory
from experiments.monitor.screens import screens_by_rig_index
from experiments.monitor.source import Source
from experiments.monitor.traces import Traces
from protocols.errors import OculabError
from protocols.rig.file import RIG_FILE, save_rig
from protocols.rig.settings import Eeg, Rig
from protocols.rig.streams import DECODED_PREFIX, MARKERS, SCENE, StreamInfo, StreamMatch, candidates

_OTHER_SOURCES = {"eeg": {"Its own program records it": "external"}, "gaze": {"No tracker": "none"}}
_ANY, _BY_NAME = "Whichever is found", "by its name"
_ROLES = {"heo": "Horizontal EOG", "veo": "Vertical EOG", "photodiode": "Photodiode"}


def _box(editable: bool = False) -> QComboBox:
    box = QComboBox()
    box.setEditable(editable)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(3)
    return box


def _true_pixels(scaled: int, ratio: float) -> int:
    """Qt rounds a scaled screen's size. Of the sizes that round to it, a screen's is the one that halves most often."""
    fitting = range(math.ceil((scaled - 0.5) * ratio), math.floor((scaled + 0.5) * ratio) + 1)
    return max(fitting, key=lambda size: size & -size, default=round(scaled * ratio))


def _row(*widgets: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget, 1)
    return row


class RigPage(QWidget):
    """Only what the user changes here is written to the file."""

    def __init__(self, folder: Path, rig: Rig, runner: Runner) -> None:
        super().__init__()
        self._folder, self._rig, self._runner, self._changes = folder, rig, runner, dict[str, dict[str, Any]]()
        self._directory, self._streams, self._ticks = Directory(), list[StreamInfo](), 0
        self._source: Source | None = None
        self._simulator: QProcess | None = None
        self._watched = ""
        self._named: object = None
        self.monitor, self.devices, self.traces = _box(), {"eeg": _box(), "gaze": _box()}, Traces()
        self.roles, self.forehead = {role: _box(True) for role in _ROLES}, [_box(True) for _ in range(4)]
        self.sizes = {"width_cm": QDoubleSpinBox(), "distance_cm": QDoubleSpinBox()}
        self.simulate, self.network = QCheckBox("Simulated devices"), QCheckBox("On another computer")
        self.save, self.check = button("Save", self._save), button("Save and check", self._check, main=True)
        self.command = hint()
        self._fill()
        self._arrange()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(100)

    def _fill(self) -> None:
        rig = self._rig
        for number, screen in enumerate(screens_by_rig_index(QGuiApplication.screens())):
            ratio = screen.devicePixelRatio()
            width, height = _true_pixels(screen.size().width(), ratio), _true_pixels(screen.size().height(), ratio)
            found: dict[str, float] = {"index": number, "width_px": width, "height_px": height}
            found |= {"refresh_hz": float(round(screen.refreshRate()))}
            self.monitor.addItem(f"{number}: {width} × {height} at {screen.refreshRate():.0f} Hz", found)
        if (self._folder / RIG_FILE).exists():
            self.monitor.insertItem(
                0, f"As saved, {rig.screen.index}: {rig.screen.width_px} × {rig.screen.height_px}", {}
            )
            self.monitor.setCurrentIndex(0)
        else:
            self.monitor.setCurrentIndex(self.monitor.count() - 1)
        for key, field in self.sizes.items():
            field.setRange(10, 1000)
            field.setDecimals(1)
            field.setSuffix(" cm")
            field.setValue(getattr(rig.screen, key))
            field.valueChanged.connect(lambda value, key=key: self._change("screen", key, value))
        for role, box in self.devices.items():
            box.activated.connect(lambda _, role=role: self._choose(role))
        self._offer_streams()
        for role, box in self.roles.items():
            box.setEditText(getattr(rig.eeg, role) or _BY_NAME)
            box.setToolTip("One channel, or for EOG two with a colon: RIGHT:LEFT or ABOVE:BELOW.")
            box.editTextChanged.connect(
                lambda text, r=role: self._change("eeg", r, text.strip().replace(_BY_NAME, "") or None)
            )
        for box, name in zip(self.forehead, rig.eeg.forehead, strict=True):
            box.setEditText(name)
            box.editTextChanged.connect(
                lambda _: self._change("eeg", "forehead", [b.currentText() for b in self.forehead])
            )
        self.network.setChecked(rig.lsl.scope == "lab")
        self.network.toggled.connect(self._widen)
        self.simulate.toggled.connect(self._simulate)

    def _arrange(self) -> None:
        form, scroll, left = QFormLayout(panel := QWidget()), QScrollArea(), QVBoxLayout()
        form.setContentsMargins(0, 0, 6, 0)
        form.addRow("Participant's screen", self.monitor)
        form.addRow("Its width, and distance", _row(*self.sizes.values()))
        form.addRow(_row(self.simulate, self.network))
        form.addRow("Amplifier", self.devices["eeg"])
        form.addRow("Eye tracker", self.devices["gaze"])
        for role, text in _ROLES.items():
            form.addRow(text, self.roles[role])
        form.addRow(hint("Forehead band, from the participant's left:"))
        form.addRow(_row(*self.forehead))
        scroll.setWidget(panel)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        left.addWidget(scroll, 1)
        left.addLayout(_row(self.save, self.check))
        left.addWidget(self.command)
        layout = QHBoxLayout(self)
        layout.addLayout(left, 4)
        layout.addWidget(self.traces, 5)

    def _change(self, table: str, key: str, value: Any) -> None:
        self._changes.setdefault(table, {})[key] = value

    def _widen(self, wide: bool) -> None:
        self._change("lsl", "scope", "lab" if wide else "machine")
        self._runner.say("LSL reads its scope once. Save, and start `oculab gui` again to see the streams there.\n")

    def _simulate(self, on: bool) -> None:
        if on:
            self._simulator = new_process(self._folder, ["simulate"], self)
            self._simulator.start()
            self._runner.say(f"$ {typed(['simulate'])}\n")
        elif self._simulator:
            self._simulator.kill()
            self._simulator.waitForFinished()

    def _offer_streams(self) -> None:
        for role, box in self.devices.items():
            device, before = getattr(self._rig, role), box.currentText()
            box.clear()
            saved = device.stream != StreamMatch()
            box.addItem(f"As saved: {device.stream}" if saved else _ANY, "lsl")
            likely = candidates(role, StreamMatch(), self._streams)
            for info in sorted(self._streams, key=lambda info: info not in likely):
                host = "SIMULATED" if info.source_id.startswith("simulated") else f"on {info.hostname}"
                box.addItem(f"{info.name} ({info.type}, {len(info.channels)} channels, {host})", info)
            for text, source in _OTHER_SOURCES[role].items():
                box.addItem(text, source)
            box.setCurrentIndex(max(0, box.findText(before) if before else box.findData(device.source)))

    def _choose(self, role: str) -> None:
        chosen = self.devices[role].currentData()
        self._change(role, "source", chosen if isinstance(chosen, str) else "lsl")
        self._changes[role].pop("stream", None)
        # A rehearsal brings its own devices, and their names would hide the real ones later.
        if isinstance(chosen, StreamInfo) and not chosen.source_id.startswith("simulated"):
            match = {"name": chosen.name, "type": chosen.type}
            if sum((other.name, other.type) == (chosen.name, chosen.type) for other in self._streams) > 1:
                match |= {"source_id": chosen.source_id, "hostname": chosen.hostname}
            self._change(role, "stream", {key: value for key, value in match.items() if value})

    def _tick(self) -> None:
        self._ticks += 1
        self.command.setText(typed(self._check_command()))
        self.check.setEnabled(not self._runner.busy)
        if not self.isVisible():
            return
        if not self._ticks % 10:
            found = [s for s in self._directory.streams() if not s.name.startswith((DECODED_PREFIX, MARKERS, SCENE))]
            if (found := [info for info in found if info.format != "string"]) != self._streams:
                self._streams = found
                self._offer_streams()
        chosen = self.devices["eeg"].currentData()
        likely = [chosen] if isinstance(chosen, StreamInfo) else candidates("eeg", self._rig.eeg.stream, self._streams)
        self._watch(likely[0].uid if len(likely) == 1 and chosen != "external" else "")
        if not self._source:
            problem = "Choose the amplifier." if likely else "No EEG stream was found."
            self.traces.draw(None, f"{problem}\nStart its LSL program, or tick Simulated devices to try things out.")
            return
        self._source.update()
        self.traces.draw(self._source.signals, self._source.problem)
        if (signals := self._source.signals) and signals is not self._named:
            self._named = signals
            self._offer_channels(signals.layout.labels)

    def _watch(self, uid: str) -> None:
        if uid != self._watched:
            if self._source:
                self._source.close()
            plain = Eeg().replace(**self._rig.eeg.model_dump(include={"profile", "unit", "scale", "mains_hz", "clock"}))
            self._watched, self._source = uid, Source(plain, uid) if uid else None

    def _offer_channels(self, labels: list[str]) -> None:
        for box in (*self.roles.values(), *self.forehead):
            text = box.currentText()
            box.blockSignals(True)
            box.clear()
            box.addItems(labels if box in self.forehead else [_BY_NAME, *labels])
            box.setEditText(text)
            box.blockSignals(False)

    def _save(self) -> bool:
        changes = self._changes | {"screen": self.monitor.currentData() | self._changes.get("screen", {})}
        try:
            self._rig = save_rig(self._folder / RIG_FILE, changes)
        except (OculabError, OSError) as error:
            self._runner.say(f"Not saved: {error}\n")
            return False
        self._changes = {}
        self._runner.say(f"Saved {RIG_FILE}. It has every other setting too, with comments.\n")
        return True

    def _check_command(self) -> list[str]:
        protocol = ["--protocol", "imitation"] * (self.devices["gaze"].currentData() == "none")
        return ["check", "--rig", RIG_FILE, *protocol, *["--simulate"] * self.simulate.isChecked()]

    def _check(self) -> None:
        if self._save():
            self._runner.start(self._check_command())

    def rest(self) -> None:
        """A session needs the processor, and must not find simulated streams."""
        self.simulate.setChecked(False)
        self._watch("")
