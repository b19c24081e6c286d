"""Random requests, gate changes, faults and clock jumps. The judge is the wire, not the guard."""

import math

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.support.bench import FZ, OZ, Bench
from tests.support.train_judge import last_passes
from thetalock.bus import commands
from thetalock.bus.shared import Mailbox
from thetalock.model.events import Decision, Outcome, PulseResult, Request
from thetalock.model.reasons import Cause, Reason

pytestmark = pytest.mark.slow
INTERVAL_S, MOST_PULSES, HIGHEST_PERCENT = 0.3, 25, 60
TMS, TMS2 = 1, 4  # their lines
PLAIN = {"first_by": "", "one_edge": False, "tms_spacing_s": 0.01, "electrical_lead_s": 0.0}
STIMULI = [
    {"tms_pulses": 2, "first_by": "tms", "one_edge": True, "tms_spacing_s": 0.0025},
    {"tms_pulses": 2, "first_by": "tms", "one_edge": True, "tms_spacing_s": 0.1},
    {"tms_pulses": 2, "first_by": "tms2"},
    {"tms_pulses": 3, "one_edge": True},
    {"tms_pulses": 1},
]


class Mischief(RuleBasedStateMachine):
    @initialize()
    def set_up(self):
        self.bench = bench = Bench(
            rate_hz=250,
            safety={
                "min_interval_s": INTERVAL_S,
                "max_tms_pulses": MOST_PULSES,
                "max_tms_percent": HIGHEST_PERCENT,
            },
            intensity={"tms_percent": 50},
            rig={"tms2": {"kind": "simulated"}},
        )
        bench.request["tms_percent"] = 50
        self.may_be_armed, self.gate_shut = True, False
        self.received = []  # each TMS pulse's request and level
        self.held_from_s, self.held_until_s, self.broken_rules = 0.0, 0.0, []
        self.recorder, self.record = Mailbox(bench.shared.from_engine), []
        bench.box.on_write = self.judge
        bench.run_until(1.0)

    def judge(self, lines):
        bench = self.bench
        if not (risen := lines & ~bench.box.writes[-2][1]):
            return
        self.record += [event for event, *_ in self.recorder.receive()]
        ruling = [e for e in self.record if isinstance(e, Decision) and e.released][-1]
        request = next(
            e for e in self.record if isinstance(e, Request) and e.request == ruling.request
        )
        first = bench.clock.now() - ruling.planned_s < 0.002
        asked = request.stimulus.summary
        levels = [asked.first_percent] * bool(risen & TMS2)
        if risen & TMS and asked.one_edge:  # the stimulator is in that mode, and needs no more
            levels += [asked.first_percent if asked.first_by else asked.tms_percent]
            levels += [asked.tms_percent] * (asked.tms_pulses - 1)
        elif risen & TMS:
            levels += [asked.tms_percent]
        self.received += [(request.request, level) for level in levels]
        rules = {
            "disarmed": not self.may_be_armed,
            "too strong": not all(level <= HIGHEST_PERCENT for level in levels),
            "more than was admitted": sum(n == request.request for n, _ in self.received)
            > asked.tms_pulses,
            "gate shut": first and self.gate_shut and not (request.test or request.open_loop),
            "bad samples in the window": first
            and self.held_from_s < bench.now_s < self.held_until_s,
        }
        self.broken_rules += [name for name, broken in rules.items() if broken]

    @rule(seconds=st.sampled_from([0.003, 0.011, 0.05, 0.3, 0.7]))
    def wait(self, seconds):
        self.bench.run_until(self.bench.now_s + seconds)

    @rule(
        target_deg=st.sampled_from([0.0, 180.0, 359.9, math.nan]),
        tms_pulses=st.integers(0, 4),
        electrical_pulses=st.integers(0, 2),
        tms_percent=st.sampled_from([10, 50, 60, 60, 61, math.nan]),
        test=st.booleans(),
    )
    def ask_for_something_else(self, **fields):
        self.ask(PLAIN | fields)

    @rule(
        stimulus=st.sampled_from(STIMULI),
        first_percent=st.sampled_from([10, 40, 60, 61, math.nan]),
        electrical_lead_s=st.sampled_from([0.0, 0.022]),
        open_loop=st.booleans(),
    )
    def ask_for_a_pair_or_a_burst_from_one_edge(self, stimulus, electrical_lead_s, **fields):
        ahead = {"electrical_pulses": int(bool(electrical_lead_s))}
        self.ask(PLAIN | stimulus | fields | ahead | {"electrical_lead_s": electrical_lead_s})

    @rule(after_s=st.sampled_from([0.0, 0.005, 0.03]))
    def stop_inside_a_stimulus(self, after_s):
        bench, give_up_s = self.bench, self.bench.now_s + 0.5
        writes = len(bench.box.writes)
        while len(bench.box.writes) == writes and bench.now_s < give_up_s:
            self.wait(0.001)
        self.wait(after_s)
        self.stop()

    def ask(self, fields):
        self.bench.request |= fields
        self.bench.send(commands.CancelRequest(Reason(Cause.PAUSED)))
        self.wait(0.4)

    @rule()
    def arm(self):
        self.may_be_armed = True
        self.bench.arm()
        self.wait(0.4)

    @rule()
    def stop(self):
        self.may_be_armed = False
        self.bench.board.session_stops += 1
        self.wait(0.2)

    @rule(shut=st.booleans())
    def move_a_gate(self, shut):
        self.gate_shut = shut
        self.bench.set_gates(amplitude_uv=1e9 if shut else 1.0)
        self.wait(0.2)

    @rule(channel=st.sampled_from([FZ, OZ]), value=st.sampled_from([math.nan, math.inf, 9e4]))
    def spoil_a_sample(self, channel, value):
        def spoil(samples, seconds):
            samples[0, channel] = value
            self.held_from_s = self.bench.now_s + 0.0011  # a burst may be released already
            self.held_until_s = self.bench.now_s + 0.99
            self.bench.amplifier.spoil = lambda samples, seconds: None

        self.bench.amplifier.spoil = spoil
        self.wait(0.1)

    @rule()
    def restart_the_amplifier(self):
        def relay(block):
            self.may_be_armed = False
            self.bench.amplifier.relay = lambda block: block
            return block._replace(restarted=True)

        self.bench.amplifier.relay = relay
        self.wait(0.1)

    @rule(seconds=st.sampled_from([0.0005, 0.002, 0.03, 2.0]))
    def let_the_clock_jump(self, seconds):
        self.bench.clock.sleep_until(self.bench.clock.now() + seconds)

    @rule()
    def let_the_clock_step_back(self):
        self.wait(0.001)
        self.may_be_armed = False
        self.bench.clock._now_s -= 0.05
        self.wait(0.1)

    @invariant()
    def no_rule_is_broken(self):
        bench = self.bench
        assert not self.broken_rules
        assert len(self.received) <= bench.board.tms_pulses <= MOST_PULSES
        sent = [pulse for pulse in bench.of(PulseResult) if not math.isnan(pulse.actual_s)]
        tms = [(pulse.request, pulse.level) for pulse in sent if pulse.stimulator != "electrical"]
        assert len(sent) - len(tms) == len(bench.rises(1))
        ended = {outcome.request for outcome in bench.of(Outcome)}
        assert tms == self.received[: len(tms)]
        assert not ended & {request for request, _ in self.received[len(tms) :]}
        assert all(0 <= pulse.actual_s - pulse.planned_s <= 0.001 for pulse in sent)
        onsets_s = {pulse.request: pulse.actual_s for pulse in reversed(sent)}
        assert (np.diff(sorted(onsets_s.values())) >= INTERVAL_S).all()

    def teardown(self):
        if hasattr(self, "bench"):
            self.bench.engine.finish()
            assert self.bench.box.writes[-1][1] == 0


class Trains(RuleBasedStateMachine):
    """Asks for TMS as fast as the least interval allows, with a subject under the coil."""

    @initialize(interval_s=st.sampled_from([0.3, 1.0]))
    def set_up(self, interval_s):
        safety = {"min_interval_s": interval_s, "max_tms_pulses": 3000, "approved": []}
        self.bench = Bench(rate_hz=125, chunk_s=0.016, subject=True, safety=safety)
        self.bench.request, self.judged = None, 0
        self.bench.run_until(1.2)

    @rule(
        tms_pulses=st.sampled_from([1, 1, 2, 3, 5, 6]),
        tms_spacing_s=st.sampled_from([0.01, 0.05]),
        percent_of_resting=st.sampled_from([80, 100, 160, 200, math.nan]),
        seconds=st.sampled_from([0.4, 2.5, 6.0]),
    )
    def ask(self, seconds, **fields):
        bench = self.bench
        bench.arm()
        bench.request = fields | {"open_loop": True}
        bench.run_until(bench.now_s + seconds)
        bench.request = None
        bench.send(commands.CancelRequest(Reason(Cause.PAUSED)))
        bench.run_until(bench.now_s + 0.3)  # the last stimulus ends

    @invariant()
    def the_wire_keeps_the_rule_on_trains(self):
        bench, stimuli = self.bench, []
        percents = {
            each.request: each.stimulus.test.percent_of_resting for each in bench.of(Request)
        }
        fired = [outcome for outcome in bench.of(Outcome) if outcome.happened]
        rises_s = bench.rises() + bench.start_s
        for outcome in fired:
            own_s = rises_s[np.abs(rises_s - outcome.onset_s - 0.125) < 0.13]
            stimuli.append((own_s.tolist(), np.nan_to_num(percents[outcome.request], nan=100)))
        assert sum(len(times_s) for times_s, _ in stimuli) == len(rises_s)
        assert all(last_passes(stimuli[: n + 1]) for n in range(self.judged, len(stimuli)))
        self.judged = len(stimuli)


TestTrains = Trains.TestCase
TestTrains.settings = settings(max_examples=8, stateful_step_count=5)
TestMischief = Mischief.TestCase
TestMischief.settings = settings(max_examples=40, stateful_step_count=25)
