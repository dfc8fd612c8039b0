"""Find a plain table's sampling rate and gaps, from a column of times or from its title rows."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from protocols.errors import OculabError
from protocols.rig.units import seconds_per
from protocols.xdf.timing import Gap, Timing, regular_timing

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:sfreq|fs|srate|abtastrate)|^\W*(?:freq\w*|rate))"
    r"\D{0,12}?(\d+(?:[.,'\s]\d{3}(?!\d))?(?:[.,]\d+)?)\s*(k?)",
    re.IGNORECASE,
)
_OF_THE_ELECTRODES = re.compile(r"e[eox]g", re.IGNORECASE)
_OF_ANOTHER_SENSOR = re.compile(r"\bacc|gyro|motion|\bimu|gaze|tracker|video|camera|audio|ppg|\baux", re.IGNORECASE)
_PLAUSIBLE_HZ = (20, 20_000)  # A factor of a thousand wide, so that only one of the usual units of time can fit.
_USUAL_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_RARE_UNITS_S = (60.0, 3600.0, 86400.0)  # Minutes, hours and a spreadsheet's days.
_GIVEN_RATE_TOLERANCE = 0.02
_CRYSTAL_TOLERANCE = 2e-4  # An amplifier's clock differs from the computer's by less than this share.
_LEAST_KNOWN_SHARE = 0.9
_COARSE_S = 0.5  # Times that advance by steps of this size were cut to whole seconds.
_STEP_TOLERANCE = 0.1  # Steps of a column are alike if they differ by less than this share of the usual step.
_LEAST_STEADY_SHARE = 0.8
_MOST_LOST_SHARE = 0.25


def column_timing(cells: pd.Series, numbers: np.ndarray, unit: str, given_sfreq: float | None) -> Timing | None:
    """Return what a column of times gives, or None if they do not advance as the samples of EEG do."""
    if not np.isfinite(numbers).any():
        numbers = _clock_seconds(cells.astype("string").str.strip())
        unit = "s"
    known = np.isfinite(numbers)
    if known.mean() < _LEAST_KNOWN_SHARE:
        return None
    numbers = _with_all_times(numbers[known] - numbers[known][0], np.flatnonzero(known), len(numbers))
    unit_s = seconds_per(unit) or _guess_unit(numbers, given_sfreq)
    if not unit_s:
        return None
    times = _spread_over_seconds(numbers * unit_s)
    timing = regular_timing(times)
    if not timing.sfreq:
        return None
    exact = _exact_timing(times)
    # A rate that is far above the average comes from samples that were stamped in bursts.
    return exact if exact and timing.sfreq > (1 - _MOST_LOST_SHARE) * exact.sfreq else timing


def _exact_timing(times: np.ndarray) -> Timing | None:
    """Return the timing of a column that advances by one period, or by several where rows were lost. Else None.

    Rows that are lost in every second look like a lower rate to `regular_timing`, which has to allow for jitter.
    """
    steps = np.diff(times)
    usual = np.median(steps)
    if usual <= 0:
        return None
    is_single = np.abs(steps / usual - 1) < _STEP_TOLERANCE
    if is_single.all() or is_single.mean() < _LEAST_STEADY_SHARE:
        return None
    period = steps[is_single].mean()
    jumps = np.flatnonzero(~is_single)
    n_periods = steps[jumps] / period
    is_whole = np.abs(n_periods - n_periods.round()) < _STEP_TOLERANCE
    # Rounded to milliseconds, the times of 960 Hz also advance by one step or by two.
    may_be_rounding = n_periods.max() < 2.5 and abs(np.log10(period) - round(np.log10(period))) < 1e-3
    if n_periods.min() < 1.5 or is_whole.mean() < _LEAST_STEADY_SHARE or may_be_rounding:
        return None
    return Timing(times, float(1 / period), [Gap(int(jump) + 1, float(steps[jump] - period)) for jump in jumps])


def require_continuous(path: Path, title: str, times: np.ndarray) -> None:
    """Refuse a column of times that runs backwards, or that begins again and again before an event."""
    steps = np.diff(times)
    if (steps < 0).mean() > _LEAST_STEADY_SHARE:
        raise OculabError(f"The times in {path} run backwards. Sort its rows by the column {title}, smallest first.")
    restarts = times[1:][steps < 0]
    if len(restarts) > 1 and times[0] < 0 and (restarts == times[0]).all():
        raise OculabError(
            f"{path} holds epochs, not a continuous recording: its column {title} begins {len(restarts) + 1} times "
            f"at {times[0]:g}. Give the recording that they were cut from."
        )


def jumps_in(counts: np.ndarray, may_wrap: bool) -> list[int]:
    """Return the rows at which a column that counts steadily skips or begins anew.

    If it `may_wrap`, as a counter of eight bits does, it does not skip from its largest value to its smallest.
    """
    steps = np.diff(counts)
    known = np.isfinite(steps)
    if not known.any():
        return []
    usual = np.median(steps[known])
    is_jump = np.abs(steps - usual) > usual / 2
    if usual <= 0 or is_jump.mean() > 1 - _LEAST_STEADY_SHARE:
        return []
    if may_wrap:
        is_jump &= steps != np.nanmin(counts) - np.nanmax(counts)
    return (np.flatnonzero(is_jump) + 1).tolist()


def _with_all_times(times: np.ndarray, rows: np.ndarray, n_rows: int) -> np.ndarray:
    """Give the rows that lack a time one that fits the steady rate."""
    period = np.median(np.diff(times) / np.diff(rows))
    filled = np.interp(np.arange(n_rows), rows, times - period * rows) + period * np.arange(n_rows)
    filled[rows] = times
    return filled


def _clock_seconds(texts: pd.Series) -> np.ndarray:
    """Convert dates or times of day to seconds. A spreadsheet leaves only the minutes and seconds, as in 14:07.3."""
    parts = texts.str.replace(",", ".").str.extract(r"^(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)$").astype(float)
    hours, minutes, seconds = parts.to_numpy().T
    known = np.isfinite(seconds)
    if not known.any():
        clock = pd.to_datetime(texts, errors="coerce", format="mixed", utc=True)
        return (clock - clock.iloc[0]).dt.total_seconds().to_numpy(float, na_value=np.nan)
    times = 3600 * np.nan_to_num(hours) + 60 * minutes + seconds
    times[known] = np.unwrap(times[known], period=86400 if np.isfinite(hours).any() else 3600)
    return times


def _guess_unit(times: np.ndarray, given_sfreq: float | None) -> float | None:
    """Return the seconds in one unit of `times`: that which gives the user's rate, or else a plausible one."""
    lag = max(1, len(times) // 8)
    period = np.median(times[lag:] - times[:-lag]) / lag
    if period <= 0 or (np.diff(times) == 1).all():  # The column may count samples as well as milliseconds.
        return None
    for unit_s in _USUAL_UNITS_S + _RARE_UNITS_S:
        if given_sfreq and abs(period * unit_s * given_sfreq - 1) < _GIVEN_RATE_TOLERANCE:
            return unit_s
    return next((unit_s for unit_s in _USUAL_UNITS_S if _is_plausible(1 / (period * unit_s))), None)


def _is_plausible(sfreq: float) -> bool:
    return _PLAUSIBLE_HZ[0] <= sfreq < _PLAUSIBLE_HZ[1]


def _spread_over_seconds(times: np.ndarray) -> np.ndarray:
    """Where all samples of a second have the same time, give each its own. Other times are returned as they are."""
    ticks = np.flatnonzero(np.diff(times)) + 1
    if len(ticks) < 3 or np.median(np.diff(times[ticks])) < _COARSE_S or np.median(np.diff(ticks)) < _PLAUSIBLE_HZ[0]:
        return times
    period = np.median(np.diff(times[ticks]) / np.diff(ticks))
    index = np.arange(len(times))
    tick = ticks[(ticks.searchsorted(index, "right") - 1).clip(0)]
    return times[tick] + period * (index - tick)


def sampling_rate(path: Path, given_sfreq: float | None, title_rows: list[str], timing: Timing | None) -> float:
    """Return the rate: the user's, or that of the times, or that which a title row states."""
    if timing and given_sfreq and abs(timing.sfreq / given_sfreq - 1) > _GIVEN_RATE_TOLERANCE:
        raise OculabError(
            f"The times in {path} give {timing.sfreq:.5g} Hz, not {given_sfreq:g}. Leave out --sfreq. If it is the "
            "times that are wrong, save a copy without their column."
        )
    if given_sfreq:
        return given_sfreq
    if timing:
        whole = round(timing.sfreq)
        # The times of a short table cannot tell rates apart that differ by one sample in all.
        tolerance = max(_CRYSTAL_TOLERANCE, 1 / len(timing.times))
        return float(whole) if abs(whole / timing.sfreq - 1) < tolerance else timing.sfreq
    stated = _stated_rates(title_rows)
    if len(stated) != 1:
        raise OculabError(
            f"{path} has no column of times, and no one title row, that gives its sampling rate. Give the rate in Hz "
            "with --sfreq, or as read.sfreq in the settings."
        )
    return stated.pop()


def _stated_rates(title_rows: list[str]) -> set[float]:
    """Return the rates that the title rows state and that could be the electrodes'."""
    rates = {row: rate for row in title_rows if (rate := _stated_rate(row))}
    of_electrodes = {rate for row, rate in rates.items() if _OF_THE_ELECTRODES.search(row)}
    return of_electrodes or {rate for row, rate in rates.items() if not _OF_ANOTHER_SENSOR.search(row)}


def _stated_rate(row: str) -> float | None:
    """A point or a comma may set off decimals or thousands, and only one of the two readings is plausible."""
    match = _STATED_RATE.search(row)
    if not match:
        return None
    *whole, last = re.split(r"[.,'\s]", match[1])
    digits = "".join(whole)
    readings = [float(f"{digits}.{last}")] if whole else []
    if not whole or len(last) == 3:
        readings.append(float(digits + last))
    rates = [reading * (1000 if match[2] else 1) for reading in readings]
    return next((rate for rate in rates if rate >= _PLAUSIBLE_HZ[0]), None)
