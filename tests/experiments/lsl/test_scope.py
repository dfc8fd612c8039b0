import os
import subprocess
import sys

import pytest

from experiments.lsl.scope import config_text
from experiments.simulation.rig import rehearsal_rig
from tests.support import ROOT, rig


def test_only_a_lab_rig_reaches_the_network_and_never_in_a_rehearsal():
    lab = rig(lsl={"scope": "lab", "peers": ["amplifier-pc"]})
    assert "ResolveScope = site" in config_text(lab.lsl)
    assert "amplifier-pc" in config_text(lab.lsl)
    for confined in (rig(), rehearsal_rig(lab, 0)):
        assert "ResolveScope = machine" in config_text(confined.lsl)
        assert "KnownPeers = {127.0.0.1}" in config_text(confined.lsl)


@pytest.mark.lsl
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
    assert "KnownPeers = {127.0.0.1}" in machine
    assert "gaze-pc" in lab
    assert "SessionID = room3" in lab
