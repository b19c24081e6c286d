"""Finds what a path holds: one visit, one recording, or a folder of them."""

from dataclasses import dataclass, field
from pathlib import Path

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.marked_pulses import Muscles, use_muscles
from thetalock.analysis.data.outside_recording import read_outside, table_beside
from thetalock.analysis.data.roster import Roster, read_roster
from thetalock.analysis.data.stored_visit import StoredVisit, open_visit, read_visit
from thetalock.analysis.options import Gain, Include
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.store.record.files import SESSION_SUFFIXES, UNREADABLE, describe
from thetalock.store.record.visit_record import find_records
from thetalock.store.recordings.any_format import is_recording
from thetalock.study.ids import folded

MAX_FILES = 2000
_DEPTH = ("*", "*/*", "*/*/*", "*/*/*/*")


@dataclass
class Gathered:
    datasets: list[Dataset] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # file: why
    roster: Roster = field(default_factory=Roster)


def gather(
    path: Path | str,
    *,
    unblind: bool = False,
    protocol: Protocol | None = None,
    trials: Path | str | None = None,
    marker: str | None = None,
    muscles: Muscles = None,
    gain: Gain = None,
    include: Include = True,
) -> Gathered:
    """A single file that cannot be used raises InputError. In a folder it is named and skipped.

    Of a folder's excluded, withdrawn and pilot subjects, it reads only those in `include`.
    `muscles` replace those of every recording. The caller records an unblinding.
    """
    path, trials = Path(path), Path(trials) if trials else None
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a session file, or a folder of them.")
    path = path.absolute()
    is_session = path.suffix.lower() in SESSION_SUFFIXES
    is_folder = path.is_dir() and not is_recording(path)  # EGI's recordings are folders
    if trials and (is_session or is_folder):
        raise InputError(
            "--trials is for one recording made elsewhere. In a folder, give each recording "
            "a CSV of the same name."
        )
    if is_folder:
        found = _from_folder(path, unblind, protocol, marker, gain, include)
    elif is_session:
        visit = open_visit(path, unblind=unblind)
        found = Gathered([visit], roster=read_roster(path, [visit.chain.record], include))
    else:
        found = Gathered([read_outside(path, protocol, trials, marker, gain)])
    if not found.datasets:
        why = " ".join(f"{name}: {cause}" for name, cause in list(found.skipped.items())[:3])
        if left_out := found.roster.left_out_words:
            raise InputError(
                f"Nobody in {path} is left to analyse: {left_out}. To take them in, name them "
                f"or their status with the command's --include. {why}".strip()
            )
        raise InputError(f"{path} holds no session that can be used. {why or 'Check the path.'}")
    if gain is not None and all(isinstance(data, StoredVisit) for data in found.datasets):
        raise InputError(
            "--gain is for recordings made elsewhere. A session was scaled by its rig: "
            "correct scale there."
        )
    labels: set[str] = set()
    for data in found.datasets:
        if member := found.roster.of(data):
            data.subject = member.id
        stem, number = data.label, 1
        while data.label.casefold() in labels:
            number += 1
            data.label = f"{stem}-{number}"
        labels.add(data.label.casefold())
        # Visits are compared, so one that ended early loses as much around a pulse as the others.
        name = folded(data.protocol.name)
        peers = (d.given for d in found.datasets if folded(d.protocol.name) == name)
        data.given = None if data.given is None else data.given.union(*filter(None, peers))
    use_muscles(found.datasets, muscles)
    return found


def _from_folder(
    folder: Path,
    unblind: bool,
    protocol: Protocol | None,
    marker: str | None,
    gain: Gain,
    include: Include,
) -> Gathered:
    files = sorted(
        path
        for pattern in _DEPTH
        for path in folder.glob(pattern)
        if (path.suffix.lower() in SESSION_SUFFIXES or is_recording(path))
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} holds over {MAX_FILES} recordings. Choose one study's folder.")
    records, problems = find_records([p for p in files if p.suffix.lower() in SESSION_SUFFIXES])
    found, firsts = Gathered(roster=read_roster(folder, records, include)), dict[object, Path]()
    # Of a visit and its copies, the most complete one counts.
    for record in sorted(
        records, key=lambda r: (-sum(f.path.stat().st_size for f in r.files), r.files[0].path)
    ):
        first = record.files[0].path
        try:
            if found.roster.leaves_out(record):
                continue
            visit = read_visit(record, unblind=unblind)
        except UNREADABLE as error:
            problems[first] = describe(error)
            continue
        identity = (visit.subject, visit.started)
        if identity in firsts:
            problems[first] = f"It is a copy of {firsts[identity].relative_to(folder)}."
        else:
            firsts[identity] = first
            found.datasets.append(visit)
    for path in filter(is_recording, files):
        if (protocol and not records) or table_beside(path, bids=False):  # or likely an export
            try:
                data = read_outside(path, protocol, None, marker, gain)
                if not ((member := found.roster.of(data)) and member.is_left_out):
                    found.datasets.append(data)
            except UNREADABLE as error:
                problems[path] = describe(error)
    found.datasets.sort(key=lambda data: data.paths[0])
    found.skipped = {path.relative_to(folder).as_posix(): why for path, why in problems.items()}
    return found
