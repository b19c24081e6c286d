"""Trains, stimulator holds and confirmation in the engine, on a virtual clock."""

import math

import numpy as np
import pytest

from tests.support import bench as support
from tests.support import files
from tests.support.emulated import MAGPRO, TTL
from thetalock.devices.amplifier import Trigger
from thetalock.devices.trigger_box import TrainBox
from thetalock.model.events import Confirmation, Message, Outcome, PulseResult
from thetalock.replays.verify import verify
from thetalock.session.launch import Choices, prepare
from thetalock.session.session import Session


def of(bench, kind):
    return [event for event in bench.events if isinstance(event, kind)]


def faults(bench):
    return [message.text for message in of(bench, Message) if message.kind == "fault"]


class NotingTrainBox(support.NotingBox, TrainBox):
    loaded = False
    _connect = _release = None

    def __init__(self, clock):
        super().__init__(clock)
        self.calls, self.acknowledges, self.on_start = [], True, lambda: None

    def load(self, train):
        self.calls.append(train)
        self.loaded = self.acknowledges

    def start(self):
        self.calls.append("start")
        self.on_start()

    def lower(self):
        self.calls.append("abort")


@pytest.fixture
def trains(monkeypatch):
    monkeypatch.setattr(support, "NotingBox", NotingTrainBox)
    return support.Bench()


def test_a_train_box_gets_one_start_and_no_edges(trains):
    trains.run_until(2.0).request = None
    trains.run_until(3.0)  # for the last train to end
    fired = [outcome for outcome in of(trains, Outcome) if outcome.status == "fired"]
    assert trains.box.calls[:2] == [[(0.0, 3), (0.01, 1), (0.02, 3)], "start"]
    assert trains.box.calls.count("start") == len(fired) >= 2
    assert len(of(trains, PulseResult)) == 5 * len(fired)
    assert len(trains.box.writes) == 1


def test_stop_aborts_a_train(trains):
    trains.box.on_start = lambda: setattr(trains.board, "session_stops", 1)
    trains.run_until(3.0)
    assert trains.box.calls[1:3] == ["start", "abort"]
    assert trains.box.calls.count("start") == 1
    assert [math.isnan(p.actual_s) for p in of(trains, PulseResult)] == [
        False,
        False,
        True,
        True,
        True,
    ]
    assert of(trains, Outcome)[0].status == "partial"


def test_a_train_that_is_not_acknowledged_is_not_started(trains):
    trains.box.acknowledges = False
    assert "start" not in trains.run_until(3.0).box.calls


def linked(request=(), **state):
    """The test is the keeper of a MagPro."""
    rig = {"bench": True, "trigger": TTL, "tms": MAGPRO}
    bench = support.Bench(rig=rig, armed=False)
    bench.request |= {"tms_percent": 45.0, **dict(request)}
    age_s = state.pop("age_s", 0.0)
    state = {"order": 1, "answered": 1, "arming": 1, "level": 45.0, "ready": True} | state
    bench.arm()
    while bench.now_s < 2.0:
        for key, value in (state | {"asked_s": bench.clock.now() - age_s}).items():
            setattr(bench.board.tms, key, value)
        bench.run_until(bench.now_s + 0.05)
    return bench


def test_a_ready_stimulator_fires():
    assert len(linked().rises()) >= 3


@pytest.mark.parametrize(
    "state", [{"ready": 0}, {"age_s": 0.6}, {"order": 2}, {"arming": 0}], ids=str
)
def test_a_stimulator_that_is_not_ready_holds_even_sham(state):
    bench = linked({"tms_pulses": 0}, **state)
    assert (len(bench.rises(1)), faults(bench)) == (0, [])


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"level": 46.0}, "not at the intensity"),
        ({"order": 0, "answered": 0}, "not at the intensity"),
        ({"age_s": 6.0}, "stopped responding"),
    ],
)
def test_another_intensity_or_a_frozen_link_is_a_fault(state, words):
    bench = linked(**state)
    assert not len(bench.rises())
    assert words in faults(bench)[0]
    assert not bench.board.armed


def test_the_pulse_that_failed_in_a_triplet_is_the_one_left_unconfirmed():
    bench = support.Bench(rig={"confirm": {"tms": "trigger", "tms_mask": 2}})
    told, samples = [], [0]

    def relay(block):
        first, samples[0] = samples[0], samples[0] + len(block.samples_uv)
        due = [(s + 0.007) * 1000 for s in bench.rises()]  # 7 ms of unmeasured delay
        new = [n for n, sample in enumerate(due) if n not in told and sample < samples[0]]
        told.extend(new)
        return block._replace(triggers=[Trigger(due[n] - first, 2) for n in new if n != 4])

    bench.amplifier.relay = relay
    bench.run_until(5.0)
    planned_s = [pulse.planned_s for pulse in of(bench, PulseResult) if pulse.stimulator == "tms"]
    assert [row.planned_s for row in of(bench, Confirmation)] == [*planned_s[:4], planned_s[5]]
    (fault,) = faults(bench)
    assert "nothing confirms" in fault
    assert "tms" not in fault.lower()


@pytest.mark.parametrize(
    "confirm",
    [
        {"tms": "trigger", "tms_mask": 2, "electrical": "trigger", "electrical_mask": 8},
        {"tms": "artifact", "artifact_channel": "Fz"},
    ],
    ids=lambda confirm: confirm["tms"],
)
@pytest.mark.slow
def test_the_virtual_subject_confirms_each_pulse(tmp_path, confirm):
    lines = {"tms": 0, "electrical": 1, "loopback": 2}
    rig = files.write_rig(
        tmp_path, amplifier={"rate_hz": 1000}, trigger={"lines": lines}, confirm=confirm
    )
    stage = {"kind": "stimulation", "seconds": 4.0, "conditions": ["active", "sham"]}
    protocol = files.write_protocol(tmp_path, stages=[stage])
    choices = Choices(str(protocol), str(rig), None, tmp_path, headless=True, arm=True, fast=True)
    session = Session(prepare(choices))
    while not session.over:
        session.step()
    assert session.error is None
    path = session.visit.path
    table = files.table(path, "confirmations")
    columns = ["request", "stimulator", "planned_s", "confirmed_s", "confirmed_sample", "by"]
    assert list(table.columns[4:]) == columns
    sent = files.table(path, "pulses").query("stimulator == 'tms'")
    assert (table.stimulator == "tms").sum() == len(sent) >= 6
    assert np.abs(table.confirmed_s - table.planned_s).max() < 0.001
    assert verify(path).differences == []


def with_artifacts(shape, seconds=3.0):
    """`shape(ms since a pulse, its number)` is added to Oz, in an amplifier that rails at 5 mV."""
    bench = support.Bench(rig={"confirm": {"tms": "artifact", "artifact_channel": "Oz"}})

    def spoil(samples, times_s):
        for number, rise_s in enumerate(bench.rises()):
            samples[:, support.OZ] += shape(1e3 * (times_s - rise_s), number)
        samples[:, support.OZ] = samples[:, support.OZ].clip(-5000, 5000)

    bench.amplifier.spoil = spoil
    return bench.run_until(seconds)


def spike(ms, at_ms, size_uv, for_ms=1.0):
    return size_uv * ((ms >= at_ms) & (ms < at_ms + for_ms))


def test_a_recharge_spike_is_no_pulse():
    bench = with_artifacts(lambda ms, n: spike(ms, 0, 4000) + spike(ms, 200, 1500) * (n % 3 == 2))
    assert (faults(bench), len(bench.onsets()) > 2) == ([], True)


def test_a_pulse_of_full_size_that_nobody_asked_for_is_a_fault_and_is_counted():
    bench = with_artifacts(lambda ms, n: spike(ms, 0, 4000) + spike(ms, 200, 4000) * (n == 2))
    assert "no pulse was sent" in faults(bench)[0]
    assert (bench.board.tms_pulses, bench.board.tms_sent) == (4, 3)


def test_a_burst_that_rails_the_amplifier_is_confirmed_as_a_whole():
    bench = with_artifacts(lambda ms, n: spike(ms, 0, 30_000, 12.0))
    assert faults(bench) == []
    assert [row.by for row in of(bench, Confirmation)[:6]] == ["artifact", "burst", "burst"] * 2


def test_a_pulse_that_fails_after_a_railed_one_is_still_missed():
    bench = with_artifacts(lambda ms, n: spike(ms, 0, 30_000, 12.0) * (n == 0))
    assert "nothing confirms" in faults(bench)[0]
