"""A study of any shape gets its report."""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from typer.testing import CliRunner

import oculab
from analysis.reporting.tables import read_tsv
from oculab.cli import app
from tests.experimenter import after, doing
from tests.support import LINEAR, balls, brief_grid, faulty, grid, light, record, small

SETTINGS = LINEAR | {"study": {"min_epochs": 3}}
IMITATION = oculab.load_protocol("imitation-short")
SHAPES = {
    "all conditions": (balls(order=["SMB", "FA", "SSB", "CT"], run_s=45.0, ratings=True), light()),
    "two conditions": (balls(order=["CT", "SMB"], run_s=60.0, blocks=2), light(sfreq=256.0, montage="biosemi32")),
    "no CT": (balls(order=["SSB"], run_s=30.0), light(sfreq=100.0, montage="biosemi16")),
    "only CT, short": (balls(order=["CT"], run_s=7.0), light()),
    "balls, unfinished": (balls(order=["SMB", "CT"], run_s=30.0), light()),
    "grid": (grid(blocks=["listed"] * 3, dots=grid().dots[:12]), small()),
    "grid, other cap": (grid(blocks=["listed"] * 3, dots=grid().dots[:12]), light(sfreq=250.0, montage="biosemi32")),
    "grid, a net": (grid(blocks=["listed"] * 3, dots=grid().dots[:12]), light(montage="GSN-HydroCel-32")),
    "grid, unfinished": (brief_grid(n_runs=2), small()),
    "imitation": (IMITATION.replace(movements=["blink", "look_sideways"]), light(sfreq=250.0)),
    "imitation, no EOG": (IMITATION.replace(movements=["smile"]), faulty(reference_eog=False)),
}
PEOPLE = ("01", "02", "03")


@pytest.fixture(autouse=True)
def without_drawing(monkeypatch):
    """Figures are made, but rendering them would take most of the time."""
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: path.write_text("<svg/>"))


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    """Each session is recorded and analysed once. A study is then whatever of them is not excluded."""
    data = tmp_path_factory.mktemp("pool")
    for number, (name, (protocol, setup)) in enumerate(SHAPES.items()):
        for person in PEOPLE:
            stop = [(after("run_start", 2), "escape")] if "unfinished" in name else []
            with doing(*stop):
                record(data, protocol, setup, person, session=f"{number}")
    return data


@settings(max_examples=12)
@given(st.sets(st.tuples(st.sampled_from(PEOPLE), st.sampled_from(list(SHAPES))), min_size=1, max_size=8))
@example({("01", "all conditions")})
@example({("01", "two conditions")})
@example({("01", "no CT"), ("02", "only CT, short")})
@example({("01", "grid"), ("02", "grid, other cap")})
@example({("01", "grid"), ("02", "grid, a net")})
@example({(person, shape) for person in PEOPLE for shape in SHAPES})
def test_a_study_of_any_shape_gets_every_section(pool, chosen):
    names = {(person, shape): f"{person}/{number}" for person in PEOPLE for number, shape in enumerate(SHAPES)}
    exclude = {name: "not chosen" for key, name in names.items() if key not in chosen}
    result = oculab.study(pool, exclude=exclude, settings=SETTINGS)
    assert not result.failed_sections
    assert not [cause for cause in result.failed.values() if "Unexpected" in cause]
    assert len(result.analysed) + len(result.reused) + len(result.failed) == len(chosen)
    assert "nan" not in result.verdict.split()
    assert result.report.is_file()


def test_a_section_that_fails_is_named_and_costs_no_other(tmp_path, monkeypatch):
    record(tmp_path, balls(), light())
    record(tmp_path, *SHAPES["imitation"])
    monkeypatch.setattr("analysis.study.balls.add_balls", lambda group: {}["surprise"])
    failed = CliRunner().invoke(app, ["study", str(tmp_path)])
    assert failed.exit_code == 1
    assert "Failed: Moving balls: Unexpected KeyError" in failed.output
    assert "Imitation: the mean correlation" in (tmp_path / "study/report.html").read_text(encoding="utf-8")
    monkeypatch.undo()
    assert CliRunner().invoke(app, ["study", str(tmp_path)]).exit_code == 0


@pytest.mark.parametrize("backup", ["backup/sub-01", "sub-01 - Copy", "a"])
def test_a_backup_is_no_further_session(tmp_path, backup):
    record(tmp_path, *SHAPES["imitation"])
    shutil.copytree(tmp_path / "sub-01", tmp_path / backup)
    result = oculab.study(tmp_path)
    assert result.analysed == ["sub-01/ses-01/imitation-simulated"]
    assert "is a copy of sub-01/ses-01" in result.warnings[0]
    assert read_tsv(result.report.with_name("sessions.tsv"))["status"].tolist().count("duplicate") == 1


def test_the_cache_sees_into_a_recording_that_is_a_folder_and_not_into_results(tmp_path):
    session = record(tmp_path, *SHAPES["imitation"])
    (session / "net.mff").mkdir()
    (session / "net.mff/signal1.bin").write_text("before")
    oculab.study(tmp_path)
    oculab.analyze(session)
    assert not oculab.study(tmp_path).analysed
    (session / "net.mff/signal1.bin").write_text("and afterwards")
    assert oculab.study(tmp_path).analysed


def test_a_users_file_in_the_way_stops_a_study_before_any_session(tmp_path):
    record(tmp_path / "data", *SHAPES["imitation"])
    with tempfile.TemporaryDirectory() as out:
        Path(out, "scores.tsv").write_text("mine")
        with pytest.raises(oculab.OculabError, match="did not write"):
            oculab.study(tmp_path / "data", out=out)
        assert [path.name for path in Path(out).iterdir()] == ["scores.tsv"]


def test_an_edited_task_an_unfinished_session_and_misplaced_exclusions_are_named(tmp_path):
    oculab.init(tmp_path, task="oddball")
    script = tmp_path / "oddball.py"

    def run(participant, **options):
        protocol = oculab.load_protocol(script).replace(settings={"trials": 4}, rest_s=0.0)
        return record(tmp_path / "data", protocol, small(), participant, **options)

    for participant in ("01", "02"):
        with doing((after("run_start", 2), "escape")):
            folder = run(participant)
    script.write_text(script.read_text(encoding="utf-8") + "# Edited.\n", encoding="utf-8")
    run("02", resume=True)
    (tmp_path / "exclusions.toml").write_text('01 = "fell asleep"')
    assert "edited during this session" in " ".join(oculab.analyze(folder).warnings)
    warnings = " ".join(oculab.study(tmp_path / "data").warnings)
    assert "it differs in sub-02" in warnings
    assert "sub-01/ses-01/oddball-simulated: The session is not complete" in warnings
    assert "exclusions.toml beside data was not read" in warnings


def test_rejecting_every_epoch_is_warned_of(tmp_path):
    result = oculab.analyze(record(tmp_path, balls(), small()), settings={"intent": {"max_range_uv": 150e-6}})
    assert 'The commonest reason is "Amplitude range too large"' in " ".join(result.warnings)
