"""One job a session, run here, on this machine's cores, or on a Dask cluster that shares the file system."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from analysis.progress import showing_progress
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError
from protocols.tasks.base import BaseProtocol
from protocols.version import __version__


@dataclass(frozen=True)
class Job:
    session: Path
    out: Path
    key: str
    settings: str
    """As JSON, which any worker can read."""
    settings_origin: str
    version: str = __version__


class Section(NamedTuple):
    """A task's place in a study."""

    rank: int
    title: str
    settings: str
    add: str
    """The function that writes it, as module:name."""


class Study(NamedTuple):
    """What a study needs to know of the tasks."""

    run_job: Callable[..., str]
    section: Callable[[BaseProtocol], Section]


def attempt(job: Job, analyse: Callable[[Job, AnalysisSettings], None], share_cores: bool) -> str:
    """An empty string, or why the session failed."""
    if share_cores:
        os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1")
    from threadpoolctl import threadpool_limits

    try:
        if job.version != __version__ or not job.session.is_dir():
            raise OculabError(
                f"A worker needs oculab {job.version} and the folder {job.session}; it has oculab {__version__}."
            )
        settings = AnalysisSettings.model_validate_json(job.settings).coming_from(job.settings_origin)
        with threadpool_limits(1), showing_progress(None):  # one thread everywhere, so the sums come out the same
            analyse(job, settings)
    except Exception as error:  # One session's surprise must not cost the others.
        return describe_failure(error)
    return ""


def describe_failure(error: Exception) -> str:
    if isinstance(error, OculabError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def run_jobs(run_job: Callable[..., str], jobs: list[Job], n_jobs: int, scheduler: str | None) -> Iterator[str]:
    """Each job's outcome, in order."""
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
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        yield from joblib.Parallel(workers, return_as="generator")(joblib.delayed(run_job)(job) for job in jobs)


def _on_cluster(run_job: Callable[..., str], jobs: list[Job], address: str) -> Iterator[str]:
    from distributed import Client

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OculabError(f"No Dask scheduler answers at {address} ({error}). Start one, or use --jobs.") from None
    with client:
        for future in [client.submit(run_job, job, pure=False) for job in jobs]:
            try:
                yield future.result()
            except Exception as error:  # Dask has already given the job of a dead worker to others
                yield f"The cluster could not run it: {error}"
