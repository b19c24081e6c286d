"""A small seeded part of the benchmark of the motor tests."""

import pytest

from benchmarks.findings import motor
from benchmarks.findings.frame import Run, Tally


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
    motor.curve_tests(Run(tmp_path, tmp_path, studies=0), tally, 2, within=35)
    assert len(tally.ranges) == 15
    assert not tally.failures()
