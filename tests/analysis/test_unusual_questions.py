"""Questions that no shipped protocol asks, on tables with a known answer."""

from itertools import product
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from tests.support import motor
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.evoked.statistics import window_outcomes
from thetalock.analysis.questions.asking import answer
from thetalock.analysis.questions.history import in_force
from thetalock.analysis.questions.section import _direction, _subjects, outcome_for
from thetalock.analysis.report.findings import TrialValues
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design.question import Question
from thetalock.model.design.question_rules import unanswerable
from thetalock.model.design.usual_questions import usual_questions
from thetalock.store.settings_files import load_protocol

CHANGE = {"times": ["after", "before"]}


def table(trials=10, subjects=6, **columns):
    """Every combination, in random order within each subject."""
    keys = {"subject": range(subjects), **columns, "trial": range(trials)}
    rows = pd.DataFrame(product(*keys.values()), columns=list(keys))
    rows = rows.sample(frac=1, random_state=0).sort_values("subject", kind="stable")
    noise = np.random.default_rng(0).normal(0, 0.01, len(rows))
    return rows.assign(value=noise, visit=rows["subject"].astype(str)).reset_index(drop=True)


def asked(rows, protocol="paired-pulse", outcome="mep-latency", **keys):
    question, design = Question(name="Q", outcome=outcome, **keys), load_protocol(protocol).value
    return answer(question, TrialValues(outcome, "", rows), design, AnalysisSettings(shuffles=100))


def size(rows, *more, **keys):
    return pytest.approx(asked(rows, *more, **keys).finding.effect.size, abs=0.02)


def test_pooled_conditions_keep_their_levels_when_arms_are_compared():
    rows = table(arm=["x", "y"], time=["before", "after"], condition=["test", "sici"])
    rows["value"] -= rows["condition"] == "sici"
    lost = rows.eval("arm == 'x' and time == 'after' and condition == 'sici' and trial > 2")
    rows = rows[~lost].assign(visit=rows["visit"] + rows["arm"])
    assert size(rows, arms=["x", "y"], **CHANGE) == 0


@pytest.mark.parametrize(
    ("column", "usual", "other"), [("muscle_state", "rest", "active"), ("site", "m1", "pmd")]
)
def test_a_series_of_another_kind_before_is_no_change(column, usual, other):
    rows = table(time=["before", "after"], **{column: [usual, other]})
    rows = rows[(rows[column] == usual) | (rows["time"] == "before")]
    assert size(rows.assign(value=rows["value"] + (rows[column] == other)), **CHANGE) == 0


def test_two_times_after_need_no_baseline():
    rows = table(time=["after 5 min", "after 30 min"])
    rows["value"] += rows["time"] == "after 30 min"
    assert size(rows, times=["after 30 min", "after 5 min"]) == 1


def test_arms_are_compared_only_at_the_times_that_both_have_without_a_baseline_too():
    rows = table(arm=["x", "y"], time=["after 5 min", "after 30 min"])
    rows["value"] += rows["time"] == "after 30 min"
    rows = rows.query("arm == 'x' or time == 'after 5 min'")
    assert size(rows.assign(visit=rows["arm"]), times=["after"], arms=["x", "y"]) == 0


def test_a_trial_without_a_value_does_not_fill_a_time():
    rows = table(time=["before", "after 5 min", "after 30 min"])
    late = rows["time"] == "after 30 min"
    rows.loc[late, "value"] = np.where(rows.loc[late, "trial"] == 0, 10, np.nan)
    assert size(rows, **CHANGE) == 0


def test_a_factor_that_the_conditions_follow_can_be_compared():
    rows = table(condition=["baseline", "after-50ms", "after-100ms"])
    rows["late"] = np.where(rows["condition"] == "baseline", "no", "yes")
    rows["value"] += rows["late"] == "yes"
    assert size(rows, "go-cue", factor="late", levels=["yes", "no"]) == 1


def test_tasks_with_variants_of_their_own_can_be_compared():
    rows = table(variant=["", "identical", "mirrored"])
    rows["task"] = np.where(rows["variant"] == "", "sternberg", "visuospatial")
    rows["value"] += rows["task"] == "sternberg"
    assert size(rows, factor="task", levels=["sternberg", "visuospatial"]) == 1


@pytest.mark.parametrize(
    ("cells", "levels"), [([0.1, 0.05], ["0.10", "0,05"]), (["T3", "T7"], ["t3", "t7"])]
)
def test_levels_are_read_as_the_table_spells_them(cells, levels):
    rows = table(kind=cells)
    rows["value"] += rows["kind"] == cells[0]
    assert size(rows, factor="kind", levels=levels) == 1


def test_a_slope_on_a_column_spans_conditions_that_differ_only_in_name():
    delays_s = {"after-50ms": 0.05, "after-100ms": 0.1, "after-150ms": 0.15}
    rows = table(condition=delays_s)
    rows["after_s"] = rows["condition"].map(delays_s)
    rows["value"] = rows["value"] / 100 + 2 * rows["after_s"]
    assert size(rows, "go-cue", predictor="after_s") == 2


def test_a_slope_on_intensity_does_not_span_pairs_and_single_pulses():
    rows = table(condition=["test", "sici"], percent_of_threshold=[110, 120, 130])
    rows["value"] -= rows["condition"] == "sici"
    rows = rows.query("condition == 'test' or percent_of_threshold == 130")
    assert size(rows, predictor="intensity") == 0


def test_a_covariate_of_words_is_allowed_for():
    rows = table(20, condition=["test", "sici"])
    rows["side"] = np.where(rows["trial"] < 5 + 10 * (rows["condition"] == "sici"), "left", "right")
    rows["value"] += rows["side"] == "left"
    assert size(rows, conditions=["sici", "test"], covariates=["side"]) == 0


def test_a_covariate_that_was_not_measured_is_named():
    rows = table(condition=["test", "sici"])
    own = asked(rows, conditions=["sici", "test"], covariates=["drift", "rest"])
    assert own.covariates == ("drift",)
    assert "rest" in " ".join(own.omissions)


def test_drift_is_not_claimed_where_only_times_are_compared():
    own = asked(table(time=["before", "after"]), covariates=["drift"], **CHANGE)
    assert not own.covariates


def test_subjects_who_do_not_count_are_named():
    rows = table(arm=["x", "y"]).query("arm == 'x' or subject < 4")
    own = asked(rows.assign(visit=rows["arm"]), arms=["x", "y"])
    assert own.finding.effect.n == 4
    assert "4, 5" in " ".join(own.omissions)


def test_a_mixed_model_takes_one_value_at_each_time():
    rows = table(1, 8, time=["before", "after"])
    rows["value"] = 10 * rows["value"] + 0.1 * (rows["time"] == "after")
    plain, mixed = (asked(rows, method=m, **CHANGE).finding.effect for m in ("subjects", "mixed"))
    assert (mixed.size, mixed.p) == pytest.approx((plain.size, plain.p), rel=0.05)


@pytest.mark.parametrize(
    ("outcome", "protocol", "which"),
    [("mep", "motor-map", "FDI"), ("tep", "tep-active-sham", "80 to 140 ms")],
)
def test_another_muscle_or_window_never_stands_in_for_the_usual_one(outcome, protocol, which):
    design, question = load_protocol(protocol).value, Question(name="Q", outcome=outcome, **CHANGE)
    data = SimpleNamespace(protocol=design, settings=design.analysis)
    assert not outcome_for(question, design, [data], [TrialValues(outcome, "", table(), which)])


def test_a_question_has_changed_if_its_usual_muscle_has():
    first = load_protocol("motor-map").value
    later = first.model_copy(update={"motor": first.motor.model_copy(update={"muscles": ("FDI",)})})
    visits = [
        Mock(StoredVisit, protocol=protocol, settings=later.analysis, attributes={"started": day})
        for day, protocol in enumerate([first, later])
    ]
    now, given_up = in_force(visits, None)[1]
    assert now.since == "changed in muscle after 1 of 2 visits"
    assert (given_up.question.muscle, given_up.question.primary) == ("APB", False)


@pytest.mark.parametrize(("condition", "is_withheld"), [("trough", True), ("random", False)])
def test_the_change_in_a_fixation_tasks_timed_teps_gets_no_verdict(condition, is_withheld):
    design = load_protocol("mu-phase-mep").value
    rows = table(time=["before", "after"], condition=[condition], lacks_triggers=[False])
    data = Mock(protocol=design, past_burst=lambda ms: ms, subject="s", label="v")
    done = [Mock(data=data, result=Mock(trials=rows.assign(measure="TEP at 30 to 55 ms")))]
    site = Mock(settings=design.analysis, first=data, done=done, site="", kept_percent=[])
    outcome = next(window_outcomes([site]))
    assert bool(outcome.doubt(outcome.rows)) == is_withheld


@pytest.mark.parametrize(
    ("keys", "settings", "words"),
    [
        ({}, {"alpha": 0.1}, "changed in significance level (from 0.05 to 0.1)"),
        ({}, {"motor": {"bound_percent": 90}}, "changed in smallest effect"),
        ({"name": "Is it lower?"}, {}, 'fixed before the first visit, then worded "Q"'),
    ],
)
def test_a_later_level_bound_or_wording_is_told(keys, settings, words):
    question = Question(name="Q", outcome="mep", conditions=["sici", "test"])
    first = load_protocol("paired-pulse").value.model_copy(update={"questions": (question,)})
    given = first.model_copy(update={"questions": (question.model_copy(update=keys),)})
    later = AnalysisSettings(**settings)
    visit = Mock(StoredVisit, protocol=first, settings=later, attributes={"started": 1})
    now = in_force([visit], given)[1][0]
    assert now.since.startswith(words)
    assert now.is_late == bool(settings)


def test_groups_list_their_subjects_and_a_finding_says_which_way_it_went():
    rows = table(time=["before", "after"])
    rows["arm"] = np.where(rows["subject"] < 3, "x", "y")
    rows["value"] += rows.eval("arm == 'y' and time == 'after'")
    own = asked(rows, arms=["x", "y"], **CHANGE)
    listed = [(row["group"], round(row["size"])) for row in _subjects(own)]
    assert listed == [("x", 0)] * 3 + [("y", 1)] * 3
    assert _direction(own, own.finding) == "lower"


def test_an_older_protocols_change_is_that_of_its_single_pulses(tmp_path):
    both = ["single", "sici"]
    stages = [motor.series(9, both, when="before"), motor.series(2, when="intervention")]
    stages.append(motor.series(9, both, when="after"))
    path = motor.write_protocol(tmp_path, *stages, conditions={"sici": motor.pair(2.5)})
    assert usual_questions(load_protocol(path).value)[0].conditions == ("single",)


@pytest.mark.parametrize(
    ("protocol", "keys", "words"),
    [
        ("oddball", {"levels": ("devient", "standard")}, "Did you mean 'deviant'"),
        ("oddball", {"factor": None, "levels": (), "predictor": "tone"}, "'tone' in predictor"),
        ("alpha-trains", {"predictor": "correct"}, "'correct' in predictor"),
    ],
)
def test_what_no_trial_can_have_is_named_before_the_first_visit(protocol, keys, words):
    design = load_protocol(protocol).value
    question = design.questions[0].model_copy(update=keys)
    assert words in " ".join(unanswerable(design.model_copy(update={"questions": (question,)})))


@pytest.mark.parametrize(
    ("before", "after", "keys", "words"),
    [
        (["single"], ["sici"], {}, "its times have no condition in common"),
        (["single"], ["arm"], {"arms": ["a", "b"]}, "in the arm 'b', its times have no"),
        (["single"], ["single", "sici"], {"conditions": ["sici", "single"]}, "'sici' is not given"),
        (["single"], ["single", "sici"], {"conditions": ["sici"]}, "no condition in common"),
        (["single"], ["single", "sici"], {}, None),
        (["arm"], ["arm"], {"arms": ["a", "b"]}, None),
    ],
)
def test_a_change_between_unlike_conditions_is_named_beforehand(
    before, after, keys, words, tmp_path
):
    stages = [motor.series(9, before, when="before"), motor.series(2, ["arm"], when="intervention")]
    path = motor.write_protocol(
        tmp_path,
        *stages,
        motor.series(9, after, when="after"),
        conditions={"sici": motor.pair(2.5)},
        arms={"a": {"condition": "single"}, "b": {"condition": "sici"}},
        questions=[{"name": "Q", "outcome": "mep", "times": ["after", "before"], **keys}],
    )
    doubts = list(unanswerable(load_protocol(path).value))
    assert [words in doubt for doubt in doubts] == ([True] if words else [])


def test_a_step_out_of_order_is_no_part_of_a_change():
    rows = table(time=["before", "after 0 min", "after 15 min"])
    rows["in_order"] = rows["time"] != "after 0 min"
    rows["value"] += 5.0 * ~rows["in_order"]
    assert abs(asked(rows, **CHANGE).finding.effect.size) < 0.5
