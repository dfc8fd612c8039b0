"""One job a session, run here, on this machine's cores, or on a Dask cluster that shares the file system."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from analysis.progress import showing_progress
from analysis.settings import AnalysisSettings
from analysis.study.cache import remember
from protocols.errors import OculabError
from protocols.version import __version__

WINDOWS = "windows.npz"
_WINDOW_SAMPLES = 50


@dataclass(frozen=True)
class Job:
    session: Path
    out: Path
    task: str
    key: str
    settings: str
    version: str = __version__


def run_job(job: Job, share_cores: bool = True) -> str:
    """An empty string, or why the session failed."""
    if share_cores:
        os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1")
    from threadpoolctl import threadpool_limits

    from analysis.dispatch import analyse

    try:
        if job.version != __version__ or not job.session.is_dir():
            raise OculabError(
                f"A worker needs oculab {job.version} and the folder {job.session}; it has oculab {__version__}."
            )
        settings = AnalysisSettings.model_validate_json(job.settings)
        with threadpool_limits(1), showing_progress(None):  # one thread everywhere, so the sums come out the same
            result = analyse(job.session, job.out, settings)
            if job.task == "grid":
                _save_windows(job, settings)
        remember(job.out, job.key, verdict=result.verdict, warnings=len(result.warnings))
    except OculabError as error:
        return str(error)
    except Exception as error:  # one session's surprise must not cost the others
        return f"Unexpected {type(error).__name__}: {error}"
    return ""


def _save_windows(job: Job, settings: AnalysisSettings) -> None:
    """Small enough for every participant's to be trained on together."""
    import numpy as np

    from analysis.gaze.sessions import COLUMNS, session_samples
    from analysis.reading.load import load_recording
    from analysis.signals import bin_means

    samples = session_samples(load_recording(job.session, settings.read), settings.gaze, settings.seed)
    means = bin_means(samples.n_times, min(_WINDOW_SAMPLES, samples.n_times)).T.astype(np.float32)
    x = np.concatenate([means @ batch for batch in samples.batches(np.arange(len(samples.table)))])
    np.savez(job.out / WINDOWS, x=x, table=samples.table[COLUMNS[1:]].to_numpy(float), ch_names=samples.ch_names)


def run_jobs(jobs: list[Job], n_jobs: int, scheduler: str | None) -> Iterator[str]:
    """Each job's outcome, in order."""
    if not jobs:
        return
    if scheduler:
        yield from _on_cluster(jobs, scheduler)
        return
    import joblib

    workers = min(len(jobs), joblib.cpu_count(), n_jobs)
    if workers == 1:
        yield from (run_job(job, share_cores=False) for job in jobs)
        return
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        yield from joblib.Parallel(workers, return_as="generator")(joblib.delayed(run_job)(job) for job in jobs)


def _on_cluster(jobs: list[Job], address: str) -> Iterator[str]:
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
