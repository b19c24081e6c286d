"""The order of a series, and the arms of a study."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from tests.support import motor
from thetalock.model.stimulus import Output
from thetalock.plan.arms import choose_arm
from thetalock.plan.cautions import cautions
from thetalock.plan.step import start_times_s
from thetalock.session.launch import plan_visit
from thetalock.store.settings_files import designs, load_protocol, shipped


def planner(name, subject="s01", visit=1, cap=None):
    return plan_visit(load_protocol(name).value, subject, visit, None, cap)


def test_a_curve_runs_in_shuffled_rounds_with_jittered_intervals():
    trials = planner("input-output").steps()[-2].trials
    rounds = np.reshape([trial.stimulus.test.percent_of_threshold for trial in trials], (12, 8))
    assert (np.sort(rounds) == np.arange(80, 151, 10)).all()
    assert len(np.unique(rounds, axis=0)) == 12
    intervals_s = [trial.content.window.from_s for trial in trials]
    assert 4 <= min(intervals_s) < 4.2 < 5.8 < max(intervals_s) <= 6


@pytest.mark.parametrize(("name", "settings"), [("input-output", 8), ("paired-pulse", 4)])
def test_by_hand_the_dial_changes_seldom_and_drift_falls_on_all_alike(name, settings):
    trials = replace(planner(name), by_hand=True).steps()[-2].trials
    kinds = [f"{trial.condition} {trial.stimulus.test.percent_of_threshold}" for trial in trials]
    assert len(list(itertools.groupby(kinds))) == 2 * settings - 1
    places = {kind: np.mean(np.flatnonzero(np.array(kinds) == kind)) for kind in kinds}
    assert len(set(places.values())) == 1


def test_a_cap_leaves_every_intensity_in():
    trials = planner("input-output", cap=2).steps()[-2].trials
    assert len({trial.stimulus.test.percent_of_threshold for trial in trials}) == len(trials) == 8


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_within_subjects_arms_are_balanced_for_visit_and_for_the_arm_before(count):
    arms = "abcde"[:count]
    orders = [
        [choose_arm(arms, rank, visit, 7) for visit in range(1, count + 1)]
        for rank in range(2 * count)
    ]
    assert all(sorted(order) == list(arms) for order in orders)
    assert set(Counter(pair for o in orders for pair in enumerate(o)).values()) == {2}
    follows = Counter(pair for order in orders for pair in itertools.pairwise(order))
    assert (len(follows), set(follows.values())) == (count * (count - 1), {2})


def test_between_subjects_each_group_fills_all_arms_in_an_order_of_its_own():
    groups = np.reshape([choose_arm("abc", rank, None, 7) for rank in range(30)], (10, 3))
    assert (np.sort(groups) == list("abc")).all()
    assert len(np.unique(groups, axis=0)) > 3


def test_the_plasticity_visit_is_timed_and_counted():
    plan = planner("mu-plasticity")
    steps = plan.steps()
    starts_s, first = start_times_s(steps), [step.when for step in steps].index("after")
    assert np.subtract(starts_s[first:-2], starts_s[first - 1] + 200) == pytest.approx(
        [60, 900, 1800]
    )
    assert sum(step.pulses(Output.TMS) for step in steps if step.trials) == 4 * 40 + 3 * 200
    targets = {
        planner("mu-plasticity", visit=n).protocol.conditions["arm"].phase_deg for n in (1, 2, 3)
    }
    assert targets == {0.0, 180.0, "uniform"}


@pytest.mark.parametrize("name", [*shipped("protocol"), *designs()])
def test_what_we_ship_raises_no_caution(name):
    plan = planner(name)
    assert cautions(plan.protocol, plan.steps()) == []


def test_catch_trials_come_on_top_and_wait_as_the_others_do(tmp_path):
    path = motor.write_protocol(tmp_path, motor.series(30, catch_share=0.25))
    trials = planner(path).steps()[0].trials
    assert Counter(trial.condition for trial in trials) == {"single": 30, "catch": 10}
    catches = [trial for trial in trials if trial.condition == "catch"]
    assert all(trial.aim.open_loop and not trial.stimulus for trial in catches)
    assert [trial.number for trial in trials] == list(range(1, 41))


def test_steps_of_one_label_are_told_apart_by_their_time(tmp_path):
    times = [{"when": "before"}, {"when": "intervention", "label": "rTMS"}, {"when": "after"}]
    stages = [motor.series(2, label="MEPs") | t for t in [*times, times[2] | {"after_min": 15}]]
    labels = [step.label for step in planner(motor.write_protocol(tmp_path, *stages)).steps()]
    assert labels == ["MEPs before", "rTMS", "MEPs after", "MEPs 15 min after"]
