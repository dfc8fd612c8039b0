import os
import subprocess
import sys
from unittest.mock import patch

import pytest

import oculab
from analysis.study.jobs import Job, run_jobs
from tests.support import balls, faulty, record, wait_for


def test_dask_gives_the_same_results_although_a_worker_is_killed(tmp_path):
    for name in ("01", "02", "03"):
        record(tmp_path / "data", balls(), faulty(sfreq=125.0), name)
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    commands = [
        [*dask, "scheduler", "--port", "0", *local],
        *[[*dask, "worker", "--nthreads", "1", "--no-nanny", *local]] * 2,
    ]
    processes = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]
    try:
        from distributed import Client

        with Client(scheduler_file=str(file), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
            command = [
                sys.executable,
                "-m",
                "oculab",
                "study",
                "data",
                "--out",
                "dask",
                "--scheduler",
                client.scheduler.address,
            ]
            processes.append(subprocess.Popen(command, cwd=tmp_path))
            wait_for(lambda: all(client.processing().values()))
            processes[1].kill()
        assert processes[-1].wait() == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    here = oculab.study(tmp_path / "data").report.with_name("scores.tsv")
    assert here.read_bytes() == (tmp_path / "dask" / "scores.tsv").read_bytes()


# One at a time: with both, either may end the workers before the other has begun.
@pytest.mark.parametrize(("kills", "outcome"), [("once", "once"), ("always", "want of memory")])
def test_a_worker_that_dies_costs_only_the_session_that_kills_it(tmp_path, kills, outcome):
    def run_job(job):
        is_first = not job.out.exists()
        job.out.touch()
        if job.key == "always" or (job.key == "once" and is_first):
            os._exit(1)
        return job.key

    jobs = [Job(tmp_path, tmp_path / key, key, "", "") for key in ("a", kills, "b")]
    with patch("joblib.cpu_count", return_value=2):
        before, killer, after = run_jobs(run_job, jobs, 2, None)
    assert (before, after) == ("a", "b")
    assert outcome in killer
