"""What only looks like an effect of the stimulus gets no verdict of one."""

import numpy as np
import pandas as pd

from benchmarks.findings.evoked import evoked_findings
from tests.support import planted
from tests.support.analysis import CAP, background, known_potential
from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.analysis.cleaning.record import STEPS_MS, Cleaned
from thetalock.analysis.evoked import statistics
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.measures import EvokedResult, measure_evoked
from thetalock.analysis.report.findings import FOUND, Section
from thetalock.analysis.report.group import Done

NAMES, MS = CAP[2:10], np.arange(-600.0, 1000)


def with_a_wave_in_active(subject):
    rows = pd.DataFrame({"sample": np.arange(24), "condition": ["active", "sham"] * 12})
    uv = background(np.random.default_rng(subject), 24, NAMES, len(MS), 1000).astype(np.float32)
    uv[::2] += 6 * known_potential(NAMES, MS)
    data = planted.held(NAMES, uv[0], rows, "tep-active-sham", f"s{subject}")
    epochs = Epochs(uv, MS, 1000.0, NAMES, rows, np.zeros(uv.shape[:2], bool))
    cleaned = Cleaned(None, NAMES, MS[epochs.during(STEPS_MS)], (-5, 30))
    result = EvokedResult(cleaned, measure_evoked(data, epochs), 0.0)
    return Done(planted.with_settings(data, sign_flips=256), "", result)


def test_a_larger_evoked_wave_is_no_coupling_and_no_network():
    done, section = list(map(with_a_wave_in_active, range(8))), Section("")
    found = {each.question for each in evoked_findings(done) if each.verdict == FOUND}
    assert found == {"Does the potential differ?", "The potential in set windows"}
    statistics.compare_coupling(section, SiteGroup("", done))
    assert section.blocks[-1].rows["p_holm"].min() < 0.01  # the published figure
