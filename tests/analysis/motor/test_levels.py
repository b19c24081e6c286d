"""The exploratory motor tests keep their level, and give back a planted size."""

import pytest

from benchmarks.findings.frame import Run, Tally
from tests.support import motor_tables as motor


@pytest.mark.slow
def test_drift_and_unequal_waits_are_not_taken_for_effects(tmp_path):
    """Without its covariates and its terms for drift, most of these studies would find one."""
    tally, case = Tally(), motor.Case((30, 60, 30), drift=0.6, wait=2.5)
    motor.series_nulls(Run(tmp_path, tmp_path, studies=16), tally, {"awkward": case})
    assert len(tally.nulls) == 5
    assert not tally.failures()


@pytest.mark.slow
def test_planted_effects_come_back_at_their_size(tmp_path):
    run, tally = Run(tmp_path, tmp_path, studies=2), Tally()
    motor.series_effects(run, tally, 3, within=35)
    motor.course_tests(run, tally, 3, within=35)
    motor.curve_tests(run, tally, 2, within=35)
    assert len(tally.ranges) == 15
    assert not tally.failures()


@pytest.mark.thorough
def test_awkward_series_are_not_found_too_often(tmp_path):
    motor.series_nulls(Run(tmp_path, tmp_path, studies=40), tally := Tally())
    assert not tally.failures()
