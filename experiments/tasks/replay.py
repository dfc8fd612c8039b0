"""Running the gaze rule again over a recording's scene stream."""

from pathlib import Path

import numpy as np

from protocols.errors import OculabError
from protocols.rig.streams import MARKERS, SCENE
from protocols.session import scene
from protocols.session.folder import SessionHeader
from protocols.session.markers import decode_stream
from protocols.session.runs import attempts
from protocols.tasks.balls import BallsProtocol
from protocols.tasks.selection import Selector
from protocols.xdf.read import read_xdf


def replay_triggers(path: Path) -> list[tuple[int, int]]:
    """The frame number and ball of each trigger that the recorded positions and gaze lead to."""
    streams = {s.info.name: s for s in read_xdf(path, lambda info: info.name in (MARKERS, SCENE)).streams}
    if MARKERS not in streams or SCENE not in streams:
        raise OculabError(f"{path} lacks the streams {MARKERS} and {SCENE}, so it cannot be replayed.")
    rows, stamps = streams[SCENE].values, streams[SCENE].stamps
    triggers = []
    for attempt in attempts(decode_stream(streams[MARKERS].values, streams[MARKERS].stamps)):
        header = SessionHeader.from_dict(attempt.start.fields, path)
        if not (isinstance(header.protocol, BallsProtocol) and (starts := attempt.events("balls_start"))):
            continue
        ends = attempt.events("balls_end", "run_end")
        frames, shown = rows[:, scene.FRAME], ~np.isnan(rows[:, -1])
        during = shown & (frames >= starts[0]["frame"]) & (frames < (ends[0]["frame"] if ends else np.inf))
        verdicts = attempt.events("verdict")
        released = {marker["frame"] for marker in verdicts if not marker["accepted"]}
        selector, ball = Selector.of(header.protocol, header.rig), 0
        for index in np.flatnonzero(during):
            if ball:  # a decision shows on the next frame of balls
                triggers.append((int(frames[index]), ball))
            if int(frames[index]) in released:
                selector.release()
            ball = selector.update(float(stamps[index]), rows[index])
    return triggers
