"""A recharge spike is found, named and cut from every condition. Nothing else is."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from tests.support import planted
from tests.support.analysis import CAP
from thetalock.analysis.cleaning.epoching import Recipe
from thetalock.analysis.cleaning.pulse_gaps import fill_cubic
from thetalock.analysis.cleaning.selection import Selection

NAMES, ONSETS_MS = CAP[:10], 1200 + 1300 * np.arange(12)


def selected(rate_hz=1000, at_ms=0, size_uv=0.0, decay_ms=1.0, muscle="", blinded=False):
    """Every second pulse is real, and all evoke a large, sharp potential."""
    rng = np.random.default_rng(0)
    uv = np.cumsum(rng.normal(0, 0.5, (len(NAMES), 17_000)), axis=1).astype(np.float32)
    planted.add(uv, ONSETS_MS, planted.potential(NAMES, "F3", 0.3, 20, 45, 3))
    planted.add_artifacts(rng, NAMES, uv, ONSETS_MS[::2], muscle)
    uv = signal.resample_poly(uv, rate_hz, 1000, axis=1)
    uv += rng.standard_t(3, uv.shape).astype(np.float32)
    spike_uv = size_uv * np.exp(-np.arange(0, 400, 1e3 / rate_hz) / decay_ms)
    at = (ONSETS_MS[::2] + at_ms) * rate_hz // 1000
    planted.add(uv, at, np.outer(np.linspace(1, -0.5, len(NAMES)), spike_uv))
    rows = {"sample": ONSETS_MS * rate_hz // 1000, "condition": ["active", "sham"] * 6}
    data = replace(
        planted.held(NAMES, uv, rows, "tep-active-sham", rate_hz=rate_hz), blinded=blinded
    )
    recipe = Recipe(1.0, 1000.0, (-5.0, 30.0), (-500.0, -150.0), fill_cubic)
    return Selection(data, data.trials, recipe, "evoked")


@pytest.mark.parametrize("rate_hz", [500, 5000])
@pytest.mark.parametrize(
    ("at_ms", "size_uv", "decay_ms"), [(70, 60, 1), (500, 3000, 4), (950, 300, 1), (-200, 300, 1)]
)
def test_a_spike_is_named_and_cut_from_every_condition(rate_hz, at_ms, size_uv, decay_ms):
    clean, found = selected(rate_hz), selected(rate_hz, at_ms, size_uv, decay_ms)
    (warning,), ((start_ms, end_ms),) = found.sheet.warnings, found.record.cuts_ms
    assert "In 6 of 6 'active' trials" in warning
    named_ms = warning.partition("lies at ")[2].partition(" ms")[0].replace("−", "-")
    assert int(named_ms) == pytest.approx(at_ms, abs=2)
    assert start_ms < at_ms < end_ms < start_ms + 12 + 10 * decay_ms
    change_uv = found.epochs.uv - clean.epochs.uv
    assert np.abs(change_uv[::2].mean(axis=0)).max() < 6
    assert change_uv[1::2, :, found.epochs.span((start_ms, end_ms))].any(axis=(1, 2)).all()


@pytest.mark.parametrize(("size_uv", "decay_ms"), [(220, 15), (120, 30), (1000, 25)])
def test_a_slow_tail_is_cut_until_it_is_gone(size_uv, decay_ms):
    ((_, end_ms),) = selected(1000, 100, size_uv, decay_ms).record.cuts_ms
    assert size_uv * np.exp((100 - end_ms) / decay_ms) < 1.5
    assert end_ms < 100 + 12 * decay_ms


@pytest.mark.parametrize("rate_hz", [250, 2000])
@pytest.mark.parametrize("muscle", ["ringing", "biphasic", "under the coil"])
def test_potentials_muscle_and_neighbouring_pulses_are_no_spikes(rate_hz, muscle):
    found = selected(rate_hz, muscle=muscle)
    assert (found.sheet.warnings, found.record.cuts_ms) == ([], [])


def test_while_blinded_it_is_cut_without_a_word():
    found = selected(at_ms=500, size_uv=300, blinded=True)
    assert (found.sheet.warnings, found.record.cuts_ms) == ([], [])
    assert np.array_equal(found.epochs.uv, selected(at_ms=500, size_uv=300).epochs.uv)


def test_a_pulse_far_from_its_marker_is_not_hidden():
    found = selected(at_ms=-400, size_uv=90_000)
    assert "−400 ms. If it is the pulse, the markers come late" in found.sheet.warnings[0]
    assert found.epochs.uv.max() > 80_000
