from experiments.closed_loop.judges import InProcessJudge
from protocols.signals.decoders import Training
from tests.support import balls, markers, record


def test_a_dead_decoder_falls_back_on_gaze(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(InProcessJudge, "outcome", lambda judge: Training(True, True, ""))
    folder = record(tmp_path, balls(blocks=2, closed_loop={"enabled": True, "training_blocks": 1}))
    assert {(m["by"], m["accepted"]) for m in markers(folder, "verdict")} == {("gaze", True)}
    assert "late or dead" in capsys.readouterr().out
