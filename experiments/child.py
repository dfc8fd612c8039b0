"""A child process, which exchanges lines of JSON with its parent. It ends when the parent does, for whatever reason."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from protocols.errors import OculabError

Message = dict[str, Any]


def child_environment() -> dict[str, str]:
    """Return an environment in which a child imports this same copy of oculab."""
    root = str(Path(__file__).resolve().parent.parent)
    paths = [root]
    if os.environ.get("PYTHONPATH"):
        paths.append(os.environ["PYTHONPATH"])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


class _Inbox:
    """Reads lines on a thread, since Windows cannot poll a pipe."""

    def __init__(self, read_line: Callable[[], bytes]) -> None:
        self._queue: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self.closed = threading.Event()
        threading.Thread(target=self._read, args=(read_line,), daemon=True).start()

    def _read(self, read_line: Callable[[], bytes]) -> None:
        with suppress(OSError, ValueError):
            for line in iter(read_line, b""):
                with suppress(ValueError):
                    self._queue.put(json.loads(line))
        self.closed.set()

    def messages(self) -> Iterator[Message]:
        while not self._queue.empty():
            yield self._queue.get()


class Child:
    """Starts `module` as a process, and talks to it. `state` holds the latest value of each key that it has sent."""

    def __init__(self, name: str, module: str, settings: Message) -> None:
        self.name = name
        self.state: Message = {}
        self._keys: list[str] = []
        # A group of its own keeps Ctrl-C from the child, so that the parent can stop things in order.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        # With -P, a user's own analysis.py in the working folder cannot shadow ours.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=child_environment() | {"OPENBLAS_NUM_THREADS": "1"},
            **apart,
        )
        assert self.process.stdout
        self._inbox = _Inbox(self.process.stdout.readline)
        self.send(**settings)

    def send(self, **message: Any) -> None:
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.write(json.dumps(message).encode() + b"\n")
            self.process.stdin.flush()

    def poll(self) -> Message:
        """Take in the child's messages, and return `state`. Raise OculabError if the child has failed or died."""
        ended = self._inbox.closed.is_set()
        for message in self._inbox.messages():
            self._keys += message.pop("keys", [])
            self.state |= message
        if "error" in self.state:
            raise OculabError(self.state["error"])
        if ended:
            raise OculabError(f"The {self.name} has stopped unexpectedly.")
        return self.state

    def keys(self) -> list[str]:
        """Return the new key presses. They are events, so unlike the state each is handed over once."""
        self.poll()
        keys = self._keys
        self._keys = []
        return keys

    def wait_until(self, done: Callable[[Message], object], timeout_s: float) -> bool:
        """Wait until `done` is true of the state. Return False if the time runs out first."""
        deadline = time.monotonic() + timeout_s
        while not done(self.poll()):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def expect(self, key: str, timeout_s: float = 120.0) -> Any:
        """Wait until the child has sent this key, and return its value."""
        if not self.wait_until(lambda state: key in state, timeout_s):
            raise OculabError(
                f"The {self.name} did not answer within {timeout_s:.0f} s. Close other programs and retry."
            )
        return self.state[key]

    def close(self, patience_s: float = 10.0) -> None:
        """End the child by closing its input, and kill it if it has not ended after `patience_s`."""
        assert self.process.stdin
        assert self.process.stdout
        with suppress(OSError):
            self.process.stdin.close()
        try:
            self.process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._inbox.closed.wait(1.0)
        self.process.stdout.close()


class Parent:
    """The parent as a child sees it. `settings` is its first message, and `gone` is set when the child should end."""

    def __init__(self) -> None:
        lines = os.fdopen(os.dup(0), "rb")
        # On Windows, a compiled library that touches standard input as it loads would wait for the reading thread.
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        self.settings: Message = json.loads(lines.readline())
        self._inbox = _Inbox(lines.readline)
        self.gone = self._inbox.closed
        self.messages = self._inbox.messages
        self._out = os.dup(1)
        os.dup2(2, 1)  # What libraries print must not mix with the messages.

    def send(self, **message: Any) -> None:
        with suppress(OSError):
            os.write(self._out, json.dumps(message).encode() + b"\n")


def serve(main: Callable[[Parent], None]) -> None:
    """Run a child's main function, and hand its error to the parent."""
    parent = Parent()
    try:
        main(parent)
    except OculabError as error:
        parent.send(error=str(error))
    os._exit(0)  # liblsl's threads can hold up an ordinary exit while they look for a lost stream.
