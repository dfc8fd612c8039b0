"""The task's end of the monitor. A thread does all the talking, so a frozen or dead window holds up nothing."""

import threading
from collections import deque
from contextlib import suppress

from experiments.child import Child
from experiments.terminal.console import Console
from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo
from protocols.session.folder import SessionHeader
from protocols.session.markers import Marker

NOTE = "note:"
_STEP_S = 1 / 15
_KEPT_MARKERS = 2000


class MonitorLink:
    """Starts the monitor's process, sends it the session's state and markers, and takes its keys and notes."""

    def __init__(self, header: SessionHeader, eeg: StreamInfo | None, console: Console) -> None:
        self._console = console
        self._over = threading.Event()
        self._markers: deque[Marker] = deque(maxlen=_KEPT_MARKERS)
        self._keys: deque[str] = deque()
        # Its first message is short enough for any pipe to take at once.
        self._child = Child("monitor", "experiments.monitor.process", {"eeg": eeg.uid if eeg else ""})
        self._thread = threading.Thread(target=self._talk, args=(header,), daemon=True)
        self._thread.start()
        console.on_marker = self._markers.append

    def keys(self) -> list[str]:
        """Return the keys that were pressed in the monitor since the last call."""
        return [self._keys.popleft() for _ in range(len(self._keys))]

    def _talk(self, header: SessionHeader) -> None:
        try:
            self._child.send(header=header.to_dict())
            while not self._over.wait(_STEP_S):
                for key in self._child.keys():  # noqa: SIM118
                    if key.startswith(NOTE):
                        self._console.remarks.append(key.removeprefix(NOTE))
                    else:
                        self._keys.append(key)
                markers = [self._markers.popleft().log_line() for _ in range(len(self._markers))]
                self._child.send(state=self._console.state(), markers=markers)
        except OculabError as error:
            if not self._over.is_set():
                self._console.note(f"{error} The session goes on; use the keys.")

    def close(self) -> None:
        self._over.set()
        with suppress(OSError):
            self._child.process.kill()  # This also frees a write to a window that has frozen.
        self._thread.join(2.0)
        self._child.close(2.0)
