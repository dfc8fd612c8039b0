"""Running one job for each session: in this process, on several cores, or on a Dask cluster that shares the files."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from analysis.progress import showing_progress
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError
from protocols.tasks.base import BaseProtocol
from protocols.version import __version__

_SCHEDULER_TIMEOUT_S = 15
_DIED = (
    "Its process died, perhaps for want of memory. Close other programs, and try again with --jobs 1, "
    "or exclude the session."
)


@dataclass(frozen=True)
class Job:
    """What a worker needs to analyse one session."""

    session: Path
    out: Path
    key: str
    settings: str
    """The analysis settings as JSON, which any worker can read."""
    settings_origin: str
    version: str = __version__


class Section(NamedTuple):
    """A task's section in the study's report."""

    rank: int
    title: str
    settings: str
    add: str
    """The function that writes the section, as "module:name"."""


class Study(NamedTuple):
    """What a study needs to know of the tasks."""

    run_job: Callable[..., str]
    section: Callable[[BaseProtocol], Section]


def attempt(job: Job, analyse: Callable[[Job, AnalysisSettings], None], share_cores: bool) -> str:
    """Run one job. Return why it failed, or an empty string. `share_cores` says that other jobs run at once."""
    if share_cores:
        os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1")
    from threadpoolctl import threadpool_limits

    try:
        if job.version != __version__ or not job.session.exists():
            raise OculabError(
                f"A worker needs oculab {job.version} and the folder {job.session}; it has oculab {__version__}."
            )
        settings = AnalysisSettings.model_validate_json(job.settings).coming_from(job.settings_origin)
        # Every job uses one thread, so that floating-point sums are the same however the study is run.
        with threadpool_limits(1), showing_progress(None):
            analyse(job, settings)
    except Exception as error:  # An unexpected error in one session must not stop the others.
        return describe_failure(error)
    return ""


def describe_failure(error: Exception) -> str:
    """Describe an error for the report. One that oculab did not raise on purpose is called unexpected."""
    if isinstance(error, OculabError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def run_jobs(run_job: Callable[..., str], jobs: list[Job], n_jobs: int, scheduler: str | None) -> Iterator[str]:
    """Run the jobs, and yield in order why each failed, or an empty string."""
    if not jobs:
        return
    if scheduler:
        yield from _on_cluster(run_job, jobs, scheduler)
        return
    import joblib

    workers = min(len(jobs), joblib.cpu_count(), n_jobs)
    if workers == 1:
        yield from (run_job(job, share_cores=False) for job in jobs)
        return
    n_done = 0
    with suppress(BrokenProcessPool):
        for failure in _in_workers(run_job, jobs, workers):
            n_done += 1
            yield failure
    # A worker has died, most often for want of memory. Alone, a job has all of it, and can harm no other job.
    for job in jobs[n_done:]:
        try:
            (failure,) = _in_workers(run_job, [job], workers)
        except BrokenProcessPool:
            failure = _DIED
        yield failure


def _in_workers(run_job: Callable[..., str], jobs: list[Job], workers: int) -> Iterator[str]:
    import joblib

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(workers, return_as="generator")
        yield from parallel(joblib.delayed(run_job)(job) for job in jobs)


def _on_cluster(run_job: Callable[..., str], jobs: list[Job], address: str) -> Iterator[str]:
    from distributed import Client

    try:
        client = Client(address, timeout=_SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OculabError(f"No Dask scheduler answers at {address} ({error}). Start one, or use --jobs.") from None
    with client:
        futures = [client.submit(run_job, job, pure=False) for job in jobs]
        for future in futures:
            try:
                yield future.result()
            except Exception as error:  # If a worker died, Dask has already tried its job on others.
                yield f"The cluster could not run it: {error}"
