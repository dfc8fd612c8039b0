"""An experimenter for headless sessions, who presses keys and meddles at given moments."""

from contextlib import contextmanager
from dataclasses import replace

import pytest

from experiments.terminal.console import Console
from experiments.wirings.headless import Headless


@contextmanager
def doing(*steps, attended=False):
    """Each step is a moment and a deed, and they come in their order.

    A moment is a number of seconds into the recording, or a function of the markers so far that says "now".
    A deed is a key, or a function that is given the recording's path. With `attended`, the session asks its questions.
    """
    start = Headless.start
    make_console = Console.__init__
    waiting = list(steps)
    seen = []

    def with_experimenter(site, header, recording):
        wiring = start(site, header, recording)
        began = site.now
        see = site._world.participant.see_marker
        site._world.participant.see_marker = lambda marker: (seen.append(marker), see(marker))

        def is_due(moment):
            return moment(seen) if callable(moment) else site.now - began > moment

        def keys():
            pressed = wiring.keys()
            if waiting and is_due(waiting[0][0]):
                deed = waiting.pop(0)[1]
                if callable(deed):
                    deed(recording)
                else:
                    pressed.append(deed)
            return pressed

        return replace(wiring, keys=keys)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Headless, "start", with_experimenter)
        if attended:
            patch.setattr(
                Console, "__init__", lambda self, header, terminal, attended: make_console(self, header, terminal)
            )
        yield


def ctrl_c(recording):
    raise KeyboardInterrupt


def after(event, count=1):
    """The moment at which this marker has come so many times."""
    return lambda seen: sum(marker.event == event for marker in seen) >= count


def pressing(**at_s):
    """Each key is pressed once, this long into the recording."""
    deeds = {seconds: ctrl_c if key == "ctrl_c" else key.replace("_", "-") for key, seconds in at_s.items()}
    return doing(*sorted(deeds.items()))
