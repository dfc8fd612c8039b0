"""The operator's console in the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

import rich.console
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from experiments.wiring import Health
from protocols.session import SessionHeader


class Console:
    """The frame loop only sets attributes; a thread draws them. Without a terminal, changes are printed as lines."""

    def __init__(self, header: SessionHeader, terminal: rich.console.Console, attended: bool = True) -> None:
        self._header, self.terminal, self._attended = header, terminal, attended
        self.prompt = self._alarm = ""
        self._run = "Starting"
        self._health: dict[str, Health] = {}
        self._clock = self._dropped = 0.0
        self._started = self._length_s = self._later_s = 0.0
        self._total_s = 1.0

    def begin(self, title: str, clock: float, length_s: float, later_s: float, total_s: float) -> None:
        """A run or rest begins, with `later_s` of the session's `total_s` still to come after it."""
        if title != self._run:
            self._line(title)
        self._run, self._started, self._clock = title, clock, clock
        self._length_s, self._later_s, self._total_s = length_s, later_s, total_s

    def report(self, health: dict[str, Health], clock: float, dropped: int) -> None:
        self._health, self._clock, self._dropped = health, clock, dropped

    def say(self, prompt: str) -> None:
        """What the experimenter is to say or do next."""
        self.prompt = prompt
        self._line(prompt)

    def note(self, text: str) -> None:
        """Stays in the terminal's history."""
        if self._attended:
            self.terminal.print(Text(text))

    def warn(self, text: str) -> None:
        self.terminal.print(Text(f"WARNING: {text}", "bold yellow"))
        self.terminal.bell()

    def alarm(self, text: str) -> None:
        """An empty text ends the alarm."""
        self._alarm = text
        self.terminal.print(Text(f"ALARM: {text}", "bold red") if text else "Every stream is back.")
        self.terminal.bell()

    def _line(self, text: str) -> None:
        if text and self._attended and not self.terminal.is_terminal:
            self.terminal.print(Text(text))

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not self.terminal.is_terminal:
            yield
            return
        with Live(self, console=self.terminal, refresh_per_second=3, transient=True):
            yield

    def __rich__(self) -> Panel:
        header, keys = self._header, self._header.rig.keys
        left = max(0.0, self._length_s - (self._clock - self._started))
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_row("Now", Text(f"{self._run}, at most {_minutes(left)} left"))
        table.add_row("Session", ProgressBar(self._total_s, self._total_s - left - self._later_s, width=40))
        table.add_row("", f"about {_minutes(left + self._later_s)} left")
        for role, stream in self._health.items():
            stalled = stream.age_s > header.rig.lsl.stall_s
            state = f"SILENT for {stream.age_s:.0f} s" if stalled else f"ok, {stream.sfreq:.0f} Hz"
            table.add_row(role, Text(state, "bold red" if stalled else "green"))
        table.add_row("Frames", f"{self._dropped:.0f} dropped")
        if self._attended:
            table.add_row("Next", Text(self._alarm, "bold white on red") if self._alarm else Text(self.prompt, "bold"))
            table.add_row("Keys", Text(", ".join(f"{key.upper()} {use.replace('_', ' ')}" for use, key in keys)))
        title = f"{header.protocol.task}, participant {header.participant}, session {header.session}"
        return Panel(table, title=Text(title + (": SIMULATED" if header.simulated else "")))


def _minutes(seconds: float) -> str:
    return f"{round(seconds) // 60}:{round(seconds) % 60:02d}"
