"""Converting an amplifier's channels to named signals in volts."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from protocols.errors import OculabError, listing
from protocols.rig.channels import AUDIO, COUNTER, HEO, MICROPHONE, PHOTODIODE, VEO, canonical, find_channel, is_site
from protocols.rig.devices import EegProfile, eeg_profile
from protocols.rig.sensors import Sensor, sensors
from protocols.rig.settings import Eeg
from protocols.rig.streams import StreamInfo
from protocols.rig.units import volts_per

LARGE_RECORDING_VALUES = 100_000_000
_SAMPLES_AT_ONCE = 512
_KINDS = {"scalp": "eeg", "eog": "eog", "socket": "misc", "other": "misc"}


class EegFormat:
    """The scale, channel names, derived EOG and reference of one EEG stream.

    `ch_names` and `kinds` describe the output. Its rows are the recorded channels that are not ignored, followed by any
    HEO and VEO that are derived from pairs of them.
    """

    def __init__(self, info: StreamInfo, eeg: Eeg, applied: Sequence[float] | None = None) -> None:
        """`applied` gives, for each of the stream's channels, the factor that a file's reader has already applied."""
        profile = eeg_profile(eeg.profile, info)
        self.own_clock = (eeg.clock or profile.clock) == "own"
        self.true_rate = profile.true_rate
        self.unreferenced = profile.unreferenced

        labels = _labels(info, eeg)
        names = _names(labels, eeg)
        ignored = {_locate(name, labels, names) for name in eeg.ignore}
        ignored |= {i for i, label in enumerate(labels) if label in profile.ignore and names[i] != COUNTER}
        self.columns = [i for i in range(len(names)) if i not in ignored]
        """The stream's channel behind each recorded row."""
        labels = [labels[i] for i in self.columns]
        self.labels = labels
        self.ch_names = [names[i] for i in self.columns]
        channels = [info.channels[i] for i in self.columns]
        for name in eeg.trigger_channels:
            with suppress(OculabError):  # It may be ignored, or be only in the vendor's file.
                row = _locate(name, labels, self.ch_names)
                channels[row] = channels[row] | {"type": "stim"}
        self.types = [channel.get("type", "").lower() for channel in channels]
        found = sensors(self.ch_names, channels)
        self.kinds = [_KINDS[sensor] for sensor in found]
        self.scalp = [row for row, sensor in enumerate(found) if sensor == "scalp"]

        self.pairs: dict[str, tuple[int, int]] = {}
        """For each derived channel, the two rows whose difference it is."""
        for name, spec in ((HEO, eeg.heo), (VEO, eeg.veo)):
            if spec and ":" in spec:
                self._derive(name, spec, labels)
        self.chosen_reference = [_locate(name, labels, self.ch_names) for name in eeg.reference]
        self._count_spare_inputs_as_eeg(found, labels, eeg)
        named = set(self.chosen_reference)
        for pair in self.pairs.values():
            named.update(pair)
        self.electrodes = [row for row in range(len(labels)) if self.kinds[row] != "misc" or row in named]
        """The recorded rows that are on the participant's skin and in use."""
        sockets = [row for row, sensor in enumerate(found) if sensor == "socket"]
        self.referred = [
            row for row, kind in enumerate(self.kinds) if kind == "eeg" or (row in sockets and self.unreferenced)
        ]
        """The rows from which the reference is subtracted."""
        own = {canonical(name) for name in (*profile.reference, info.notes.get("reference", "")) if name}
        self.own_reference = [row for row in self.scalp if canonical(labels[row]) in own]
        """The amplifier's reference electrode, where it is sent as a channel of zeros."""

        self.unit_assumed = False
        self._scale = np.ones(len(channels))
        self.units: dict[int, float] = {}
        """The size in volts of each row's unit."""
        for row in sorted({*self.electrodes, *sockets}):
            self.units[row], factor = self._unit_and_factor(channels[row], info, eeg, profile)
            already_applied = applied[self.columns[row]] if applied else 1.0
            self._scale[row] = self.units[row] * factor / already_applied

    def _derive(self, name: str, spec: str, labels: list[str]) -> None:
        """Add a bipolar EOG channel. `spec` names its two electrodes as PLUS:MINUS."""
        if name in self.ch_names:
            raise OculabError(f"There is a channel {name} already. Drop '{spec}', or ignore that channel.")
        plus, minus = (_locate(part, labels, self.ch_names) for part in spec.split(":", 1))
        self.pairs[name] = (plus, minus)
        self.ch_names.append(name)
        self.kinds.append("eog")

    def _count_spare_inputs_as_eeg(self, found: list[Sensor], labels: list[str], eeg: Eeg) -> None:
        """A spare input is EEG if the rig gives it a site or a place in the forehead band.

        It never becomes part of the average reference.
        """
        band = {canonical(name) for name in eeg.forehead}
        for row, (name, label) in enumerate(zip(self.ch_names, labels, strict=False)):
            placed = is_site(name) and (found[row] == "socket" or name != canonical(label))
            if self.kinds[row] == "misc" and (placed or name in band):
                self.kinds[row] = "eeg"

    def _unit_and_factor(
        self, channel: dict[str, str], info: StreamInfo, eeg: Eeg, profile: EegProfile
    ) -> tuple[float, float]:
        """Return the size in volts of a channel's unit, and its units per count. Microvolts are the default."""
        stated = channel.get("unit", "").lower()
        factor = eeg.scale
        if factor is None and (info.format.startswith("int") or stated == "counts"):
            tags = [profile.scale_from] if profile.scale_from else ["scalingfactor", "conversion"]
            texts = [source[tag] for tag in tags for source in (channel, info.notes) if tag in source]
            try:
                factor = float(texts[0]) if texts else None
            except ValueError:
                raise OculabError(f"The EEG stream's scale '{texts[0]}' is no number. Set eeg.scale.") from None
            if factor is None and stated == "counts":
                raise OculabError("The EEG stream is in counts and gives no conversion. Set eeg.scale in the rig.")
        volts = volts_per(eeg.unit or "") or volts_per(stated) or volts_per(profile.unit or "")
        self.unit_assumed |= volts is None and factor is None
        return volts or 1e-6, factor or 1.0

    def to_volts(self, samples: np.ndarray) -> np.ndarray:
        """Convert samples (samples, stream channels) to referenced signals (`ch_names`, samples) in volts."""
        return self.refer(self.as_recorded(samples))

    def as_recorded(self, samples: np.ndarray, overwrite: bool = False) -> np.ndarray:
        """Convert as `to_volts` does, but subtract no reference: it would hide a flat channel and spread noise.

        With `overwrite`, the result takes the memory of `samples` if it fits there.
        """
        # A long recording in single precision stays so: doubling it would add memory and no information.
        single = samples.itemsize <= 4 and samples.size > LARGE_RECORDING_VALUES
        dtype = np.dtype(np.float32 if single else float)
        n_rows = len(self.ch_names)
        scale = self._scale.astype(dtype)
        fits = samples.dtype == dtype and samples.flags.f_contiguous and n_rows <= samples.shape[1]
        if overwrite and fits:
            data = samples.T[:n_rows]
            for row, column in enumerate(self.columns):  # No column lies before its row, so none is lost.
                np.multiply(samples[:, column], scale[row], out=data[row])
        else:
            data = np.empty((n_rows, len(samples)), dtype)
            columns = slice(None) if len(self.columns) == samples.shape[1] else self.columns
            # Working in small pieces avoids a second copy of a long recording, and keeps each piece in the cache.
            for start in range(0, len(samples), _SAMPLES_AT_ONCE):
                stop = start + _SAMPLES_AT_ONCE
                np.multiply(samples[start:stop, columns].T, scale[:, None], out=data[: len(self.columns), start:stop])
        for row, (plus, minus) in enumerate(self.pairs.values(), len(self.columns)):
            data[row] = data[plus] - data[minus]
        return data

    def reference_rows(self, bad: Collection[int] = ()) -> list[int]:
        """Return the rows whose mean is the reference.

        They are the rig's own choice. Without one, an amplifier that has no reference gets the scalp electrodes that
        are not `bad`, or all of them if half or more are bad.
        """
        if self.chosen_reference or not self.unreferenced:
            return self.chosen_reference
        good = [row for row in self.scalp if row not in bad]
        return good if 2 * len(good) > len(self.scalp) else self.scalp

    def refer(self, data: np.ndarray, bad: Collection[int] = ()) -> np.ndarray:
        """Subtract the reference from `data` (`ch_names`, samples) in place, and return it."""
        if rows := self.reference_rows(bad):
            reference = sum(data[row] for row in rows) / len(rows)
            for row in self.referred:
                data[row] -= reference
        return data


def _labels(info: StreamInfo, eeg: Eeg) -> list[str]:
    """Return a distinct label for each of the stream's channels. The rig's labels replace the stream's."""
    if eeg.labels and len(eeg.labels) != len(info.channels):
        raise OculabError(
            f"eeg.labels has {len(eeg.labels)} names, but the stream '{info.name}' has "
            f"{len(info.channels)} channels. Give one name for each."
        )
    labels = list(eeg.labels) or [label or f"Ch{number}" for number, label in enumerate(info.labels, 1)]
    # Unused inputs often share one label. They are numbered as MNE numbers them.
    counts = Counter(labels)
    return [f"{label}-{labels[:i].count(label)}" if counts[label] > 1 else label for i, label in enumerate(labels)]


def _names(labels: list[str], eeg: Eeg) -> list[str]:
    """Return each channel's name: its standard spelling, or the name or role that the rig gives it."""
    names = [canonical(label) for label in labels]
    shared = Counter(names)
    names = [name if shared[name] == 1 else label for name, label in zip(names, labels, strict=True)]
    for label, name in eeg.rename.items():
        names[find_channel(label, labels)] = canonical(name)
    roles = {HEO: eeg.heo, VEO: eeg.veo, PHOTODIODE: eeg.photodiode, MICROPHONE: eeg.microphone, AUDIO: eeg.audio}
    for role, channel in roles.items():
        if channel and ":" not in channel:
            names[_locate(channel, labels, names)] = role
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise OculabError(
            f"More than one channel is called {listing(twice)}. Give each its own name with eeg.rename "
            "or eeg.labels in the rig."
        )
    return names


def _locate(name: str, labels: list[str], names: list[str]) -> int:
    """Return the index of a channel that is given by its new name or by the stream's label."""
    try:
        return find_channel(name, names)
    except OculabError:
        return find_channel(name, labels)
