"""The safety rules, on the real engine with a virtual clock. docs/safety.md maps rules to tests."""

import math

import numpy as np
import pytest

from tests.support.bench import APB, BURST, FP1, FZ, HZ, OZ, PZ, RAIL_UV, Bench
from thetalock.bus import commands
from thetalock.bus.shared import Mailbox
from thetalock.model.dose import Dose
from thetalock.model.events import Decision, Gap, Message, Outcome, PulseResult, Tick
from thetalock.model.gates import Hold

OFTEN = {"min_interval_s": 0.12, "max_tms_pulses": 3000}  # a burst in every cycle
TEST_PULSE = {"target_deg": math.nan, "tms_pulses": 1, "test": True}


def during(start_s, end_s, channel, change):
    def spoil(samples, seconds):
        rows = (seconds >= start_s) & (seconds < end_s)
        samples[rows, channel] = change(samples[rows, channel], seconds[rows])

    return spoil


def assert_held(bench, start_s, end_s, *, resumes_by_s):
    bench.run_until(resumes_by_s)
    assert len(bench.onsets(start_s - 0.4, start_s))
    assert not len(bench.onsets(start_s, end_s))
    assert len(bench.onsets(end_s))
    assert bench.board.armed
    assert not bench.faults()


def assert_faulted(bench, since_s, words):
    bench.run_until(bench.now_s + 2)
    assert any(words in fault for fault in bench.faults()), bench.faults()
    assert len(bench.onsets(before=since_s))
    assert not len(bench.onsets(since_s))
    assert not bench.board.armed


@pytest.mark.parametrize("request_fields", [{"target_deg": 180.0, **BURST}, TEST_PULSE])
@pytest.mark.slow
def test_it_starts_disarmed(request_fields):
    bench = Bench(armed=False)
    bench.request = request_fields
    assert not len(bench.run_until(3).rises())
    bench.arm()
    assert len(bench.run_until(4).rises())


def test_test_pulses_pass_the_guard():
    bench = Bench(safety={"max_tms_pulses": 3})
    bench.request = TEST_PULSE
    bench.set_gates(amplitude_uv=100.0)  # they aim at no phase, so no gate holds them
    rises = bench.run_until(5).rises()
    assert len(rises) == 3
    assert np.diff(rises).min() >= 0.5
    assert "limit of 3" in bench.faults()[0]


@pytest.mark.parametrize(
    ("gate", "channel", "end_s", "change", "held_until_s"),
    [
        ({"blink_uv": 100.0}, FP1, 3.1, lambda x, t: x + 150, 3.8),
        ({"noise_uv": 200.0}, OZ, 3.001, lambda x, t: x + 300, 4.0),
        ({"instability": 0.3}, FZ, 9.0, lambda x, t: -x, 4.1),
        ({"amplitude_uv": 10.0}, FZ, 4.0, lambda x, t: x / 10, 4.0),
        ({"expected_error_deg": 45.0}, FZ, 4.0, lambda x, t: x / 10, 4.0),
    ],
    ids=["blink", "noise", "instability", "amplitude", "expected error"],
)
@pytest.mark.slow
def test_a_closed_gate_holds(gate, channel, end_s, change, held_until_s):
    reacts_s = 0.01 if gate.keys() & {"blink_uv", "noise_uv"} else 0.35
    gated, ungated = Bench(safety=OFTEN), Bench(safety=OFTEN)
    gated.set_gates(**gate)
    gated.amplifier.spoil = ungated.amplifier.spoil = during(3.0, end_s, channel, change)
    assert_held(gated, 3.0 + reacts_s, held_until_s, resumes_by_s=5.5)
    assert len(ungated.run_until(5).onsets(3.0 + reacts_s, held_until_s))


def test_a_gate_acts_at_once_in_both_directions():
    bench = Bench(safety=OFTEN)
    bench.amplifier.spoil = during(2.0, 2.001, OZ, lambda x, t: x + 300)
    bench.run_until(2.3).set_gates(noise_uv=200.0)  # the spike is past, but still in the window
    bench.run_until(2.7).set_gates(noise_uv=400.0)
    assert_held(bench, 2.3, 2.7, resumes_by_s=2.9)


def test_a_gate_closed_after_the_last_tick_cancels_the_planned_burst():
    trough_s = 13.5 / HZ  # 13 ms after a chunk, and 3 ms before the next
    benches = [Bench(chunk_s=0.016, safety=OFTEN).run_until(trough_s - 0.01) for _ in range(2)]
    benches[0].set_gates(amplitude_uv=100.0)
    assert [len(b.run_until(2.15).onsets(trough_s - 0.01)) for b in benches] == [0, 1]


@pytest.mark.parametrize(
    ("channel", "end_s", "value", "reacts_s"),
    [
        (FZ, 3.5, 0.0, 0.105),
        (PZ, 3.5, 7.0, 0.105),
        (OZ, 3.5, 0.0, 0.105),
        (FZ, 3.001, RAIL_UV, 0.005),
        (FZ, 3.001, -RAIL_UV, 0.005),
        (FZ, 3.001, math.nan, 0.005),
        (OZ, 3.001, math.inf, 0.005),
        (PZ, 3.001, -math.inf, 0.005),
    ],
)
@pytest.mark.slow
def test_a_flat_railed_or_non_finite_channel_holds(channel, end_s, value, reacts_s):
    bench = Bench(safety=OFTEN)
    bench.amplifier.spoil = during(3.0, end_s, channel, lambda x, t: value)
    assert_held(bench, 3.0 + reacts_s, end_s + 0.99, resumes_by_s=5.5)
    assert bench.board.faulty_channel == channel
    assert np.abs(bench.errors_deg(after=end_s)).max() < 2.0


def test_bridged_electrodes_hold():
    def bridge(samples, seconds):
        rows = (seconds > 3) & (seconds < 4)
        samples[rows, PZ] = samples[rows, FZ]

    bench = Bench(safety=OFTEN)
    bench.amplifier.spoil = bridge
    assert_held(bench, 3.12, 4.9, resumes_by_s=5.5)


def test_a_broken_channel_that_nothing_uses_holds_nothing():
    bench = Bench(safety=OFTEN)
    bench.amplifier.spoil = during(0, 9, APB, lambda x, t: math.nan)
    assert len(bench.run_until(3).onsets()) >= 12


def test_lost_samples_hold_for_the_window_and_become_nan():
    bench = Bench(safety=OFTEN).run_until(3)
    changes = iter([lambda block: None, lambda block: block._replace(lost_before=4)])
    bench.amplifier.relay = lambda block: next(changes, lambda same: same)(block)
    assert_held(bench, 3.01, 4.0, resumes_by_s=5)
    (gap,) = bench.of(Gap)
    missing = np.isnan(bench.shared.sample_ring(6).read(0, 4000)).all(axis=1)
    assert np.flatnonzero(missing).tolist() == list(range(gap.first_sample, gap.first_sample + 4))
    assert np.abs(bench.errors_deg()).max() < 2.0


def test_a_stalled_amplifier_holds_and_then_faults():
    bench = Bench(safety=OFTEN).run_until(3.1)  # a burst is planned for 3.15 s
    bench.amplifier.relay = lambda block: None
    bench.run_until(4.0)
    assert bench.board.armed
    assert not bench.of(Decision)[-1].released
    assert_faulted(bench, 3.1, "No samples for 1 s")


def last_holds(bench):
    ring = bench.shared.tick_ring()
    return Hold(int(ring.read(ring.written - 1, ring.written)[0, Tick._fields.index("holds")]))


SLOWLY = {"rate_hz": 128, "chunk_s": 0.008, "safety": OFTEN}


def test_samples_that_turn_late_are_never_taken_for_new():
    bench = Bench(**SLOWLY).run_until(8)
    assert len(bench.onsets(7)) > 3
    bench.amplifier._late_s = 0.04
    assert last_holds(bench.run_until(15)) == Hold.STALE | Hold.CLOCK
    assert bench.board.armed
    assert not len(bench.run_until(28).onsets(8.02))
    assert "40 ms later than they did" in bench.faults()[0]
    assert not bench.board.armed


@pytest.mark.parametrize(("backlog_s", "over_s"), [(0.3, 4.0), (0.1, 3.0)])
def test_no_pulse_leaves_while_an_early_backlog_drains(backlog_s, over_s):
    bench = Bench(**SLOWLY)
    while bench.now_s < over_s + 0.02:
        bench.amplifier._late_s = max(0.0, backlog_s * (1 - bench.now_s / over_s))
        bench.run_until(bench.now_s + 0.01)
    errors_deg = bench.run_until(over_s + 3).errors_deg()
    assert len(errors_deg) > 5
    assert np.abs(errors_deg).max() < 3.0


def test_a_rate_that_is_off_is_named_and_followed():
    bench = Bench(rate_hz=500, safety=OFTEN)
    bench.amplifier._rate_hz = 490  # its sine keeps to real time
    errors_deg = bench.run_until(8).errors_deg()
    assert len(errors_deg) > 5
    assert np.abs(errors_deg).max() < 10.0  # it takes 6.5 Hz for 6.63
    assert "states 500 Hz, delivers 490 Hz" in " ".join(each.text for each in bench.of(Message))


def test_a_burst_past_its_limit_and_the_days_limit_are_faults():
    long = Bench(safety={"max_tms_pulses_per_burst": 3})
    long.request["tms_pulses"] = 30
    assert not len(long.run_until(2).rises())
    assert "is 30, above the max_tms_pulses_per_burst of 3" in long.faults()[0]
    day = Bench(safety={"max_tms_pulses_per_day": 100}, dose=Dose(other_tms_pulses=95))
    assert len(day.run_until(3).rises()) == 3
    assert "100 daily TMS pulses" in day.faults()[0]


@pytest.mark.parametrize("drift", [-300e-6, 300e-6])
@pytest.mark.slow
def test_a_drifting_amplifier_clock_is_followed(drift):
    bench = Bench(safety=OFTEN)
    bench.amplifier._rate_hz *= 1 + drift
    errors_deg = bench.run_until(40).errors_deg(after=20)
    assert len(errors_deg) > 100
    assert np.abs(errors_deg).max() < 2.0  # the drift adds up to 28°


def test_a_burst_that_would_start_late_is_dropped_and_logged():
    bench = Bench(safety=OFTEN).run_until(2.06)
    trough_s = (math.ceil(2.06 * HZ - 0.5) + 0.5) / HZ
    bench.run_until(trough_s - 0.006).clock.sleep_until(bench.start_s + trough_s + 0.002)
    assert not len(bench.run_until(trough_s + 0.1).onsets(2.06))
    assert bench.of(Decision)[-1].reason.cause == "late"


def test_a_late_pulse_inside_a_burst_drops_the_rest():
    bench = Bench()
    bench.box.on_write = lambda lines: lines or bench.clock.sleep_until(bench.clock.now() + 0.0105)
    bench.run_until(1.4)
    assert [level for _, level in bench.box.writes] == [0, 3, 0]
    dropped = [pulse for pulse in bench.of(PulseResult) if math.isnan(pulse.actual_s)]
    assert [pulse.reason.cause for pulse in dropped] == ["late"] * 3
    assert bench.of(Outcome)[0].status == "partial"


@pytest.mark.slow
def test_it_never_rearms_by_itself():
    bench = Bench().run_until(2)
    changes = iter([lambda block: block._replace(restarted=True)])
    bench.amplifier.relay = lambda block: next(changes, lambda same: same)(block)
    bench.run_until(8)
    assert_faulted(bench, 2.01, "ran backwards")
    bench.arm()
    assert len(bench.run_until(11).onsets(10))


def test_the_computer_clock_running_backwards_is_a_fault():
    bench = Bench().run_until(3)
    bench.clock._now_s -= 0.2
    assert_faulted(bench, 3.0, "clock ran backwards")


def test_a_vanished_box_is_a_fault_that_arming_does_not_clear():
    bench = Bench().run_until(2)
    bench.box.broken = True
    bench.run_until(2.1).arm()
    assert_faulted(bench, 2.0, "box is gone")


def test_a_box_that_vanishes_between_bursts_is_noticed_at_once():
    bench = Bench(safety={"min_interval_s": 5.0}).run_until(2)
    bench.box.broken = True
    assert not bench.run_until(2.1).board.armed
    assert "box is gone" in bench.faults()[0]


def test_a_nearly_full_disk_is_a_fault():
    bench = Bench(safety=OFTEN).run_until(2)
    bench.board.disk_left_s = 30
    bench.run_until(2.1).arm()
    assert_faulted(bench, 2.06, "disk is nearly full")


@pytest.mark.parametrize(
    ("beat", "name"),
    [
        ("recorder_beat_s", "recorder"),
        ("session_beat_s", "console"),
        ("screen_beat_s", "subject screen"),
    ],
)
@pytest.mark.slow
def test_a_frozen_process_holds_and_then_faults(beat, name):
    bench = Bench(safety=OFTEN)
    bench.beating.add(beat)
    bench.run_until(2).beating.remove(beat)
    bench.run_until(4).beating.add(beat)
    assert_held(bench, 2.5, 4.0, resumes_by_s=5)
    bench.beating.remove(beat)
    bench.run_until(10)
    assert_faulted(bench, 5.5, f"The {name} has stopped responding")


def test_the_least_interval_holds_between_bursts():
    intervals_s = np.diff(Bench(safety={"min_interval_s": 1.3}).run_until(8).onsets())
    assert len(intervals_s) >= 4
    assert intervals_s.min() >= 1.3


def test_no_burst_starts_that_would_pass_the_pulse_limit():
    bench = Bench(safety={"max_tms_pulses": 20}, dose=Dose(tms_pulses=10)).run_until(4)
    bench.arm()
    assert len(bench.run_until(6).rises()) == 9
    assert bench.board.tms_pulses == 19
    assert_faulted(bench, 4, "limit of 20 TMS pulses")


@pytest.mark.parametrize(
    ("field", "level", "fires"),
    [
        ("tms_percent", 60, True),
        ("tms_percent", 61, False),
        ("tms_percent", math.nan, False),
        ("electrical_ma", 5.1, False),
    ],
)
def test_the_highest_intensity(field, level, fires):
    bench = Bench(
        safety={"max_tms_percent": 60, "max_electrical_ma": 5.0},
        intensity={"tms_percent": 50, "electrical_ma": 5.0},
    )
    bench.request |= {"tms_percent": 50, "electrical_ma": 5.0, field: level}
    assert bool(len(bench.run_until(2).rises())) == fires
    assert bool(bench.faults()) != fires


def test_a_burst_is_on_record_before_its_first_edge():
    bench, seen = Bench(), []
    recorder = Mailbox(bench.shared.from_engine)
    bench.box.on_write = lambda lines: seen.append([event for event, *_ in recorder.receive()])
    bench.run_until(1.4)
    assert isinstance(seen[0][-1], Decision)
    assert seen[0][-1].released


@pytest.mark.parametrize("window", ["session_stops", "screen_stops"])
def test_stop_cuts_a_burst_short(window):
    bench = Bench()
    bench.box.on_write = lambda lines: setattr(bench.board, window, 1)
    bench.run_until(4)
    assert [level for _, level in bench.box.writes] == [0, 3, 0]
    assert not bench.board.armed


def test_a_stop_in_the_last_moment_before_an_edge_wins():
    bench = Bench()
    spin_until = bench.clock.spin_until

    def stop_and_spin(moment_s):
        bench.board.session_stops += 1
        spin_until(moment_s)

    bench.clock.spin_until = stop_and_spin
    assert not len(bench.run_until(3).rises())
    assert bench.of(Outcome)[0].status == "dropped"


def test_stop_disarms_within_one_turn_of_the_engine():
    bench = Bench().run_until(2)
    bench.board.session_stops += 1
    assert not bench.run_until(bench.now_s + 0.001).board.armed


def test_a_stop_that_overtakes_arm_wins():
    bench = Bench(armed=False).run_until(2)
    bench.arm()
    bench.board.session_stops += 1
    assert not len(bench.run_until(4).rises())


def test_a_new_setup_holds_until_its_window_is_full():
    bench = Bench(safety=OFTEN).run_until(2)
    bench.send(commands.Configure(2, bench.setup))
    assert_held(bench, 2.0, 2.99, resumes_by_s=3.5)
