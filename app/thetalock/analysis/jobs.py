"""Runs each analysis of each site of each visit: in parallel, and only once for the same input."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import mne
import pandas as pd
from threadpoolctl import threadpool_limits

from thetalock import __version__
from thetalock.analysis.cleaning.cleaner import LEAST_EPOCHS
from thetalock.analysis.cleaning.review import read_decisions
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import Visit
from thetalock.analysis.evoked.measures import analyse_evoked
from thetalock.analysis.memory.measures import analyse_memory
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.analysis.phosphene.measures import analyse_phosphene
from thetalock.analysis.report.files import slug
from thetalock.analysis.report.findings import counted
from thetalock.model.errors import InputError

DEFAULT_WORKERS = 4  # each may take some GB
_CONNECT_S = 10
_BY_VISIT: dict[str, Callable[[Visit], Any]] = {"phase": analyse_phase, "memory": analyse_memory}
_BY_SITE = {"phosphene": analyse_phosphene, "evoked": analyse_evoked}


@dataclass(frozen=True, eq=False)
class Job:
    data: Dataset
    analysis: str
    site: str = ""

    @property
    def name(self) -> str:
        return f"{self.data.label}, {self.analysis}/{self.site}".rstrip("/")

    @property
    def file_stem(self) -> str:
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:6]
        return f"{slug(self.name)}-{digest}"

    def fingerprint(self) -> str:
        """Of everything that the result depends on."""
        data = self.data
        files = [(str(p), p.stat().st_size, p.stat().st_mtime_ns) for p in data.paths]
        others = {"memory", "phosphene", "evoked"} - {self.analysis}
        settings = data.settings.model_dump(exclude={"run", "alpha", "sign_flips", *others})
        try:
            reviewed = [
                d
                for d in read_decisions(data.review_path)
                if d.site == f"{self.analysis}/{self.site}"
            ]
        except InputError:
            reviewed = None  # the job itself will say what is wrong
        inputs = (
            files,
            settings,
            reviewed,
            data.eeg.montage.attributes(),
            data.bad_channels,
            data.blinded,
            data.burst_s,
            data.burst_samples.tolist(),
            data.understood,
        )
        return hashlib.sha256(repr((__version__, mne.__version__, inputs)).encode()).hexdigest()[
            :16
        ]


def plan(data: Dataset) -> list[Job]:
    jobs = []
    for analysis in data.analyses():
        if analysis in _BY_SITE:
            jobs += [
                Job(data, analysis, site)
                for site in sorted(set(_rows(data, analysis)["site"])) or [""]
            ]
        elif isinstance(data, Visit):
            jobs.append(Job(data, analysis))
    return jobs


def run_jobs(
    jobs: Sequence[Job],
    cache: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, str], None],
) -> dict[Job, Any]:
    """Each job's result, or as text why there is none."""
    cache.mkdir(exist_ok=True)
    paths = {job: cache / f"{job.file_stem}.{job.fingerprint()}.joblib" for job in jobs}
    results = {}
    for job, path in paths.items():
        with contextlib.suppress(Exception):  # absent, cut off, or from other libraries: do it anew
            results[job] = joblib.load(path)
    waiting = [job for job in jobs if job not in results]
    progress(len(results), f"{counted(len(waiting), 'step')} to do, {len(results)} cached")
    if not waiting:
        return results
    finished = _on_cluster(waiting, scheduler) if scheduler else _on_this_pc(waiting, workers)
    for index, result in finished:
        job = waiting[index]
        results[job] = result
        for stale in cache.glob(f"{job.file_stem}.*"):
            stale.unlink()
        if not isinstance(result, str):
            joblib.dump(result, paths[job])
        progress(len(results), f"Analysed {job.name}")
    return results


def _rows(data: Dataset, analysis: str) -> pd.DataFrame:
    table = data.trials.dropna(subset="rating") if analysis == "phosphene" else data.stimuli
    return table[table["used"] & table["stimulated"]].dropna(subset="sample")


def _run(index: int, job: Job) -> tuple[int, Any]:
    data = job.data
    try:
        # One thread, so that ICA takes the same path alone, in parallel and on a cluster.
        with threadpool_limits(1), mne.use_log_level("error"):
            if job.analysis in _BY_VISIT:
                assert isinstance(data, Visit)
                return index, _BY_VISIT[job.analysis](data)
            rows = _rows(data, job.analysis)
            if len(rows := rows[rows["site"] == job.site]) < LEAST_EPOCHS:
                return (
                    index,
                    f"It has {counted(len(rows), 'usable pulse')}, and takes {LEAST_EPOCHS}.",
                )
            return index, _BY_SITE[job.analysis](data, rows, job.site)
    except InputError as error:
        return index, str(error)
    except Exception as error:  # one visit, however damaged, never stops a study
        return index, f"It failed with {type(error).__name__}: {error}. Check the recording."


def _on_this_pc(jobs: Sequence[Job], workers: int | None) -> Iterator[tuple[int, Any]]:
    count = min(workers or min(joblib.cpu_count(), DEFAULT_WORKERS), len(jobs))
    parallel = joblib.Parallel(count, return_as="generator_unordered", max_nbytes=None)
    yield from parallel(joblib.delayed(_run)(*each) for each in enumerate(jobs))


def _on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[tuple[int, Any]]:
    """Not through joblib, which works here instead if the cluster has just one thread."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which the installers lack. "
            'In a checkout of ThetaLock, run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The Dask scheduler at {scheduler} cannot be reached: {str(error).rstrip('.')}. "
            "Start it, and give its address as tcp://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"The Dask scheduler at {scheduler} has no worker. Start one.")
        futures = {client.submit(_run, *each, pure=False): each[0] for each in enumerate(jobs)}
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:  # a worker died, or lacks ThetaLock
                result = futures[future], f"The cluster failed on it: {error}. Check the workers."
            yield result
