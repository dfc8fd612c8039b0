"""What is plugged into each of an amplifier's channels, by its stated type, its unit and its label."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from protocols.rig.channels import AUDIO, COUNTER, HEO, MICROPHONE, PHOTODIODE, VEO
from protocols.rig.units import is_other_quantity

Sensor = Literal["scalp", "eog", "socket", "other"]
"""A `socket` takes an electrode for anywhere on the body, or is left empty."""

_BY_NAME: dict[str, Sensor] = {
    HEO: "eog",
    VEO: "eog",
    PHOTODIODE: "other",
    MICROPHONE: "other",
    AUDIO: "other",
    COUNTER: "other",
}
_SOCKET = re.compile(r"exg? ?\d", re.IGNORECASE)
_EOG = re.compile(r"[hvlr]?eog", re.IGNORECASE)
_OTHER = re.compile(
    r"aux|trig|trg|status|marker|sti|acc|gyro|ecg|ekg|emg|resp|gsr|eda|erg\d|plet|ppg|temp(?!oral)|spo2|pulse|sync|analog"
    r"|aib\d|(pol )?dc ?\d+$|din\d*$|digital|misc|bio|battery|time ?stamp|packet|imped|event"
    r"|unused|not ?used|n/?c\b|n/a|empty|none|-(-|$)|sao2|light|sound|mag|grad|ref_meg|chpi|gaze|pupil",
    re.IGNORECASE,
)


def sensors(names: Sequence[str], channels: Sequence[Mapping[str, str]]) -> list[Sensor]:
    """Decide what is plugged into each channel. `channels` holds the metadata of each."""
    types = [channel.get("type", "").lower() for channel in channels]
    any_typed_eeg = any("eeg" in stated for stated in types)
    found = [
        _sensor(name, stated, channel, any_typed_eeg)
        for name, stated, channel in zip(names, types, channels, strict=True)
    ]
    if "scalp" in found:
        return found
    # If an amplifier has nothing but sockets, they are taken to hold scalp electrodes.
    return ["scalp" if sensor == "socket" else sensor for sensor in found]


def _sensor(name: str, stated: str, channel: Mapping[str, str], any_typed_eeg: bool) -> Sensor:
    """Classify one channel. Its name counts too, since many senders and most files give every channel the type EEG."""
    if name in _BY_NAME:
        return _BY_NAME[name]
    if _OTHER.match(stated) or _OTHER.match(name) or is_other_quantity(channel.get("unit", "")):
        return "other"
    # The name of a channel with the label "EOG left" is only "left".
    if _EOG.match(stated) or _EOG.match(name) or channel.get("label", "").startswith(f"EOG {name}"):
        return "eog"
    if stated == "exg" or _SOCKET.match(name):
        return "socket"
    if any_typed_eeg and stated and "eeg" not in stated:
        return "other"
    return "scalp"
