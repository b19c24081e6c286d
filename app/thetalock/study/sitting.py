"""All that a person has had lately: in this study's folder, and anywhere else on this PC."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from thetalock.model.dose import Dose
from thetalock.store.record.dose import dose_so_far
from thetalock.store.record.files import UNREADABLE, VisitFile
from thetalock.study.dose_record import SessionDose
from thetalock.study.ids import folded
from thetalock.study.runs import Run


@dataclass(frozen=True)
class RecentDose:
    dose: Dose = field(default_factory=Dose)
    resting_percent: float = math.inf  # the lowest that it found
    blinded: bool = False
    doubtful: frozenset[str] = frozenset()  # damaged files, which may hold more


def recent_dose(runs: list[Run], recorded: list[SessionDose], protocol_name: str) -> RecentDose:
    """Of one sitting. A file that can be read counts for itself, and any other as recorded."""
    runs, recorded = [r for r in runs if r.in_sitting], [r for r in recorded if r.in_sitting]
    files, doubtful = dict[object, VisitFile](), set[str]()
    own = [path for run in runs for path in run.paths if path.exists()]
    for path in own + [each.path for each in recorded if not each.closed]:
        if file := _readable(path):
            files.setdefault(file.started, file)
        elif path in own:
            doubtful.add(path.name)
    others = [each for each in recorded if each.started not in files]
    same = [each for each in others if folded(each.protocol_name) == folded(protocol_name)]
    tms = sum(each.tms_pulses for each in same)
    elsewhere = Dose(
        tms,
        sum(each.electrical_pulses for each in same),
        other_tms_pulses=sum(each.tms_pulses for each in others) - tms,
    )
    dose, damaged = dose_so_far(
        [f for f in files.values() if f.in_sitting], protocol_name, elsewhere
    )
    both: list[Run | SessionDose] = [*runs, *recorded]
    return RecentDose(
        dose,
        min(filter(None, (each.resting_percent for each in both)), default=math.inf),
        any(each.blinded for each in both),
        frozenset(doubtful | damaged),
    )


def _readable(path: Path) -> VisitFile | None:
    try:
        file = VisitFile.read(path)
        _ = file.in_sitting, file.protocol_name  # each raises on a bad header
    except UNREADABLE:
        return None
    return file
