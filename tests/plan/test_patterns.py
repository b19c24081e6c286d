"""Which trains a protocol may state, what approves them, and what a stimulator follows."""

import re
import tomllib

import pytest

from tests.support import files, motor, trains
from tests.support.emulated import MAGPRO, MAGSTIM, TTL
from tests.support.trains import ITBS, TEN_HZ, approval, intervention
from thetalock.model.design.conditions import Condition
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output
from thetalock.model.table import parse
from thetalock.plan.dose import refusals
from thetalock.plan.summary import first_visit
from thetalock.plan.words import pattern_words
from thetalock.session.checks import check_dials_keep_blind, check_rig_serves
from thetalock.session.disclosure import Disclosure
from thetalock.simulate.emulators.magstim import MagstimEmulator
from thetalock.store.settings_files import load_protocol

CTBS = ITBS | {"bursts": 200}
OWN = {"pulses": 40, "own_rate": True}
CALIBRATION = {"kind": "calibration", "seconds": 20.0}
WITH_EEG = {"signal": {"source": "Fz", "band_hz": [8.0, 13.0]}}
SUPER = MAGSTIM | {"power_supplies": 2, "mains_v": 240}


def protocol(tms=ITBS, stage=None, approved=None, **more):
    stages = [CALIBRATION] * ("own_rate" in tms) + [stage or intervention()]
    more |= WITH_EEG if "own_rate" in tms else {}
    return parse(Protocol, motor.content(*stages, **trains.changes(tms, approved, **more)), "It")


def refused(design):
    return " ".join(text for _, text in refusals(design, first_visit(design), None))


def rig(tms, **more):
    return parse(
        Rig, files.merged(files.RIG, {"bench": True, "trigger": TTL, "tms": tms} | more), ""
    )


@pytest.mark.parametrize(
    ("tms", "words", "last_s"),
    [
        (ITBS, "trains of 10 bursts at 5 Hz (3 pulses at 50 Hz each)", 1.84),
        ({"pulses": 900, "rate_hz": 1.0}, "trains of 900 pulses at 1 Hz", 899),
        (OWN, "trains of 40 pulses at the subject's peak frequency", 39 / 10.5),
    ],
)
def test_a_pattern_in_words_and_in_time(tms, words, last_s):
    design = protocol(tms, approved=[])
    stimulus = design.stimulus(design.conditions["train"])
    assert (pattern_words(stimulus, Output.TMS), stimulus.length_s) == (
        words,
        pytest.approx(last_s),
    )


def test_an_own_rate_moves_the_bursts_and_not_the_pulses_within_them():
    design = protocol({"pulses": 3, "rate_hz": 100.0, "bursts": 2, "own_rate": True}, approved=[])
    stimulus = design.stimulus(design.conditions["train"]).at_rate(8.0)
    assert [p.at_s for p in stimulus.pulses] == pytest.approx([0, 0.01, 0.02, 0.125, 0.135, 0.145])


def test_the_last_burst_of_a_train_that_was_ended_keeps_its_rate():
    design = protocol({"pulses": 3, "rate_hz": 100.0, "bursts": 2, "own_rate": True}, approved=[])
    rest = design.stimulus(design.conditions["train"]).tail(3).at_rate(8.0)
    assert [p.at_s for p in rest.pulses] == pytest.approx([0, 0.01, 0.02])


def test_a_blinded_train_is_hidden_for_as_long_as_its_slowest_rate_takes():
    design = protocol(OWN | {"pulses": 200}, intervention(1), approved=[])
    (steps,) = first_visit(design)
    assert list(Disclosure(design, "", steps, blinded=True).longest_s.values()) == [199 / 8]


@pytest.mark.parametrize(
    ("tms", "words"),
    [
        (ITBS | {"bursts_hz": None}, "need a bursts_hz"),
        (ITBS | {"bursts_hz": 20.0}, "runs into the next"),
        (ITBS | {"bursts_hz": 0.1}, "trials of a series"),
        (ITBS | {"pulses": 40}, "To repeat a train"),
        (ITBS | {"bursts": 1001}, "at most 3000 pulses"),
        (TEN_HZ | {"bursts_hz": 5.0}, "Add bursts"),
        (TEN_HZ | {"own_rate": True}, "takes the place of rate_hz"),
        (TEN_HZ | {"rate_hz": 50.0}, "no time to read a sentinel"),
    ],
)
def test_what_is_no_pattern_is_refused(tms, words):
    with pytest.raises(InputError, match=words):
        protocol(files.merged(tms, {}), approved=[])


def test_a_train_of_bursts_has_no_mep():
    with pytest.raises(InputError, match=r"Set read_outs = \[\]"):
        protocol(stage=intervention(read_outs=["mep"]))


@pytest.mark.parametrize(
    ("tms", "trials", "interval_s"),
    [
        ({"pulses": 900, "rate_hz": 1.0}, 1, 4),
        ({"pulses": 50, "rate_hz": 5.0}, 10, 30),
        ({"pulses": 40, "rate_hz": 10.0}, 75, 30),
        ({"pulses": 40, "rate_hz": 20.0}, 20, 30),
        ({"pulses": 20, "own_rate": True}, 20, 10),
    ],
)
def test_rtms_within_the_table_needs_no_approval(tms, trials, interval_s):
    assert not refused(protocol(tms, intervention(trials, interval_s), approved=[]))


@pytest.mark.parametrize(
    ("tms", "trials"),
    [(ITBS, 20), (CTBS, 1), (OWN, 20), (ITBS | {"rate_hz": 20.0, "bursts_hz": 2.0}, 2)],
)
def test_the_entry_that_a_refusal_prints_lifts_it(tms, trials):
    stage = intervention(trials, 10.0)
    entry = re.search(r"approved = .*\]", refused(protocol(tms, stage, approved=[])))[0]
    assert not refused(protocol(tms, stage, tomllib.loads(entry)["approved"]))


@pytest.mark.parametrize(
    ("tms", "stage"),
    [
        (CTBS, intervention(1)),
        (ITBS | {"bursts": 9}, intervention()),
        (ITBS | {"bursts_hz": 6.0}, intervention()),
        (ITBS | {"rate_hz": 40.0}, intervention()),
        (ITBS | {"pulses": 4}, intervention()),
        (ITBS, intervention(2, 6.9)),
        (ITBS, intervention(21)),
    ],
)
def test_an_approval_of_itbs_covers_nothing_else(tms, stage):
    assert not refused(protocol(ITBS, intervention(20), [approval(ITBS)]))
    assert "is refused" in refused(protocol(tms, stage, [approval(ITBS)]))


def test_two_conditions_of_one_pattern_share_its_approved_count():
    def both(trials):
        conditions = trains.changes()["conditions"]
        conditions["other"] = conditions["train"]
        stage = intervention(trials, 10.0, ["train", "other"])
        return refused(protocol(ITBS, stage, conditions=conditions))

    assert not both(10)
    assert "no more than 20 in a stage" in both(11)


def test_an_own_rate_is_judged_over_its_whole_band():
    up_to = approval({"pulses": 40, "rate_hz": 8.0, "up_to_hz": 12.0})
    assert "peak frequency of 13 Hz" in refused(protocol(OWN, intervention(2, 15), [up_to]))
    # 21 pulses pass at 8 and at 13 Hz, and not just above the table's row of 10 Hz.
    assert "of 10.2 Hz" in refused(protocol(OWN | {"pulses": 21}, intervention(2, 15), []))


def test_a_test_pulse_among_trains_keeps_the_least_interval():
    mixed, safety = {"conditions": ["train", "single"]}, {"min_interval_s": 6.0, "approved": []}
    assert not refused(protocol(TEN_HZ, intervention(2, 7.0), safety=safety))
    assert "takes 7.9 s" in refused(protocol(TEN_HZ, intervention(2, 7.0) | mixed, safety=safety))


@pytest.mark.parametrize(
    ("tms", "percent", "stimulator", "words"),
    [
        (ITBS, 51, SUPER, None),
        (ITBS, 52, SUPER, "only up to 51 % of output"),
        (ITBS, 52, SUPER | {"power_supplies": 3}, "only up to 51 %"),
        (ITBS, 46, SUPER | {"mains_v": 115}, "only up to 45 %"),
        (ITBS, 31, SUPER | {"power_supplies": 1}, "only up to 30 %"),
        (ITBS, 20, SUPER | {"power_supplies": 1, "mains_v": 115}, "36 Hz at most"),
        (ITBS | {"rate_hz": 100.0}, 20, SUPER, "50 Hz at most"),
        (ITBS, 40, MAGSTIM, "state its power_supplies"),
        ({"pulses": 600, "rate_hz": 10.0}, 70, SUPER, "only up to 64 %"),  # 250 a minute at 100 %
        ({"pulses": 50, "rate_hz": 10.0}, 90, SUPER, "needs 9.72 s"),
        (ITBS, 40, MAGPRO | {"model": "r30"}, "at most 30 Hz"),
        (ITBS, 40, MAGPRO | {"burst_mode": True}, None),
        (TEN_HZ, 40, MAGPRO | {"burst_mode": True}, None),
        (TEN_HZ, 40, MAGSTIM | {"model": "200"}, "0.25 Hz at most"),
    ],
)
def test_what_a_stimulator_cannot_follow_is_refused(tms, percent, stimulator, words):
    design = protocol(tms, percent=percent)
    if words is None:
        check_rig_serves(design, rig(stimulator))
    else:
        with pytest.raises(InputError, match=words):
            check_rig_serves(design, rig(stimulator))


def test_a_pulse_pal_is_given_no_train_that_outlasts_its_clock():
    box = {"trigger": TTL | {"kind": "pulse-pal"}}
    check_rig_serves(protocol(CTBS, intervention(1)), rig(MAGPRO, **box))
    with pytest.raises(InputError, match="60 s at most"):
        check_rig_serves(
            protocol({"pulses": 90, "rate_hz": 1.0}, intervention(1)), rig(MAGPRO, **box)
        )


@pytest.mark.parametrize(("level", "rate_hz"), [(51, 50), (70, 40)])
def test_an_emulated_rapid_fires_at_the_best_rate_that_it_can(level, rate_hz):
    with MagstimEmulator("rapid", power=(2, 240)) as unit:
        unit.silent = True
    unit.armed, unit.level = True, level
    for edge in range(100):
        unit.trigger(100 + edge / 50)
    assert len(unit.pulses) == pytest.approx(2 * rate_hz, abs=2)


@pytest.mark.parametrize("name", ["itbs", "ctbs", "alpha-trains", "frontal-alpha"])
def test_a_shipped_approval_serves_no_person(name):
    real = rig({"kind": "manual"}).model_copy(update={"bench": False})
    with pytest.raises(InputError, match="is an example"):
        check_rig_serves(load_protocol(name).value, real)


def test_every_arm_of_the_frontal_alpha_design_has_600_pulses_and_none_is_blind():
    design = load_protocol("frontal-alpha").value
    doses = [next(s for s in steps if s.is_intervention) for steps in first_visit(design)]
    assert [(len(s.trials), s.pulses(Output.TMS)) for s in doses] == [(200, 600)] * 2 + [(20, 600)]
    with pytest.raises(InputError, match="everybody in the room hears"):
        check_dials_keep_blind(design, rig(MAGPRO))


def test_a_train_must_fit_into_its_tasks_window():
    block = files.blocks("fixation", 2, ["train"])
    for wait_s, fits in ((2.5, True), (1.5, False)):
        tasks = {"fixation": {"before_s": [5.0, 6.0], "wait_s": wait_s}}
        assert ("lasts 1.9 s" not in refused(protocol(TEN_HZ, block, [], tasks=tasks))) == fits


def test_trains_among_other_trials_are_judged_as_if_they_came_in_a_row():
    train, nothing = {"pulses": 40, "rate_hz": 20.0}, {"phase_deg": "any", "open_loop": True}
    design = protocol(train, intervention(8, 4.0), approved=[])
    (stage,) = design.stages
    mixed = stage.model_copy(update={"conditions": (*stage.conditions, "none")})
    conditions = design.conditions | {"none": Condition(**nothing)}
    design = design.model_copy(update={"conditions": conditions, "stages": (mixed,)})
    assert "with no rest of 5 s" in refused(design)


def test_a_train_that_is_too_long_by_itself_is_not_told_to_wait():
    why = refused(protocol({"pulses": 60, "rate_hz": 20.0}, intervention(2, 30.0), approved=[]))
    assert ("pulses in a train" in why, "apart" in why) == (True, False)
