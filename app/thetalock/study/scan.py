"""The starts of visits in a study's folder. Only files that have changed are read again."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter

from thetalock import __version__
from thetalock.model.errors import InputError, noticing_trouble
from thetalock.store.record.files import (
    SESSION_SUFFIXES,
    UNREADABLE,
    VisitFile,
    rescue_name,
)
from thetalock.store.record.visit_record import records_of
from thetalock.store.session_file.kept_open import opening_once
from thetalock.study.database import NAME, CachedRun
from thetalock.study.entries import ENTRIES, AnyEntry
from thetalock.study.runs import DAMAGED, MISSING, Run, read_run

DEPTH, _MOST_NAMES = 4, 500_000
_RUN = TypeAdapter(Run)
_READER = f"{__version__} {len(Run.__dataclass_fields__)}"  # another release may read more


@dataclass
class Scan:
    runs: list[Run] = field(default_factory=list)  # in the order of their last files
    unreadable: list[str] = field(default_factory=list)
    entries: list[AnyEntry] = field(default_factory=list)  # that the files read just now hold
    databases: list[Path] = field(default_factory=list)  # the subfolders that have one
    fresh: dict[str, CachedRun] = field(default_factory=dict)
    outdated: list[str] = field(default_factory=list)


def scan(folder: Path, cached: Mapping[str, CachedRun]) -> Scan:
    """A visit whose files are damaged or gone stays, as it was last read."""
    found = Scan()
    stamps = dict(_stamps(folder, found.databases))
    kept, stale = dict[str, Run](), dict[str, Run]()
    for name, (signature, summary) in cached.items():
        with suppress(ValueError):
            run = replace(_RUN.validate_json(summary), folder=folder)
            (kept if signature == _signature(run, stamps) else stale)[name] = run
    known = {name for run in kept.values() for name in _names(run)}
    with noticing_trouble() as unsure:  # of which files belong together, and how they ended
        files = _headers(folder, sorted(stamps.keys() - known), found)
        continued = {file.path.with_name(file.continues) for file in files if file.continues}
        for name, run in list(kept.items()) if continued else ():
            if continued.intersection(run.paths):
                stale[name] = kept.pop(name)
                files += _headers(folder, list(run.files), found)
    before = {run.identity: run for run in stale.values()}
    held_by = defaultdict[str, list[set[str]]](list)  # a file's name, to those of its stale visits
    for own in map(_own_names, stale.values()):
        for name in own:
            held_by[name].append(own)
    for record in records_of(sorted(files, key=lambda file: file.started)):
        try:
            with opening_once(), noticing_trouble() as troubles:
                run = read_run(record, folder)
        except UNREADABLE:
            found.unreadable += [file.path.name for file in record.files]
            continue
        own = _own_names(run)
        is_cut = any(own < each for each in held_by[min(own)])  # a part of it is gone
        if not (is_cut or (run.trouble and run.identity in before)):
            kept[run.files[0]] = run
            summary = _RUN.dump_json(run, exclude={"folder"}).decode()
            signature = "" if troubles else _signature(run, stamps)  # so that it is read again
            found.fresh[run.files[0]] = CachedRun(signature, summary)
    # Of a visit and its copies, the most complete one counts.
    ranked = sorted(kept.values(), key=lambda r: (not r.trouble, r.ended, -r.files[0].count("/")))
    runs = {run.identity: run for run in ranked}
    for name, run in stale.items():
        there = [each in stamps for each in run.files]
        if run.identity in runs or (run.simulated and not any(there)):
            found.outdated.append(name)
        else:
            runs[run.identity] = replace(run, trouble=DAMAGED if all(there) else MISSING)
    found.runs = sorted(runs.values(), key=lambda run: run.resumed)
    return replace(found, fresh={}, outdated=[]) if unsure else found


def session_paths(folder: Path) -> list[Path]:
    """As deep as a study looks."""
    return [folder / name for name, _ in sorted(_stamps(folder, []))]


def _headers(folder: Path, names: list[str], found: Scan) -> list[VisitFile]:
    files = []
    for name in names:
        try:
            file = VisitFile.read(folder / name)
            _ = file.in_sitting  # which raises on a bad date
        except UNREADABLE:
            found.unreadable.append(Path(name).name)
            continue
        files += [] if file.rescues else [file]
        with suppress(ValueError):
            found.entries += ENTRIES.validate_json(file.attributes["study"])
    return files


def _own_names(run: Run) -> set[str]:
    return {name.rpartition("/")[2] for name in run.files}


def _names(run: Run) -> list[str]:
    return [each for name in run.files for each in (name, rescue_name(name))]


def _signature(run: Run, stamps: Mapping[str, str]) -> str:
    return " ".join([_READER, *(stamps.get(name, "-") for name in _names(run))])


def _stamps(folder: Path, databases: list[Path]) -> Iterator[tuple[str, str]]:
    """Each session file's name from the folder, with its size and time."""
    waiting, seen = [("", 1)], 0
    for prefix, depth in waiting:
        with suppress(OSError), os.scandir(folder / prefix) as listing:
            for entry in listing:
                if (seen := seen + 1) > _MOST_NAMES:
                    raise InputError(
                        f"{folder} holds over {_MOST_NAMES:,} files. Choose a study's."
                    )
                with suppress(OSError):
                    if entry.name.startswith("."):
                        continue
                    if entry.is_dir():
                        waiting += [(f"{prefix}{entry.name}/", depth + 1)] * (depth < DEPTH)
                    elif prefix and entry.name == NAME:
                        databases.append(folder / prefix)
                    elif entry.name.lower().endswith(SESSION_SUFFIXES):
                        status = Path(entry).stat()  # Windows' listing lags for a file that is open
                        yield prefix + entry.name, f"{status.st_size}:{status.st_mtime_ns}"
