import numpy as np
import pytest

from experiments.checks.probe import Probe
from experiments.checks.triggers import LINE_GAP_S, arrivals_in, check_lines, check_pulse, match_arrivals
from protocols.rig.streams import StreamInfo
from protocols.rig.triggers import TEST_CODES
from tests.support import rig

SENT_AT = {code: LINE_GAP_S * number for number, code in enumerate(TEST_CODES, 1)}


@pytest.mark.parametrize(
    ("label", "wire", "status", "words"),
    [
        ("Trig1", lambda codes: codes + 0xFF80, "ok", "all 7 lines"),
        ("Ch9", lambda codes: 255 - codes, "ok", "all 7 lines"),
        ("Trig1", lambda codes: codes & 0x0F, "fail", "nothing arrives on lines 5, 6, 7"),
        ("Trig1", lambda codes: 0 * codes, "fail", "no code arrives"),
        ("Trig1", lambda codes: 2 * codes, "warn", "1 as 2"),
        ("Pz", lambda codes: np.sin(np.arange(len(codes))), "warn", "sends none over LSL"),
    ],
)
@pytest.mark.parametrize("late_s", [-0.1, 0.002, 0.25])
def test_each_line_must_arrive(label, wire, status, words, late_s):
    times = np.arange(2500) / 500
    codes = np.zeros(len(times), int)
    for code, time in SENT_AT.items():
        codes[round(500 * (time + late_s)) :][:5] = code
    probe = Probe(StreamInfo("amp", "EEG", [{"label": label}], 500), times, wire(codes)[:, None], times, (0, 5))
    arrivals = arrivals_in(probe, rig(), own_clock=False)
    check = check_lines(None if arrivals is None else match_arrivals(SENT_AT, arrivals))
    assert check.status == status
    assert words in check.found


def test_an_old_rigs_speed_that_does_not_fit_its_box_is_pointed_out():
    assert "9600 baud" in check_pulse(rig(triggers={"port": "COM3", "box": "mmbt-s", "baud_rate": 115200}), 500).fix
