"""One data set, which any number of exports may add to."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from itertools import count
from pathlib import Path

from thetalock import __version__
from thetalock.analysis.data.roster import Member
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.exports.bids import files, nibs
from thetalock.exports.bids.events import write_events
from thetalock.exports.bids.files import UNKNOWN, RunName
from thetalock.exports.bids.participants import Participants
from thetalock.exports.bids.recording import datatype_of, write_recording
from thetalock.exports.bids.sources import write_sources
from thetalock.exports.outgoing import Outgoing
from thetalock.exports.people import FIRST_DAY
from thetalock.model.errors import InputError
from thetalock.study.ids import folded

BIDS_VERSION = "1.11.0"  # the first with EMG
_SESSION, _DATES, _REAL = "ThetaLockSession", "ThetaLockDates", "real"
_README = f"""\
Recordings with brain stimulation, exported by ThetaLock.

events.tsv has a row for each trial or stimulus, and one for each pulse that left.
A visit that was exported blinded has neither conditions, doses nor pulses.
sourcedata/thetalock has each visit's protocol, and the weights of its spatial filter.

{nibs.DRAFT} The validator does not know them, so .bidsignore lists them.

Unless a sidecar's {_DATES} is "{_REAL}", dates are shifted by whole days, so that each
participant's enrolment or first visit falls on {FIRST_DAY}. Times of day, in UTC, are true.
"""


class DataSet:
    """Checks and labels all visits at once, before anything is written."""

    def __init__(
        self, root: Path, visits: list[Outgoing], keep_dates: bool, said: list[str]
    ) -> None:
        self._root, self._participants, self._said = root, Participants(root), said
        self._labels = {
            each.person.identity: self._participants.admit(each.person) for each in visits
        }
        self._dates: dict[tuple[str, bool], str] = {}
        for person in {each.person.identity: each.person for each in visits}.values():
            label = self._labels[person.identity]
            if label.casefold() != files.label_of(person.id).casefold():
                said.append(f"{person.id} is sub-{label}, since another subject has that label.")
            # The time of day tells one shift from another, and nothing of the date.
            origin = files.checksum(person.since.astimezone(UTC).time().isoformat())[:6]
            own = [each.stored for each in visits if each.person.identity == person.identity]
            wanted = _REAL if keep_dates else f"shifted {origin}"
            self._dates[person.identity] = self._dates_beside(label, own, wanted)

    def add(self, outgoing: Outgoing, report: Callable[[float], None]) -> list[Path]:
        """Returns its recordings. A visit replaces its own run, and never another's."""
        visit, dates = outgoing.stored, self._dates[outgoing.person.identity]
        name = self._run_name(visit, self._labels[outgoing.person.identity])
        outgoing = replace(outgoing, started=None) if dates == UNKNOWN else outgoing
        self._describe(visit)
        self._participants.write(name.subject)
        own, written = {_SESSION: _identities(visit)[0], _DATES: dates}, []
        recordings = outgoing.recordings
        links = nibs.write_nibs(name, recordings)
        write_sources(name, outgoing)
        for device, each in recordings.items():
            stem = name.folder / datatype_of(each) / name.stem(device)
            write_events(each, stem, links)
            cap = None if device else outgoing.cap
            written.append(write_recording(each, name, stem, cap, own, report))
        scans = name.folder / f"{name.of_session}_scans.tsv"
        rows = files.read_rows(scans, "filename")
        when = f"{outgoing.started:%Y-%m-%dT%H:%M:%S.%fZ}" if outgoing.started else UNKNOWN
        for file in (path.relative_to(name.folder).as_posix() for path in written):
            rows[file] = rows.get(file, {}) | {"filename": file, "acq_time": when}
        files.write_rows(scans, list(rows.values()))
        return written

    def note_left_out(self, member: Member) -> None:
        """What an earlier export wrote of them stays, under their present status."""
        simulated, status = member.cohort.simulated, member.subject.standing.status
        key = self._participants.key_of(member.id, simulated)
        task = files.label_of(member.cohort.name.title())
        if not (key and any((self._root / key).glob(f"*/*/*_task-{task}_*"))):
            return
        text = f"The files of {member.id} from an earlier export remain in {self._root / key}."
        if (folded(member.id), simulated) not in self._labels:  # or another protocol has them
            self._participants.set_status(key, status)
            text += f" participants.tsv now says {status}."
        self._said.append(f"{text} If they must not be shared, remove them yourself.")

    def _dates_beside(self, label: str, visits: list[StoredVisit], wanted: str) -> str:
        """What a participant's dates may be, given those of their runs that stay."""
        replaced = {identity for visit in visits for identity in _identities(visit)}
        sidecars = map(files.read_json, self._root.glob(f"sub-{label}/*/*/*_e[em]g.json"))
        staying = (each for each in sidecars if each.get(_SESSION, "") not in ("", *replaced))
        others = {each.get(_DATES, _REAL) for each in staying} - {wanted, UNKNOWN}
        if others and _REAL in (wanted, *others):
            has, remedy = ("shifted", "Leave out") if wanted == _REAL else ("real", "Add")
            raise InputError(
                f"{self._root} has {has} dates of sub-{label}, and one kind would give the other "
                f"away. {remedy} --keep-dates, or export all their visits again."
            )
        if others:
            self._said.append(
                f"sub-{label} has visits from another study's folder, whose dates are shifted "
                "otherwise, so these have no date. To keep the intervals, export them from one."
            )
        return UNKNOWN if others else wanted

    def _run_name(self, visit: StoredVisit, label: str) -> RunName:
        session, task = f"{int(visit.attributes['visit']):02d}", visit.protocol.name.title()
        names = (RunName(self._root, label, session, files.label_of(task), n) for n in count(1))

        def is_free(name: RunName) -> bool:
            found = name.folder.glob(f"*/{name.of_task}_*run-{name.run}_e[em]g.json")
            return all(files.read_json(each).get(_SESSION) in _identities(visit) for each in found)

        return next(filter(is_free, names))

    def _describe(self, visit: StoredVisit) -> None:
        """What a lab has written stays."""
        if not (path := self._root / "dataset_description.json").exists():
            about = {"Name": visit.protocol.name, "BIDSVersion": BIDS_VERSION, "DatasetType": "raw"}
            made = [{"Name": "ThetaLock", "Version": __version__}]
            files.write_json(path, about | {"GeneratedBy": made})
        if not any(self._root.glob("README*")):
            (self._root / "README").write_text(_README, "utf-8")
        ignored = self._root / ".bidsignore"
        lines = ignored.read_bytes().splitlines() if ignored.exists() else []
        ignored.write_bytes(b"\n".join(dict.fromkeys([*lines, nibs.IGNORED])) + b"\n")


def _identities(visit: StoredVisit) -> tuple[str, str]:
    """The first is of what the export shows anyway, since trying all dates undoes a checksum.

    The second is how release 0.1.0 knew the visit, and is never written.
    """
    started, samples = visit.chain.parts[0].started, visit.eeg.read(0, 16).tobytes().hex()
    shown = f"{folded(visit.subject)} {started.astimezone(UTC):%H%M%S} {samples}"
    earlier = "{subject} {started}".format_map(visit.attributes)
    return files.checksum(shown)[:16], files.checksum(earlier)[:16]
