"""Tones at four phases as an intervention: from the plan to the answer."""

import pandas as pd
import pytest

from tests.support import files, sessions, sounds
from tests.support.analysis import CAP
from thetalock import open_session
from thetalock.analysis.motor import timeline
from thetalock.analysis.motor.erps import analyse_erps
from thetalock.analysis.motor.sections.erps import erp_sections
from thetalock.analysis.phase.figures import condition_roses
from thetalock.analysis.power.planned import planned_trials
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.questions.context import with_context
from thetalock.analysis.report.dose import report_dose
from thetalock.analysis.report.findings import Section
from thetalock.analysis.report.group import Done
from thetalock.model.design.question import Question
from thetalock.model.design.question_rules import unanswerable
from thetalock.model.errors import InputError
from thetalock.session.checks import check_rig_serves
from thetalock.session.launch import plan_visit
from thetalock.store.settings_files import load_protocol, load_rig
from thetalock.study.criteria import criteria

TONES = {f"p{deg}": {"phase_deg": deg, "sound": {}} for deg in (60, 150, 240, 330)}
ASKED = {"name": "Does it follow the phase?", "outcome": "erp", "predictor": "phase"}
DURING = {"when": "intervention", "read_outs": ["erp"], "interval_s": [1.0, 1.1]}
WINDOW = {"name": "early", "ms": [10, 40], "channels": ["Oz"]}  # where only the rhythm differs
AMPLIFIER = {"rate_hz": 250, "chunk_ms": 16, "channels": CAP}


def write(folder, conditions=TONES, stage=None, asked=None, **changes):
    own = {"questions": [ASKED | (asked or {})], "analysis": {"erp": {"windows": [WINDOW]}}}
    own["signal"] = {"source": "Oz:O1,O2,Pz", "band_hz": [8, 13]}
    return sounds.write_protocol(folder, conditions, 10, DURING | (stage or {}), **own | changes)


def design(*given, **changes):
    return load_protocol(write(*given, **changes)).value


def catches(protocol):
    (step,) = plan_visit(protocol, "s01", 1, 1, None).steps()
    return sum(trial.condition == "catch" for trial in step.trials)


def test_an_intervention_of_tones_gets_catch_trials_and_its_power_counts_them(tmp_path):
    protocol = design(tmp_path)
    assert (list(unanswerable(protocol)), catches(protocol)) == ([], 40)
    rows = planned_trials(protocol, protocol.questions[0]).rows
    assert list(rows["widening"]) == pytest.approx([2**0.5] * len(rows))


def test_an_intervention_with_tms_gets_none_and_is_told_why(tmp_path):
    safety = {"max_tms_pulses": 100, "min_interval_s": 1.0, "approved": files.APPROVED}
    protocol = design(tmp_path, {n: c | {"tms": {}} for n, c in TONES.items()}, safety=safety)
    assert catches(protocol) == 0
    assert "with TMS or a current gets no catch trials" in next(unanswerable(protocol))


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"asked": {"predictor": "amplitude"}}, "a high and a low amplitude"),
        ({"asked": {"conditions": ["p60", "p240"]}}, "three phases or more"),
        ({"stage": {"catch_each_timing": False}}, "no catch trials"),
        ({"conditions": {"free": {"phase_deg": "uniform", "sound": {}}}}, "a fixed phase_deg"),
    ],
)
def test_the_plan_says_what_the_rhythm_would_answer_by_itself(tmp_path, changes, why):
    assert why in next(unanswerable(design(tmp_path, **changes)))


def test_a_missing_intervention_is_given_its_remedies(tmp_path):
    with pytest.raises(InputError, match='or remove "when" from every stage'):
        design(tmp_path, stage={"when": "before"})


def test_a_window_needs_a_channel_of_the_rig(tmp_path):
    rig = load_rig(sounds.write_rig(tmp_path, amplifier=AMPLIFIER)).value

    def with_channels(*names):
        return design(tmp_path, analysis={"erp": {"windows": [WINDOW | {"channels": names}]}})

    check_rig_serves(with_channels("Czz", "cz"), rig)
    with pytest.raises(InputError, match="window 'early' needs Czz"):
        check_rig_serves(with_channels("Czz"), rig)


@pytest.mark.slow
def test_a_strong_rhythm_is_not_found_and_a_planted_effect_is(tmp_path):
    windows = [WINDOW, {"name": "P3", "ms": [300, 400], "channels": ["Pz"]}]
    series = {"kind": "series", "conditions": list(TONES), "trials": 10} | DURING
    protocol = load_protocol(write(tmp_path, analysis={"erp": {"windows": windows}})).value
    path = files.write_protocol(
        tmp_path,
        conditions={"active": None, "sham": None} | TONES,
        safety=sounds.LIMITS,
        signal={"source": "Oz:O1,O2,Pz", "band_hz": [8, 13]},
        analysis={"erp": {"windows": windows}},
        stages=[series],
    )
    p3_uv = {"p150": 30, "p60": 15, "p240": 15}  # a cosine of 30 µV from worst to best
    subject = {"erps": {name: {"p3_uv": uv} for name, uv in p3_uv.items()}}
    rig = sounds.write_rig(tmp_path, amplifier=AMPLIFIER, virtual_subject=subject)
    visit = open_session(sessions.run(path, rig, tmp_path, seed=1))

    def findings(question):
        for outcome in erp_sections([Done(visit, "", analyse_erps(visit))])[1].outcomes:
            outcome = with_context(outcome, question, [visit])
            yield answer(question, outcome, protocol, visit.settings).finding

    rhythm, p3 = findings(Question(**ASKED))
    assert (rhythm.verdict, p3.verdict) == ("inconclusive", "found")
    assert p3.effect.ci_low < 30 < p3.effect.ci_high
    assert next(findings(Question(**ASKED | {"predictor": "amplitude"}))).verdict == "withheld"
    report_dose(section := Section(""), [visit])
    assert "stimuli and catch trials (planned: 80)" in section.summary[-1]

    with pytest.MonkeyPatch.context() as patch:  # as if it had no catch trials
        patch.setattr("thetalock.analysis.cleaning.ongoing.LEAST_TRIGGERS", 1000)
        rhythm = next(findings(Question(**ASKED)))
    assert (rhythm.effect.p < 0.01, rhythm.verdict) == (True, "withheld")


@pytest.mark.slow
def test_only_what_was_planned_as_stimuli_is_counted_so(tmp_path):
    conditions = {"tone": sounds.ANY_TIME | {"sound": {}}, "none": sounds.ANY_TIME}
    series = {"kind": "series", "conditions": list(conditions), "trials": 2, "read_outs": []}
    timed = {"kind": "stimulation", "when": "intervention", "conditions": ["tone"], "seconds": 3}
    path = files.write_protocol(
        tmp_path,
        conditions={"active": None, "sham": None} | conditions,
        safety=sounds.LIMITS,
        stages=[series | {"interval_s": [0.5, 0.6]}, timed],
    )
    visit = open_session(sessions.run(path, sounds.write_rig(tmp_path), tmp_path, seed=1))
    report_dose(section := Section(""), [visit])
    assert section.summary[-1].endswith(" stimuli (planned by time).")
    said = " ".join(each.words for each in criteria(visit.chain.record))
    assert "4 of 4 planned trials, with or without a stimulus" in said


def test_a_read_out_that_ends_early_speaks_only_for_itself():
    row = {"time": "before", "minutes": 0.0, "after_min": 0.0, "visit": "a", "recording": "a"}
    doubts = timeline.doubts(pd.DataFrame([row]), "ERP")
    assert doubts == ["No ERP was measured after its intervention."]


@pytest.mark.parametrize(("count", "said"), [(4, ""), (6, "The first 4 of 6 conditions")])
def test_the_first_screens_roses_omit_nothing_silently(count, said):
    names = [f"p{n}" for n in range(count)]
    stimuli = pd.DataFrame({"name": names, "condition": names, "phase_deg": 0.0, "target_deg": 0.0})
    figure = condition_roses(stimuli, at_a_glance=True)
    assert (len(figure.axes), figure.get_supxlabel()) == (4, said)
