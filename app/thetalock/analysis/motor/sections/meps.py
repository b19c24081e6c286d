"""The report's sections on MEPs."""

from collections.abc import Sequence

import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor.measures import MotorResult
from thetalock.analysis.motor.sections.cells import cells_of, counted_meps
from thetalock.analysis.motor.sections.conditions import condition_section
from thetalock.analysis.motor.sections.courses import course_section, courses_of
from thetalock.analysis.motor.sections.curves import curve_section
from thetalock.analysis.motor.sections.overview import overview_section
from thetalock.analysis.motor.sections.pairs import pair_section
from thetalock.analysis.motor.sections.phase_power import rhythm_section
from thetalock.analysis.motor.sections.searches import search_section
from thetalock.analysis.report.findings import Section
from thetalock.analysis.report.group import Done


def motor_sections(done: Sequence[Done[MotorResult]]) -> list[Section]:
    datasets = [each.data for each in done]
    sections = search_section([data for data in datasets if isinstance(data, StoredVisit)])
    if not (tables := [each.result.meps for each in done if len(each.result.meps)]):
        return sections
    meps, data = pd.concat(tables, ignore_index=True), datasets[0]
    measures = list(counted_meps(meps, data))
    cells = [cell for measure, rows in measures for cell in cells_of(measure, rows, data)]
    courses = [c for measure, rows in measures for c in courses_of(measure, rows, data)]
    return [
        *sections,
        overview_section(done, meps),
        *condition_section("MEP size by condition", "mep", cells),
        *rhythm_section(cells),
        *curve_section(cells),
        *pair_section(cells),
        *course_section("MEPs after the intervention", "mep", courses),
    ]
