"""Finding, reading and finding again the streams of other people's programs."""

import os
import subprocess
import sys

import pytest

from experiments.lsl.inlet import Directory
from experiments.lsl.scope import config_text
from tests.senders import Sender, can_rename_host, collect, next_door, tobii
from tests.support import ROOT, rig, unique, wait_for


def test_a_sender_that_asks_for_large_chunks_is_read_at_once():
    with tobii(10) as sender:
        inlet = Directory().open(sender.uid)
        wait_for(lambda: len(inlet.pull()[0]), 30)  # its own chunk would take two minutes to fill


@pytest.mark.parametrize("source_id", ["", "amp-1"])
def test_a_restarted_device_is_taken_up_again(source_id):
    name = unique("amp")
    with Sender(name, source_id=source_id) as first:
        inlet = Directory().open(first.uid)
        wait_for(lambda: len(inlet.pull()[0]))
    with Sender(name, source_id=source_id, level=7):
        wait_for(lambda: (collect(inlet, 0.1) > 5000).any(), 30)


def test_a_device_that_hung_is_taken_up_from_its_new_program():
    name = unique("amp")
    with Sender(name, source_id=name) as first:
        inlet = Directory().open(first.uid)
        wait_for(lambda: len(inlet.pull()[0]))
        first.silent = True
        with Sender(name, source_id=name, level=7):
            wait_for(lambda: (collect(inlet, 0.1) > 5000).any(), 30)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"sfreq": 200}, "200 Hz"), ({"labels": ("Cz", "Fz", "POz")}, "channels"), ({"labels": ("Fz",)}, "channels")],
)
def test_a_device_that_comes_back_changed_is_not_taken(change, words):
    name = unique("amp")
    with Sender(name, source_id=name) as first:
        inlet = Directory().open(first.uid)
    with Sender(name, source_id=name, level=7, **change):
        assert not (collect(inlet, 4) > 5000).any()
        wait_for(lambda: words in inlet.refusal, 30)


def test_another_rooms_device_is_not_taken():
    if not can_rename_host():
        pytest.skip("needs the right to give a process a host name of its own")
    name = unique("amp")
    with Sender(name, source_id=name) as first:
        inlet = Directory().open(first.uid)
    with next_door(name, name):
        assert not (collect(inlet, 4) > 5000).any()
        wait_for(lambda: "next-door" in inlet.refusal, 30)


def test_a_labs_session_id_is_honoured(tmp_path):
    config = tmp_path / "lsl_api.cfg"
    config.write_text((ROOT / "tests" / "loopback.cfg").read_text().replace("[lab]", "[lab]\nSessionID = room 2"))
    code = (
        "from experiments.lsl.scope import library; lsl = library(); "
        "print(lsl.StreamOutlet(lsl.StreamInfo('x', source_id='x')).get_info().session_id())"
    )
    environment = os.environ | {"LSLAPICFG": str(config)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=ROOT).strip() == b"room 2"


def test_a_labs_file_never_widens_the_scope(tmp_path, monkeypatch):
    (config := tmp_path / "lsl_api.cfg").write_text(
        "; ours\n[ports]\nBasePort = 17000\n[multicast]\nResolveScope = global\n"
        "[lab]\nKnownPeers = {amp-pc, gaze-pc}\nSessionID = room2\n",
        encoding="utf-8-sig",
    )
    monkeypatch.setenv("LSLAPICFG", str(config))
    machine, lab = config_text(rig().lsl), config_text(rig(lsl={"scope": "lab", "session_id": "room3"}).lsl)
    assert all(line in machine for line in ("SessionID = room2", "BasePort = 17000", "ResolveScope = machine"))
    assert "KnownPeers = {127.0.0.1}" in machine and "gaze-pc" in lab and "SessionID = room3" in lab
