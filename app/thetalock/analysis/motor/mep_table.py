"""The table that `meps.csv` holds, for scripts and exports."""

import warnings
from pathlib import Path

import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.gather import gather
from thetalock.analysis.data.marked_pulses import Muscles, given_muscles
from thetalock.analysis.data.markers import on_artifacts
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor.measures import analyse_motor, csv_columns, has_meps
from thetalock.analysis.options import Gain, Include
from thetalock.analysis.report.order import misplaced
from thetalock.model.errors import InputError
from thetalock.store.session_file.kept_open import opening_once
from thetalock.store.settings_files import load_protocol
from thetalock.study.unblinding import SCRIPT, record_unblinding

_CALLER = 3  # past `opening_once`


@opening_once()
def read_meps(
    path: Path | str,
    *,
    unblind: bool = False,
    protocol: Path | str | None = None,
    trials: Path | str | None = None,
    marker: str | None = None,
    muscles: Muscles = None,
    gain: Gain = None,
    include: Include = False,
) -> pd.DataFrame:
    """A row for each stimulus and muscle, of a session, a recording made elsewhere or a folder.

    The keywords are those of `analyse`. A file that cannot be used raises InputError, and
    each doubt about one is a warning, as are the subjects of a folder who are left out.
    """
    given = given_muscles(load_protocol(protocol).value, muscles) if protocol else None
    found = gather(
        path,
        unblind=unblind,
        protocol=given,
        trials=trials,
        marker=marker,
        muscles=muscles,
        gain=gain,
        include=include,
    )
    for name, why in found.skipped.items():
        raise InputError(f"{name} cannot be used. {why} Mend it, or move it out of the folder.")
    for data in found.datasets:
        data.settings = given.analysis if given else data.settings
    for data in found.datasets:
        if not (isinstance(data, StoredVisit) or has_meps(data)):
            raise InputError(f"The protocol names no muscle for {data.label}. Give `muscles`.")
    tables = []
    for data in found.datasets:
        meps, doubts = meps_of(data)
        tables.append(meps)
        for text in (*data.notes, *doubts):
            warnings.warn(f"{data.label}: {text}", stacklevel=_CALLER)
    if left_out := found.roster.left_out_words:
        warnings.warn(f"Left out: {left_out}. `include` takes them in.", stacklevel=_CALLER)
    if unblind and (problem := record_unblinding(path, SCRIPT)):
        warnings.warn(problem, stacklevel=_CALLER)
    return pd.concat(tables, ignore_index=True)


def meps_of(data: Dataset) -> tuple[pd.DataFrame, list[str]]:
    """The table of one recording, and the doubts about it beyond its own `notes`."""
    (checked,) = on_artifacts([data])
    result = analyse_motor(checked)
    of_markers = [text for text in checked.notes if text not in data.notes]
    order = misplaced(data).values() if isinstance(data, StoredVisit) else ()
    return result.meps[csv_columns(result.meps, data)], [*of_markers, *result.notes, *order]
