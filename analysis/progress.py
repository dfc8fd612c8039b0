"""Progress bars for long work. They are shown only if the command line has asked for them."""

from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

T = TypeVar("T")
_bars: ContextVar[Progress | None] = ContextVar("bars", default=None)


@contextmanager
def showing_progress(console: Console | None) -> Iterator[None]:
    """Show progress on `console` within this context. With None, no progress is shown."""
    bars = Progress(console=console, transient=True) if console else None
    token = _bars.set(bars)
    try:
        yield
    finally:
        _bars.reset(token)


def announce(text: str) -> None:
    """Print a result that is already known while the work continues."""
    if bars := _bars.get():
        bars.console.print(escape(text), soft_wrap=True)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and show a progress bar meanwhile. `total` is their number, if they have no length."""
    bars = _bars.get()
    if bars is None:
        yield from items
        return
    if not bars.console.is_terminal:  # A log file gets one line for each step, and no animation.
        bars.console.print(escape(description) + " ...")
        yield from items
        return
    task = bars.add_task(escape(description), total=len(items) if isinstance(items, Sized) else total)
    bars.start()
    try:
        for item in items:
            yield item
            bars.advance(task)
    finally:
        bars.remove_task(task)
        if not bars.tasks:
            bars.stop()
