import json

import mne
import pandas as pd
import pytest

import oculab
from analysis.bids import export
from protocols.rig.triggers import CODES
from tests.support import balls, brief_grid, light, record, small, snapshot


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """The second session has an alarm and a pause, which the first has not."""
    folder = tmp_path_factory.mktemp("export")
    protocol = balls(order=["SMB", "FA", "CT"], run_s=10.0)
    record(folder, protocol, light())
    record(folder, protocol, light(faults=[{"kind": "stall", "stream": "gaze", "at_s": 9.0, "duration_s": 3.0}]), "02")
    return folder


def test_an_event_has_its_trigger_code_in_every_session(data, tmp_path):
    oculab.export_bids(data, tmp_path)
    codes = {}
    for path in tmp_path.rglob("*_events.tsv"):
        events = pd.read_csv(path, sep="\t")
        for name, code in zip(events["trial_type"], events["value"], strict=True):
            codes.setdefault(name, set()).add(code)
        marks = mne.read_annotations(path.with_name(path.name.replace("events.tsv", "eeg.vmrk")))
        assert [int(text.split("/S")[-1]) for text in marks.description] == events["value"].tolist()
    assert {len(found) for found in codes.values()} == {1}
    assert all(codes[name] == {CODES[name]} for name in ("trigger/SMB", "alarm", "run_start"))
    assert codes["answer/FA"] == codes["answer/CT"] == {CODES["answer"]}
    assert codes["BAD_pause"] == {258}


def test_an_interrupted_export_leaves_nothing_and_blocks_no_retry(data, tmp_path, monkeypatch):
    write_session = export.write_session

    def interrupted(recording, target):
        write_session(recording, target)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(export, "write_session", interrupted)
        with pytest.raises(KeyboardInterrupt):
            oculab.export_bids(data, tmp_path / "bids")
    assert not (tmp_path / "bids").exists()
    oculab.export_bids(data, tmp_path / "bids")
    assert "SIMULATED" in (tmp_path / "bids/README").read_text(encoding="utf-8")


def test_an_export_is_replaced_unless_the_user_has_added_to_its_files(data, tmp_path):
    oculab.export_bids(data, tmp_path)
    assert len(oculab.export_bids(data, tmp_path).exported) == 2
    (tmp_path / "README").write_text("Our study.")
    before = snapshot(tmp_path)
    with pytest.raises(oculab.OculabError, match="README"):
        oculab.export_bids(data, tmp_path)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("content", [json.dumps({"windows": []}), "[1]", "nonsense"])
def test_another_programs_session_json_is_passed_over(tmp_path, content):
    record(tmp_path / "data", balls(run_s=7.0), light())
    (tmp_path / "data/browser").mkdir()
    (tmp_path / "data/browser/session.json").write_text(content)
    result = oculab.export_bids(tmp_path / "data", tmp_path / "bids")
    assert len(result.exported) == 1
    assert not result.skipped


def test_two_ids_that_bids_would_spell_alike_never_overwrite_each_other(tmp_path):
    for participant in ("a-1", "a_1"):
        record(tmp_path / "data", brief_grid(), small(), participant)
    result = oculab.export_bids(tmp_path / "data", tmp_path / "bids")
    (cause,) = result.skipped.values()
    assert len(result.exported) == 1
    assert "like another" in cause
