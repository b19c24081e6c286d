"""Maps of a Gaussian, whose area, volume and centre are known."""

import math

import numpy as np
import pytest

from thetalock.dsp.motor_map import fit_map

GRID = np.stack(np.meshgrid(*[np.arange(-30.0, 31, 10)] * 2), -1).reshape(-1, 2)
SD_MM = 10.0
AREA_MM2, VOLUME_MV_MM2 = math.tau * SD_MM**2 * math.log(10), 0.9 * math.tau * SD_MM**2


def gaussian(places_mm, centre_mm=(4, -3), peak_uv=1000):
    return peak_uv * np.exp(-((places_mm - centre_mm) ** 2).sum(1) / 2 / SD_MM**2)


@pytest.mark.parametrize("walks", [False, True])
def test_scattered_meps_give_the_true_area_volume_and_centre(walks):
    rng, found = np.random.default_rng(0), []
    for _ in range(12):
        places_mm = rng.uniform(-30, 30, (100, 2)) if walks else np.repeat(GRID, 3, axis=0)
        sizes_uv = gaussian(places_mm) * rng.lognormal(-0.045, 0.3, len(places_mm))
        own = fit_map(places_mm, np.hypot(sizes_uv, 10), 10)
        found.append([own.area_mm2, own.volume_mv_mm2, *own.centre_mm])
    area_mm2, volume_mv_mm2, *centre_mm = np.mean(found, axis=0)
    assert (area_mm2, volume_mv_mm2) == pytest.approx((AREA_MM2, VOLUME_MV_MM2), rel=0.08)
    assert centre_mm == pytest.approx([4, -3], abs=0.6)


def test_a_crowd_of_pulses_on_one_side_does_not_pull_the_centre():
    places_mm = np.vstack([GRID, np.random.default_rng(0).normal((14, 0), 2, (60, 2))])
    assert fit_map(places_mm, gaussian(places_mm), 10).centre_mm == pytest.approx((4, -3), abs=0.5)


def test_a_map_that_is_cut_off_says_so():
    assert not fit_map(GRID, gaussian(GRID), 10).reaches_edge
    assert fit_map(GRID, gaussian(GRID, (20, 0)), 10).reaches_edge


def test_noise_has_no_area_and_a_line_no_map():
    silent = fit_map(GRID, gaussian(GRID, peak_uv=40), 10)
    assert (silent.area_mm2, math.isnan(silent.centre_mm[0])) == (0, True)
    assert fit_map(GRID[:7], gaussian(GRID[:7]), 10) is None
    assert fit_map(GRID, np.full(len(GRID), np.nan), 10) is None
    assert fit_map([], [], 10) is None
