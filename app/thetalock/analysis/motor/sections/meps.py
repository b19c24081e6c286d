"""The report's sections on MEPs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor.maps import SPOT
from thetalock.analysis.motor.measures import MotorResult
from thetalock.analysis.motor.sections.cells import MotorMeasure, cells_of, counted_meps
from thetalock.analysis.motor.sections.conditions import condition_section
from thetalock.analysis.motor.sections.courses import course_section, courses_of
from thetalock.analysis.motor.sections.curves import curve_section
from thetalock.analysis.motor.sections.limb import limb_sections
from thetalock.analysis.motor.sections.maps import map_section, placed_by_visit
from thetalock.analysis.motor.sections.measures import measure_sections
from thetalock.analysis.motor.sections.overview import overview_sections
from thetalock.analysis.motor.sections.pairs import pair_section
from thetalock.analysis.motor.sections.phase_power import rhythm_section
from thetalock.analysis.motor.sections.searches import search_section
from thetalock.analysis.report.findings import Section, TrialValues
from thetalock.analysis.report.group import Done
from thetalock.model.design.question import OUTCOMES, PERCENT, OutcomeName

_COLUMNS: dict[OutcomeName, str] = {
    "mep": "mep_uv",
    "mep-area": "area_uv_ms",
    "mep-latency": "latency_ms",
    "silent-period": "silent_ms",
}


def motor_sections(done: Sequence[Done[MotorResult]]) -> list[Section]:
    datasets = [each.data for each in done]
    visits = [data for data in datasets if isinstance(data, StoredVisit)]
    sections = [*search_section(visits), *limb_sections(visits)]
    if not (tables := [each.result.meps for each in done if len(each.result.meps)]):
        return [*sections, *measure_sections(done)]
    meps, data = pd.concat(tables, ignore_index=True), datasets[0]
    measures = list(counted_meps(meps[meps["stage"] != "map"], data))  # which follow their places
    cells = [cell for measure, rows in measures for cell in cells_of(measure, rows, data)]
    courses = [c for measure, rows in measures for c in courses_of(measure, rows, data)]
    overview, in_maps = overview_sections(done, meps), _in_maps(done)
    overview[0].outcomes += [each for _, rows in measures + in_maps for each in _outcomes(rows)]
    return [
        *sections,
        *overview,
        *map_section(done),
        *condition_section("MEP size by condition", "mep", cells),
        *rhythm_section(cells),
        *curve_section(cells),
        *pair_section(cells),
        *course_section("MEPs after the intervention", "mep", courses),
        *measure_sections(done),
    ]


def _in_maps(done: Sequence[Done[MotorResult]]) -> list[tuple[MotorMeasure, pd.DataFrame]]:
    if not (tables := [rows for _, rows in placed_by_visit(done)]):
        return []
    rows = pd.concat(tables, ignore_index=True)
    distances_mm = np.linalg.norm(rows[SPOT].to_numpy(float), axis=1)
    return list(counted_meps(rows.assign(map_distance_mm=distances_mm), done[0].data))


def _outcomes(rows: pd.DataFrame) -> Iterator[TrialValues]:
    muscle = rows["muscle"].iloc[0]
    for name, column in _COLUMNS.items():
        (words, unit), values = OUTCOMES[name], rows.reindex(columns=[column])[column].astype(float)
        own = rows.assign(value=np.log(values.where(values > 0)) if unit == PERCENT else values)
        own = own if unit == PERCENT else own.drop(columns="clipped")  # times stand all the same
        yield TrialValues(name, f"{muscle} {words}", own, muscle)
