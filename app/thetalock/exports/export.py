"""Sessions in other programs' formats. The EEG is streamed, never held whole."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pandas as pd

from thetalock.analysis.data.gather import gather
from thetalock.analysis.data.roster import Roster, read_roster
from thetalock.analysis.data.stored_visit import StoredVisit, open_visit
from thetalock.analysis.options import Include
from thetalock.analysis.report.files import slug, write_csv, writing_to
from thetalock.exports.bids.data_set import DataSet
from thetalock.exports.brainvision import write_brainvision
from thetalock.exports.electrodes import ONE_FOR_ALL, measured_cap
from thetalock.exports.fif import write_fif
from thetalock.exports.outgoing import ANSWERS, NOTES, Outgoing
from thetalock.exports.people import participants_of
from thetalock.model.errors import InputError
from thetalock.model.importing import importing
from thetalock.store.session_file.kept_open import opening_once

FORMATS = ("bids", "fif", "brainvision", "csv")
Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Exported:
    files: list[Path]
    notes: list[str]


@opening_once()
def export(
    path: Path | str,
    to: str,
    out: Path | str,
    *,
    unblind: bool = False,
    by: str = "",
    include: Include = False,
    keep_dates: bool = False,
    notes: bool = False,
    answers: bool = False,
    positions: Path | str | None = None,
    progress: Progress = lambda share, text: None,
) -> Exported:
    """Exports the visit that a session file belongs to, or every visit in a folder.

    Dates are shifted, and notes and the answers on forms stay out, unless they are asked for.
    Excluded, withdrawn and pilot subjects of a folder need `include`. `by` is who unblinds.
    `positions` names files of measured electrodes, with `{subject}` and `{visit}` in it.
    """
    path, out, to = Path(path), Path(out), to.strip().lower()
    if to not in FORMATS:
        raise InputError(f"There is no format '{to}'. Choose among: {', '.join(FORMATS)}.")
    result = Exported([], [])
    visits, roster = _visits(path, to, unblind, include, result.notes)
    private = (NOTES,) * notes + (ANSWERS,) * answers
    pattern = str(positions) if positions else None
    outgoing = list(_outgoing(visits, roster, to, keep_dates, private, pattern))
    if any(visit.is_unblinded for visit in visits):
        roster.record_unblinding(path, "export", by)
    result.notes.extend(roster.doubts)
    data_set = DataSet(out, outgoing, keep_dates, result.notes) if to == "bids" else None
    if data_set:
        for member in roster.left_out:
            with writing_to(out):
                data_set.note_left_out(member)
    for number, each in enumerate(outgoing):

        def report(share: float, number: int = number, label: str = each.stored.label) -> None:
            progress((number + share) / len(outgoing), f"Exporting {label}")

        report(0.0)
        folder = out / each.name if to == "csv" and path.is_dir() else out
        with writing_to(folder):
            if to == "csv":
                result.files.extend(_write_tables(each, folder))
            else:
                _check_room(each, folder)
                result.files.extend(
                    data_set.add(each, report)
                    if data_set
                    else _write_recordings(each, to, folder, report)
                )
        said = dict.fromkeys(each.stored.notes + each.stored.chain.notes)  # of tables read since
        result.notes.extend(f"{each.stored.label}: {note}" for note in said)
    if any(each.cap and each.cap.origin == ONE_FOR_ALL for each in outgoing):
        result.notes.append(ONE_FOR_ALL)
    if any(visit.blinded for visit in visits):
        result.notes.append("Conditions are hidden, because the session is blinded.")
    return result


def _visits(
    path: Path, to: str, unblind: bool, include: Include, said: list[str]
) -> tuple[list[StoredVisit], Roster]:
    if not path.is_dir():
        visit = open_visit(path, unblind=unblind)
        if to != "csv" and not visit.eeg.samples:
            raise InputError(f"{visit.label} holds no EEG. Export its tables with --to csv.")
        return [visit], read_roster(path, [visit.chain.record], include)
    found = gather(path, unblind=unblind, include=include)
    visits = [data for data in found.datasets if isinstance(data, StoredVisit)]
    empty = [visit for visit in visits if to != "csv" and not visit.eeg.samples]
    skipped = found.skipped | {visit.label: "It holds no EEG." for visit in empty}
    said += [f"{name} was skipped. {why}" for name, why in skipped.items()]
    if left_out := found.roster.left_out_words:
        said.append(f"Left out: {left_out}. `thetalock export --include` takes them in.")
    return [visit for visit in visits if visit.eeg.samples or to == "csv"], found.roster


def _outgoing(
    visits: list[StoredVisit],
    roster: Roster,
    to: str,
    keep_dates: bool,
    private: tuple[str, ...],
    positions: str | None,
) -> Iterator[Outgoing]:
    """A name is made anew, since a file's own can hold a date in any spelling."""
    names: set[str] = set()
    for visit, person in zip(visits, participants_of(visits, roster), strict=True):
        started, stem = visit.started, slug(visit.label)
        if not keep_dates:
            started = person.shifted(visit.chain.parts[0].started)
            protocol = slug(visit.protocol.name).lower()
            stem = f"{slug(visit.subject)}_{protocol}_{started:%Y%m%d-%H%M%S}"
        numbered = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        name = next(each for each in numbered if each.casefold() not in names)
        names.add(name.casefold())
        cap = measured_cap(visit, positions) if to in ("bids", "fif") else None
        yield Outgoing(visit, person, name, started, cap, private)


def _check_room(outgoing: Outgoing, folder: Path) -> None:
    visit = outgoing.stored
    streams = filter(None, (visit.eeg, visit.second_stream))
    needed = sum(4 * stream.samples * len(stream.montage) for stream in streams)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{visit.label} needs {needed / 1e9:.1f} GB, but {folder} has {free / 1e9:.1f} GB "
            "free. Free some space, or choose another folder."
        )


def _write_tables(outgoing: Outgoing, folder: Path) -> list[Path]:
    with importing():  # only this format measures, which takes much of SciPy
        from thetalock.analysis.motor.measures import has_meps
        from thetalock.analysis.motor.mep_table import meps_of

    visit = outgoing.stored
    tables = {
        "trials": visit.trials,
        "pulses": visit.pulses,
        "stimuli": visit.stimuli.drop(columns=["moment_s", "tick"]),
    }
    if has_meps(visit):
        meps, said = meps_of(visit)
        renamed = {visit.label: outgoing.name}
        tables["meps"] = meps.replace({"recording": renamed, "visit": renamed})
        visit.notes += said
    return _write_csvs(tables | outgoing.private_tables(), folder, "")


def _write_recordings(
    outgoing: Outgoing, to: str, folder: Path, report: Callable[[float], None]
) -> list[Path]:
    files: list[Path] = []
    for device, visit in outgoing.recordings.items():
        stem = "_".join(filter(None, (outgoing.name, device)))
        if to == "brainvision":
            files.append(write_brainvision(visit, folder / f"{stem}.vhdr", report))
        else:
            files += write_fif(visit, folder / f"{stem}_raw.fif", None if device else outgoing.cap)
        tables = {"events": visit.trials} | ({} if device else outgoing.private_tables())
        files += _write_csvs(tables, folder, f"{stem}_")
    return files


def _write_csvs(tables: dict[str, pd.DataFrame], folder: Path, prefix: str) -> list[Path]:
    paths = [folder / f"{prefix}{name}.csv" for name in tables]
    for table, path in zip(tables.values(), paths, strict=True):
        write_csv(table, path)
    return paths
