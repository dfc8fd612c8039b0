"""The operator's console in the terminal."""

import queue
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
import rich.console
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from experiments.wirings.interfaces import Health
from protocols.errors import counted
from protocols.session.folder import SessionHeader
from protocols.session.markers import Marker

_PATIENCE_S = 5.0


class Console:
    """The frame loop only sets attributes and queues lines: a write to a terminal can block for any length of time.

    A thread does the writing. Without a terminal, changes are printed as lines.
    """

    def __init__(self, header: SessionHeader, terminal: rich.console.Console, attended: bool = True) -> None:
        self._header = header
        self._terminal = terminal
        self.attended = attended
        """Whether an experimenter is there to read and to press keys."""
        self._panel = terminal.is_terminal
        self._lines: queue.SimpleQueue[tuple[Text, bool] | None] = queue.SimpleQueue()
        self.prompt = ""
        self.alarms: list[str] = []
        self.health: dict[str, Health] = {}
        self.clock, self.dropped = 0.0, 0
        self._focused = True
        self._run = "Starting"
        self._started = self._length_s = self._later_s = 0.0
        self._total_s = 1.0
        self.row, self.text = np.zeros(0), ""
        """The last frame of the scene, and any text on it."""
        self.on_marker: Callable[[Marker], None] | None = None
        """Set while there is a monitor."""
        self.remarks: deque[str] = deque()
        """Typed in the monitor, and not yet recorded."""
        self._unsent: deque[str] = deque(maxlen=100)

    @property
    def has_monitor(self) -> bool:
        return self.on_marker is not None

    def show_frame(self, clock: float, dropped: int, row: np.ndarray, text: str) -> None:
        self.clock = clock
        self.dropped = dropped
        self.row = row
        self.text = text

    def begin(self, title: str, length_s: float, later_s: float, total_s: float) -> None:
        """A run or rest begins, with `later_s` of the session's `total_s` still to come after it."""
        if title != self._run and not self._panel:
            self.note(title)
        self._run, self._started = title, self.clock
        self._length_s, self._later_s, self._total_s = length_s, later_s, total_s

    def say(self, prompt: str) -> None:
        """What the experimenter is to say or do next."""
        self.prompt = prompt
        if prompt and not self._panel:
            self.note(prompt)

    def note(self, text: str) -> None:
        """Stays in the terminal's history."""
        if self.attended:
            self._put((Text(text), False))

    def _put(self, line: tuple[Text, bool]) -> None:
        self._lines.put(line)
        self._unsent.append(line[0].plain)

    def _left_s(self) -> float:
        return max(0.0, self._length_s - (self.clock - self._started))

    def state(self) -> dict[str, Any]:
        """For the monitor."""
        left = self._left_s()
        return {
            "now": f"{self._run}, at most {_minutes(left)} left. {counted(self.dropped, 'frame')} dropped.",
            "left": f"about {_minutes(left + self._later_s)} left",
            "done": 1 - (left + self._later_s) / self._total_s if self._length_s else 0.0,
            "prompt": self.prompt,
            "alarms": self.alarms,
            "row": self.row.tolist(),
            "text": self.text,
            "lines": [self._unsent.popleft() for _ in range(len(self._unsent))],
        }

    def warn(self, text: str) -> None:
        self._put((Text(f"WARNING: {text}", "bold yellow"), True))

    def alarm(self, text: str) -> None:
        self._put((Text(f"ALARM: {text}", "bold red"), True))

    def all_clear(self, reason: str) -> None:
        self._put((Text(f"Over: {reason}.", "green"), False))

    def focus(self, focused: bool, typed_here: bool) -> None:
        if self._focused and not focused:
            other_way = ", or press the keys in this terminal" if typed_here else ""
            (self.note if self.has_monitor else self.warn)(
                f"The task's window has lost the keyboard focus. Click on it{other_way}."
            )
        self._focused = focused

    @contextmanager
    def showing(self) -> Iterator[None]:
        writer = threading.Thread(target=self._write, daemon=True)
        writer.start()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: self.note(f"A library warns: {message}")
                yield
        finally:
            self._lines.put(None)
            writer.join(_PATIENCE_S)

    def _write(self) -> None:
        panel = Live(self, console=self._terminal, refresh_per_second=3, transient=True)
        with suppress(OSError, ValueError), panel if self._panel else nullcontext():
            for text, ring in iter(self._lines.get, None):
                self._terminal.print(text)
                if ring:
                    self._terminal.bell()

    def __rich__(self) -> Panel:
        header, keys = self._header, self._header.rig.keys
        left = self._left_s()
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_row("Now", Text(f"{self._run}, at most {_minutes(left)} left"))
        table.add_row("Session", ProgressBar(self._total_s, self._total_s - left - self._later_s, width=40))
        table.add_row("", f"about {_minutes(left + self._later_s)} left")
        for role, stream in self.health.items():
            stalled = stream.age_s > header.rig.lsl.stall_s
            state = f"SILENT for {stream.age_s:.0f} s" if stalled else f"ok, {stream.sfreq:.0f} Hz"
            table.add_row(role, Text(state, "bold red" if stalled else "green"))
        table.add_row("Frames", f"{self.dropped} dropped")
        for reason in self.alarms:
            table.add_row("ALARM", Text(reason, "bold white on red"))
        if not self._focused:
            table.add_row("Focus", Text("not on the task's window", "bold yellow"))
        if self.attended:
            table.add_row("Next", Text(self.prompt, "bold"))
            table.add_row("Keys", Text(", ".join(f"{key.upper()} {use.replace('_', ' ')}" for use, key in keys)))
        title = f"{header.protocol.task}, participant {header.participant}, session {header.session}"
        return Panel(table, title=Text(title + (": SIMULATED" if header.simulated else "")))


def _minutes(seconds: float) -> str:
    return f"{round(seconds) // 60}:{round(seconds) % 60:02d}"
