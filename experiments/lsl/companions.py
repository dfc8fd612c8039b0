"""The streams that are recorded beside the devices: their own markers, `also_record`, and decoders' outputs."""

from collections.abc import Sequence

from experiments.checks.results import Check
from experiments.lsl.inlet import Inlet
from protocols.errors import did_you_mean, listing
from protocols.rig.streams import DECODED_PREFIX, MARKERS, SCENE, StreamInfo, StreamMatch, is_marker_stream

_NAME = "Further streams"


class Companions:
    def __init__(self, also_record: Sequence[StreamMatch], devices: Sequence[Inlet]) -> None:
        self._matches, self._devices = also_record, devices
        self._taken: list[StreamInfo] = []

    def newcomers(self, streams: Sequence[StreamInfo]) -> list[StreamInfo]:
        """Those of the visible streams that are to be recorded, and are not yet."""
        return [info for info in streams if self._is_new(info) and (self._belongs(info) or self._asked(info, streams))]

    def take(self, info: StreamInfo) -> None:
        self._taken.append(info)

    def _is_new(self, info: StreamInfo) -> bool:
        """An inlet finds its restarted stream again by itself."""
        recorded = [*self._taken, *(inlet.info for inlet in self._devices)]
        return info.name not in (MARKERS, SCENE) and _identity(info) not in map(_identity, recorded)

    def _belongs(self, info: StreamInfo) -> bool:
        # A decoder's source id begins with the uid of the EEG that it reads, so another room's is left alone.
        sources = tuple(uid for inlet in self._devices for uid in inlet.uids)
        if info.name.startswith(DECODED_PREFIX):
            return info.source_id.startswith(sources)
        return is_marker_stream(info) and any(_of_device(info, inlet.info) for inlet in self._devices)

    def _asked(self, info: StreamInfo, streams: Sequence[StreamInfo]) -> bool:
        """Where an entry fits streams of two computers, one of them may be another room's."""
        for match in (match for match in self._matches if match.fits(info)):
            fitting = list(filter(match.fits, self._taken)) or filter(match.fits, streams)
            if {other.hostname for other in fitting} == {info.hostname}:
                return True
        return False

    def check(self, streams: Sequence[StreamInfo]) -> list[Check]:
        checks = []
        if found := self.newcomers(streams):
            checks.append(Check(_NAME, "ok", listing(f"'{info.name}'" for info in found)))
        for match in self._matches:
            hosts = sorted({info.hostname for info in streams if match.fits(info)})
            if len(hosts) > 1:
                fix = "Neither is recorded. Add its hostname to the entry in lsl.also_record."
                checks.append(Check(_NAME, "fail", f"{match} fits streams of {listing(hosts)}", fix))
            elif not hosts:
                hint = did_you_mean(match.name or "", [info.name for info in streams])
                fix = f"{hint} Start its program, or correct lsl.also_record. It is recorded if it appears later."
                checks.append(Check(_NAME, "warn", f"nothing fits {match}", fix))
        return checks


def _identity(info: StreamInfo) -> tuple[str, ...]:
    return info.name, info.type, info.hostname, info.source_id


def _of_device(markers: StreamInfo, device: StreamInfo) -> bool:
    """Connectors name their marker stream, or its source id, after the signals'."""
    by_id = bool(device.source_id) and _extends(markers.source_id, device.source_id)
    return markers.hostname == device.hostname and (by_id or _extends(markers.name, device.name))


def _extends(text: str, stem: str) -> bool:
    """amp-1-markers extends amp-1, and amp-12 does not."""
    return text.startswith(stem) and not text[len(stem) :][:1].isdigit()
