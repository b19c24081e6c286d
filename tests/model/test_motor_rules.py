"""What a motor protocol may say, and how it is read."""

import pytest

from tests.support import motor
from tests.support.motor import SINGLE, pair, series
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.table import parse

SEARCH = {"kind": "motor-threshold", "name": "RMT"}
CURVE = series(2) | {"kind": "input-output", "threshold": "rmt"}
ARMS = {"a": {"condition": "single"}, "b": {"condition": "other"}}
SHARE = SINGLE | {"tms": {"threshold": "rmt", "percent_of_threshold": 120}}


def read(*stages, **changes):
    return parse(Protocol, motor.content(*stages, **changes), "P")


@pytest.mark.parametrize(
    ("stages", "changes", "words"),
    [
        ([series(2), SEARCH], {"conditions": {"single": SHARE}}, 'stage with name = "rmt" first'),
        (
            [],
            {"conditions": {"single": {"tms": {"percent_of_threshold": 9}}}},
            "does not say of which threshold",
        ),
        ([], {"conditions": {"single": pair(2, 101)}}, "less than or equal to 100"),
        ([], {"conditions": {"single": pair(2, 95)}, "safety": {"max_tms_percent": 90}}, "above"),
        (
            [],
            {"conditions": {"single": pair(2)}, "safety": {"max_tms_pulses_per_burst": 1}},
            "pulses is 2, above",
        ),
        ([], {"conditions": {"single": pair(400)}}, "could overlap"),
        ([], {"conditions": {"single": pair(2, site="x")}}, "another coil"),
        ([], {"conditions": {"single": {"phase_deg": 180}}}, "ignores the EEG"),
        ([], {"conditions": {"single": {"open_loop": False}}}, r"Add \[signal\]"),
        ([], {"motor": None}, "needs EMG"),
        ([], {"motor": {"muscles": ["APB", "apb"]}}, "listed twice"),
        ([SEARCH, CURVE], {"safety": {"max_percent_of_threshold": 140}}, "is 150, above"),
        ([SEARCH | {"criterion": "active", "muscle": "FDI"}], {}, "contraction of APB"),
        ([SEARCH | {"name": "phosphene"}], {}, "is taken"),
        ([series(2, when="after")], {}, "none is the intervention"),
        ([series(2, after_min=5)], {}, 'Add when = "after"'),
        ([{"kind": "rest", "seconds": 20}], {}, "needs EEG"),
        ([], {"arms": ARMS, "conditions": {"other": SINGLE}}, "No stage delivers the arms"),
        ([series(2, ["arm"])], {"arms": ARMS}, "no condition 'other'"),
        ([series(2, ["arm"])], {}, "no condition 'arm'"),
    ],
)
def test_a_mistake_is_named(stages, changes, words):
    with pytest.raises(InputError, match=words):
        read(*stages, **changes)


def test_every_arm_is_held_to_the_limits():
    strong = SINGLE | {"tms": {"tms_percent": 95}}
    changes = {"arms": ARMS, "conditions": {"other": strong}, "safety": {"max_tms_percent": 90}}
    with pytest.raises(InputError, match="condition 'other': tms_percent is 95, above"):
        read(series(2, ["arm"]), **changes)


@pytest.mark.parametrize(("criterion", "uv"), [("Resting", 50), ("ACTIVE", 200), ("1 mV", 1000)])
def test_a_threshold_follows_its_criterion_and_the_target_muscle(criterion, uv):
    (search,) = read(SEARCH | {"criterion": criterion}, motor={"muscles": ["FDI"]}).stages
    assert (search.name, search.mep_uv, search.muscle) == ("rmt", uv, "FDI")


def test_the_test_pulse_comes_after_both_leads():
    both = pair(2.5) | {"electrical": {"lead_ms": 22}}
    protocol = read(conditions={"single": both})
    stimulus = protocol.stimulus(protocol.conditions["single"])
    found = [(round(1e3 * at_s, 6), name, level) for at_s, name, level, *_ in stimulus.pulses]
    assert found[1:] == [(22, "tms", 40), (24.5, "tms", 60)]
    assert (found[0][:2], stimulus.test.at_s) == ((0, "electrical"), pytest.approx(0.0245))


def test_a_limit_under_the_threshold_suits_conditions_that_stay_under_it():
    weak = SINGLE | {"tms": {"threshold": "rmt", "percent_of_threshold": 80}}
    changes = {"conditions": {"single": weak}, "safety": {"max_percent_of_threshold": 90}}
    assert read(SEARCH, series(2), intensity=None, **changes).safety.max_percent_of_threshold == 90


def test_a_second_coil_follows_a_threshold_of_its_own():
    def read_with(threshold, *searches):
        first = {"lead_ms": 10, "stimulator": "second", "site": "r", "threshold": threshold}
        two = {"single": SINGLE | {"tms": {"threshold": "rmt", "conditioning": first}}}
        return read(SEARCH, *searches, series(2), conditions=two, sites={"r": {"label": "right"}})

    with pytest.raises(InputError, match="which is the first coil's"):
        read_with("rmt")
    for own in ({"stimulator": "second"}, {"muscle": ""}):
        assert "r" in read_with("r", SEARCH | {"name": "r"} | own).motor_thresholds
