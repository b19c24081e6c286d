"""Pulses that the EEG times get catch trials, whose average takes the ongoing rhythm out."""

from collections import Counter

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import thetalock
from tests.support import files, motor
from tests.support.sessions import run
from thetalock.analysis.cleaning import ongoing
from thetalock.analysis.evoked.measures import analyse_evoked
from thetalock.analysis.motor.readouts import analyse_readouts
from thetalock.analysis.motor.sections.readouts import readout_sections
from thetalock.analysis.report.group import Done
from thetalock.loop.outside_values import OutsideValues
from thetalock.model.events import Request
from thetalock.model.gates import Hold
from thetalock.model.moment.outside_events import InputValue
from thetalock.plan.planner import Planner
from thetalock.store.settings_files import load_protocol

RATE_HZ = 250
TIMED = {
    "trough": {"phase_deg": 180.0, "tms": {}},
    "peak": {"phase_deg": 0.0, "tms": {}},
    "marker": {"phase_deg": 0.0},
    "sham": {"phase_deg": 180.0, "electrical": {}},
    "free": motor.SINGLE,
    "random": {"phase_deg": "uniform", "tms": {}},
}


def teps(*names, **more):
    return motor.series(10, names, **{"read_outs": ["tep"]} | more)


@pytest.mark.parametrize(
    ("stage", "catches"),
    [
        (teps("trough", "peak"), {"trough": 10, "peak": 10}),
        (teps("trough", "peak", catch_share=0.2), {"trough": 10, "peak": 10}),
        (teps("trough", "peak", "marker"), {"trough": 10}),
        (teps("trough", "free"), {"trough": 10, "free": 10}),
        (teps("random", read_outs=["power"]), {"random": 10}),
        (teps("random"), {}),
        (teps("free", read_outs=["tep", "power"]), {}),
        (teps("trough", "peak", read_outs=[]), {}),
        (teps("trough", "peak", catch_each_timing=False), {}),
        (teps("trough", when="intervention"), {}),
        (files.blocks("fixation", 20, ["trough", "peak"]), {"trough": 10, "peak": 10}),
        (files.blocks("fixation", 20, ["trough", "sham"]), {}),
    ],
)
def test_which_timings_get_catch_trials(tmp_path, stage, catches):
    protocol = load_protocol(files.write_protocol(tmp_path, stages=[stage], conditions=TIMED)).value
    (step,) = Planner(protocol, "s01", 1, 0, {}).steps()
    own = [trial for trial in step.trials if trial.condition == "catch"]
    assert Counter(trial.aim.waits_as for trial in own) == catches
    assert not any(trial.stimulus for trial in own)
    assert all(t.aim.target_deg == 180 for t in own if t.aim.waits_as == "trough")
    in_first_half = sum(trial in step.trials[: len(step.trials) // 2] for trial in own)
    assert in_first_half == pytest.approx(len(own) / 2, abs=3)


def test_the_number_of_catch_trials_tells_no_arm(tmp_path):
    arms = {name: {"condition": name} for name in ("trough", "peak", "marker")}
    given = {"stages": [teps("arm", "sham")], "conditions": TIMED, "arms": arms}
    planner = Planner(load_protocol(files.write_protocol(tmp_path, **given)).value, "s01", 1, 0, {})
    assert [len(step.trials) for (step,) in planner.steps_of_each_arm()] == [40] * 3


@pytest.mark.parametrize(("waits_as", "holds"), [("forecast", Hold.INPUT), ("control", 0)])
def test_a_catch_trial_waits_for_the_decoder_as_its_condition_does(waits_as, holds):
    values = OutsideValues(load_protocol("decoder-triggered").value.gates, {"inputs.decoder": 1e3})
    values.note(InputValue(name="decoder", value=0.1, made_s=0.0))
    request = Request(1, "catch", np.nan, 0.0, 1.0, waits_as=waits_as)
    assert values.holds(request, 0.0) == holds


@pytest.mark.parametrize(("pulses", "triggers"), [(40, 40), (60, 8), (12, 50)])
def test_one_subjects_test_counts_the_error_of_the_subtracted_average(pulses, triggers):
    rng, sizes = np.random.default_rng(0), [pulses, triggers] * 2
    rows = pd.DataFrame({"condition": np.repeat(["a", "as a", "b", "as b"], sizes)})
    rows["like"], rows["no_pulse"] = rows["condition"].str[-1], rows["condition"].str.len() > 1
    values = rng.normal(size=(len(rows), 2000)) + 3 * (rows[["like"]] == "a").to_numpy()
    left = ongoing.less_triggers(rows, values, ["condition"])
    a, b = (left[rows["condition"] == name].T for name in "ab")
    p = stats.ttest_ind(a, b, axis=1, equal_var=False).pvalue
    assert 0.015 < np.mean(np.less(p, 0.05)) < 0.065


@pytest.fixture(scope="module")
def locked_visit(tmp_path_factory):
    """A rhythm goes on at each trigger's phase, and trough alone has a potential at 195 ms."""
    folder = tmp_path_factory.mktemp("locked")
    protocol = files.write_protocol(
        folder,
        stages=[teps("trough", "peak", read_outs=["tep", "power"], interval_s=[1.5, 1.6])],
        conditions=TIMED,
        analysis={
            "shuffles": 200,
            "cleaning": {"components": 2},
            "evoked": {"windows_ms": [[60, 100], [140, 250]], "site_channels": ["Fz"]},
        },
    )
    rig = files.write_rig(folder, amplifier={"rate_hz": RATE_HZ, "chunk_ms": 16})
    path = run(protocol, rig, folder)
    stimuli, site = thetalock.open_session(path).stimuli, files.CHANNELS.index("Fz")
    ms = np.arange(-RATE_HZ // 2, RATE_HZ // 2) * 1e3 / RATE_HZ
    with h5py.File(path, "r+") as file:
        uv = np.random.default_rng(0).normal(0, 3, file["eeg/samples"].shape)
        for row in stimuli.dropna(subset="sample").itertuples():
            around = uv[round(row.sample) - len(ms) // 2 :][: len(ms), site]
            rhythm = np.cos(2 * np.pi * 6 * ms / 1e3 + np.radians(row.target_deg))
            around += (12 if row.target_deg else 5) * rhythm * np.hanning(len(ms))
            around += 10 * np.exp(-(((ms - 195) / 75) ** 8)) * (row.condition == "trough")
        file["eeg/samples"][:] = uv
    return path


def verdicts(visit):
    sections = readout_sections([Done(visit, "", analyse_readouts(visit))])
    return {f.what.split(" from")[0]: f for section in sections for f in section.findings}


@pytest.mark.slow
def test_the_rhythm_is_subtracted_and_the_potential_is_found(locked_visit):
    visit = thetalock.open_session(locked_visit)
    found = verdicts(visit)
    early, late = (found[f"Change in TEP at {ms} ms"] for ms in ("60 to 100", "140 to 250"))
    assert (early.verdict, late.verdict) == ("inconclusive", "found")
    assert abs(late.effect.size) == pytest.approx(10 * 10 / 11, rel=0.2)  # 11 channels
    assert found["Change in induced theta power"].verdict == "inconclusive"

    visit.stimuli = visit.stimuli[visit.stimuli["condition"] != "catch"]
    early = verdicts(visit)["Change in TEP at 60 to 100 ms"]
    assert early.effect.p < 0.01
    assert early.verdict_text.startswith("no verdict: the conditions were timed differently")


@pytest.mark.slow
def test_the_evoked_analysis_subtracts_it_too(locked_visit):
    visit = thetalock.open_session(locked_visit)
    result = analyse_evoked(visit, visit.stimuli[visit.stimuli["stimulated"]], "")
    assert set(result.responses) == {"trough", "peak"}
    means_uv = result.trials.pivot_table("value", "measure", "condition")
    difference_uv = means_uv["trough"] - means_uv["peak"]
    assert difference_uv["TEP at 60 to 100 ms"] == pytest.approx(0, abs=2)
    assert difference_uv["TEP at 140 to 250 ms"] == pytest.approx(9, abs=2)
    site, late = result.cleaned.names.index("Fz"), np.abs(result.cleaned.times_ms - 195) <= 55
    of_averages_uv = {
        name: of.average_uv[site, late].mean() for name, of in result.responses.items()
    }
    assert of_averages_uv == pytest.approx(dict(means_uv.iloc[0]), abs=0.01)
