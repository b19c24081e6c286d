"""What a rig cannot deliver is refused before anything is opened."""

import pytest

from tests.support import emulated, files
from tests.support.emulated import MAGPRO, MAGSTIM, MANUAL, TTL
from thetalock import InputError
from thetalock.loop import delivery
from thetalock.model.device import Mode
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import parse
from thetalock.session import checks

BISTIM, TWIN = MAGSTIM | {"model": "bistim"}, MAGPRO | {"pairs": "twin"}
BURSTS, LINES = MAGPRO | {"burst_mode": True}, {"tms": 0, "electrical": 1, "tms2": 2}
TWO = {"tms2": MANUAL, "trigger": TTL | {"lines": LINES}}


def pair(lead_ms, percent=40, **more):
    return {"tms": {"conditioning": {"lead_ms": lead_ms, "tms_percent": percent, **more}}}


def made(stimulus, interval_s=(8.0, 9.0), before=(), **rig):
    conditions = {"test": {"tms": {}}, "other": stimulus}
    series = {"kind": "series", "conditions": list(conditions), "trials": 2, "read_outs": ["tep"]}
    content = files.PROTOCOL | {
        "conditions": {name: {"phase_deg": "any", **each} for name, each in conditions.items()},
        "safety": {"min_interval_s": 1.0, "max_tms_pulses": 99, "max_tms_percent": 90},
        "intensity": {"tms_percent": 60},
        "sites": {"v1": {"label": "V1", "electrode": "Pz"}},
        "stages": [*before, series | {"interval_s": list(interval_s)}],
    }
    return parse(Protocol, content, "protocol"), parse(Rig, files.merged(emulated.RIG, rig), "rig")


@pytest.mark.parametrize(
    ("stimulus", "rig", "words"),
    [
        (pair(12.3), {"tms": MAGPRO}, "no interval of 12.3 ms. The nearest is 12.5 ms"),
        (pair(0.5), {"tms": MAGPRO}, "nearest is 1 ms"),
        (pair(1.5), {"tms": MAGPRO | {"waveform": "monophasic"}}, "nearest is 2 ms"),
        (pair(2.5, 9), {"tms": TWIN}, "0.2 to 5 times the first, not 6.67"),
        (pair(100.5), {"tms": BISTIM}, "no interval of 100.5 ms"),
        (pair(2.5), {"tms": MAGSTIM | {"model": "200"}}, "cannot recharge to another intensity"),
        (pair(2.5), {"tms": MAGSTIM}, "Use a BiStim²"),
        (pair(2.5, 40.5), {"tms": MAGPRO}, "steps of 1"),
        (pair(10, stimulator="second"), {}, r"Add \[tms2\] to the rig"),
        (pair(0.5, stimulator="second"), TWO, "under 1 ms apart"),
        (
            pair(2.5, stimulator="second"),
            TWO | {"trigger": TWO["trigger"] | {"kind": "cedrus"}},
            "whole milli",
        ),
        (
            pair(10, stimulator="second") | {"electrical": {"lead_ms": 20.0}},
            TWO | {"trigger": TWO["trigger"] | {"kind": "pulse-pal"}},
            "at most 2 stimulators",
        ),
        ({"tms": files.TRIPLET}, {"tms": MAGSTIM | {"model": "200"}}, "0.25 Hz at most"),
        ({"tms": files.TRIPLET}, {"tms": BISTIM}, "0.25 Hz at most"),
        ({"tms": files.TRIPLET}, {"tms": MAGPRO | {"model": "r30"}}, "at most 30 Hz"),
        ({"tms": files.TRIPLET}, {"tms": MAGPRO | {"charge_delay_ms": 10}}, "Shorten that delay"),
        ({"tms": files.TRIPLET}, {"tms": BURSTS | {"charge_delay_ms": 500}}, "Shorten that delay"),
        ({"tms": {"pulses": 6, "rate_hz": 200.0}}, {"tms": BURSTS}, "at most 100 Hz"),
        ({"tms": {"pulses": 3, "rate_hz": 30.0}}, {"tms": BURSTS}, "nearest is 33 ms"),
    ],
)
def test_refusals(stimulus, rig, words):
    with pytest.raises(InputError, match=words):
        checks.check_rig_serves(*made(stimulus, **rig))


@pytest.mark.parametrize(
    ("stimulus", "rig", "modes"),
    [
        (pair(2.5), {"tms": MAGPRO}, [Mode(2, 2.5, 1)]),
        (pair(100, 60), {"tms": TWIN}, [Mode(2, 100, 1)]),
        (pair(99.9), {"tms": BISTIM}, [Mode(2, 99.9, 1)]),
        (pair(1, stimulator="second"), TWO, []),
        ({"tms": files.TRIPLET}, {"tms": MAGPRO}, []),
        ({"tms": files.TRIPLET}, {"tms": BURSTS}, [Mode(3, 10)]),
    ],
)
def test_what_passes_and_the_modes_that_it_needs(stimulus, rig, modes):
    protocol, rig = made(stimulus, **rig)
    checks.check_rig_serves(protocol, rig)
    assert delivery.modes_needed(protocol, rig) == modes
    counted = delivery.counting(rig, protocol)
    assert (counted.confirm.tms == "report") == bool(modes and rig.tms.kind == "magpro")
    assert bool(delivery.cautions(protocol, counted)) == (rig.tms.kind == "magstim")


def test_too_short_a_recharge_between_two_intensities():
    with pytest.raises(InputError, match=r"needs 6.0 s to recharge"):
        checks.check_rig_serves(*made(pair(2.5), (4.0, 6.0), tms=BISTIM))
    checks.check_rig_serves(*made(pair(2.5), (4.0, 6.0), tms=MAGPRO))


M200, DUOMAG = MAGSTIM | {"model": "200"}, {"kind": "duomag", "port": "tms", "max_rate_hz": 0.5}


@pytest.mark.parametrize(
    ("stimulus", "rig", "least_s"),
    [
        ({"tms": {}}, {"tms": BISTIM}, 4),
        ({"tms": {}}, {"tms": M200}, 3),  # at 60 %
        ({"tms": {"tms_percent": 80}}, {"tms": M200}, 4),
        ({"tms": {}}, {"tms": MAGSTIM | {"charge_delay_ms": 2000}}, 2.2),
        ({"tms": {"pulses": 3, "rate_hz": 2.5}}, {"tms": DUOMAG | {"max_rate_hz": 2.5}}, 1.2),
        ({"tms": {}}, {"tms": MAGPRO | {"model": "xp", "max_rate_hz": 0.5}}, 2),
        ({"tms": {}}, {"tms": MAGPRO | {"charge_delay_ms": 1000}}, 1.2),
        ({"tms": {}}, {"tms": DUOMAG | {"charge_delay_ms": 500}}, 2.5),
        (pair(10, stimulator="second"), TWO | {"tms2": BISTIM}, 4),
    ],
)
def test_a_series_starts_only_at_intervals_that_the_stimulator_follows(stimulus, rig, least_s):
    checks.check_rig_serves(*made(stimulus, (least_s, 9.0), **rig))
    with pytest.raises(InputError, match=f"Raise its interval_s to at least {least_s},"):
        checks.check_rig_serves(*made(stimulus, (least_s - 0.1, 9.0), **rig))


@pytest.mark.parametrize(
    ("stage", "remedy"),
    [
        ({"kind": "stimulation", "seconds": 9.0, "conditions": ["test"]}, "min_interval_s"),
        ({"kind": "phosphene-threshold", "site": "v1"}, "its interval_s"),
        (files.blocks("phosphene", 4, conditions=["test"]), "with trials that long"),
    ],
)
def test_every_kind_of_stage_must_leave_time_to_recharge(stage, remedy):
    stages = ({"tms": {}}, (12.0, 13.0), [stage])
    checks.check_rig_serves(*made(*stages, tms=MAGSTIM))
    with pytest.raises(InputError, match=f"in stage 1 .*{remedy}"):
        checks.check_rig_serves(*made(*stages, tms=DUOMAG | {"max_rate_hz": 0.1}))


def test_twin_mode_keeps_every_test_pulse_and_moves_the_other_little():
    settings = made(pair(2.5), tms=TWIN)[1].tms
    for level in range(30, 91):
        wanted = Mode(2, 2.5, round(level / 1.5))
        given = settings.nearest_mode(wanted, level).first_level
        assert (settings.mode_refusal(wanted, level), abs(given - wanted.first_level) <= 2) == (
            None,
            True,
        )
        assert any(abs(given * n / 20 - level) <= 0.5 for n in range(4, 101))


def test_nobody_turns_a_manual_dial_in_a_headless_run():
    checks.check_unattended(*made({"tms": {}}), {}, False)
    for stimulus in (pair(2.5), {"tms": {"tms_percent": 50}}):
        with pytest.raises(InputError, match="set by hand"):
            checks.check_unattended(*made(stimulus), {}, False)


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (TWO | {"tms2": BURSTS}, "Only .tms. can make"),
        ({"tms": BURSTS | {"waveform": "monophasic"}}, "bursts are biphasic"),
        (TWO | {"tms": MAGPRO, "tms2": MAGSTIM}, "same port"),
        (TWO | {"tms2": emulated.DS8R}, "cannot be .tms2."),
        (TWO | {"tms2": {"kind": "simulated"}}, "real stimulator"),
        (TWO | {"confirm": {"tms2": "report"}}, "reports no pulses"),
        (TWO | {"confirm": {"tms": "artifact", "artifact_channel": "Cz"}}, "both TMS"),
        ({"trigger": TTL | {"lines": LINES | {"tms2": 0}}}, "two jobs"),
    ],
)
def test_rigs_that_are_refused(rig, words):
    with pytest.raises(InputError, match=words):
        made(pair(2.5), **rig)
