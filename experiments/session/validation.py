"""Validating any tracker against dots: accuracy, precision, data loss, a wrong axis, and a rough latency."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from experiments.session.frames import Frame
from experiments.session.stage import Stage
from protocols.rig.screen import Screen
from protocols.session import scene
from protocols.tasks.base import Validation
from stimuli.views import DotView, TextView

# The dots that follow the central one, by the total number of dots. Their unit is `_SPREAD`.
_POINTS = {
    7: [(-1, 1), (1, -1), (0, 1), (-1, -1), (1, 1), (0, -1)],
    9: [(-1, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, -1), (0, 1), (1, -1)],
}
_SPREAD = 0.36  # The outer dots lie this share of the screen's size from its centre.
_DOT_DEG = 0.5
_MEASURED_S = 0.6  # Only the end of each dot's time is measured, when the eyes have settled on it.
_MIN_SAMPLES = 3  # A dot with fewer valid samples counts as unseen.
_MAX_UNSEEN_DOTS = 2
_REACTION_S = 0.225  # A typical adult takes this long from a dot's jump to the middle of the saccade.
# For each way to mix up the tracker's axes, the matrix that undoes it.
_MIX_UPS = {
    "x is flipped": [[-1, 0], [0, 1]],
    "y is flipped": [[1, 0], [0, -1]],
    "x and y are both flipped": [[-1, 0], [0, -1]],
    "x and y are swapped": [[0, -1], [-1, 0]],  # The tracker counts from the top left, so a swap changes the signs.
    "x and y are swapped, and flipped": [[0, 1], [1, 0]],
}
_NO_MIX_UP = [[1, 0], [0, 1]]
_MIX_UP_FACTOR = 3  # A mix-up is reported if undoing it makes the error this many times smaller.


@dataclass(frozen=True)
class GazeQuality:
    """The result of one validation."""

    passed: bool
    loss: float
    """The share of frames without valid gaze."""
    accuracy_deg: float | None = None
    precision_deg: float | None = None
    offset_px: tuple[float, float] = (0.0, 0.0)
    """What is subtracted from gaze from now on."""
    latency_s: float | None = None
    problem: str = ""
    points: Sequence[Sequence[float]] = ()
    """Each dot's x and y, and those of the gaze on it."""

    def __str__(self) -> str:
        if self.accuracy_deg is None:
            return f"Validation FAILED: {self.problem}"
        verdict = "passed" if self.passed else "FAILED"
        latency = "" if self.latency_s is None else f", latency roughly {1000 * self.latency_s:.0f} ms"
        return (
            f"Validation {verdict}: accuracy {self.accuracy_deg:.2f} deg, "
            f"precision {self.precision_deg:.2f} deg, loss {self.loss:.0%}{latency}. {self.problem}"
        ).strip()


def validate_gaze(stage: Stage) -> None:
    """Validate the tracker, and repeat until it passes or the experimenter accepts it as it is."""
    settings = stage.header.protocol.validation
    screen = stage.rig.screen
    keys = stage.rig.keys
    reach_px = _SPREAD * np.array([screen.width_px, screen.height_px])
    targets = np.array([(0, 0), *_POINTS[settings.points]]) * reach_px
    while True:
        stage.wait(stage.texts.validation, "The tracker will be validated.")
        stage.console.say("Validating the tracker.")
        stage.gaze_offset = (0.0, 0.0)
        samples = [_show_dot(stage, x, y) for x, y in targets.tolist()]
        quality = assess(targets, samples, settings, screen)
        stage.gaze_offset = quality.offset_px
        stage.mark("validation", **asdict(quality))
        stage.present(TextView())
        if quality.passed:
            stage.console.note(str(quality))
            return
        stage.console.warn(str(quality))
        stage.console.say(
            f"Calibrate the tracker ({keys.calibrate.upper()} frees the screen for that). "
            f"Then press {keys.validation.upper()} to try again, "
            f"or {keys.go_on.upper()} to go on as it is."
        )
        choice = stage.choose(TextView(stage.texts.paused), [keys.go_on, keys.validation])
        if choice == keys.go_on:
            return


def _show_dot(stage: Stage, x: float, y: float) -> np.ndarray:
    """Show one dot, and return the gaze samples of that time."""
    protocol = stage.header.protocol
    stage.mark("validation_point", x=x, y=y, light=True)
    dot = DotView((x, y), _DOT_DEG * stage.rig.screen.px_per_deg, protocol.text_colour)
    frames = stage.hold(dot, protocol.validation.point_s)
    return _gaze_samples(frames, protocol.stale_s)


def _gaze_samples(frames: list[Frame], stale_s: float) -> np.ndarray:
    """Return (frames, 3): the seconds since the dot appeared, and x and y in pixels. Stale gaze is NaN."""
    onset = frames[0].time
    rows = np.array([[frame.time - onset, *frame.gaze, frame.row[scene.GAZE_AGE]] for frame in frames])
    ages_s = rows[:, 3]
    fresh = ages_s <= stale_s
    rows[fresh, 0] -= ages_s[fresh]
    rows[~fresh, 1:3] = np.nan
    return rows[:, :3]


def assess(targets: np.ndarray, samples: list[np.ndarray], settings: Validation, screen: Screen) -> GazeQuality:
    """Compare gaze with the dots.

    `targets` is (dots, 2) in pixels. `samples` holds an array for each dot, with columns for the time, x and y.
    """
    settled = [_settled_gaze(rows) for rows in samples]
    loss = float(np.mean([np.isnan(xy[:, 0]).mean() for xy in settled]))
    valid = [xy[~np.isnan(xy[:, 0])] for xy in settled]
    seen = [index for index, xy in enumerate(valid) if len(xy) >= _MIN_SAMPLES]
    if len(seen) < len(targets) - _MAX_UNSEEN_DOTS:
        return GazeQuality(False, loss, problem="The tracker saw too few dots. Check the participant's position.")

    fixations = np.array([np.median(valid[index], axis=0) for index in seen])
    errors = fixations - targets[seen]
    offset = np.median(errors, axis=0) if settings.correct_offset else np.zeros(2)
    accuracy_deg = float(_lengths(errors - offset).mean()) / screen.px_per_deg
    scatter_px = np.median([np.sqrt(valid[index].var(axis=0).sum()) for index in seen])

    problem = _mix_up(fixations, targets[seen], screen)
    if not problem and accuracy_deg > settings.max_error_deg:
        problem = f"The error is above {settings.max_error_deg} deg."
    elif not problem and loss > settings.max_loss:
        problem = f"More than {settings.max_loss:.0%} of gaze is lost."
    fixation_by_dot = dict(zip(seen, fixations, strict=True))
    return GazeQuality(
        passed=not problem,
        loss=loss,
        accuracy_deg=accuracy_deg,
        precision_deg=float(scatter_px) / screen.px_per_deg,
        offset_px=(float(offset[0]), float(offset[1])),
        latency_s=_latency(fixation_by_dot, samples),
        problem=problem,
        points=np.c_[targets[seen], fixations - offset].round(1).tolist(),
    )


def _settled_gaze(rows: np.ndarray) -> np.ndarray:
    """Return x and y of the last samples on a dot."""
    times = rows[:, 0]
    return rows[times > times.max() - _MEASURED_S, 1:]


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[:, 0], vectors[:, 1])


def _mix_up(fixations: np.ndarray, targets: np.ndarray, screen: Screen) -> str:
    """Describe how the tracker's axes are flipped or swapped. Return an empty string if they are right."""
    size = np.array([screen.width_px, screen.height_px])

    def error(matrix: list[list[int]]) -> float:
        misses = fixations / size @ np.array(matrix) - targets / size
        return float(_lengths(misses - misses.mean(axis=0)).mean())

    best = min(_MIX_UPS, key=lambda name: error(_MIX_UPS[name]))
    if error(_MIX_UPS[best]) < error(_NO_MIX_UP) / _MIX_UP_FACTOR:
        return f"The tracker's {best}. Correct gaze.profile or gaze.layout in the rig."
    return ""


def _latency(fixations: dict[int, np.ndarray], samples: list[np.ndarray]) -> float | None:
    """Estimate the latency: the time until gaze is nearer the new dot than the old, less a typical reaction time."""
    crossings_s = []
    for index, fixation in fixations.items():
        if index - 1 not in fixations:
            continue
        times = samples[index][:, 0]
        xy = samples[index][:, 1:]
        arrived = _lengths(xy - fixation) < _lengths(xy - fixations[index - 1])
        if arrived.any():
            crossings_s.append(times[arrived][0])
    if not crossings_s:
        return None
    return max(0.0, float(np.median(crossings_s)) - _REACTION_S)
