"""Find and read the files in which the vendor's program recorded a session."""

from pathlib import Path

from analysis.reading.formats.names import is_file, is_xdf, recordings_in
from analysis.reading.formats.vendors import describe_file
from analysis.reading.recording import Recording
from analysis.reading.segments import Segment, Sent, aligned_segments
from analysis.reading.signals import to_recording
from analysis.reading.voltage_lines import find_voltage_lines
from analysis.settings import ReadSettings
from protocols.errors import OculabError, listing
from protocols.rig.settings import Rig


class VendorFiles:
    """The files that the user gave, or else those in the session's folder."""

    def __init__(self, folder: Path, rig: Rig, settings: ReadSettings) -> None:
        self._rig = rig
        self._settings = settings
        self.eegs: dict[Path, Recording] = {}
        self.passed_over: list[str] = []
        """Why each of the folder's other files could not be read."""
        paths = [_checked(Path(file)) for file in settings.eeg_files] or recordings_in(folder)
        if not paths:
            raise OculabError(
                f"This session's EEG was recorded by the vendor's program. Copy it into {folder} itself, or give --eeg."
            )
        for path in paths:
            try:
                self.eegs[path] = self._read(path, rig)
            except OculabError as error:
                if settings.eeg_files or len(paths) == 1:
                    raise
                self.passed_over.append(f"{path.name} in the session's folder was passed over. {error}")

    def align(self, path: Path, sent: Sent) -> list[Segment]:
        """If a file's own triggers do not fit, but some of its voltages do, read it again with those as lines."""
        eeg = self.eegs[path]
        segments = aligned_segments(eeg, sent)
        if not len(sent.triggers) or any(segment.triggers for segment in segments):
            return segments
        lines = find_voltage_lines(eeg, sent)
        if not lines:
            return segments
        already_read = sorted({event.source for event in eeg.events if event.source})
        self.eegs[path] = self._read(path, self._rig.replace(eeg={"trigger_channels": already_read + lines}))
        return aligned_segments(self.eegs[path], sent)

    def _read(self, path: Path, rig: Rig) -> Recording:
        return to_recording(describe_file(path, self._settings), rig, self._settings)


def _checked(path: Path) -> Path:
    if not path.exists():
        raise OculabError(f"{path} does not exist. Check the path of the vendor's file.")
    if not is_file(path):
        names = [file.name for file in recordings_in(path)]
        raise OculabError(f"{path} is a folder. Give the vendor's file itself. The folder has: {listing(names)}.")
    if is_xdf(path):
        raise OculabError(
            f"{path}: an XDF file cannot be aligned to a session as a vendor's file. If it has the session's markers "
            'beside the EEG, give it in place of the session, with a rig whose eeg.source is "lsl".'
        )
    return path
