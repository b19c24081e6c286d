"""A train in the engine, on a virtual clock: its edges, and all that ends it."""

import math

import numpy as np
import pytest

from tests.engine.test_stimulators import NotingTrainBox
from tests.support import bench as support
from tests.support.bench import APB, OZ
from tests.support.emulated import MAGPRO, TTL
from tests.support.trains import ITBS, approval
from thetalock.devices.amplifier import Block, Trigger
from thetalock.model.events import Outcome, PulseResult
from thetalock.model.gates import Hold
from thetalock.model.moment.outside_events import CoilPose, CoilTarget
from thetalock.model.moment.pose import Pose
from thetalock.model.reasons import Cause, Reason
from thetalock.model.stimulus import Output, Pulse, Stimulus

THETA = {"tms_pulses": 30, "tms_spacing_s": 0.02, "tms_bursts": 10, "tms_burst_spacing_s": 0.2}
TWENTY_HZ = {"tms_pulses": 40, "tms_spacing_s": 0.05}
SINGLE = {"tms_pulses": 1, "open_loop": True}
SENTINEL = {"motor": {"sentinels": ["APB"]}}
# Each with the pulses of one burst.
PATTERNS = pytest.mark.parametrize(("train", "burst"), [(THETA, 3), (TWENTY_HZ, 1)])


def begun(train, rate_hz=500, tend=lambda bench: None, subject=True, **more):
    """Up to the train's first pulse. `tend` is called every 20 ms, also later."""
    safety = {"min_interval_s": 3.0, "approved": [approval(ITBS)]}
    bench = support.Bench(rate_hz=rate_hz, subject=subject, safety=safety, **more)
    bench.request, bench.tend = {"open_loop": True} | train, tend
    while not len(bench.rises()):
        assert run(bench, 0.02).now_s < 4, bench.faults()
    bench.request, bench.onset_s = None, bench.rises()[0]
    return bench


def run(bench, seconds):
    for end_s in np.arange(bench.now_s + 0.02, bench.now_s + seconds + 0.01, 0.02):
        bench.tend(bench)
        bench.run_until(end_s)
    return bench


def later(bench, after_s):
    return int((bench.rises() > bench.onset_s + after_s).sum())


def test_theta_burst_is_thirty_edges_at_their_times():
    bench = run(begun(THETA, **SENTINEL), 3.2)
    expected_s = [0.2 * burst + 0.02 * pulse for burst in range(10) for pulse in range(3)]
    assert bench.rises() - bench.onset_s == pytest.approx(expected_s, abs=1e-5)
    assert [(each.status, each.unsent) for each in bench.of(Outcome)] == [("fired", 0)]
    assert not bench.faults()


def test_a_stimulator_that_makes_bursts_gets_an_edge_for_each():
    bench = run(begun(THETA | {"one_edge": True}, rig={"tms": {"burst_mode": True}}), 0.5)
    bench.board.session_stops += 1
    run(bench, 0.5)
    assert bench.rises() - bench.onset_s == pytest.approx([0, 0.2, 0.4], abs=1e-5)
    sent_s = [p.actual_s - bench.start_s for p in bench.of(PulseResult) if p.actual_s > 0]
    assert np.diff(sent_s) == pytest.approx([0.02, 0.02, 0.16] * 2 + [0.02, 0.02], abs=1e-5)
    assert bench.of(Outcome)[0].unsent == 21


@PATTERNS
def test_stop_ends_a_train_and_what_it_lacks_is_no_dose(train, burst):
    bench = run(begun(train), 0.5)
    bench.board.session_stops, stopped_s = 1, bench.now_s - bench.onset_s
    assert not later(run(bench, 1.0), stopped_s)
    (outcome,) = bench.of(Outcome)
    assert outcome.unsent == train["tms_pulses"] - len(bench.rises()) > 0
    assert bench.board.tms_pulses == len(bench.rises())


def test_stop_ends_a_train_that_the_box_plays(monkeypatch):
    monkeypatch.setattr(support, "NotingBox", NotingTrainBox)
    bench = support.Bench(rate_hz=250, safety={"min_interval_s": 3.0})
    bench.request, bench.tend = {"open_loop": True} | THETA, lambda _: None
    while "start" not in bench.box.calls:
        run(bench, 0.02)
    run(bench, 0.5).board.session_stops = 1
    run(bench, 0.1)
    assert (len(bench.box.calls[0]), bench.box.calls[2]) == (30, "abort")
    assert bench.of(Outcome)[0].unsent == 21


def twitch(at_s, size_uv=200.0, channel=APB):
    def spoil(samples, seconds):
        ms = 1e3 * (seconds - at_s)
        samples[:, channel] += size_uv / 2 * np.sin(2 * np.pi * ms / 14) * ((ms > 0) & (ms < 14))

    return spoil


@PATTERNS
def test_activity_in_a_sentinel_ends_a_train_within_one_burst(train, burst):
    bench = begun(train, rate_hz=1000, **SENTINEL)
    bench.amplifier.spoil = twitch(bench.onset_s + 0.4 + 0.02 * (burst - 1) + 0.022)
    assert later(run(bench, 1.5), 0.445) <= burst
    assert bench.of(Outcome)[0].reason.cause is Cause.SENTINEL
    assert "the sentinel APB showed" in bench.faults()[0]
    assert not bench.board.armed


@PATTERNS
def test_neither_artifacts_nor_hum_nor_another_channel_end_a_train(train, burst):
    bench = begun(train, rate_hz=1000, **SENTINEL)

    def spoil(samples, seconds):
        twitch(bench.onset_s + 0.47, channel=OZ)(samples, seconds)
        samples[:, APB] += 150 * np.sin(2 * np.pi * 50 * seconds) * np.clip(seconds - began_s, 0, 1)
        for after_s in (seconds - at_s for at_s in bench.rises()[-3:]):
            samples[:, APB] += 3000 * np.exp(-np.abs(after_s) / 0.002) * (after_s >= 0)
            samples[:, APB] += 500 * (np.abs(after_s - 0.0301) < 0.0005)  # as if it came late

    bench.amplifier.spoil, began_s = spoil, bench.now_s
    assert len(run(bench, 3.0).rises()) == train["tms_pulses"]
    assert not bench.faults()


def test_activity_that_outlasts_a_train_is_a_fault():
    bench = begun(THETA, **SENTINEL)
    bench.amplifier.spoil = twitch(bench.onset_s + 2.3)
    assert "Just after a train" in run(bench, 2.6).faults()[0]


@pytest.mark.parametrize(("level_uv", "ahead_s"), [(80.0, 0.0), (0.0, 0.0), (80.0, 0.03)])
def test_no_train_starts_while_a_sentinel_is_tense_or_dead(level_uv, ahead_s):
    bench, rng = support.Bench(rate_hz=500, **SENTINEL), np.random.default_rng(0)

    def spoil(samples, seconds):
        samples[seconds < 2, APB] = level_uv * rng.standard_normal((seconds < 2).sum())

    bench.request, bench.amplifier.spoil = None, spoil
    asked = THETA | {"open_loop": True, "ahead_s": ahead_s}
    bench.send(support.request(1, bench.start_s + 1.8, **asked))
    assert 2.0 < bench.run_until(2.3).rises()[0] < 2.2


def test_a_tense_muscle_holds_a_pulse_that_is_settled_early_as_for_a_sound():
    bench, rng = support.Bench(rate_hz=500, motor={"muscles": ["APB"]}), np.random.default_rng(0)

    def spoil(samples, seconds):
        samples[seconds < 2, APB] = 80 * rng.standard_normal((seconds < 2).sum())

    bench.request, bench.amplifier.spoil = None, spoil
    bench.send(support.request(1, bench.start_s + 1.8, **SINGLE, muscle_state="rest", ahead_s=0.03))
    assert 2.0 < bench.run_until(2.3).rises()[0] < 2.2


def test_ttl_pulses_within_a_train_hide_nothing_from_a_sentinel():
    ttls = [Pulse(0.005 + n / 50, Output.TTL, 1.0, lasts_s=0.001) for n in range(90)]
    both = Stimulus.of([*support.stimulus(**THETA).pulses, *ttls])
    bench = begun({"stimulus": both}, rate_hz=1000, **SENTINEL)
    bench.amplifier.spoil = twitch(bench.onset_s + 0.5)
    assert later(run(bench, 1.5), 0.5) <= 3
    assert "the sentinel APB showed" in bench.faults()[0]


@PATTERNS
def test_a_coil_off_target_ends_a_train_within_one_burst(train, burst):
    def navigate(bench):
        is_off = len(rises := bench.rises()) and bench.now_s > rises[0] + 0.5
        pose = Pose.of((10.0 * is_off, 0, 80), (0, 0, 1), (1, 0, 0))
        if not bench.events:
            bench.send(CoilTarget(*pose, space="head", site="", name="hand"))
        bench.send(CoilPose(*pose, space="head", seen_s=bench.clock.now()))

    rig, gates = {"navigation": {"kind": "simulated"}}, {"coil": {"max_mm": 3.0}}
    bench = run(begun(train, tend=navigate, rig=rig, gates=gates), 1.5)
    assert 0 < len(bench.rises()) < train["tms_pulses"]
    assert later(bench, 0.5) <= burst
    assert bench.of(Outcome)[0].reason == Reason(Cause.HELD, (Hold.COIL,))
    assert "coil off target" in bench.faults()[0]


@PATTERNS
def test_a_missed_confirmation_ends_a_train_within_one_burst(train, burst):
    rig, shown = {"confirm": {"tms": "trigger", "tms_mask": 2}}, set()

    def relay(block):
        first, triggers, rises = bench.amplifier._position, [], bench.rises()
        for at_s in {*rises[: 4 * burst], *rises[4 * burst + 1 :]} - shown:
            if at_s * 500 < first + len(block.samples_uv):
                shown.add(at_s)
                triggers.append(Trigger(max(at_s * 500 - first, 0), 2))
        return Block(block.samples_uv, block.arrival_s, triggers=triggers)

    bench = begun(train, rig=rig)
    bench.amplifier.relay = relay
    assert 4 * burst < len(run(bench, 1.5).rises()) <= 6 * burst
    assert "nothing confirms" in bench.faults()[0]


@pytest.mark.parametrize(("reported", "edges"), [(30, 30), (12, 18)])
def test_a_magpro_that_stops_reporting_ends_a_train(reported, edges):
    def keep(bench):
        slot, rises = bench.board.tms, bench.rises()[:reported]
        slot.order = slot.answered = slot.ready = 1
        slot.arming, slot.level, slot.asked_s = bench.board.armings, 45.0, bench.clock.now()
        slot.reports_s[: len(rises)], slot.reports = list(bench.start_s + rises + 0.005), len(rises)

    rig = {"bench": True, "trigger": TTL, "tms": MAGPRO, "confirm": {"tms": "report"}}
    bench = run(begun(THETA | {"tms_percent": 45.0}, tend=keep, rig=rig), 2.5)
    assert len(bench.rises()) == edges
    assert ("did not report a pulse" in "".join(bench.faults())) == (reported < 30)


@pytest.mark.parametrize("beat", ["session_beat_s", "recorder_beat_s"])
def test_a_train_ends_when_it_could_not_be_stopped_or_recorded(beat):
    bench = begun(THETA)
    bench.beating.remove(beat)
    assert len(run(bench, 2.0).rises()) <= 9
    assert "A train was ended" in bench.faults()[0]


@pytest.mark.parametrize(
    ("train", "stall_s", "edges", "unsent"), [(THETA, 0.025, 28, 0), (TWENTY_HZ, 0.16, 7, 33)]
)
def test_a_late_pulse_costs_its_burst_and_a_long_stall_the_train(train, stall_s, edges, unsent):
    def stall(lines):
        if not lines and len(bench.rises()) == 7 and not stalled:
            stalled.append(bench.clock.sleep_until(bench.clock.now() + stall_s))

    bench, stalled = begun(train), []
    bench.box.on_write = stall
    assert len(run(bench, 2.5).rises()) == edges
    assert [(each.status, each.unsent) for each in bench.of(Outcome)] == [("partial", unsent)]
    assert bool(bench.faults()) == bool(unsent)
    dropped = sum(math.isnan(pulse.actual_s) for pulse in bench.of(PulseResult))
    assert dropped == train["tms_pulses"] - edges


def test_the_least_interval_counts_from_a_trains_last_pulse():
    bench = run(begun(THETA, rate_hz=250, subject=False), 0.1)  # without the rule on trains
    bench.request = SINGLE
    gaps_s = np.diff(run(bench, 8.0).rises()[29:])
    assert gaps_s == pytest.approx([3.0, 3.0], abs=0.01)


def test_the_rest_of_a_train_waits_out_a_rest_and_a_whole_one_its_interval():
    for bursts, least_s in ((7, 5.44), (10, 7.0)):
        bench = run(begun(THETA, rate_hz=250), 0.5)
        bench.board.session_stops = 1
        run(bench, 0.1).arm()
        bench.request = THETA | {"open_loop": True, "tms_pulses": 3 * bursts, "tms_bursts": bursts}
        assert run(bench, least_s).rises()[9] - bench.onset_s == pytest.approx(least_s, abs=0.02)


def test_a_train_starts_at_its_phase_and_the_next_waits_for_clean_eeg():
    bench = support.Bench(rate_hz=250, safety={"min_interval_s": 0.5})
    bench.request = {"target_deg": 180.0, "tms_pulses": 10, "tms_spacing_s": 0.05}
    rises = bench.run_until(6.0).rises()
    assert np.abs(bench.errors_deg()).max() < 10
    assert len(gaps_s := np.diff(rises)[np.diff(rises) > 0.1]) >= 2
    assert gaps_s.min() > 1.3  # no gate is on, and the estimator looks back a second
