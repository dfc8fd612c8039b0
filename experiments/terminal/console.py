"""The experimenter's console in the terminal."""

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

_PATIENCE_S = 5.0  # At the end, the terminal gets this long to take the remaining lines.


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
        """Each line that waits, with whether it rings the bell. None ends the writing thread."""
        self.prompt = ""
        self.alarms: list[str] = []
        self.health: dict[str, Health] = {}
        self.clock = 0.0
        self.dropped = 0
        self._focused = True
        self._run = "Starting"
        self._started = 0.0
        self._length_s = 0.0
        self._later_s = 0.0
        self._total_s = 1.0
        self.row = np.zeros(0)
        """The last frame of the scene."""
        self.text = ""
        """The text on that frame, if there is any."""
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
        self._run = title
        self._started = self.clock
        self._length_s = length_s
        self._later_s = later_s
        self._total_s = total_s

    def say(self, prompt: str) -> None:
        """Show what the experimenter is to say or do next."""
        self.prompt = prompt
        if prompt and not self._panel:
            self.note(prompt)

    def note(self, text: str) -> None:
        """Print a line that stays in the terminal's history."""
        if self.attended:
            self._put(Text(text))

    def _put(self, line: Text, ring: bool = False) -> None:
        """Queue a line for the terminal and for the monitor."""
        self._lines.put((line, ring))
        self._unsent.append(line.plain)

    def _left_s(self) -> float:
        return max(0.0, self._length_s - (self.clock - self._started))

    def state(self) -> dict[str, Any]:
        """Return what the monitor shows, with the lines that it has not been sent yet."""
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
        self._put(Text(f"WARNING: {text}", "bold yellow"), ring=True)

    def alarm(self, text: str) -> None:
        self._put(Text(f"ALARM: {text}", "bold red"), ring=True)

    def all_clear(self, reason: str) -> None:
        self._put(Text(f"Over: {reason}.", "green"))

    def focus(self, focused: bool, typed_here: bool) -> None:
        """Tell the experimenter when the task's window loses the keyboard. `typed_here` says if keys work here."""
        if self._focused and not focused:
            other_way = ", or press the keys in this terminal" if typed_here else ""
            text = f"The task's window has lost the keyboard focus. Click on it{other_way}."
            if self.has_monitor:
                self.note(text)
            else:
                self.warn(text)
        self._focused = focused

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Write to the terminal on a thread for the time of this block. Libraries' warnings become notes."""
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
        display = panel if self._panel else nullcontext()
        with suppress(OSError, ValueError), display:
            for text, ring in iter(self._lines.get, None):
                self._terminal.print(text)
                if ring:
                    self._terminal.bell()

    def __rich__(self) -> Panel:
        """Return the live panel. Rich calls this each time that it redraws."""
        header = self._header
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
            keys = [f"{key.upper()} {use.replace('_', ' ')}" for use, key in header.rig.keys]
            table.add_row("Keys", Text(", ".join(keys)))
        title = f"{header.protocol.task}, participant {header.participant}, session {header.session}"
        if header.simulated:
            title += ": SIMULATED"
        return Panel(table, title=Text(title))


def _minutes(seconds: float) -> str:
    minutes, remainder = divmod(round(seconds), 60)
    return f"{minutes}:{remainder:02d}"
