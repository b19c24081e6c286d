"""Runs each analysis of each site of each visit: in parallel, and only once for the same input."""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import joblib
import mne
from threadpoolctl import threadpool_limits

from thetalock.analysis import cores
from thetalock.analysis.catalogue import ANALYSES, Analysis, BySite, analyses_of
from thetalock.analysis.cleaning.review import read_decisions
from thetalock.analysis.cleaning.selection import LEAST_EPOCHS
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.sittings import can_join, joined
from thetalock.analysis.report.files import slug
from thetalock.analysis.report.findings import counted
from thetalock.analysis.report.group import Done
from thetalock.analysis.stamps import Watched, program, stamp
from thetalock.model.errors import InputError, ThetaLockError, noticing_trouble
from thetalock.model.motor.arms import ARM
from thetalock.store.record.files import SESSION_SUFFIXES
from thetalock.store.session_file.kept_open import opening_once

DEFAULT_WORKERS = 4  # each may take some GB
_LARGE = 400_000_000  # samples of all channels, from which a visit gets a process of its own
_MOST_JOINED_BYTES = 2_500_000_000  # of epochs
_CONNECT_S, _LONGEST_STEM = 10, 80


@dataclass(frozen=True)
class JobFailure:
    """A job gives this in place of its result."""

    why: str
    may_pass: bool = True  # False if the input is at fault, so that another try would end alike


@dataclass(frozen=True, eq=False)
class AnalysisJob:
    data: Dataset
    analysis: Analysis
    site: str = ""
    most_trials: int | None = None  # for the measures that depend on their count

    @property
    def name(self) -> str:
        return f"{self.data.label}, {self.analysis.name}/{self.site}".rstrip("/")

    @property
    def file_stem(self) -> str:
        digest = hashlib.sha256(f"{self.name}{self.most_trials or ''}".encode()).hexdigest()[:6]
        return f"{slug(self.name)[:_LONGEST_STEM]}-{digest}"

    def fingerprint(self) -> str:
        """A digest of everything that the result depends on."""
        data = self.data
        files = [data.paths, stamp(Watched(str(each), 2) for each in _with_parts(data.paths))]
        others = {table for each in ANALYSES for table in each.settings} - {*self.analysis.settings}
        settings = data.settings.model_dump(exclude={"run", "alpha", "sign_flips", *others})
        site = f"{self.analysis.name}/{self.site}".rstrip("/")
        try:
            reviewed = [d for d in read_decisions(data.review_path) if d.site.startswith(site)]
        except InputError:
            reviewed = None  # the job itself will say what is wrong
            files.append(stamp([Watched(str(data.review_path))]))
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
        return hashlib.sha256(repr((program(), inputs)).encode()).hexdigest()[:16]


def plan(*datasets: Dataset) -> list[AnalysisJob]:
    """The jobs of one study. A subject's files of one site and sitting are one job."""
    jobs, by_site = [], dict[tuple[Analysis, BySite, str], list[Dataset]]()
    for data in datasets:
        for analysis in analyses_of(data):
            if isinstance(unit := analysis.unit, BySite):
                for site in sorted(set(unit.rows(data)["site"])) or [""]:
                    by_site.setdefault((analysis, unit, site), []).append(data)
            elif analysis.can_read(data):
                jobs.append(AnalysisJob(data, analysis))
    for (analysis, unit, site), files in by_site.items():
        # Sittings and sites are compared, so all lose as much as the longest stimulus analysed.
        given = frozenset().union(
            *(_conditions(data, unit) for data in datasets if analysis in analyses_of(data))
        )
        sittings = _sittings(files, unit, site)
        jobs += [AnalysisJob(replace(data, given=given), analysis, site) for data in sittings]
    return jobs


def finished(results: dict[AnalysisJob, Any], analysis: Analysis) -> dict[AnalysisJob, Done[Any]]:
    """The jobs of this analysis that gave a result."""
    return {
        job: Done(job.data, job.site, result)
        for job, result in results.items()
        if job.analysis is analysis and not isinstance(result, JobFailure)
    }


def run_jobs(
    jobs: Sequence[AnalysisJob],
    cache: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, str], None],
) -> dict[AnalysisJob, Any]:
    """Each job's result, or its JobFailure."""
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
    paths = {job: cache / f"{job.file_stem}.{job.fingerprint()}.pickle" for job in jobs}
    results = {}
    for job, path in paths.items():
        with contextlib.suppress(Exception):  # absent, cut off, or from other libraries: do it anew
            results[job] = pickle.loads(path.read_bytes())
    waiting = [job for job in jobs if job not in results]
    progress(len(results), f"{counted(len(waiting), 'step')} to do, {len(results)} cached")
    if not waiting:
        return results
    ended = _on_cluster(waiting, scheduler) if scheduler else _on_this_pc(waiting, workers)
    for index, result in ended:
        job = waiting[index]
        results[job] = result
        for stale in cache.glob(f"{job.file_stem}.*"):
            stale.unlink()
        if not isinstance(result, JobFailure):
            paths[job].write_bytes(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
        progress(len(results), f"Analysed {job.name}")
    return results


def _with_parts(paths: Sequence[Path]) -> set[Path]:
    """A recording made elsewhere may keep its samples in another file of its name."""
    outside = (path for path in paths if path.suffix.lower() not in SESSION_SUFFIXES)
    beside = ((path, other) for path in outside for other in path.parent.iterdir())
    return {
        *paths,
        *(b for a, b in beside if b.stem.casefold() == a.stem.casefold() and b.is_file()),
    }


def _with_equal_counts(results: dict[AnalysisJob, Any]) -> dict[AnalysisJob, AnalysisJob]:
    again: dict[AnalysisJob, AnalysisJob] = {}
    for analysis in ANALYSES:
        if isinstance(analysis.unit, BySite):
            done = finished(results, analysis)
            counts = zip(done, analysis.unit.match(list(done.values())), strict=True)
            again |= {job: replace(job, most_trials=count) for job, count in counts if count}
    return again


def _conditions(data: Dataset, unit: BySite) -> Iterable[str]:
    """Those of the stimuli that become epochs; if these do not say, all that they may be."""
    known = {name.lower(): name for name in data.protocol.conditions if name != ARM}
    names = {name.lower() for name in unit.rows(data)["condition"]}
    if names <= known.keys():
        return map(known.__getitem__, names)
    return data.protocol.conditions if data.given is None else data.given


def _sittings(files: Sequence[Dataset], unit: BySite, site: str) -> list[Dataset]:
    """The files that can share a cleaning, joined, as far as their epochs fit in memory."""

    def size(data: Dataset) -> int:
        epochs = (unit.rows(data)["site"] == site).sum()
        return int(unit.epoch_bytes * epochs * data.eeg.montage.scalp.sum())

    groups: list[list[Dataset]] = []
    for data in sorted(files, key=lambda of: of.started.timestamp() if of.started else 0.0):
        fitting = (
            group
            for group in groups
            if can_join(group[0], data) and sum(map(size, [*group, data])) <= _MOST_JOINED_BYTES
        )
        if group := next(fitting, None):
            group.append(data)
        else:
            groups.append([data])
    return list(map(joined, groups))


def _run(index: int, job: AnalysisJob, threads: int = 1) -> tuple[int, Any]:
    with noticing_trouble() as troubles:
        result = _tried(job, threads)
    return index, JobFailure(troubles[0]) if troubles else result


def _tried(job: AnalysisJob, threads: int) -> Any:
    try:
        # BLAS gets one thread, so that ICA takes the same path alone, in parallel and on a cluster.
        with threadpool_limits(1), cores.using(threads), opening_once(), mne.use_log_level("error"):
            return _measure(job)
    except ThetaLockError as error:
        return JobFailure(str(error), may_pass=not isinstance(error, InputError))
    except MemoryError:
        return JobFailure("The memory ran out. Close other programs, or lower --jobs.")
    except Exception as error:  # one visit, however damaged, never stops a study
        return JobFailure(f"It failed with {type(error).__name__}: {error}. Check the recording.")


def _measure(job: AnalysisJob) -> Any:
    unit, measure = job.analysis.unit, job.analysis.measure
    if not isinstance(unit, BySite):
        return measure(job.data)
    rows = unit.rows(job.data)
    if len(rows := rows[rows["site"] == job.site]) < LEAST_EPOCHS:
        raise InputError(f"It has {counted(len(rows), 'usable pulse')}, and takes {LEAST_EPOCHS}.")
    if job.most_trials:
        return measure(job.data, rows, job.site, job.most_trials)
    return measure(job.data, rows, job.site)


def _processes_worth_starting(jobs: Sequence[AnalysisJob]) -> int:
    """Each takes seconds to start. So a visit's jobs take turns, and small visits share one."""
    shares = {job.data.paths: job.data.eeg.samples * len(job.data.eeg.montage) for job in jobs}
    shares |= {job.data.paths: _LARGE for job in jobs if isinstance(job.analysis.unit, BySite)}
    return max(sum(min(each, _LARGE) for each in shares.values()) // _LARGE, 1)


def _on_this_pc(jobs: Sequence[AnalysisJob], workers: int | None) -> Iterator[tuple[int, Any]]:
    worth = min(joblib.cpu_count(), DEFAULT_WORKERS, _processes_worth_starting(jobs))
    count = min(workers or worth, len(jobs))
    threads = joblib.cpu_count() // count
    # Nothing goes through joblib's folder, but a user's own would fail on a name beyond ASCII.
    parallel = joblib.Parallel(
        count, return_as="generator_unordered", max_nbytes=None, temp_folder=os.devnull
    )
    yield from parallel(joblib.delayed(_run)(*each, threads) for each in enumerate(jobs))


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
                why = f"The cluster failed on it: {error}. Check the workers."
                result = futures[future], JobFailure(why)
            yield result
