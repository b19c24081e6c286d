"""The voltage just before the pulse against the rating, from samples that no response can reach."""

import numpy as np

from thetalock.analysis.phosphene.across_subjects import SiteAcrossSubjects
from thetalock.analysis.phosphene.cleaning import RATE_HZ
from thetalock.analysis.phosphene.measures import SHOWN_MS
from thetalock.analysis.report import group
from thetalock.analysis.report.findings import Finding, Section, slug_of
from thetalock.analysis.report.group import MapTests
from thetalock.analysis.stats.effects import Effect


def report_voltage_before(section: Section, site: SiteAcrossSubjects, tests: MapTests) -> None:
    z = group.stack(site.before(lambda of, rows: of.voltage_z[rows]))
    times_ms = SHOWN_MS[0] + np.arange(z.shape[2]) * 1e3 / RATE_HZ
    what = "Voltage before the pulse, as a slope on the rating"
    asked = Finding(what, Effect(), "z", question="Before the pulse")
    tests.significant(z[:, site.near].mean(axis=1), site.name, "voltage before", asked, ms=times_ms)
    table = group.tidy(z.mean(axis=0), "z", channel=site.names, ms=times_ms)
    section.table(slug_of("voltage_before_z", site.name), "", table)
