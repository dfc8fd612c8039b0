"""From an amplifier's channels to named signals in volts."""

import re
from collections import Counter

import numpy as np

from protocols.channels import COUNTER, HEO, MICROPHONE, PHOTODIODE, VEO, canonical, find_channel
from protocols.devices import eeg_profile
from protocols.errors import OculabError, listing
from protocols.rig import Eeg
from protocols.streams import StreamInfo

_VOLTS = {
    **dict.fromkeys(("v", "volt", "volts"), 1.0),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1e-3),
    **dict.fromkeys(("uv", "µv", "μv", "microvolt", "microvolts"), 1e-6),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-9),
}
_LARGE = 100_000_000
_KINDS = {HEO: "eog", VEO: "eog", PHOTODIODE: "misc", MICROPHONE: "misc", COUNTER: "misc"}
_NOT_EEG = re.compile(r"(aux|trig|status|marker|sti|acc|gyro|ecg|ekg|emg|resp|gsr)", re.IGNORECASE)
# Typical change from one sample to the next. Skin is well inside this; a wrong unit is far outside.
_PLAUSIBLE_STEP_V = (3e-8, 7e-4)


class EegFormat:
    """Scale, names, derived EOG and reference of one stream. `ch_names` and `kinds` describe the output."""

    def __init__(self, info: StreamInfo, eeg: Eeg) -> None:
        profile = eeg_profile(eeg.profile, info)
        self.own_clock = (eeg.clock or profile.clock) == "own"
        self.true_rate = profile.true_rate
        labels = _labels(info, eeg)
        names = _names(labels, eeg)
        ignored = {_locate(name, labels, names) for name in eeg.ignore}
        ignored |= {i for i, label in enumerate(labels) if label in profile.ignore and names[i] != COUNTER}
        self._columns = [i for i in range(len(names)) if i not in ignored]
        labels, self.ch_names = [labels[i] for i in self._columns], [names[i] for i in self._columns]
        channels = [info.channels[i] for i in self._columns]
        self.kinds = [_kind(name, channel) for name, channel in zip(self.ch_names, channels, strict=True)]

        self._pairs: list[tuple[int, int]] = []
        for name, spec in ((HEO, eeg.heo), (VEO, eeg.veo)):
            if spec and ":" in spec:
                self._derive(name, spec, labels)
        self._reference = [_locate(name, labels, self.ch_names) for name in eeg.reference]
        self._scalp = [i for i, kind in enumerate(self.kinds) if kind == "eeg"]
        if profile.unreferenced and not eeg.reference:
            self._reference = self._scalp

        self.unit_assumed = False
        self._scale = np.ones(len(channels))
        for index, channel in enumerate(channels):
            if self.kinds[index] != "misc":
                self._scale[index] = self._volts_per_value(channel, info, eeg, profile.unit, profile.scale_from)

    def _derive(self, name: str, spec: str, labels: list[str]) -> None:
        if name in self.ch_names:
            raise OculabError(f"There is a channel {name} already. Drop '{spec}', or ignore that channel.")
        plus, minus = (_locate(part, labels, self.ch_names) for part in spec.split(":", 1))
        self._pairs.append((plus, minus))
        self.ch_names.append(name)
        self.kinds.append("eog")

    def _volts_per_value(
        self, channel: dict[str, str], info: StreamInfo, eeg: Eeg, usual_unit: str | None, scale_tag: str
    ) -> float:
        stated = channel.get("unit", "").lower()
        factor = eeg.scale
        if factor is None and (info.format.startswith("int") or stated == "counts"):
            tags = [scale_tag] if scale_tag else ["scalingfactor", "conversion"]
            texts = [source[tag] for tag in tags for source in (channel, info.notes) if tag in source]
            try:
                factor = float(texts[0]) if texts else None
            except ValueError:
                raise OculabError(f"The EEG stream's scale '{texts[0]}' is no number. Set eeg.scale.") from None
            if factor is None and stated == "counts":
                raise OculabError("The EEG stream is in counts and gives no conversion. Set eeg.scale in the rig.")
        unit = (eeg.unit or (stated if stated in _VOLTS else usual_unit) or "").lower()
        self.unit_assumed |= not unit and factor is None
        return _VOLTS[unit or "uv"] * (factor or 1.0)

    def to_volts(self, samples: np.ndarray) -> np.ndarray:
        """(samples, stream channels) to (`ch_names`, samples)."""
        # A long recording in single precision stays so: doubling it would add memory and no information.
        single = samples.itemsize <= 4 and samples.size > _LARGE
        data = np.empty((len(self.ch_names), len(samples)), np.float32 if single else float)
        for start in range(0, len(samples), 4096):  # in pieces, which spares a second copy of a long recording
            piece = samples[start : start + 4096, self._columns].T
            np.multiply(piece, self._scale[:, None], out=data[: len(self._columns), start : start + 4096])
        for row, (plus, minus) in enumerate(self._pairs, len(self._columns)):
            data[row] = data[plus] - data[minus]
        if self._reference:
            reference = sum(data[row] for row in self._reference) / len(self._reference)
            for row in self._scalp:
                data[row] -= reference
        return data

    def flat(self, samples: np.ndarray) -> np.ndarray:
        """For each of `ch_names`, whether it never moves. Re-referencing would hide that."""
        values = np.nan_to_num(samples[:: max(1, len(samples) // 5000), self._columns])
        still = values.max(axis=0) == values.min(axis=0)
        return np.array([*still, *(still[plus] or still[minus] for plus, minus in self._pairs)])

    def amplitude_problem(self, volts: np.ndarray) -> str:
        """Why these signals cannot be in volts, or an empty string."""
        rows = [row for row, kind in enumerate(self.kinds) if kind != "misc"]
        steps = np.abs(np.diff(np.nan_to_num(volts[rows, :20000]), axis=1))
        sizes = steps.mean(axis=1) if steps.size else np.zeros(0)
        if not (sizes > 0).any():
            return ""
        step = float(np.median(sizes[sizes > 0]))
        if _PLAUSIBLE_STEP_V[0] <= step <= _PLAUSIBLE_STEP_V[1]:
            return ""
        return (
            f"The EEG changes by about {step * 1e6:.3g} µV a sample, which is far too "
            f"{'much' if step > 1e-6 else 'little'} for electrodes on skin: its unit is probably wrong."
        )


def _labels(info: StreamInfo, eeg: Eeg) -> list[str]:
    if eeg.labels and len(eeg.labels) != len(info.channels):
        raise OculabError(
            f"eeg.labels has {len(eeg.labels)} names, but the stream '{info.name}' has "
            f"{len(info.channels)} channels. Give one name for each."
        )
    return list(eeg.labels) or [label or f"Ch{number}" for number, label in enumerate(info.labels, 1)]


def _names(labels: list[str], eeg: Eeg) -> list[str]:
    names = [canonical(label) for label in labels]
    shared = Counter(names)
    names = [name if shared[name] == 1 else label for name, label in zip(names, labels, strict=True)]
    for label, name in eeg.rename.items():
        names[find_channel(label, labels)] = canonical(name)
    roles = {HEO: eeg.heo, VEO: eeg.veo, PHOTODIODE: eeg.photodiode, MICROPHONE: eeg.microphone}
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
    """A channel may be given by the stream's label or by its new name."""
    try:
        return find_channel(name, names)
    except OculabError:
        return find_channel(name, labels)


def _kind(name: str, channel: dict[str, str]) -> str:
    stated = channel.get("type", "").lower()
    if name in _KINDS:
        return _KINDS[name]
    if _NOT_EEG.match(name) or stated in ("misc", "stim", "trigger", "marker", "ecg", "emg"):
        return "misc"
    return "eog" if stated == "eog" else "eeg"
