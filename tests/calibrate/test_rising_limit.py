"""The rising limit's rule, tried on chances that it has not seen."""

import numpy as np
import pytest

from thetalock.calibrate.rising_limit import design_rising_limit
from thetalock.model.gates import RISING_STEP_S, Thresholds

STEPS = 50


def chances_deg(seed, held_share=0.0):
    """A trough in every fourth step, its quality lasting three; and holds of 2.4 s."""
    rng = np.random.default_rng(seed)
    errors_deg = np.repeat(rng.lognormal(np.log(45), 0.5, 5000), 12)
    errors_deg[np.arange(len(errors_deg)) % 4 > 0] = np.inf
    return np.where(np.repeat(rng.random(1000) < held_share, 60), np.inf, errors_deg)


def trials(chances, limits_deg):
    """The share served, and the mean error of those."""
    windows = chances.reshape(-1, STEPS)
    taken = windows <= limits_deg
    served = taken.any(axis=1)
    return served.mean(), windows[served, taken[served].argmax(axis=1)].mean()


def limits_deg(rising_limit):
    return np.array(
        [rising_limit.limit_deg((STEPS - n - 0.5) * RISING_STEP_S) for n in range(STEPS)]
    )


@pytest.mark.parametrize("share", [0.7, 0.9, 0.98])
def test_it_serves_the_share_and_beats_the_fixed_gate_that_does(share):
    limits = limits_deg(design_rising_limit(chances_deg(0), [STEPS * RISING_STEP_S], share))
    served, error_deg = trials(unseen := chances_deg(1), limits)
    assert served == pytest.approx(share, abs=0.03)
    assert (np.diff(limits) >= 0).all()
    fixed_deg = np.quantile(unseen.reshape(-1, STEPS).min(axis=1), served)
    assert error_deg < trials(unseen, fixed_deg)[1]


def test_where_holds_forbid_the_share_it_stays_choosy_and_serves_nearly_all_it_can():
    limits = limits_deg(design_rising_limit(chances_deg(0, 0.3), [STEPS * RISING_STEP_S], 0.98))
    served, error_deg = trials(unseen := chances_deg(1, 0.3), limits)
    possible, careless_deg = trials(unseen, 1000.0)
    assert possible - 0.03 < served <= possible < 0.9
    assert error_deg < 0.85 * careless_deg


@pytest.mark.parametrize("chances", [np.full(300, np.inf), np.full(20, 30.0)])
def test_any_calibration_gives_limits_that_the_record_keeps_exactly(chances):
    made = Thresholds(rising_limit=design_rising_limit(chances, [0.01, 600.0], 1.0))
    assert np.isfinite(made.rising_limit.limits_deg).all()
    (setting,) = made.changes_from(Thresholds())
    assert Thresholds().changed(*setting) == made
    assert made.changed(*Thresholds().changes_from(made)[0]) == Thresholds()
