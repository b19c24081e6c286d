"""Pairs, leading electrical pulses and one-edge bursts in the engine, on a virtual clock."""

import math

import numpy as np
import pytest

from tests.engine.test_stimulators import NotingTrainBox, spike
from tests.support import bench as support
from tests.support.emulated import MAGPRO, MAGSTIM, NEURONE, TTL
from thetalock.devices.amplifier import Trigger
from thetalock.model.dose import Dose
from thetalock.model.events import Confirmation, Message, Outcome, PulseResult
from thetalock.model.reasons import Cause, Reason

PAIR = {"tms_pulses": 2, "tms_percent": 60.0, "first_percent": 40.0}
SICI = PAIR | {"tms_spacing_s": 0.0025, "first_by": "tms", "one_edge": True}
LICI = SICI | {"tms_spacing_s": 0.1}
TWO_COILS = PAIR | {"tms_spacing_s": 0.01, "first_by": "tms2"}
SAI = {"tms_pulses": 1, "tms_percent": 60.0, "electrical_pulses": 1, "electrical_lead_s": 0.022}
TRIPLET = {"tms_pulses": 3, "tms_spacing_s": 0.01, "tms_percent": 60.0, "one_edge": True}
SECOND = {"tms2": {"kind": "simulated"}}
LINKED = {"bench": True, "trigger": TTL, "tms": MAGPRO}
BY_TRIGGER = {"confirm": {"tms": "trigger", "tms_mask": 2}}
LINES = {"tms": 0, "electrical": 1, "tms2": 2}


def asking(stimulus, rig=SECOND, safety=(), **more):
    bench = support.Bench(
        rate_hz=more.pop("rate_hz", 250),
        rig=rig,
        safety={"max_tms_percent": 70, **dict(safety)},
        intensity={"tms_percent": 60},
        **more,
    )
    bench.request = {"target_deg": 180.0, **stimulus}
    return bench


def once(bench, seconds=2.0):
    bench.run_until(0.1).request = None
    return bench.run_until(seconds)


def record(bench):
    """Each pulse's ms after the first, its stimulator and its level."""
    first_s = bench.of(PulseResult)[0].planned_s
    return [
        (round(1e3 * (p.actual_s - first_s), 1), p.stimulator, p.level)
        for p in bench.of(PulseResult)
    ]


@pytest.mark.parametrize(
    ("stimulus", "edges_ms", "pulses"),
    [
        (SICI, {"tms": [0]}, [(0, "tms", 40), (2.5, "tms", 60)]),
        (TWO_COILS, {"tms2": [0], "tms": [10]}, [(0, "tms2", 40), (10, "tms", 60)]),
        (TRIPLET, {"tms": [0]}, [(0, "tms", 60), (10, "tms", 60), (20, "tms", 60)]),
        (
            SAI | SICI | {"electrical_ma": 9.0},
            {"electrical": [0], "tms": [22]},
            [(0, "electrical", 9), (22, "tms", 40), (24.5, "tms", 60)],
        ),
    ],
)
def test_the_edges_and_the_record(stimulus, edges_ms, pulses):
    bench, noticed = asking(stimulus), []
    bench.engine._pulser._notice_edge = lambda name, *_: noticed.append(name)
    onset_s = once(bench).of(Outcome)[0].onset_s - bench.start_s
    wire = {name: list(np.round(1e3 * (bench.rises(n) - onset_s), 1)) for name, n in LINES.items()}
    assert {name: edges for name, edges in wire.items() if edges} == edges_ms
    assert (record(bench), noticed) == (pulses, [name for _, name, _ in pulses])
    assert abs((onset_s * support.HZ * 360) % 360 - 180) < 15  # the first pulse meets the phase
    assert bench.board.tms_pulses == bench.board.tms_sent == stimulus["tms_pulses"]
    assert isinstance(bench.events[-1], Outcome)  # only then may the stimulator be set anew


@pytest.mark.parametrize(
    ("stimulus", "sent", "status"),
    [
        (LICI, [True, True], "fired"),
        (TWO_COILS, [True, False], "partial"),
        (SAI | LICI, [True, False, False], "partial"),
    ],
)
def test_stop_drops_what_it_can_recall_and_records_what_it_cannot(stimulus, sent, status):
    bench = asking(stimulus)
    bench.box.on_write = lambda lines: setattr(bench.board, "session_stops", 1)
    once(bench)
    assert [not math.isnan(pulse.actual_s) for pulse in bench.of(PulseResult)] == sent
    assert [outcome.status for outcome in bench.of(Outcome)] == [status]
    assert sum(len(bench.rises(line)) for line in LINES.values()) == 1
    assert bench.events[-1] == Message("disarmed", "stop")


def test_a_train_box_gets_only_the_edges(monkeypatch):
    monkeypatch.setattr(support, "NotingBox", NotingTrainBox)
    bench = once(asking(SAI | LICI))
    assert bench.box.calls == [[(0.0, 2), (0.022, 1)], "start"]
    assert [at_ms for at_ms, *_ in record(bench)] == [0, 22, 122]


@pytest.mark.parametrize(
    ("stimulus", "changes", "words"),
    [
        (SICI | {"first_percent": 71.0}, {}, "is 71, above the max_tms_percent of 70"),
        (TWO_COILS | {"first_percent": math.nan}, {}, "unknown intensity"),
        (
            SICI | {"percent_of_threshold": 131.0},
            {"safety": {"max_percent_of_threshold": 130}},
            "131",
        ),
        (TWO_COILS, {"dose": Dose(2999)}, "limit of 3000"),
        (
            TRIPLET,
            {"dose": Dose(other_tms_pulses=8), "safety": {"max_tms_pulses_per_day": 10}},
            "daily",
        ),
        (TWO_COILS, {"rig": {}}, "no second TMS stimulator"),
        (SICI | {"one_edge": False}, {}, "one edge for a pair"),
        (TWO_COILS | {"one_edge": True}, {}, "one edge for a pair"),
    ],
)
def test_the_guard_refuses(stimulus, changes, words):
    bench = once(asking(stimulus, **changes), 1.5)
    assert (len(bench.box.writes), bench.board.armed) == (1, False)
    assert words in bench.faults()[0]


def test_an_open_loop_stimulus_waits_for_no_rhythm():
    for open_loop in (False, True):
        bench = asking(SICI | {"open_loop": open_loop, "target_deg": math.nan})
        bench.set_gates(amplitude_uv=1e9)
        assert len(once(bench, 1.5).rises()) == open_loop


def kept(bench, mode, reports=lambda number: (), seconds=2.2):
    """The test is the keeper. `reports` gives each edge's reported pulses, in s after it."""
    slot, edges = bench.board.tms, 0
    slot.order = slot.answered = slot.arming = slot.ready = 1
    slot.level, slot.mode[:] = 60, mode
    while bench.now_s < seconds:
        for rise_s in bench.rises()[edges:]:
            for after_s in reports(edges):
                slot.reports_s[slot.reports] = bench.start_s + rise_s + after_s
                slot.reports += 1
            edges += 1
        slot.asked_s = bench.clock.now()
        bench.run_until(bench.now_s + 0.05)
    return bench


@pytest.mark.parametrize(
    ("stimulus", "mode"),
    [
        (SICI, (1, 0, 0)),
        (SICI, (2, 3.0, 40)),
        (SICI, (2, 2.5, 41)),
        (TRIPLET, (5, 10, 0)),
        (TRIPLET | {"one_edge": False}, (3, 10, 0)),  # three edges would give nine pulses
        ({"tms_pulses": 1, "tms_percent": 60.0}, (2, 2.5, 40)),
    ],
)
def test_no_edge_goes_to_a_stimulator_in_another_mode(stimulus, mode):
    bench = kept(asking(stimulus, LINKED), mode, seconds=1.5)
    assert not len(bench.rises())
    assert "intensity or mode" in bench.faults()[0]


@pytest.mark.parametrize(
    ("stimulus", "keys", "words"),
    [
        (SICI | {"tms_spacing_s": 0.00255}, MAGPRO, "no interval of 2.55 ms"),
        (SICI, MAGSTIM | {"model": "200"}, "cannot recharge"),
    ],
)
def test_the_guard_refuses_what_the_device_cannot_deliver(stimulus, keys, words):
    mode = (2, round(1e3 * stimulus["tms_spacing_s"], 6), 40)
    bench = kept(asking(stimulus, LINKED | {"tms": keys}), mode, seconds=1.5)
    assert not len(bench.rises())
    assert words in bench.faults()[0]


def witnesses(bench):
    return [row.by for row in bench.of(Confirmation)]


@pytest.mark.parametrize(
    ("stimulus", "reported", "by", "fault", "counted"),
    [
        (SICI, [2], ["report"] * 2, "", 2),
        (SICI, [1], ["report"], "nothing confirms", 2),  # its trigger input wants two edges
        (TRIPLET, [3], ["report"] * 3, "", 3),
        (TRIPLET, [2], ["report"] * 2, "nothing confirms", 3),
        (TRIPLET, [1], ["report", "mode", "mode"], "", 3),
        (TRIPLET, [3, 1], ["report"] * 4, "nothing confirms", 6),
        (TRIPLET, [5], ["report"] * 3, "no pulse was sent", 5),
    ],
)
def test_one_edge_is_counted_by_the_stimulators_reports(stimulus, reported, by, fault, counted):
    bench = asking(stimulus, LINKED | {"confirm": {"tms": "report"}})

    def reports(number):
        if number == len(reported) - 1:
            bench.request = None
            bench.send(support.commands.CancelRequest(Reason(Cause.PAUSED)))
        return [0.01 * n for n in range(reported[number])]

    mode = (2, 2.5, 40) if stimulus is SICI else (3, 10, 0)
    kept(bench, mode, reports, 1.3 + 0.7 * len(reported))
    assert (witnesses(bench), bench.board.tms_pulses) == (by, counted)
    assert [fault in text for text in bench.faults()] == [True] * bool(fault)
    assert [m.kind for m in bench.of(Message)].count("warning") == ("mode" in by)


def wire(bench, signs):
    """`signs()` lists each trigger output so far: when, and its bits."""
    told, samples = set(), [0]

    def relay(block):
        first, samples[0] = samples[0], samples[0] + len(block.samples_uv)
        new = [sign for sign in signs() if sign not in told and sign[0] * 250 < samples[0]]
        told.update(new)
        return block._replace(triggers=[Trigger(s * 250 - first, bits) for s, bits in new])

    bench.amplifier.relay = relay
    return bench


@pytest.mark.parametrize(("reported", "by"), [(2, ["trigger", "report"]), (1, ["trigger"])])
def test_reports_stand_in_for_a_trigger_output_that_shows_only_a(reported, by):
    bench = asking(SICI, LINKED | BY_TRIGGER | {"amplifier": NEURONE}, {"min_interval_s": 5.0})
    wire(bench, lambda: [(s, 2) for s in bench.rises()])
    kept(bench, (2, 2.5, 40), lambda _: [0.0] * reported)
    assert (witnesses(bench), bool(bench.faults())) == (by, reported == 1)


def test_a_stray_sign_counts_as_the_whole_burst_that_it_stands_for():
    bench = asking(TRIPLET, BY_TRIGGER)
    once(wire(bench, lambda: [(s, 2) for s in (*bench.rises(), 1.7)]))
    assert (witnesses(bench), bench.board.tms_pulses) == (["trigger", "mode", "mode"], 6)


@pytest.mark.parametrize(
    ("second_signs_s", "fault", "counted"),
    [([0], "", 2), ([], "nothing confirms", 2), ([0, 0.3], "no pulse was sent", 3)],
)
def test_the_second_stimulator_is_confirmed_by_itself(second_signs_s, fault, counted):
    confirm = BY_TRIGGER["confirm"] | {"tms2": "trigger", "tms2_mask": 8}
    bench = asking(TWO_COILS, SECOND | {"confirm": confirm})

    def signs():
        seconds = [(s + after_s, 8) for s in bench.rises(2) for after_s in second_signs_s]
        return seconds + [(s, 2) for s in bench.rises()]

    once(wire(bench, signs))
    assert [fault in text for text in bench.faults()] == [True] * bool(fault)
    assert bench.board.tms_pulses == counted


@pytest.mark.parametrize(
    ("stimulus", "silent", "confirmed"),
    [(TWO_COILS, "", ["tms2", "tms"]), (SAI, "", ["tms"]), (SAI, "tms", []), (LICI, "", ["tms"])],
)
def test_an_artifact_confirms_only_its_own_pulse(stimulus, silent, confirmed):
    confirm = {"tms": "artifact", "tms2": "artifact", "artifact_channel": "Oz"}
    bench = asking(stimulus, SECOND | {"confirm": confirm}, rate_hz=1000)

    def spoil(samples, times_s):
        for line in (line for name, line in LINES.items() if name != silent):
            for rise_s in bench.rises(line):
                samples[:, support.OZ] += spike(1e3 * (times_s - rise_s), 0, 4000)

    bench.amplifier.spoil = spoil
    rows = once(bench, 1.7).of(Confirmation)
    assert [row.stimulator for row in rows] == confirmed
    assert all(abs(row.confirmed_s - row.planned_s) < 0.002 for row in rows)
    assert bool(bench.faults()) == (len(confirmed) < stimulus["tms_pulses"])
