"""The loop on sines, whose state at every moment is known."""

import math
from dataclasses import replace

import numpy as np
import pytest

from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.loop.loop import Loop
from thetalock.loop.setup import Setup
from thetalock.loop.states.running import RunningQuantile
from thetalock.loop.states.watch import StateSetup
from thetalock.model.design.signals import GateSettings
from thetalock.model.events import Request
from thetalock.model.gates import Hold, RisingLimit, Thresholds
from thetalock.model.moment.states import State, StateSettings
from thetalock.model.stream import StreamInfo

RATE_HZ, BAND_HZ = 125.0, (8.0, 12.0)
STEADY = np.ones_like


def eeg_uv(seconds, size=STEADY, second_hz=10.0, second_deg=0.0):
    """The first signal, the second, and an eye."""
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    first = 10 * size(time_s) * np.cos(2 * np.pi * 10 * time_s)
    second = 10 * np.cos(2 * np.pi * second_hz * time_s + math.radians(second_deg))
    return np.column_stack([first, second, np.cos(40 * time_s)]).astype(np.float32)


class Bench:
    def __init__(self, state=None, gates=None, weights=((1, 0, 0), (0, 1, 0)), **thresholds):
        first, second = (unfitted_estimator("echt", w, RATE_HZ, BAND_HZ) for w in weights)
        scales = np.ones_like(first.readout.snr_per_strength)
        first = replace(first, readout=replace(first.readout, snr_per_strength=scales))
        seeds = np.linspace([9, 9, 0], [11, 11, 1], 20)
        states = StateSetup(second, seeds, noise_limit_uv=500.0)
        setup = Setup(first, np.ones(3, bool), np.eye(3)[:, 2:], True, states=states)
        self.loop = Loop(
            StreamInfo(RATE_HZ, ("C3", "C4", "Fp1")),
            BAND_HZ,
            gates or GateSettings(),
            Setup.from_arrays("echt", setup.arrays()),
            {"wanted": State(**state)} if state else {},
            StateSettings(history_s=10.0),
        )
        self.loop.set_thresholds(Thresholds(**thresholds))
        self.ticks = []

    def fire(self, samples_uv, opens_s, window_s=1.0, target_deg=math.nan):
        """For windows that open at these times, when each would have got its pulse."""
        loop, scheduler, fired_s, waiting = self.loop, self.loop.scheduler, [], list(opens_s)
        loop.push(samples_uv)
        while loop.has_frame():
            now_s = loop.next_sample / RATE_HZ
            if waiting and now_s > waiting[0] - 0.05:
                start_s = waiting.pop(0)
                number = len(opens_s) - len(waiting)
                scheduler.serve(Request(number, "wanted", target_deg, start_s, start_s + window_s))
            self.ticks.append(loop.tick(now_s, now_s))
            if scheduler.plan_s is not None and scheduler.plan_s < now_s + 1 / RATE_HZ:
                fired_s.append(scheduler.plan_s)
                scheduler.serve(None)
        return np.array(fired_s)


def off_deg(angles_deg, target_deg):
    return np.abs((angles_deg - target_deg + 180) % 360 - 180)


def test_a_running_quantile_is_that_of_the_newest_values():
    values = np.random.default_rng(0).integers(30, size=200).astype(float)
    running = RunningQuantile(50, values[:10])
    for count, value in enumerate(values[10:], 10):
        assert running.of(value) == np.mean(values[max(0, count - 50) : count] < value)
        running.push(value)
        running.push(math.nan)


@pytest.mark.parametrize(("window", "crest"), [((0.8, 1.0), 1), ((0.0, 0.2), -1)])
def test_quantiles_follow_a_rhythm_that_has_grown_fivefold(window, crest):
    samples_uv = eeg_uv(22, lambda time_s: 5 + 3 * np.sin(np.pi * time_s))
    bench = Bench({"amplitude_quantiles": window, "second_amplitude_uv": (5, 15)})
    fired_s = bench.fire(samples_uv, [12, 14.5, 17, 19.5], 2.4, 180.0)
    assert len(fired_s) == 4
    assert (crest * np.sin(np.pi * (fired_s - 0.25)) > 0.6).all()  # a causal measure lags
    assert off_deg(3600 * fired_s, 180).max() < 15


@pytest.mark.parametrize("gates", [{"noise_uv": 200.0}, {}], ids=["gated", "ungated"])
def test_a_pulses_artifact_is_no_high_power_and_stays_out_of_the_quantiles(gates):
    samples_uv = eeg_uv(8, lambda time_s: np.where(time_s < 6, 0.8, 1.2))
    samples_uv[[250, 400], 0] += 20_000
    bench = Bench({"amplitude_quantiles": (0.95, 1.0)}, **gates)
    (fired_s,) = bench.fire(samples_uv, [1.5], 6)
    assert fired_s > 6
    assert np.nanmax([tick.mean_amplitude_uv for tick in bench.ticks]) < 13
    assert bench.ticks[300].holds & Hold.STATE_UNKNOWN


def test_any_phase_with_a_second_phase_aims_at_that():
    fired_s = Bench({"second_phase_deg": 90}).fire(eeg_uv(5, second_deg=50), [2, 3.03, 4.06])
    assert len(fired_s) == 3
    assert off_deg(3600 * fired_s + 50, 90).max() < 5


@pytest.mark.parametrize(
    ("state", "second_deg"), [({"second_phase_deg": 90}, 90), ({"phase_difference_deg": 120}, 60)]
)
def test_a_trough_is_taken_only_when_the_second_signal_is_right_too(state, second_deg):
    bench = Bench(state | {"within_deg": 20})
    fired_s = bench.fire(eeg_uv(9, second_hz=10.4), [2, 5.2], 3, 180.0)
    assert len(fired_s) == 2
    assert off_deg(3600 * fired_s, 180).max() < 5
    assert off_deg(360 * 10.4 * fired_s, second_deg).max() < 40  # echt is biased off its centre


@pytest.mark.parametrize(("second_hz", "pulses"), [(10.0, 1), (11.0, 0)])
def test_locking_tells_a_steady_difference_from_a_turning_one(second_hz, pulses):
    bench = Bench({"locking": (0.9, 1.0)})
    assert len(bench.fire(eeg_uv(3, second_hz=second_hz, second_deg=70), [2])) == pulses
    assert bench.ticks[-1].locking == pytest.approx(np.sinc(0.5 * (second_hz - 10)), abs=0.03)
    assert pulses or str(bench.loop.scheduler.why_nothing()) == "held by wrong phase locking 100%"


def test_bridged_electrodes_under_the_second_signal_are_no_low_power():
    samples_uv = eeg_uv(3)
    samples_uv[:, 2] = samples_uv[:, 1]
    bench = Bench({"second_amplitude_quantiles": (0.0, 0.2)}, weights=((1, 0, 0), (0, 1, -1)))
    assert not len(bench.fire(samples_uv, [2]))
    assert bench.ticks[-1].holds & Hold.FLAT


@pytest.mark.parametrize(
    ("settings", "limits", "pulses"),
    [
        ({}, {"amplitude_uv": 50.0, "expected_error_deg": 1.0}, 1),
        ({"amplitude_uv": 50.0}, {"amplitude_uv": 50.0}, 0),
        ({}, {"blink_uv": 0.1}, 0),
        ({}, {"noise_uv": 1.0}, 0),
    ],
)
def test_a_window_of_amplitude_lifts_only_automatic_quality_gates(settings, limits, pulses):
    bench = Bench({"amplitude_uv": (5, 15)}, GateSettings(**settings), **limits)
    assert len(bench.fire(eeg_uv(3), [2], target_deg=0.0)) == pulses


OPEN_FOR_THE_LAST_200_MS = RisingLimit(0.98, 1.0, (180.0,) * 5 + (1.0,))


@pytest.mark.parametrize("gate", ["blink_uv", "noise_uv", "expected_error_deg"])
def test_a_rising_limit_relaxes_no_other_gate(gate):
    bench = Bench(rising_limit=OPEN_FOR_THE_LAST_200_MS, **{gate: 0.1})
    assert not len(bench.fire(eeg_uv(3.1), [2], target_deg=0.0))


@pytest.mark.parametrize("window_s", [1.0, 60.0])
def test_under_the_patient_gate_any_phase_waits_as_long_as_an_aimed_one(window_s):
    opens_s, waits_s = 1.2 + 1.113 * np.arange(9), {}
    for target_deg in (180.0, math.nan):
        bench = Bench(rising_limit=OPEN_FOR_THE_LAST_200_MS)
        waits_s[target_deg] = bench.fire(eeg_uv(11.3), opens_s, window_s, target_deg) - opens_s
    for waits in waits_s.values():
        assert 0.8 < waits.min() < waits.max() < 0.92
        assert waits.mean() == pytest.approx(0.855, abs=0.02)
