"""Converting a tracker's channels to pixels from the screen's centre, with y up and NaN where gaze is lost."""

import numpy as np

from protocols.errors import OculabError, did_you_mean
from protocols.rig.devices import Eye, GazeLayout, gaze_profile
from protocols.rig.screen import Screen
from protocols.rig.settings import Gaze
from protocols.rig.streams import StreamInfo

_UNITS = {"normalized": "normalized", "normalised": "normalized", "pixels": "pixels", "px": "pixels", "mm": "mm"}
_FIX = "Set gaze.profile in the rig, or describe the channels in gaze.layout."


class GazeFormat:
    """The channels, unit and origin of one gaze stream."""

    def __init__(self, info: StreamInfo, gaze: Gaze, screen: Screen) -> None:
        profile = gaze_profile(gaze.profile, info)
        if profile.refuse and not gaze.layout:
            raise OculabError(
                f"The gaze stream '{info.name}' cannot be used: {profile.refuse} "
                "Use a screen-based tracker, or map its gaze to the screen and describe that in gaze.layout."
            )
        layout = gaze.layout or profile.layout or _from_metadata(info)
        self.own_clock = (gaze.clock or profile.clock) == "own"
        self.true_rate = profile.true_rate
        self._columns = [[_column(info, eye.x), _column(info, eye.y)] for eye in layout.eyes]
        self._flags = [None if eye.valid is None else _column(info, eye.valid) for eye in layout.eyes]
        self._invalid = layout.invalid
        size = np.array([screen.width_px, screen.height_px], dtype=float)
        scale = {"normalized": size, "percent": size / 100, "pixels": 1.0, "mm": 1 / screen.mm_per_px}
        direction = np.array([1, -1 if layout.origin == "top-left" else 1])
        self._scale = scale[layout.unit] * direction
        self._shift = np.zeros(2) if layout.origin == "centre" else -size / 2 * direction

    def to_pixels(self, samples: np.ndarray) -> np.ndarray:
        """Convert samples (samples, channels) to positions (samples, 2). Each is the mean of the valid eyes."""
        total = np.zeros((len(samples), 2))
        n_eyes = np.zeros((len(samples), 1))
        for columns, flag in zip(self._columns, self._flags, strict=True):
            xy = samples[:, columns]
            valid = np.isfinite(xy).all(axis=1, keepdims=True)
            if flag is not None:
                valid &= samples[:, [flag]] > 0
            for position in self._invalid:
                valid &= (xy != position).any(axis=1, keepdims=True)
            total += np.where(valid, xy, 0.0)
            n_eyes += valid
        mean = total / np.where(n_eyes > 0, n_eyes, np.nan)
        return mean * self._scale + self._shift


def _column(info: StreamInfo, channel: int | str) -> int:
    """Return the column of a channel that is given by its index or its label."""
    if isinstance(channel, int):
        if not 0 <= channel < len(info.channels):
            raise OculabError(f"The gaze stream ({info}) has no channel {channel}. {_FIX}")
        return channel
    labels = [label.lower() for label in info.labels]
    if channel.lower() not in labels:
        raise OculabError(f"The gaze stream has no channel '{channel}'. {did_you_mean(channel, info.labels)}")
    return labels.index(channel.lower())


def _from_metadata(info: StreamInfo) -> GazeLayout:
    """Read the layout from the channels' metadata, by XDF's convention.

    Nothing is guessed from the order of the channels, since the first two are often not x and y.
    """
    by_eye: dict[str, dict[str, int]] = {}
    for column, channel in enumerate(info.channels):
        columns = by_eye.setdefault(channel.get("eye", "both"), {})
        columns.setdefault(channel.get("type", "").lower(), column)
    eyes = {
        name: Eye(x=found["screenx"], y=found["screeny"], valid=found.get("confidence"))
        for name, found in by_eye.items()
        if "screenx" in found and "screeny" in found
    }
    if not eyes:
        raise OculabError(f"The gaze stream ({info}) does not say which channels are the screen's x and y. {_FIX}")
    chosen = [eyes["both"]] if "both" in eyes else list(eyes.values())[:2]
    unit = info.channels[int(chosen[0].x)].get("unit", "").lower()
    if unit not in _UNITS:
        raise OculabError(f"The gaze stream '{info.name}' has the unit '{unit}', which is not known. {_FIX}")
    origin = "centre" if info.notes.get("origin") == "centre" else "top-left"
    return GazeLayout.model_validate({"eyes": chosen, "unit": _UNITS[unit], "origin": origin})
