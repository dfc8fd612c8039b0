"""Running the gaze rule again over a recording's scene stream."""

from pathlib import Path

import numpy as np

from protocols.errors import OculabError
from protocols.rig.streams import MARKERS, SCENE
from protocols.session import scene
from protocols.session.folder import SessionHeader
from protocols.session.markers import decode_stream
from protocols.session.runs import Attempt, attempts
from protocols.tasks.balls import BallsProtocol
from protocols.tasks.selection import Selector
from protocols.xdf.read import read_xdf


def replay_triggers(path: Path) -> list[tuple[int, int]]:
    """Return the frame number and the ball of each trigger that the recorded positions and gaze lead to."""
    recording = read_xdf(path, lambda info: info.name in (MARKERS, SCENE))
    streams = {stream.info.name: stream for stream in recording.streams}
    if MARKERS not in streams or SCENE not in streams:
        raise OculabError(f"{path} lacks the streams {MARKERS} and {SCENE}, so it cannot be replayed.")
    markers = decode_stream(streams[MARKERS].values, streams[MARKERS].stamps)
    triggers = []
    for attempt in attempts(markers):
        header = SessionHeader.from_dict(attempt.start.fields, path)
        if isinstance(header.protocol, BallsProtocol) and attempt.events("balls_start"):
            selector = Selector.of(header.protocol, header.rig)
            triggers += _replay_run(attempt, selector, streams[SCENE].values, streams[SCENE].stamps)
    return triggers


def _replay_run(attempt: Attempt, selector: Selector, rows: np.ndarray, stamps: np.ndarray) -> list[tuple[int, int]]:
    """Replay one run. `rows` and `stamps` are the whole scene stream."""
    first_frame = attempt.events("balls_start")[0]["frame"]
    ends = attempt.events("balls_end", "run_end")
    end_frame = ends[0]["frame"] if ends else np.inf
    frames = rows[:, scene.FRAME]
    shows_balls = ~np.isnan(rows[:, -1])
    in_run = shows_balls & (frames >= first_frame) & (frames < end_frame)
    refused_at = {marker["frame"] for marker in attempt.events("verdict") if not marker["accepted"]}

    triggers = []
    ball = 0
    for index in np.flatnonzero(in_run):
        frame = int(frames[index])
        if ball:  # A decision shows on the next frame of balls.
            triggers.append((frame, ball))
        if frame in refused_at:
            selector.release()
        ball = selector.update(float(stamps[index]), rows[index])
    return triggers
