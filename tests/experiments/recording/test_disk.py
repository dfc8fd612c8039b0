"""A disk that fills, cannot be synced, or loses the session's folder."""

import errno
import os
import shutil
import sys
import threading
import types

import pytest

import oculab
from experiments.checks.machine import check_disk
from oculab import OculabError
from tests.experimenter import after, doing
from tests.support import analysed_runs, brief_grid, cli, markers, record, save, small

PROTOCOL = brief_grid(n_runs=2)
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows neither limits a file's size nor moves an open one")


def alarms(folder):
    return [marker["kind"] for marker in markers(folder, "alarm")]


@posix
@pytest.mark.parametrize("most_bytes", [0, 1500, 9000, 150_000])
def test_a_really_full_disk_is_named_and_the_session_goes_on_later(tmp_path, most_bytes):
    import resource

    command = ["run", save(PROTOCOL, tmp_path / "grid.toml"), "--rig", save(small(), tmp_path / "rig.toml")]
    command += ["--participant", "01", "--headless"]
    # Coverage could not write its own file either, so this child is not measured.
    unmeasured = {name: value for name, value in os.environ.items() if not name.startswith("COVERAGE_")}
    failed = cli(
        *command,
        cwd=tmp_path,
        env=unmeasured | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
    )
    assert "File too large" in failed.stderr
    assert "Traceback" not in failed.stderr
    if "--resume" in failed.stderr:
        command.append("--resume")
    assert cli(*command, cwd=tmp_path).returncode == 0
    assert [run for run, _ in analysed_runs(tmp_path / "data")] == [1, 2]


def test_the_recording_and_its_log_are_synced_while_they_are_written(tmp_path, monkeypatch):
    sizes = {}

    def fsync(descriptor):
        status = os.fstat(descriptor)
        sizes.setdefault(status.st_ino, []).append(status.st_size)

    monkeypatch.setattr(os, "fsync", fsync)
    folder = record(tmp_path, brief_grid(n_runs=6), small())
    recording, log = ((folder / name).stat() for name in ("recording-01.xdf", "recording-01.log"))
    assert len(set(sizes[recording.st_ino])) >= 3
    assert sizes[recording.st_ino][-1] == recording.st_size
    assert sizes[log.st_ino][-1] == log.st_size


def test_a_disk_that_cannot_be_synced_raises_an_alarm(tmp_path, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    assert alarms(record(tmp_path, PROTOCOL, small())) == ["sync"]


def test_a_disk_that_fills_raises_an_alarm(tmp_path, monkeypatch):
    def fill(_):
        monkeypatch.setattr(shutil, "disk_usage", lambda path: types.SimpleNamespace(free=1_000_000))

    with doing((after("dot"), fill)):
        assert alarms(record(tmp_path, PROTOCOL, small())) == ["space"]


@posix
def test_a_folder_that_is_moved_pauses_the_task_until_it_is_back(tmp_path):
    data, elsewhere = tmp_path / "data", tmp_path / "elsewhere"
    with doing((after("dot"), lambda _: data.rename(elsewhere)), (after("pause"), lambda _: elsewhere.rename(data))):
        folder = record(data, PROTOCOL, small())
    assert alarms(folder) == ["folder"]
    assert markers(folder, "pause")[0].time < markers(folder, "dot")[0].time + 2
    assert analysed_runs(folder) == [(1, 1), (2, 1)]


@posix
def test_a_recording_whose_folder_is_deleted_is_saved_again(tmp_path):
    with doing((after("run_start", 2), lambda _: shutil.rmtree(tmp_path))), pytest.raises(OculabError, match="deleted"):
        record(tmp_path, PROTOCOL, small())
    assert analysed_runs(record(tmp_path, PROTOCOL, small(), resume=True)) == [(1, 1), (2, 2)]


def test_a_folder_that_cannot_be_written_fails_the_check(tmp_path):
    (tmp_path / "file").touch()
    assert check_disk(tmp_path / "file" / "data", [], 1.0).status == "stop"
    with pytest.raises(OculabError, match="Cannot write"):
        oculab.run(PROTOCOL, "01", data=tmp_path / "file" / "data", headless=True)


def test_the_frame_loop_never_writes_the_log(tmp_path, monkeypatch):
    writers = set()
    open_file = type(tmp_path).open

    class Watched:
        def __init__(self, file):
            self._file = file

        def __getattr__(self, name):
            writers.add(threading.current_thread())
            return getattr(self._file, name)

    def opening(path, mode="r", *arguments, **options):
        file = open_file(path, mode, *arguments, **options)
        return Watched(file) if path.suffix == ".log" and mode == "xb" else file

    monkeypatch.setattr(type(tmp_path), "open", opening)
    record(tmp_path, PROTOCOL, small())
    assert writers
    assert threading.main_thread() not in writers
