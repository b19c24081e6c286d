"""Notes in a study that somebody was shown the conditions of its blinded visits."""

from datetime import datetime, timedelta
from pathlib import Path

from thetalock.model.errors import InputError
from thetalock.store.record.files import UNREADABLE, describe
from thetalock.store.record.visit_record import open_record
from thetalock.study.database import NAME, Database, has_database
from thetalock.study.entries import Unblinding
from thetalock.study.ids import REHEARSAL, folded
from thetalock.study.scan import DEPTH
from thetalock.study.study import folder_of_study, open_study

SCRIPT = "script"  # how `open_session` and `read_meps` unblind; a command may call them in turn
ONE_ACT = timedelta(hours=1)
_Shown = list[tuple[Unblinding, datetime]]  # each with the start of the latest visit that it shows


def record_unblinding(path: Path | str, how: str, by: str = "") -> str:
    """For a session file or a folder. Returns why it is not recorded, if a study needed it.

    Nothing is written without a blinded visit, nor in a folder that has no study's database.
    To see the same visits again in the same way within the hour is no new act.
    """
    path = Path(path).absolute()
    below = (db.parent for n in range(1, DEPTH) for db in path.glob("*/" * n + NAME))
    act, problems = Unblinding(how=how, by=by), []
    for folder in (folder_of_study(path), *below):
        try:
            if has_database(folder):
                shown = _of_folder(folder, path, act) if path.is_dir() else _of_file(path, act)
                _add(folder, shown)
        except (InputError, *UNREADABLE) as error:
            problems.append(f"This unblinding is not recorded in the study. {describe(error)}")
    return " ".join(problems)


def _of_file(path: Path, act: Unblinding) -> _Shown:
    """From its header alone, since a script may open hundreds."""
    record = open_record(path)
    first = record.files[0]
    subject, simulated = first.attributes["subject"], bool(first.attributes["simulated"])
    if not record.blinded or (simulated and subject == REHEARSAL):
        return []
    return [(_about(act, first.protocol_name, simulated, subject), first.started)]


def _of_folder(folder: Path, path: Path, act: Unblinding) -> _Shown:
    shown = []
    for cohort in open_study(folder).cohorts:
        latest = {
            "" if folder.is_relative_to(path) else folded(run.subject): run
            for run in cohort.runs
            if run.blinded and run.paths[0].is_relative_to(path)
        }
        shown += [
            (_about(act, cohort.name, cohort.simulated, whose and run.subject), run.started)
            for whose, run in latest.items()
        ]
    return shown


def _about(act: Unblinding, protocol: str, simulated: bool, subject: str) -> Unblinding:
    return Unblinding(
        at=act.at, how=act.how, by=act.by, protocol=protocol, simulated=simulated, subject=subject
    )


def _add(folder: Path, shown: _Shown) -> None:
    if shown:
        with Database(folder).writing() as database:
            known = [entry for entry in database.entries() if isinstance(entry, Unblinding)]
            database.add(
                new for new, latest in shown if not any(_covers(old, new, latest) for old in known)
            )


def _covers(old: Unblinding, new: Unblinding, latest_visit: datetime) -> bool:
    return (
        old.at > max(new.at - ONE_ACT, latest_visit)
        and (new.how == SCRIPT or (old.how, old.by) == (new.how, new.by))
        and (folded(old.protocol), old.simulated) == (folded(new.protocol), new.simulated)
        and folded(old.subject) in ("", folded(new.subject))
    )
