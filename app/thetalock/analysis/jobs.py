"""Runs each analysis of each site of each visit: in parallel, and only once for the same input."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import joblib
import mne
import pandas as pd
from threadpoolctl import threadpool_limits

from thetalock import __version__
from thetalock.analysis.cleaning.epoching import MAX_EPOCH_BYTES
from thetalock.analysis.cleaning.review import read_decisions
from thetalock.analysis.cleaning.selection import LEAST_EPOCHS
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.sittings import can_join, joined
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.evoked.measures import EvokedResult, analyse_evoked
from thetalock.analysis.memory.measures import analyse_memory
from thetalock.analysis.motor.measures import analyse_motor
from thetalock.analysis.motor.readouts import analyse_readouts
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.analysis.phosphene.measures import analyse_phosphene
from thetalock.analysis.report.files import slug
from thetalock.analysis.report.findings import counted
from thetalock.model.errors import InputError

DEFAULT_WORKERS = 4  # each may take some GB
_CONNECT_S, _LONGEST_STEM = 10, 80
_BY_VISIT: dict[str, Callable[[StoredVisit], Any]] = {
    "phase": analyse_phase,
    "memory": analyse_memory,
}
_BY_RECORDING: dict[str, Callable[[Dataset], Any]] = {
    "motor": analyse_motor,
    "readouts": analyse_readouts,
}
_BY_SITE = {"phosphene": 6_000, "evoked": 16_000}  # the bytes of one channel's epoch


@dataclass(frozen=True, eq=False)
class AnalysisJob:
    data: Dataset
    analysis: str
    site: str = ""
    most_trials: int | None = None  # for the measures that depend on their count

    @property
    def name(self) -> str:
        return f"{self.data.label}, {self.analysis}/{self.site}".rstrip("/")

    @property
    def file_stem(self) -> str:
        digest = hashlib.sha256(f"{self.name}{self.most_trials or ''}".encode()).hexdigest()[:6]
        return f"{slug(self.name)[:_LONGEST_STEM]}-{digest}"

    def fingerprint(self) -> str:
        """Of everything that the result depends on."""
        data = self.data
        files = [(str(p), p.stat().st_size, p.stat().st_mtime_ns) for p in data.paths]
        used = {"evoked", "motor"} if self.analysis == "readouts" else {self.analysis}
        others = {"memory", "phosphene", "evoked", "motor"} - used
        settings = data.settings.model_dump(exclude={"run", "alpha", "sign_flips", *others})
        try:
            reviewed = [
                d
                for d in read_decisions(data.review_path)
                if d.site.startswith(f"{self.analysis}/{self.site}".rstrip("/"))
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
            data.protocol.model_dump(exclude={"analysis"}),
        )
        return hashlib.sha256(repr((_code(), inputs)).encode()).hexdigest()[:16]


def plan(*datasets: Dataset) -> list[AnalysisJob]:
    """Of one study. A subject's files of one site and sitting are one job."""
    jobs, by_site = [], dict[tuple[str, str], list[Dataset]]()
    for data in datasets:
        for analysis in data.analyses():
            if analysis in _BY_SITE:
                for site in sorted(set(_rows(data, analysis)["site"])) or [""]:
                    by_site.setdefault((analysis, site), []).append(data)
            elif isinstance(data, StoredVisit) or analysis in _BY_RECORDING:
                jobs.append(AnalysisJob(data, analysis))
    for key, files in by_site.items():
        jobs += [AnalysisJob(data, *key) for data in _sittings(files, *key)]
    return jobs


def run_jobs(
    jobs: Sequence[AnalysisJob],
    cache: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, str], None],
) -> dict[AnalysisJob, Any]:
    """Each job's result, or as text why there is none."""
    results = _run_once(jobs, cache, workers, scheduler, progress)
    if again := _with_equal_counts(results):
        redone = _run_once(
            list(again.values()), cache, workers, scheduler, lambda _, t: progress(len(jobs), t)
        )
        results |= {job: redone[matched] for job, matched in again.items()}
    return {job: results[job] for job in jobs}


def _run_once(
    jobs: Sequence[AnalysisJob],
    cache: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, str], None],
) -> dict[AnalysisJob, Any]:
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


def _with_equal_counts(results: dict[AnalysisJob, Any]) -> dict[AnalysisJob, AnalysisJob]:
    """Where a contrast spans sittings, only cleaning shows how many trials all of them have."""
    peers: dict[object, list[AnalysisJob]] = {}
    for job, result in results.items():
        if isinstance(result, EvokedResult) and result.responses:
            data = job.data
            key = data.protocol.name, data.simulated, data.blinded, data.subject, job.site
            peers.setdefault(key, []).append(job)
    again: dict[AnalysisJob, AnalysisJob] = {}
    for jobs in peers.values():
        if len({frozenset(results[job].responses) for job in jobs}) > 1:
            counts = {job: min(r.matched for r in results[job].responses.values()) for job in jobs}
            fewest = min(counts.values())
            again |= {job: replace(job, most_trials=fewest) for job in jobs if counts[job] > fewest}
    return again


def _sittings(files: Sequence[Dataset], analysis: str, site: str) -> list[Dataset]:
    """The files that can share a cleaning, joined, as far as their epochs fit in memory."""

    def size(data: Dataset) -> int:
        epochs = (_rows(data, analysis)["site"] == site).sum()
        return int(_BY_SITE[analysis] * epochs * data.eeg.montage.scalp.sum())

    groups: list[list[Dataset]] = []
    for data in sorted(files, key=lambda of: of.started.timestamp() if of.started else 0.0):
        fitting = (
            group
            for group in groups
            if can_join(group[0], data) and sum(map(size, [*group, data])) <= MAX_EPOCH_BYTES
        )
        if group := next(fitting, None):
            group.append(data)
        else:
            groups.append([data])
    return list(map(joined, groups))


@functools.cache
def _code() -> tuple[str, ...]:
    """Results of other code are stale, even where the version has stayed the same."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return __version__, mne.__version__, hashlib.sha256(b"".join(sources)).hexdigest()


def _rows(data: Dataset, analysis: str) -> pd.DataFrame:
    table = data.trials.dropna(subset="rating") if analysis == "phosphene" else data.stimuli
    return table[table["used"] & table["stimulated"]].dropna(subset="sample")


def _run(index: int, job: AnalysisJob) -> tuple[int, Any]:
    data = job.data
    try:
        # One thread, so that ICA takes the same path alone, in parallel and on a cluster.
        with threadpool_limits(1), mne.use_log_level("error"):
            if job.analysis in _BY_RECORDING:
                return index, _BY_RECORDING[job.analysis](data)
            if job.analysis in _BY_VISIT:
                assert isinstance(data, StoredVisit)
                return index, _BY_VISIT[job.analysis](data)
            rows = _rows(data, job.analysis)
            if len(rows := rows[rows["site"] == job.site]) < LEAST_EPOCHS:
                return (
                    index,
                    f"It has {counted(len(rows), 'usable pulse')}, and takes {LEAST_EPOCHS}.",
                )
            if job.analysis == "evoked":
                return index, analyse_evoked(data, rows, job.site, job.most_trials)
            return index, analyse_phosphene(data, rows, job.site)
    except InputError as error:
        return index, str(error)
    except Exception as error:  # one visit, however damaged, never stops a study
        return index, f"It failed with {type(error).__name__}: {error}. Check the recording."


def _on_this_pc(jobs: Sequence[AnalysisJob], workers: int | None) -> Iterator[tuple[int, Any]]:
    count = min(workers or min(joblib.cpu_count(), DEFAULT_WORKERS), len(jobs))
    # Nothing goes through joblib's folder, but a user's own would fail on a name beyond ASCII.
    parallel = joblib.Parallel(
        count, return_as="generator_unordered", max_nbytes=None, temp_folder=os.devnull
    )
    yield from parallel(joblib.delayed(_run)(*each) for each in enumerate(jobs))


def _on_cluster(jobs: Sequence[AnalysisJob], scheduler: str) -> Iterator[tuple[int, Any]]:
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
