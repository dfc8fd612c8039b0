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
_ANY = "Whichever is found"
_BY_NAME = "by its name"
_ROLES = {"heo": "Horizontal EOG", "veo": "Vertical EOG", "photodiode": "Photodiode"}
_TICK_MS = 100
_TICKS_PER_SEARCH = 10


def _box(editable: bool = False) -> QComboBox:
    """Make a combo box that stays narrow, however long its entries are."""
    box = QComboBox()
    box.setEditable(editable)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(3)
    return box


def _true_pixels(scaled: int, ratio: float) -> int:
    """Return a scaled screen's real size, which Qt has rounded.

    Of the sizes that round to `scaled`, a screen's is the one that can be halved most often.
    """
    smallest = math.ceil((scaled - 0.5) * ratio)
    largest = math.floor((scaled + 0.5) * ratio)

    def power_of_two_in(size: int) -> int:
        return size & -size

    return max(range(smallest, largest + 1), key=power_of_two_in, default=round(scaled * ratio))


def _row(*widgets: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget, 1)
    return row


class RigPage(QWidget):
    """A form for the rig, beside the amplifier's live traces. Only what the user changes is written to the file."""

    def __init__(self, folder: Path, rig: Rig, runner: Runner) -> None:
        super().__init__()
        self._folder = folder
        self._rig = rig
        self._runner = runner
        self._changes: dict[str, dict[str, Any]] = {}
        self._directory = Directory()
        self._streams: list[StreamInfo] = []
        self._ticks = 0
        self._source: Source | None = None
        self._simulator: QProcess | None = None
        self._watched_uid = ""
        self._offered_signals: object = None

        self.monitor = _box()
        self.devices = {"eeg": _box(), "gaze": _box()}
        self.traces = Traces()
        self.roles = {role: _box(editable=True) for role in _ROLES}
        self.forehead = [_box(editable=True) for _ in range(4)]
        self.sizes = {"width_cm": QDoubleSpinBox(), "distance_cm": QDoubleSpinBox()}
        self.simulate = QCheckBox("Simulated devices")
        self.network = QCheckBox("On another computer")
        self.save = button("Save", self._save)
        self.check = button("Save and check", self._check, main=True)
        self.command = hint()
        self._fill_screen()
        self._fill_devices()
        self._fill_channels()
        self._arrange()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)

    def _fill_screen(self) -> None:
        saved = self._rig.screen
        for number, screen in enumerate(screens_by_rig_index(QGuiApplication.screens())):
            ratio = screen.devicePixelRatio()
            width = _true_pixels(screen.size().width(), ratio)
            height = _true_pixels(screen.size().height(), ratio)
            refresh_hz = float(round(screen.refreshRate()))
            settings = {"index": number, "width_px": width, "height_px": height, "refresh_hz": refresh_hz}
            self.monitor.addItem(f"{number}: {width} × {height} at {refresh_hz:.0f} Hz", settings)
        if (self._folder / RIG_FILE).exists():
            self.monitor.insertItem(0, f"As saved, {saved.index}: {saved.width_px} × {saved.height_px}", {})
            self.monitor.setCurrentIndex(0)
        else:
            self.monitor.setCurrentIndex(self.monitor.count() - 1)
        for key, field in self.sizes.items():
            field.setRange(10, 1000)
            field.setDecimals(1)
            field.setSuffix(" cm")
            field.setValue(getattr(saved, key))
            field.valueChanged.connect(lambda value, key=key: self._change("screen", key, value))

    def _fill_devices(self) -> None:
        for role, box in self.devices.items():
            box.activated.connect(lambda _, role=role: self._choose(role))
        self._offer_streams()
        self.network.setChecked(self._rig.lsl.scope == "lab")
        self.network.toggled.connect(self._widen)
        self.simulate.toggled.connect(self._simulate)

    def _fill_channels(self) -> None:
        eeg = self._rig.eeg
        for role, box in self.roles.items():
            box.setEditText(getattr(eeg, role) or _BY_NAME)
            box.setToolTip("One channel, or for EOG two with a colon: RIGHT:LEFT or ABOVE:BELOW.")
            box.editTextChanged.connect(lambda text, role=role: self._change_role(role, text))
        for box, name in zip(self.forehead, eeg.forehead, strict=True):
            box.setEditText(name)
            box.editTextChanged.connect(lambda _: self._change_forehead())

    def _arrange(self) -> None:
        panel = QWidget()
        form = QFormLayout(panel)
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
        scroll = QScrollArea()
        scroll.setWidget(panel)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        left = QVBoxLayout()
        left.addWidget(scroll, 1)
        left.addLayout(_row(self.save, self.check))
        left.addWidget(self.command)
        layout = QHBoxLayout(self)
        layout.addLayout(left, 4)
        layout.addWidget(self.traces, 5)

    def _change(self, table: str, key: str, value: Any) -> None:
        self._changes.setdefault(table, {})[key] = value

    def _change_role(self, role: str, text: str) -> None:
        channel = text.strip().replace(_BY_NAME, "")
        self._change("eeg", role, channel or None)

    def _change_forehead(self) -> None:
        self._change("eeg", "forehead", [box.currentText() for box in self.forehead])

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
        """List the visible streams for each device, the likely ones first, and keep what was chosen."""
        for role, box in self.devices.items():
            device = getattr(self._rig, role)
            chosen_text = box.currentText()
            box.clear()
            has_saved_stream = device.stream != StreamMatch()
            box.addItem(f"As saved: {device.stream}" if has_saved_stream else _ANY, "lsl")
            likely = candidates(role, StreamMatch(), self._streams)
            for info in sorted(self._streams, key=lambda info: info not in likely):
                host = "SIMULATED" if info.source_id.startswith("simulated") else f"on {info.hostname}"
                box.addItem(f"{info.name} ({info.type}, {len(info.channels)} channels, {host})", info)
            for text, source in _OTHER_SOURCES[role].items():
                box.addItem(text, source)
            index = box.findText(chosen_text) if chosen_text else box.findData(device.source)
            box.setCurrentIndex(max(0, index))

    def _choose(self, role: str) -> None:
        """Note the chosen source of a device. A stream is described no more closely than tells it from the others."""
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
        if self._ticks % _TICKS_PER_SEARCH == 0:
            self._search()
        self._show_traces()

    def _search(self) -> None:
        """Offer the streams that could be devices, if they have changed."""
        own_names = (DECODED_PREFIX, MARKERS, SCENE)
        found = [
            info
            for info in self._directory.streams()
            if not info.name.startswith(own_names) and info.format != "string"
        ]
        if found != self._streams:
            self._streams = found
            self._offer_streams()

    def _show_traces(self) -> None:
        chosen = self.devices["eeg"].currentData()
        likely = [chosen] if isinstance(chosen, StreamInfo) else candidates("eeg", self._rig.eeg.stream, self._streams)
        is_clear = len(likely) == 1 and chosen != "external"
        self._watch(likely[0].uid if is_clear else "")
        if not self._source:
            problem = "Choose the amplifier." if likely else "No EEG stream was found."
            self.traces.draw(None, f"{problem}\nStart its LSL program, or tick Simulated devices to try things out.")
            return
        self._source.update()
        signals = self._source.signals
        self.traces.draw(signals, self._source.problem)
        if signals and signals is not self._offered_signals:
            self._offered_signals = signals
            self._offer_channels(signals.layout.labels)

    def _watch(self, uid: str) -> None:
        """Read the stream with this uid, or none if it is empty. The rig's choice of channels is not applied."""
        if uid == self._watched_uid:
            return
        if self._source:
            self._source.close()
        kept = self._rig.eeg.model_dump(include={"profile", "unit", "scale", "mains_hz", "clock"})
        self._watched_uid = uid
        self._source = Source(Eeg().replace(**kept), uid) if uid else None

    def _offer_channels(self, labels: list[str]) -> None:
        """List the stream's channels in each box, without changing its text."""
        for box in (*self.roles.values(), *self.forehead):
            text = box.currentText()
            box.blockSignals(True)
            box.clear()
            box.addItems(labels if box in self.forehead else [_BY_NAME, *labels])
            box.setEditText(text)
            box.blockSignals(False)

    def _save(self) -> bool:
        """Write the changes to the rig's file, and return whether that worked."""
        screen = self.monitor.currentData() | self._changes.get("screen", {})
        try:
            self._rig = save_rig(self._folder / RIG_FILE, self._changes | {"screen": screen})
        except (OculabError, OSError) as error:
            self._runner.say(f"Not saved: {error}\n")
            return False
        self._changes = {}
        self._runner.say(f"Saved {RIG_FILE}. It has every other setting too, with comments.\n")
        return True

    def _check_command(self) -> list[str]:
        arguments = ["check", "--rig", RIG_FILE]
        if self.devices["gaze"].currentData() == "none":
            arguments += ["--protocol", "imitation"]  # This task needs no tracker.
        if self.simulate.isChecked():
            arguments.append("--simulate")
        return arguments

    def _check(self) -> None:
        if self._save():
            self._runner.start(self._check_command())

    def rest(self) -> None:
        """Stop the simulator and the traces. A session needs the processor, and must not find simulated streams."""
        self.simulate.setChecked(False)
        self._watch("")
