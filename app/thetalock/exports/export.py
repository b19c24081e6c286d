"""Sessions in other programs' formats. The EEG is streamed, never held whole."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from thetalock.analysis.data.gather import gather
from thetalock.analysis.data.stored_visit import StoredVisit, open_session
from thetalock.analysis.motor.measures import has_meps
from thetalock.analysis.motor.mep_table import meps_of
from thetalock.analysis.report.files import slug, write_csv, writing_to
from thetalock.exports.brainvision import write_brainvision
from thetalock.model.errors import InputError

FORMATS = ("bids", "fif", "brainvision", "csv")
Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Exported:
    files: list[Path]
    notes: list[str]


def export(
    path: Path | str,
    to: str,
    out: Path | str,
    *,
    unblind: bool = False,
    progress: Progress = lambda share, text: None,
) -> Exported:
    """Exports the visit that a session file belongs to, or every visit in a folder."""
    path, out, to = Path(path), Path(out), to.strip().lower()
    if to not in FORMATS:
        raise InputError(f"There is no format '{to}'. Choose among: {', '.join(FORMATS)}.")
    result = Exported([], [])
    if path.is_dir():
        found = gather(path, unblind=unblind)
        visits = [data for data in found.datasets if isinstance(data, StoredVisit)]
        result.notes.extend(f"{name} was skipped. {why}" for name, why in found.skipped.items())
    else:
        visits = [open_session(path, unblind=unblind)]
    for number, visit in enumerate(visits):

        def report(share: float, number: int = number, visit: StoredVisit = visit) -> None:
            progress((number + share) / len(visits), f"Exporting {visit.label}")

        report(0.0)
        folder = out / slug(visit.label) if to == "csv" and path.is_dir() else out
        has_eeg = visit.eeg.samples and (to != "bids" or visit.eeg.montage.scalp.any())
        if to != "csv" and not has_eeg:
            if not path.is_dir():
                raise InputError(f"{visit.label} holds no EEG. Export its tables with --to csv.")
            result.notes.append(f"{visit.label} was skipped. It holds no EEG.")
            continue
        with writing_to(folder):
            result.files.extend(_write(visit, to, folder, report))
        result.notes.extend(f"{visit.label}: {note}" for note in visit.notes)
    if any(visit.blinded for visit in visits):
        result.notes.append("Conditions are hidden, because the session is blinded.")
    return result


def _write(
    visit: StoredVisit, to: str, folder: Path, report: Callable[[float], None]
) -> list[Path]:
    if to == "csv":
        tables = {
            "trials": visit.trials,
            "pulses": visit.pulses,
            "stimuli": visit.stimuli.drop(columns=["moment_s", "tick"]),
        }
        if has_meps(visit):
            tables["meps"], said = meps_of(visit)
            visit.notes += said
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        return [folder / f"{name}.csv" for name in tables]
    views = {"": visit}
    if visit.second_stream and visit.second_stream.samples:
        views["emg"] = visit.of_emg()
    needed = sum(4 * view.eeg.samples * len(view.eeg.montage) for view in views.values())
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{visit.label} needs {needed / 1e9:.1f} GB, but {folder} has {free / 1e9:.1f} GB "
            "free. Free some space, or choose another folder."
        )
    if to == "bids":
        from thetalock.exports.bids import write_bids

        return [write_bids(view, folder, report, name or None) for name, view in views.items()]
    files: list[Path] = []
    for name, view in views.items():
        stem = "_".join(filter(None, (slug(visit.label), name)))
        if to == "brainvision":
            files.append(write_brainvision(view, folder / f"{stem}.vhdr", report))
        else:
            files += view.raw().save(folder / f"{stem}_raw.fif", overwrite=True, verbose="error")
        write_csv(view.trials, table := folder / f"{stem}_events.csv")
        files.append(table)
    return files
