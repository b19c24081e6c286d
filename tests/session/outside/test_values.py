"""Outside values gate pulses, are recorded, and are recomputed."""

import math
import shutil

import h5py
import numpy as np
import pytest

from tests.support import files
from tests.support.bench import Bench
from tests.support.outside import SIMULATED, linked, stimulation, verified
from tests.support.sessions import run_until, said
from thetalock.bus.shared import Mailbox
from thetalock.model.errors import InputError
from thetalock.model.events import Decision
from thetalock.model.moment.outside_events import InputValue
from thetalock.replays.verify import verify

LSL = {"kind": "lsl", "stream": "Gaze", "max_age_ms": 200}


def gated_bench(**gate):
    return Bench(gates={"inputs": {"gaze": gate}}, rig={"inputs": {"gaze": LSL}})


def feed(bench, value, seconds, age_s=0.0):
    """Returns how many bursts were released meanwhile."""
    before = len(bench.of(Decision))
    for _ in range(round(seconds / 0.05)):
        if value is not None:
            Mailbox(bench.shared.readings).send(
                InputValue("gaze", value, bench.clock.now() - age_s)
            )
        bench.run_until(bench.now_s + 0.05)
    return sum(decision.released for decision in bench.of(Decision)[before:])


def test_a_value_that_is_missing_old_or_out_of_range_holds_and_is_no_fault():
    bench = gated_bench(at_least=0.5, at_most=2.0)
    assert feed(bench, None, 2.0) == 0
    for value, age_s in ((0.49, 0), (2.01, 0), (math.nan, 0), (math.inf, 0), (1.0, 0.21)):
        assert feed(bench, value, 0.7, age_s) == 0, value
    for value in (0.5, 2.0):
        assert feed(bench, value, 0.7) >= 1
    feed(bench, None, 0.2)
    assert feed(bench, None, 0.7) == 0
    assert feed(bench, 1.0, 0.7) >= 1
    assert bench.board.armed


def test_a_value_that_comes_after_the_last_tick_still_stops_the_planned_pulse():
    bench = gated_bench(at_least=0.5)
    feed(bench, 0.0, 2.0)
    scheduler, readings = bench.engine._scheduler, Mailbox(bench.shared.readings)
    while not (scheduler.plan_s and scheduler.plan_s - bench.clock.now() < 0.004):
        readings.send(InputValue("gaze", 1.0, bench.clock.now()))
        bench.run_until(bench.now_s + 1e-6)
    bench.amplifier.relay = lambda block: None  # so no tick replaces the plan
    assert feed(bench, 0.0, 0.05) == 0
    assert [str(decision.reason) for decision in bench.of(Decision)] == ["outside value"]
    assert not len(bench.rises())


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    gates = {"inputs": {"Decoder": {"at_least": 0.8, "conditions": ["active"]}}}
    protocol = {"gates": gates, "stages": [stimulation(16.0, "active", "sham")]}
    rig = {"inputs": {"DECODER": SIMULATED, "force": SIMULATED | {"highest": 9.0}}}
    return verified(linked(tmp_path_factory.mktemp("values"), protocol, rig))


def test_only_the_listed_conditions_wait_and_every_input_is_recorded(recorded):
    values, requests = files.table(recorded, "inputs"), files.table(recorded, "requests")
    fired = files.table(recorded, "outcomes").query("status == 'fired'")
    decoder = values[values["name"] == "decoder"]
    at_pulse = decoder["value"].to_numpy()[np.searchsorted(decoder["time_s"], fired["onset_s"]) - 1]
    active = (
        requests.set_index("request").loc[fired["request"], "condition"] == "active"
    ).to_numpy()
    assert active.sum() >= 4
    assert at_pulse[active].min() >= 0.8 > at_pulse[~active].min()
    assert values.loc[values["name"] == "force", "value"].max() > 8.9


@pytest.mark.parametrize(("column", "change"), [("value", -0.5), ("value", 0.5), ("made_s", -1.0)])
def test_verify_notices_values_that_do_not_fit_the_decisions(recorded, tmp_path, column, change):
    with h5py.File(copy := shutil.copy(recorded, tmp_path / "copy.h5"), "r+") as file:
        rows = file["inputs"][:]
        rows[column] += change
        file["inputs"][:] = rows
    found = " ".join(verify(copy).differences)
    assert "recomputes" in found or "should have been refused" in found


def test_a_long_hold_is_explained(tmp_path):
    protocol = {"gates": {"inputs": {"gaze": {"at_most": 1.0}}}, "stages": [stimulation(6.0)]}
    session = linked(tmp_path, protocol, {"inputs": {"gaze": SIMULATED}})
    run_until(session, lambda: session.visit).visit.outside._rehearsal._inputs.clear()
    assert "Pulses are held for the input 'gaze'" in said(run_until(session))
    assert "held by outside value" in str(session.error)
    assert not said(session, "fault")


@pytest.mark.parametrize(
    ("protocol", "rig", "words"),
    [
        ({"inputs": {"gaze": {"at_most": 1.0}}}, {}, r"Add \[inputs.gaze\]"),
        ({"inputs": {"gaze": {"at_most": 1.0}}}, {"inputs": {"gase": SIMULATED}}, "mean 'gase'"),
        ({"inputs": {"gaze": {}}}, {}, "no limit"),
        ({"inputs": {"gaze": {"at_least": 2.0, "at_most": 1.0}}}, {}, "Swap"),
        ({"inputs": {"gaze": {"at_most": 1.0, "conditions": ["activ"]}}}, {}, "mean 'active'"),
        ({"inputs": {"a.b": {"at_most": 1.0}}}, {}, "letters, digits"),
        ({"coil": {}}, {}, r"Add \[navigation\]"),
        ({}, {"inputs": {"gaze": LSL}}, r"\[inputs.gaze\].*Leave --fast out"),
        ({}, {"outlets": {"eeg": "A"}}, r"\[outlets\].*Leave --fast out"),
        ({}, {"outlets": {"eeg": "A", "phase": "A"}}, "same name"),
        ({}, {"inputs": {"gaze": LSL | {"channel": 0}}}, "channel"),
    ],
)
def test_what_cannot_work_is_refused_with_its_remedy(tmp_path, protocol, rig, words):
    with pytest.raises(InputError, match=words):
        linked(tmp_path, {"gates": protocol}, rig)


@pytest.mark.parametrize(
    "links",
    [{"inputs": {"gaze": SIMULATED}}, {"navigation": SIMULATED}, {"outside_task": SIMULATED}],
)
def test_nothing_made_up_decides_when_a_real_port_fires(tmp_path, links):
    real = {
        "amplifier": {"kind": "lsl", "stream": "EEG"},
        "trigger": {"kind": "serial-ttl", "port": "COM9", "lines": {"tms": 0, "electrical": 1}},
        "tms": {"kind": "manual"},
        "electrical": {"kind": "manual"},
    }
    with pytest.raises(InputError, match="is simulated, and must not decide"):
        linked(tmp_path, {}, real | links, fast=False)
