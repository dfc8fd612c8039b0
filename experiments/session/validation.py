"""Validating any tracker against dots: accuracy, precision, loss, a wrong axis, and a rough latency."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from experiments.session.frames import Frame
from experiments.session.stage import Stage
from protocols.rig.screen import Screen
from protocols.session import scene
from protocols.tasks.base import Validation
from stimuli.views import DotView, TextView

_POINTS = {
    7: [(-1, 1), (1, -1), (0, 1), (-1, -1), (1, 1), (0, -1)],
    9: [(-1, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, -1), (0, 1), (1, -1)],
}
_SPREAD = 0.36  # of the screen's size, from its centre
_MEASURED_S = 0.6
_REACTION_S = 0.225  # from a dot's jump to halfway through the saccade, in a typical adult
_MIX_UPS = {
    "x is flipped": [[-1, 0], [0, 1]],
    "y is flipped": [[1, 0], [0, -1]],
    "x and y are both flipped": [[-1, 0], [0, -1]],
    "x and y are swapped": [[0, -1], [-1, 0]],  # a swap from the top left
    "x and y are swapped, and flipped": [[0, 1], [1, 0]],
}


@dataclass(frozen=True)
class GazeQuality:
    passed: bool
    loss: float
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
        latency = "" if self.latency_s is None else f", latency roughly {1000 * self.latency_s:.0f} ms"
        return (
            f"Validation {'passed' if self.passed else 'FAILED'}: accuracy {self.accuracy_deg:.2f} deg, "
            f"precision {self.precision_deg:.2f} deg, loss {self.loss:.0%}{latency}. {self.problem}"
        ).strip()


def validate_gaze(stage: Stage) -> None:
    """Repeats until it passes, or the experimenter accepts it."""
    settings, screen, keys = stage.header.protocol.validation, stage.rig.screen, stage.rig.keys
    reach = _SPREAD * np.array([screen.width_px, screen.height_px])
    targets = np.array([(0, 0), *_POINTS[settings.points]]) * reach
    while True:
        stage.wait(stage.texts.validation, "The tracker will be validated.")
        stage.console.say("Validating the tracker.")
        stage.gaze_offset, samples = (0.0, 0.0), []
        for x, y in targets.tolist():
            stage.mark("validation_point", x=x, y=y, light=True)
            frames = stage.hold(
                DotView((x, y), 0.5 * screen.px_per_deg, stage.header.protocol.text_colour), settings.point_s
            )
            samples.append(_gaze_samples(frames, stage.header.protocol.stale_s))
        quality = assess(targets, samples, settings, screen)
        stage.gaze_offset = quality.offset_px
        stage.mark("validation", **asdict(quality))
        stage.present(TextView())
        (stage.console.note if quality.passed else stage.console.warn)(str(quality))
        if quality.passed:
            return
        stage.console.say(
            f"Calibrate the tracker ({keys.calibrate.upper()} frees the screen for that). "
            f"Then press {keys.validation.upper()} to try again, "
            f"or {keys.go_on.upper()} to go on as it is."
        )
        if stage.choose(TextView(stage.texts.paused), [keys.go_on, keys.validation]) == keys.go_on:
            return


def _gaze_samples(frames: list[Frame], stale_s: float) -> np.ndarray:
    """Rows of the time since the dot appeared, x and y. Stale gaze is NaN."""
    rows = np.array([[frame.time - frames[0].time, *frame.gaze, frame.row[scene.GAZE_AGE]] for frame in frames])
    fresh = rows[:, 3] <= stale_s
    rows[fresh, 0] -= rows[fresh, 3]
    rows[~fresh, 1:3] = np.nan
    return rows[:, :3]


def assess(targets: np.ndarray, samples: list[np.ndarray], settings: Validation, screen: Screen) -> GazeQuality:
    settled = [rows[rows[:, 0] > rows[:, 0].max() - _MEASURED_S, 1:] for rows in samples]
    loss = float(np.mean([np.isnan(xy[:, 0]).mean() for xy in settled]))
    settled = [xy[~np.isnan(xy[:, 0])] for xy in settled]
    seen = [index for index, xy in enumerate(settled) if len(xy) >= 3]
    if len(seen) < len(targets) - 2:
        return GazeQuality(False, loss, problem="The tracker saw too few dots. Check the participant's position.")
    looked = np.array([np.median(settled[index], axis=0) for index in seen])
    errors = looked - targets[seen]
    offset = np.median(errors, axis=0) if settings.correct_offset else np.zeros(2)
    accuracy = float(np.hypot(*(errors - offset).T).mean()) / screen.px_per_deg
    scatter = np.median([np.sqrt(settled[index].var(axis=0).sum()) for index in seen])
    problem = _mix_up(looked, targets[seen], screen)
    if not problem and accuracy > settings.max_error_deg:
        problem = f"The error is above {settings.max_error_deg} deg."
    elif not problem and loss > settings.max_loss:
        problem = f"More than {settings.max_loss:.0%} of gaze is lost."
    return GazeQuality(
        passed=not problem,
        loss=loss,
        accuracy_deg=accuracy,
        precision_deg=float(scatter) / screen.px_per_deg,
        offset_px=(float(offset[0]), float(offset[1])),
        latency_s=_latency(dict(zip(seen, looked, strict=True)), samples),
        problem=problem,
        points=np.c_[targets[seen], looked - offset].round(1).tolist(),
    )


def _mix_up(looked: np.ndarray, targets: np.ndarray, screen: Screen) -> str:
    size = np.array([screen.width_px, screen.height_px])

    def error(matrix: list[list[int]]) -> float:
        misses = looked / size @ np.array(matrix) - targets / size
        return float(np.hypot(*(misses - misses.mean(axis=0)).T).mean())

    best = min(_MIX_UPS, key=lambda name: error(_MIX_UPS[name]))
    if error(_MIX_UPS[best]) < error([[1, 0], [0, 1]]) / 3:
        return f"The tracker's {best}. Correct gaze.profile or gaze.layout in the rig."
    return ""


def _latency(looked: dict[int, np.ndarray], samples: list[np.ndarray]) -> float | None:
    """When gaze is first nearer the new dot than the old, less a typical reaction time."""
    crossings = []
    for index in looked.keys() & {index + 1 for index in looked}:
        times, xy = samples[index][:, 0], samples[index][:, 1:]
        (arrived,) = np.nonzero(np.hypot(*(xy - looked[index]).T) < np.hypot(*(xy - looked[index - 1]).T))
        crossings += times[arrived[:1]].tolist()
    return max(0.0, float(np.median(crossings)) - _REACTION_S) if crossings else None
