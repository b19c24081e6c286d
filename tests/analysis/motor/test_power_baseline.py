"""An intervention's artifact in one baseline would pass for a fall of induced power after it."""

from dataclasses import replace

import numpy as np

from tests.support import planted
from thetalock.analysis.motor.readouts import follows_at_once


def test_a_pulse_that_follows_the_step_before_at_once_gives_no_induced_power():
    rows = {"sample": [2000, 3000, 6000, 6500, 7500, 12_000], "step": [0, 0, 1, 2, 2, 3]}
    data = planted.held(["Cz"], np.zeros((1, 15_000)), rows, "tep-active-sham")
    assert np.flatnonzero(follows_at_once(data, data.trials)).tolist() == [3]
    assert not follows_at_once(replace(data, blinded=True), data.trials).any()
