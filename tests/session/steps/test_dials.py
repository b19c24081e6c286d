"""Pairs in whole visits on the virtual clock: what is asked for, recorded and counted."""

import pytest

from tests.support import files, sessions
from tests.support.files import pulses_received
from thetalock import FaultError
from thetalock.model.device import Mode
from thetalock.model.events import UNASKED, Message
from thetalock.replays.verify import verify
from thetalock.session.stimulator_state import stimulator_state
from thetalock.session.trials import dials

SICI = {"conditioning": {"lead_ms": 2.5, "tms_percent": 40}}
TWO_COILS = {"conditioning": {"lead_ms": 10.0, "tms_percent": 45, "stimulator": "second"}}
AS_PAIRS = "Set the TMS stimulator to pairs from one trigger: 40 %, then 60 % 2.5 ms later."
AS_SINGLE = "Set the TMS stimulator to single pulses at 60 % of output."


def begin(folder, names, kind="manual", blinded=False, **choices):
    stimuli = {"alone": {}, "sici": SICI, "two": TWO_COILS, "burst": files.TRIPLET}
    series = {"kind": "series", "trials": 2, "interval_s": [0.5, 0.5], "read_outs": []}
    protocol = files.write_protocol(
        folder,
        blinded=blinded,
        safety={"max_tms_percent": 70},
        intensity={"tms_percent": 60},
        conditions={
            name: {"phase_deg": "any", "open_loop": True, "tms": tms}
            for name, tms in stimuli.items()
        },
        stages=[series | {"conditions": [name]} for name in names],
    )
    rig = files.write_rig(
        folder,
        bench=True,
        amplifier=files.SLOW_RATE,
        tms={"kind": kind, "burst_mode": True},
        tms2={"kind": kind},
    )
    return sessions.begin(protocol, rig, folder, **choices)


def dials_asked(session, until=lambda: False):
    asked = []
    sessions.run_until(session, until, lambda prompt: asked.append(prompt.text))
    return [text for text in asked if text.startswith("Set the")]


def test_a_manual_stimulator_is_told_every_mode_and_is_left_single(tmp_path):
    session = begin(tmp_path, ["alone", "sici", "two", "burst"], attended=True)
    assert dials_asked(session) == [
        AS_SINGLE,
        AS_PAIRS,
        AS_SINGLE,
        "Set the second TMS stimulator to 45 % of output.",
        AS_SINGLE.replace("single pulses", "bursts from one trigger: 3 pulses 10 ms apart"),
        "Set the TMS stimulator to single pulses.",
    ]
    pulses = files.table(path := session.visit.path, "pulses")
    assert list(pulses.level) == [60] * 2 + [40, 60] * 2 + [45, 60] * 2 + [60] * 6
    assert (session.error, pulses_received(path), verify(path).differences) == (None, (16, 0), [])
    assert "still set" not in sessions.said(session)


def test_a_visit_cut_short_in_pairs_says_so_and_its_resume_counts_both_coils(tmp_path):
    session = begin(tmp_path, ["two", "sici", "alone"], attended=True)
    dials_asked(session, lambda: session.link.board.tms_sent >= 6)
    session.link.record(Message(UNASKED, "tms2"))
    sessions.pass_time(session, 0.1).close()
    assert "still set to make pairs" in sessions.said(session)
    resumed = begin(tmp_path, ["two", "sici", "alone"], attended=True, resume=True)
    assert resumed.launch.dose.tms_pulses == 7
    assert dials_asked(resumed) == [AS_PAIRS, AS_SINGLE]


@pytest.mark.parametrize(
    ("blinded", "shown"), [(False, "60 %, 2 pulses, simulated"), (True, "simulated")]
)
def test_the_top_bar_keeps_a_blinded_conditions_setting_to_itself(tmp_path, blinded, shown):
    session = begin(tmp_path, ["sici"], "simulated", blinded)
    sessions.run_until(session, lambda: session.link.board.tms_sent)
    assert stimulator_state(session, "tms") == shown
    with pytest.raises(FaultError, match="71 is past"):  # the coil's own button could fire it
        next(dials._order(session.visit, "tms", 60, Mode(2, 2.5, 71)))
    session.close()
