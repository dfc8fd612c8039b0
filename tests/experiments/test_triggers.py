"""Trigger codes: out of a virtual port, into the simulated amplifier, and back from the vendor's file."""

import os
import re
import select
import sys
import threading
import types

import mne
import numpy as np
import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from experiments.wirings.trigger_port import Lines, TriggerPort, open_lines
from oculab import OculabError
from protocols.rig.triggers import CODES, Triggers
from protocols.session.markers import EVENTS
from tests.support import LINEAR, ROOT, balls, faulty, markers, record, wait_for


def external(*faults, **simulation):
    return faulty(*faults, **simulation).replace(eeg={"source": "external"}, triggers={"port": "COM3"})


def test_every_event_has_a_code_of_its_own_in_the_manual():
    assert {label.partition("/")[0] for label in CODES} == set(EVENTS) - {"patch_test", "event"}
    assert len(set(CODES.values())) == len(CODES) and max(CODES.values()) < 128
    manual = (ROOT / "docs" / "triggers.md").read_text(encoding="utf-8")
    assert {label: int(code) for code, label in re.findall(r"(\d+) `([\w/]+)`", manual)} == CODES


def test_a_serial_port_gets_each_code_and_then_zero(virtual_port):
    box, name = virtual_port
    port, received = TriggerPort(lambda: open_lines(Triggers(port=name)), 0.001), bytearray()
    for count, code in enumerate((31, 10, 13), 1):  # 10 and 13 are a terminal's line ends
        port.send(code, 0.0)
        while len(received) < 1 + 2 * count and select.select([box], [], [], 30)[0]:
            received += os.read(box, 10)
    port.close()
    assert list(received) == [0, 31, 0, 10, 0, 13, 0]


def test_the_pulse_has_the_width_that_the_rig_sets(monkeypatch):
    steps = []
    monkeypatch.setattr("experiments.wirings.trigger_port.time.sleep", steps.append)
    port = TriggerPort(lambda: Lines(steps.append), 0.07)
    port.send(5, 0.0)
    port.close()
    assert steps == [5, 0.07, 0, 0.07]


def test_a_port_that_blocks_or_fails_holds_nobody_up_and_is_opened_again():
    unplugged, mended, written = threading.Event(), threading.Event(), []

    def write(code):
        if not mended.is_set():
            unplugged.wait()
            raise OSError("unplugged")
        written.append(code)

    port = TriggerPort(lambda: Lines(write), 0.001)
    for _ in range(100_000):  # any of these would hang the test if it waited for the port
        port.send(1, 0.0)
    wait_for(lambda: port.dead)
    unplugged.set()
    mended.set()
    wait_for(lambda: port.send(2, 0.0) or 2 in written)
    port.close()
    assert 1 not in written[2:] and not port._thread.is_alive()


@pytest.mark.parametrize(("name", "address"), [("0x378", 0x378), ("/dev/parport1", "/dev/parport1")])
def test_a_parallel_port_goes_through_psychopy(monkeypatch, name, address):
    """Against a stand-in: there is no parallel port here."""
    calls = []
    parallel = types.SimpleNamespace(
        ParallelPort=lambda at: calls.append(at) or types.SimpleNamespace(setData=calls.append)
    )
    monkeypatch.setitem(sys.modules, "psychopy", types.SimpleNamespace(parallel=parallel))
    open_lines(Triggers(port=name)).set(31)
    assert calls == [address, 0, 31]
    parallel.ParallelPort = None
    with pytest.raises(OculabError, match="Install InpOut"):
        open_lines(Triggers(port=name))


def test_a_port_that_is_not_there_is_named(tmp_path):
    with pytest.raises(OculabError, match=r"cannot be opened.*Serial ports here"):
        open_lines(Triggers(port=str(tmp_path / "ttyUSB9")))


def test_a_streaming_amplifier_gets_every_code_at_its_flip(tmp_path):
    folder = record(tmp_path, balls(), faulty().replace(triggers={"port": "COM3", "pulse_s": 0.004}))
    recording = load_recording(folder, ReadSettings())
    lines = recording.signal("TRIGGER")
    for marker in recording.markers[:-1]:
        sample = recording.sample_at(marker["flip"])
        assert (
            marker.event == "patch_test"
            or (lines[sample : sample + 4] == CODES.get(marker.label, marker["code"])).sum() == 2
        )


@pytest.mark.parametrize("photodiode", [True, False])
def test_a_vendors_file_is_aligned_by_its_triggers(tmp_path, photodiode):
    faults = [] if photodiode else [{"kind": "no-photodiode", "at_s": 3.5}]
    folder, other = (record(tmp_path, balls(run_s=60.0), external(*faults, drift_ppm=300.0), n) for n in ("01", "02"))
    recording = load_recording(folder, ReadSettings())
    assert "triggers" in recording.quality.notes[0] and recording.quality.triggers[1:] == (0, 0)
    assert float(recording.quality.notes[0].split("drift ")[1].split()[0]) == pytest.approx(300, abs=40)
    if photodiode:
        assert np.median(recording.quality.delays_s) == pytest.approx(0.012, abs=0.002)
    with pytest.raises(OculabError, match="do not match"):
        oculab.read_raw(folder, settings={"read": {"eeg_files": [str(other / "simulated-vendor-01.vhdr")]}})


def test_missing_and_extra_triggers_are_reported(tmp_path):
    lost = {"kind": "lost-triggers", "at_s": 20.0, "duration_s": 10.0}
    folder = record(
        tmp_path, balls(run_s=60.0), external(lost, {"kind": "extra-triggers", "at_s": 40.0, "duration_s": 4.0})
    )
    gone = [m for m in markers(folder) if 20 <= m.time - markers(folder)[0].time + 3 < 30]
    warnings = " ".join(oculab.analyze(folder, settings=LINEAR).warnings)
    assert (
        f"{len(gone)} of {len(markers(folder)) - 1} triggers are missing" in warnings and "4 extra triggers" in warnings
    )


def test_the_light_aligns_a_file_whose_triggers_never_came(tmp_path):
    folder = record(tmp_path, balls(run_s=60.0), external({"kind": "lost-triggers"}))
    quality = load_recording(folder, ReadSettings()).quality
    assert "pulses of light" in quality.notes[0] and quality.triggers[0] == quality.triggers[1] > 10


def test_a_file_that_was_paused_is_aligned_part_by_part_from_its_trigger_channel(tmp_path):
    folder = record(tmp_path, balls(run_s=120.0), external())
    raw = mne.io.read_raw(folder / "simulated-vendor-01.vhdr", preload=True, verbose="error")
    lines = np.zeros((1, raw.n_times))
    for mark in raw.annotations:
        lines[0, round(mark["onset"] * 500) :][:5] = int(mark["description"][-3:]) + 0xFF00
    status = mne.io.RawArray(lines, mne.create_info(["Status"], 500, "stim"), verbose="error")
    raw.set_annotations(None).add_channels([status], force_update_info=True)
    parts = mne.concatenate_raws([raw.copy().crop(0, 40), raw.copy().crop(55)], verbose="error")
    parts.save(tmp_path / "paused_raw.fif", verbose="error")
    whole, paused = (
        load_recording(folder, ReadSettings(eeg_files=files)) for files in ([], [str(tmp_path / "paused_raw.fif")])
    )
    assert (
        paused.quality.gaps_s == [pytest.approx(15, abs=0.01)]
        and "no EEG could be aligned" in paused.quality.warnings[0]
    )
    last = [marker for marker in paused.markers if marker.event == "trigger"][-1].time
    assert paused.signal("POz")[paused.sample_at(last)] == pytest.approx(whole.signal("POz")[whole.sample_at(last)])
