"""The real window with senders, terminals and ports that are not the simulator's."""

import os
import re
import select
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import mne
import numpy as np
import pytest

import oculab
from tests.lab import await_marker, lab_session
from tests.senders import Sender, WiredAmplifier, tobii
from tests.support import ROOT, balls, cli, faulty, markers, read_whole, rig, save, unique, wait_for

_PLAYER = """
import sys
from mne_lsl.lsl import set_config_filename
set_config_filename(sys.argv[2])
from mne_lsl.player import PlayerLSL
with PlayerLSL(sys.argv[1]):
    print("playing", flush=True)
    sys.stdin.read()
"""


BRIEF = {"movements": ["blink", "look_sideways"], "movement_s": 4.0}


@contextmanager
def player(path):
    command = [sys.executable, "-c", _PLAYER, path, ROOT / "tests" / "loopback.cfg"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert "playing\n" in iter(process.stdout.readline, "")
        try:
            yield
        finally:
            process.kill()


def checked(tmp_path, screen, setup, *options):
    path = save(setup.replace(screen={"fullscreen": False}), tmp_path / "rig.toml")
    table = cli("check", "--rig", path, *options, env=screen | {"COLUMNS": "400"}).stdout
    return [tuple(cell.strip() for cell in line.split("│")[1:5]) for line in table.splitlines() if "│" in line]


def found(rows, name):
    return [" ".join(row[1:]) for row in rows if row[0] == name]


@pytest.mark.window
def test_a_real_recording_from_another_sender_goes_from_the_checks_to_the_report(tmp_path, screen, real_data, xdotool):
    path, forehead = real_data / "forehead" / "run04-look-right_raw.fif", ["AF7", "Fp1", "Fp2", "AF8"]
    setup = rig(eeg={"forehead": forehead}, gaze={"source": "none"}, lsl={"stall_s": 5.0})
    protocol = oculab.load_protocol("imitation-short").replace(**BRIEF)
    # The override is for the virtual screen, which has no refresh rate.
    with player(path), lab_session(tmp_path, screen, protocol, setup, "--analyze", "--override-checks") as process:
        folder = await_marker(tmp_path, "wait", process)
        xdotool("mousemove", 600, 300)
        wait_for(lambda: xdotool("key", "space", "sleep", 0.5) or markers(folder, "run_start"))
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert (folder / "analysis" / "report.html").is_file(), output
    assert set(markers(folder)[0]["overridden"]) <= {"Refresh rate", "Dropped frames"}
    assert {marker["kind"] for marker in markers(folder, "alarm")} <= {"frames"}
    played, recorded = mne.io.read_raw(path, verbose="error").get_data(), oculab.read_raw(folder).get_data()
    (start,) = np.flatnonzero((played == recorded[:, :1]).all(axis=0))
    assert recorded.shape[1] > 6000
    assert np.array_equal(recorded, played[:, (start + np.arange(recorded.shape[1])) % played.shape[1]])


@pytest.mark.window
def test_the_checks_judge_what_the_task_would_get(tmp_path, screen):
    name = unique("amp")
    dark = Sender(
        name,
        labels=("Fz", "POz", "Photo"),
        values=lambda t: np.random.default_rng().normal(0, (10, 10, 0), (len(t), 3)),
    )
    setup = rig(
        screen={"index": 3}, lsl={"also_record": [{"name": "Respiratoin"}]}, triggers={"port": str(tmp_path / "no")}
    )
    with dark, tobii(late_s=0.15), Sender("Respiration", "Resp"):
        rows = checked(tmp_path, screen, setup)
    assert found(rows, "Photodiode")[0].startswith("FAIL saw 0 of 10")
    assert found(rows, "Gaze freshness")[0].startswith("FAIL 0% of frames")
    assert found(rows, "Gaze latency")[0].startswith("ok 0 ms, from the tracker's profile")
    assert "Did you mean 'Respiration'" in found(rows, "Further streams")[0]
    assert all(found(rows, name)[0].startswith("FAIL") for name in ("Monitor", "Trigger port"))


@pytest.mark.window
@pytest.mark.parametrize(
    ("dead_lines", "options", "verdict"),
    [(16, {}, "FAIL nothing arrives on line 5 "), (0, {"as_markers": True, "late_s": 0.2}, "ok all 7 lines arrive")],
)
def test_the_check_sees_each_line_arrive_over_lsl(tmp_path, screen, virtual_port, dead_lines, options, verdict):
    box, name = virtual_port
    came = []

    def wire(code):
        came.append(code)
        is_lost_once = code == 4 and came.count(4) == 1
        return 0 if is_lost_once else code & ~dead_lines

    setup = rig(gaze={"source": "none"}, triggers={"port": name})
    with WiredAmplifier(unique("amp"), box, wire, **options).sender:
        rows = checked(tmp_path, screen, setup, "--protocol", "imitation-short")
    assert found(rows, "Triggers")[0].startswith(verdict), rows


@pytest.mark.window
def test_companion_streams_are_recorded_once_through_a_restart(tmp_path, screen):
    name = unique("amp")
    setup = rig(lsl={"also_record": [{"name": "Respiration"}, {"name": "Pulse"}]}, gaze={"source": "none"})
    protocol = oculab.load_protocol("imitation-short")
    with ExitStack() as senders:
        senders.enter_context(Sender(name, labels=("FH1", "FH2", "FH3", "FH4"), source_id=name))
        senders.enter_context(Sender("Its markers", "Markers", ["code"], 5, nominal=0, source_id=name))
        senders.enter_context(Sender("Other markers", "Markers", ["code"], 5, nominal=0, source_id="other"))
        process = senders.enter_context(lab_session(tmp_path, screen, protocol, setup, "--override-checks"))
        with Sender("Respiration", "Resp"):
            file = await_marker(tmp_path, "wait", process) / "recording-01.xdf"
            wait_for(lambda: getattr(read_whole(file).get("Respiration"), "n_samples", 0))
        with Sender("Respiration", "Resp", level=7):
            wait_for(lambda: (read_whole(file)["Respiration"].values > 5000).any())
    names = oculab.inspect(file).streams["name"].tolist()
    assert names.count("Respiration") == 1
    assert "Its markers" in names
    assert "Other markers" not in names
    assert "No stream with name 'Pulse' was recorded" in " ".join(oculab.analyze(file.parent).warnings)


@pytest.mark.window
def test_triggers_reach_a_virtual_port_and_align_the_vendors_file(tmp_path, screen, virtual_port):
    box, name = virtual_port
    setup = faulty().replace(eeg={"source": "external"}, triggers={"port": name})
    protocol = oculab.load_protocol("imitation-short").replace(**BRIEF)
    with lab_session(tmp_path, screen, protocol, setup, "--simulate", "--analyze") as process:
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert "Does the photodiode's channel follow" in output, output
    folder, received = next(tmp_path.rglob("session.json")).parent, b""
    while select.select([box], [], [], 0)[0]:
        received += os.read(box, 1000)
    assert received.endswith(b"".join(bytes([marker["code"], 0]) for marker in markers(folder)))
    assert re.search(r"Aligned to \S+ by \d+ of \d+ triggers", (folder / "analysis" / "report.html").read_text("utf-8"))


@pytest.mark.window
def test_keys_from_a_stopped_terminal_take_the_window_away_and_bring_it_back(tmp_path, screen, virtual_port, xdotool):
    import termios

    keyboard, name = virtual_port
    terminal, setup = os.open(name, os.O_RDWR | os.O_NOCTTY), rig(eeg={"source": "none"})
    protocol = balls(order=["SSB"], run_s=300.0)

    def shown():
        return xdotool("search", "--onlyvisible", "--name", "oculab|PsychoPy")

    with lab_session(tmp_path, screen, protocol, setup, "--mouse", "--analyze", terminal=terminal) as process:
        folder = await_marker(tmp_path, "wait", process)
        assert b"nothing to analyse" in os.read(keyboard, 1000)
        termios.tcflow(terminal, termios.TCOOFF)  # as a click into a Windows console does
        wait_for(lambda: os.write(keyboard, b" ") and markers(folder, "balls_start"))
        assert shown()
        assert os.write(keyboard, b"c")
        wait_for(lambda: markers(folder, "pause") and not shown())
        wait_for(lambda: os.write(keyboard, b" ") and markers(folder, "resume"))
        assert shown()
        assert os.write(keyboard, b"\x1b")
        wait_for(lambda: markers(folder, "session_end"))
    os.close(terminal)
