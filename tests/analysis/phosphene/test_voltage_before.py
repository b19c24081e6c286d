"""A wave before the pulse that goes with the rating is found where it was planted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd

from tests.support import analysis as support
from thetalock.analysis.phosphene import measures
from thetalock.analysis.phosphene.across_subjects import sites_of
from thetalock.analysis.phosphene.voltage_before import report_voltage_before
from thetalock.analysis.report.findings import Section
from thetalock.analysis.report.group import Done, MapTests
from thetalock.model.analysis_settings import AnalysisSettings, PhospheneAnalysis

SETTINGS = AnalysisSettings(shuffles=100, phosphene=PhospheneAnalysis(cluster=("O2",)))


def subject(rng, name):
    seconds, levels = np.arange(-750, 750) / 500, rng.standard_normal(40)
    uv = rng.normal(0, 5, (40, 1500)) - 2 * np.outer(levels, support.bump(seconds, -0.12, 0.015))
    rows = pd.DataFrame({"rating": 50 + 15 * levels})
    whole = replace(support.as_epochs(uv[:, None].astype("f4"), rows, 500), names=["O2"])
    epochs = replace(whole, uv=whole.uv[..., 250:745], times_ms=whole.times_ms[250:745])
    before = measures.measure_before(epochs, SETTINGS)
    result = measures.PhospheneResult(["O2"], ["O2"], (-10.0, 40.0), before, None)
    return Done(SimpleNamespace(subject=name, settings=SETTINGS), "", result)


def test_a_planted_wave_is_found_at_its_time_and_sign():
    rng, tests = np.random.default_rng(0), MapTests(SETTINGS)
    (site,) = sites_of([subject(rng, f"s{n}") for n in range(8)])
    report_voltage_before(Section(""), site, tests)
    (cluster,), (finding,) = tests.clusters, tests.findings
    assert (cluster["sign"], finding.verdict, finding.main) == ("negative", "found", False)
    assert -180 < cluster["from_ms"] < -120 < cluster["to_ms"] < -60
