"""Units as streams and files spell them."""

import re

NAMED = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
"""As settings spell them."""
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_VOLTAGE = re.compile(rf"({'|'.join(_PREFIXES)})[ -]?(v|volts?)")
_POWERS = {"0": 1.0, "-3": 1e-3, "-6": 1e-6, "-9": 1e-9}  # mne-lsl states a unit as its power of ten
_SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms(ec)?|millis(econds?)?": 1e-3,
    r"[uµμ]s(ec)?|micros(econds?)?": 1e-6,
    r"ns|nanos(econds?)?": 1e-9,
    r"min(ute)?s?": 60.0,
    r"h|hours?": 3600.0,
}
_OTHER_QUANTITY = re.compile(
    r"(°|deg ?)[cf]?|degrees?|celsius|c|m?g|%|percent|[uµμnm]?s|(micro)?siemens|k?ohms?|bpm|hz|[cm]?m|mmhg"
    r"|m/s.*|(deg|rad|°)/s|dps|boolean|uint\d+"
)


def volts_per(unit: str) -> float | None:
    """None for anything that is no voltage.

    >>> volts_per("microvolts"), volts_per("-3"), volts_per("counts")
    (1e-06, 0.001, None)
    """
    text = unit.strip().lower()
    match = _VOLTAGE.fullmatch(text)
    return _PREFIXES[match[1]] if match else _POWERS.get(text)


def seconds_per(unit: str) -> float | None:
    """None for anything that is no unit of time."""
    text = unit.strip().lower()
    return next((seconds for spelling, seconds in _SECONDS.items() if re.fullmatch(spelling, text)), None)


def is_other_quantity(unit: str) -> bool:
    """Whether it is known to measure something else. "counts", "unknown" and the like say nothing."""
    return bool(_OTHER_QUANTITY.fullmatch(unit.strip().lower()))
