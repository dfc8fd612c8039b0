"""The public functions that work on MNE's objects in memory. None of them writes a file or changes its input."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from oculab.analyses import Place, SettingsSource, as_settings
from protocols.errors import OculabError, require_choice
from protocols.rig.channels import HEO, canonical

if TYPE_CHECKING:
    import mne
    import pandas as pd

    from analysis.eog.events import EyeEvents


def extract_eog(
    raw: "mne.io.BaseRaw",
    forehead: Sequence[str] | str,
    *,
    reference: str | None = None,
    method: str | None = None,
    settings: SettingsSource = None,
) -> "mne.io.BaseRaw":
    """Horizontal and vertical EOG from four forehead electrodes, as `oculab eog` saves them.

    Args:
        raw: An unfiltered recording in volts. Its breaks, bad channels and BAD spans are taken into account.
        forehead: The four channels, from the participant's left to right.
        reference: A channel to subtract from them.
        method: "anchored" (the default), "minus", "ica-svm", "ica-svm-trial" or "amuse-svm".
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        `HEO` (positive to the participant's right) and `VEO` (upward) in volts, on the input's own samples and with
        its annotations. Whatever had to be repaired is logged, and listed in `info["temp"]["warnings"]`.
    """
    from analysis.eog.result import extract_signals
    from analysis.reading.in_memory import from_raw, on_samples_of
    from analysis.reporting.timeline import fault_warnings

    names = [name.strip() for name in forehead.split(",")] if isinstance(forehead, str) else list(forehead)
    if len(names) != 4:
        raise OculabError(f"forehead needs four channels from left to right, as in AF7, Fp1, Fp2, AF8, not {names}.")
    given = {"forehead": names, "reference": reference, "method": method}
    options = as_settings(settings).replace(eog={key: value for key, value in given.items() if value})
    used = list(names)
    if options.eog.reference:
        used.append(options.eog.reference)
    recording = from_raw(raw, None if options.eog.method == "oracle" else used, options.read)
    signals = extract_signals(recording, options, compare=False)
    problems = [*signals.warnings, *fault_warnings(recording)]
    if method_problem := signals.extraction.problems.get(signals.method):
        problems.append(method_problem)
    eog = on_samples_of(raw, signals.to_raw())
    eog.info["temp"] = {"warnings": problems}
    _log(problems)
    return eog


def _log(problems: Sequence[str]) -> None:
    for text in problems:
        logging.getLogger("oculab").warning(text)


def find_blinks(
    raw: "mne.io.BaseRaw", veo: str = "VEO", *, closures: bool = False, heo: str | None = "auto"
) -> "pd.DataFrame":
    """Find blinks by their shape, with thresholds that adapt to this person's amplitudes.

    Args:
        raw: A recording in volts, which needs no filtering. Nothing is detected across a break or in a BAD span.
        veo: A vertical EOG or a forehead electrode, of either polarity, or a difference as "ABOVE:BELOW".
        closures: Give the closures of over half a second instead, with `time_s`, `duration_s` and `amplitude_v`.
            Where they cannot be told there are none, and a warning says why.
        heo: The horizontal EOG, which helps to tell blinks from saccades. "auto" takes a channel named HEO or HEOG if
            there is one, and None takes none.

    Returns:
        A row for each blink: `time_s` of its peak, counted from the first sample, `amplitude_v`, `closing_speed_v_s`,
        `reopening_speed_v_s` and `duration_s`. `attrs["warnings"]` lists whatever was wrong with the signals, and
        `attrs["highpass_hz"]` is the high-pass that was allowed for, or 0.
    """
    if heo == "auto":
        names = [name for name in getattr(raw, "ch_names", ()) if canonical(name) == HEO and name != veo]
        heo = names[0] if names else None
    events, problems = _eye_events(raw, heo, veo or "")
    if not closures:
        return _described(events.blink_table(), events, problems)
    if events.person.why_no_closures:
        problems.append(events.person.closure_warning)
    elif events.person.highpass_hz:
        problems.append(f"Behind the high-pass of {events.person.highpass_hz:.2g} Hz, long closures are often missed.")
    return _described(events.closure_table(), events, problems)


def find_saccades(raw: "mne.io.BaseRaw", heo: str | None = "HEO", veo: str | None = "VEO") -> "pd.DataFrame":
    """Find saccades, and tell them from blinks.

    Args:
        raw: A recording in volts, which needs no filtering. A low-pass below 40 Hz makes saccades look longer.
        heo: A channel, a difference as "RIGHT:LEFT", or None to search VEO alone.
        veo: A channel, a difference as "ABOVE:BELOW", or None to search HEO alone.

    Returns:
        A row for each saccade: `time_s` of its onset, counted from the first sample, `duration_s`, its sizes `heo_v`
        and `veo_v`, `peak_speed_v_s`, and `during_blink`. A size is NaN where that channel was faulty, and the speed
        is NaN during a blink. `attrs` has the warnings and the high-pass, as for `find_blinks`.
    """
    events, problems = _eye_events(raw, heo, veo)
    table = events.saccade_table()
    for column, spec in (("heo_v", heo), ("veo_v", veo)):
        if spec is None:
            table[column] = float("nan")
    return _described(table, events, problems)


def _eye_events(raw: "mne.io.BaseRaw", heo: str | None, veo: str | None) -> tuple["EyeEvents", list[str]]:
    import numpy as np

    from analysis.eog.events import EyeEvents
    from analysis.reading.in_memory import plain_signals

    specs = {row: spec for row, spec in enumerate((heo, veo)) if spec is not None}
    if not specs:
        raise OculabError('Name a channel to search, as in veo="Fp1".')
    signals, spans, problems = plain_signals(raw, list(specs.values()))
    if heo == veo:
        problems.append(f"{heo} is given as both HEO and VEO. If you have only one of them, give None for the other.")
    eog = np.zeros((2, signals.shape[1]))
    eog[list(specs)] = signals
    events = EyeEvents.find(eog, raw.info["sfreq"], spans, raw.info["highpass"], either_way=True)
    return events, problems + events.person.warnings(list(specs))


def _described(table: "pd.DataFrame", events: "EyeEvents", problems: list[str]) -> "pd.DataFrame":
    table.attrs["warnings"] = problems
    table.attrs["highpass_hz"] = events.person.highpass_hz
    _log(problems)
    return table


def correct_ocular(raw: "mne.io.BaseRaw", *, method: str | None = None) -> "mne.io.BaseRaw":
    """Remove blinks and eye movements from the EEG.

    The eyes are measured by the EOG channels, or else by the frontal ones, and by gaze if the Raw has it as MNE's
    eye-tracking channels or as `gaze_x` and `gaze_y`.

    Args:
        raw: A recording in volts, filtered or not. BAD spans are corrected too, but nothing is learnt from them.
        method: "regression" (the default), "ica", or "causal", in which no sample depends on a later one.

    Returns:
        A copy in which only the EEG channels differ. Warnings are logged, and listed in `info["temp"]["warnings"]`.
    """
    from analysis.ocular.correction import METHODS, correct
    from analysis.ocular.roles import Roles
    from analysis.reading.in_memory import good_spans, require_raw, unit_warnings

    require_raw(raw)
    method = require_choice("method of correction", method or METHODS[0], METHODS)
    data = raw.get_data()
    roles = Roles.of(raw.info, data)
    spans, edges = good_spans(raw, [raw.ch_names[row] for row in roles.scalp + roles.eog])
    problems = unit_warnings(data[roles.scalp[:1]])
    problems += correct(data, raw.info, roles, spans, edges, method).warnings
    corrected = raw.copy().load_data(verbose="error")
    corrected[roles.corrected, :] = data[roles.corrected]
    corrected.info["temp"] = {"warnings": problems}
    _log(problems)
    return corrected


def read_epochs(session: Place, *, cleaned: bool = False, settings: SettingsSource = None) -> "mne.BaseEpochs":
    """Read a session's epochs, cut so that they are safe to decode.

    For balls they are the paper's features: the EEG just before each kept trigger, and nothing after it. For the
    grid they are the fixations, with `x_mm` and `y_mm`. For imitation they are the movements, and for a lab's own task
    its events, with their details and their trials' rows. A run may have only one condition, so cross-validate
    by `block`.

    Args:
        session: A session's folder, or its XDF.
        cleaned: Give exactly the epochs that `analyze_events` averages, for any recording with events. Their filters
            and their correction look ahead, so they are not safe to decode.
        settings: Analysis settings, a dictionary of their tables, or a file.

    Returns:
        Epochs in volts, with `block`, `run` and `condition` as metadata. Practice and redone runs are left out.
    """
    from analysis.reading.load import load_recording, log_lacks
    from oculab.tasks import parts_of

    options = as_settings(settings, session)
    if cleaned:
        from analysis.events.averaging import Averaged
        from analysis.events.opening import load_with_any_gaze, open_events

        recording, tracked = load_with_any_gaze(Path(session), options)
        log_lacks(recording)
        opened = open_events(recording, tracked, options.events)
        return Averaged.of(opened, options.events).epochs()
    recording = load_recording(Path(session), options.read)
    log_lacks(recording)
    if not recording.header:
        raise OculabError(
            f"{session} has no markers of an oculab task. For the epochs of its events, give cleaned=True."
        )
    return parts_of(recording.header.protocol).load("epochs")(recording, options)
