"""What only looks like an effect of the stimulus gets no verdict of one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.findings.evoked import evoked_findings
from tests.support import planted
from tests.support.analysis import CAP, background, known_potential, pattern
from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.analysis.cleaning.record import STEPS_MS, Cleaned
from thetalock.analysis.evoked import statistics
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.measures import analyse_evoked, evoked_result
from thetalock.analysis.report.findings import FOUND, WITHHELD, Section
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.opening import answer
from thetalock.store.settings_files import load_protocol

NAMES, MS = CAP[2:10], np.arange(-600.0, 1000)


def with_a_wave_in_active(subject):
    rows = pd.DataFrame({"sample": np.arange(24), "condition": ["active", "sham"] * 12})
    rows["no_pulse"] = False
    uv = background(np.random.default_rng(subject), 24, NAMES, len(MS), 1000).astype(np.float32)
    uv[::2] += 6 * known_potential(NAMES, MS)
    data = planted.held(NAMES, uv[0], rows, "tep-active-sham", f"s{subject}")
    epochs = Epochs(uv, MS, 1000.0, NAMES, rows, np.zeros(uv.shape[:2], bool))
    cleaned = Cleaned(None, NAMES, MS[epochs.during(STEPS_MS)], (-5, 30))
    result = evoked_result(data, epochs, cleaned, 0.0)
    return Done(planted.with_settings(data, sign_flips=256), "", result)


@pytest.mark.thorough
def test_a_larger_evoked_wave_is_no_coupling_and_no_network():
    done, section = list(map(with_a_wave_in_active, range(8))), Section("")
    found = {each.question for each in evoked_findings(done) if each.verdict == FOUND}
    assert found == {"Does the potential differ?", "The potential in set windows"}
    statistics.compare_coupling(section, SiteGroup("", done))
    assert section.blocks[-1].rows["p_holm"].min() < 0.01  # the published figure


def active_and_sham(artifact_uv, potential_uv=0.0, rate_hz=1000, **changes):
    """One subject's findings on the potential, and the difference at F3 from 0 ms."""
    rng = np.random.default_rng(0)
    names, uv = planted.simulated(rng, 24, 1600)
    samples, uv = planted.onsets(rng, uv, 24) // 2 * 2, uv / 20
    late_uv = planted.potential(names, "F3", 0.55, potential_uv, 110, 18)
    planted.add(uv, samples[::2], artifact_uv, rng.normal(1, 0.2, 12))
    planted.add(uv, samples[::2], late_uv)
    step = 1000 // rate_hz
    rows = {"sample": samples // step, "condition": ["active", "sham"] * 12}
    data = planted.held(names, uv[:, ::step], rows, "tep-active-sham", "s", rate_hz, components=2)
    data = replace(planted.with_settings(data, shuffles=200), **changes)
    result = analyse_evoked(data, data.trials, "")
    active, sham = (result.responses[name].average_uv for name in ("active", "sham"))
    return evoked_findings([Done(data, "", result)]), (active - sham)[CAP.index("F3"), 100:]


@pytest.mark.parametrize("rate_hz", [pytest.param(1000, marks=pytest.mark.thorough), 500])
def test_a_late_potential_is_kept_under_a_decay_of_nearly_its_map(rate_hz):
    findings, uv = active_and_sham(planted.muscle(CAP, "under the coil")[0], -6, rate_hz)
    under = pattern(CAP, "F3", 0.55)
    assert uv[110] == pytest.approx(-6 * (under.max() - under.mean()), rel=0.2)
    assert np.abs(uv[31:56]).max() < 1.5  # of 74 µV
    assert findings[0].verdict == findings[-2].verdict == FOUND


def test_what_a_decays_fit_leaves_is_not_found():
    course_uv = sum(uv * np.exp(-planted.MS / ms) for uv, ms in ((2500, 6), (60, 30), (60, 120)))
    findings, _ = active_and_sham(np.outer(pattern(CAP, "F3", 0.35), course_uv))
    assert FOUND not in {each.verdict for each in findings}
    assert any("left of the decay" in each.verdict_text for each in findings)


def test_no_verdict_where_the_potential_goes_with_a_ringing_of_its_own_map():
    own = pattern(CAP, "F3", 0.45) + pattern(CAP, "F7", 0.45) + pattern(CAP, "FC3", 0.45)
    course_uv = 900 * np.sin(planted.MS / 2.5) * np.exp(-planted.MS / 11)
    findings, _ = active_and_sham(np.outer(own, course_uv), -6)
    assert {each.verdict for each in findings} == {WITHHELD}
    assert answer(findings[:1]) == "Primary questions: the verdict is withheld in 1 of 1."


def test_no_verdict_on_the_potentials_of_conditions_that_are_timed_differently():
    protocol = load_protocol("tep-active-sham").value
    aims = {"active": 180.0, "sham": 0.0}
    aimed = {n: protocol.conditions[n].model_copy(update={"phase_deg": aims[n]}) for n in aims}
    protocol = protocol.model_copy(update={"conditions": aimed})
    findings, _ = active_and_sham(planted.pulse(CAP), -6, protocol=protocol)
    assert all("timed differently" in each.verdict_text for each in findings)
