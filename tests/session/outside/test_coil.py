"""The coil's target, and the pulses that wait for it."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import files
from tests.support.outside import SIMULATED, SINGLE, SMALL, linked, stimulation, verified
from tests.support.sessions import answer_until, next_prompt, pass_time, run_until, said
from thetalock import open_session
from thetalock.analysis.report.coil import coil_section
from thetalock.devices.inputs.source import Offer, Offers
from thetalock.loop.outside_values import OutsideValues
from thetalock.model.design.signals import GateSettings
from thetalock.model.errors import InputError
from thetalock.model.events import Request
from thetalock.model.gates import Hold
from thetalock.model.moment.outside_events import CoilPose, CoilTarget
from thetalock.model.moment.pose import NOWHERE, Pose
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.session.outside.coil import TAKE, USE
from thetalock.simulate import outside as virtual

GATED = {"gates": {"coil": {"max_mm": 3.0, "max_deg": 5.0}}}
RIG = {"navigation": SIMULATED}
SITES = {"left": {"label": "Left"}, "right": {"label": "Right"}}
PLACE = ["x_mm", "y_mm", "z_mm"]


def posed(place_mm=(0, 0, 80), rotation=None):
    matrix = (rotation or Rotation.identity()).as_matrix()
    return Pose.of(place_mm, matrix[:, 2], matrix[:, 0])


def turned(axes, degrees):
    return posed(rotation=Rotation.from_euler(axes, degrees, degrees=True))


def test_offsets_agree_with_scipy():
    rng = np.random.default_rng(0)
    for base in Rotation.random(30, rng):
        tilt, twist, heading = rng.uniform(0, 170, 3)
        turn = Rotation.from_euler("ZXZ", [heading, tilt, twist - heading], degrees=True)
        step_mm = rng.normal(0, 5, 3)
        pose, target = posed(base.apply(step_mm), base * turn), posed((0, 0, 0), base)
        expected = np.linalg.norm(step_mm), math.degrees(turn.magnitude()), tilt, twist
        along_mm, across_mm, up_mm = turn.inv().apply(step_mm)
        expected += along_mm, across_mm, abs(up_mm)
        assert pose.offset_from(target) == pytest.approx(expected, abs=1e-4)


@files.needs_shared
def test_the_sideways_offset_is_brainsights_target_error():
    text = (files.SHARED / "data/positions/niiImage_niftialignedcoord.txt").read_text("utf-8")
    rows = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]

    def pose(cells):
        numbers = [float(cell) for cell in cells]
        return Pose.of(numbers[:3], numbers[9:], numbers[3:6])

    targets = {row[0]: pose(row[1:]) for row in rows if len(row) == 13}
    samples = [row for row in rows if len(row) > 20 and row[3] in targets]
    found_mm = [pose(row[4:16]).offset_from(targets[row[3]]).sideways_mm for row in samples]
    assert len(samples) > 5
    assert found_mm == pytest.approx([float(row[17]) for row in samples], abs=0.02, rel=0.002)


DEEP = {"max_depth_mm": 20.0}


@pytest.mark.parametrize(
    ("keys", "pose", "passes"),
    [
        ({}, posed((0, 0, 98)), False),
        ({}, posed((2.5, 0, 82.5)), False),
        (DEEP, posed((2.9, 0, 98)), True),
        (DEEP, posed((3.1, 0, 98)), False),
        (DEEP, posed((0, 0, 100.1)), False),
        (DEEP, posed((0, 0, 59.9)), False),
        (DEEP, turned("z", 6), False),
        ({"rotation": "tilt"}, turned("zx", [90, 4.9]), True),
        ({"rotation": "tilt"}, turned("x", 5.1), False),
        # Over a point, what counts is where the coil points.
        (DEEP | {"rotation": "none"}, Pose.of((9, 0, 92), (3, 0, 4), (0, 1, 0)), True),
        (DEEP | {"rotation": "none"}, Pose.of((0, 0, 95), (3, 0, 4), (0, 1, 0)), False),
    ],
)
def test_depth_and_twist_are_judged_apart_only_where_the_protocol_says_so(keys, pose, passes):
    gate = OutsideValues(GateSettings(coil=keys), {"navigation": 250})
    gate.note(CoilPose(*pose, "MNI", 5.0))
    gate.note(CoilTarget(*posed(), "MNI", "", "M1"))
    assert gate.coil.problem(5.0) == ("" if passes else "off target")


@pytest.mark.parametrize(
    ("pose", "space", "age_s", "problem"),
    [
        (posed((2.9, 0, 80)), "MNI", 0.24, ""),
        (turned("z", 4.9), "MNI", 0, ""),
        (posed((0, 0, 83.1)), "MNI", 0, "off target"),
        (turned("x", 5.1), "MNI", 0, "off target"),
        (turned("z", 180), "MNI", 0, "off target"),
        (turned("x", 180), "MNI", 0, "off target"),
        (turned("xz", [4, 4]), "MNI", 0, "off target"),
        (posed(), "MNI", 0.26, "unseen"),
        (NOWHERE, "MNI", 0, "unseen"),
        (posed(), "World", 0, "other coordinates than the target's"),
    ],
)
def test_the_gate(pose, space, age_s, problem):
    gate = OutsideValues(GateSettings(**GATED["gates"]), {"navigation": 250})
    tms = Stimulus((Pulse(0, Output.TMS),))
    kinds = {
        "active": {"stimulus": tms},
        "test": {"stimulus": tms, "test": True},
        "sham": {"stimulus": Stimulus((Pulse(0, Output.ELECTRICAL),))},
        "catch": {},
        "marker": {},
    }

    def held():
        requests = (Request(1, name, 0, 0, 9, **fields) for name, fields in kinds.items())
        return [each.condition for each in requests if gate.holds(each, 5.0) == Hold.COIL]

    assert held() == list(kinds)[:4]
    gate.note(CoilPose(*pose, space, 5.0 - age_s))
    assert held() == list(kinds)[:4]
    gate.note(CoilTarget(*posed(), "MNI", "", "M1"))
    assert gate.coil.problem(5.0) == problem
    assert held() == list(kinds)[:4] * bool(problem)


def test_each_site_has_its_target_and_no_pulse_comes_while_the_coil_is_away(tmp_path, monkeypatch):
    monkeypatch.setattr(virtual, "_SLIP_EVERY_S", 4.0)
    monkeypatch.setattr(virtual, "_HIDDEN_EVERY_S", 6.0)
    stages = [stimulation(5.0, site=site) for site in ("left", "right", "left")]
    stages.insert(0, {"kind": "break", "seconds": 5.0})  # armed, and with no target yet
    path = verified(session := linked(tmp_path, GATED | {"sites": SITES, "stages": stages}, RIG))
    assert "held" not in said(session)
    poses, at = files.table(path, "coil_poses"), files.table(path, "pulse_poses")
    pulses = files.table(path, "pulses").dropna(subset="actual_s")
    assert at["planned_s"].tolist() == pulses["planned_s"].tolist()
    assert set(zip(at["site"], at["target"], strict=True)) == {(s, f"Virtual {s}") for s in SITES}
    firsts = at.drop_duplicates("request")
    aims_mm = np.array([virtual.virtual_target(site).place_mm for site in firsts["site"]])
    distances_mm = np.linalg.norm(firsts[PLACE] - aims_mm, axis=1)
    assert distances_mm == pytest.approx(firsts["distance_mm"])
    assert distances_mm.max() <= 3
    assert poses["x_mm"].isna().sum() > 10
    assert (files.table(path, "ticks")["holds"] & int(Hold.COIL) > 0).mean() > 0.15


@pytest.mark.slow
def test_the_coil_roams_in_the_search_and_the_best_place_becomes_the_target(tmp_path):
    protocol = GATED | {
        "signal": None,
        "motor": {"muscles": ["APB"]},
        "safety": {"max_tms_percent": 90.0},
        "intensity": {"tms_percent": 60.0},
        "conditions": {"active": SINGLE | {"phase_deg": "any", "open_loop": True}, "sham": None},
        "stages": [
            {"kind": "hot-spot", "pulses_per_place": 1, "interval_s": 0.5},
            stimulation(2.0),
        ],
    }
    rig = RIG | {"amplifier": SMALL | {"rate_hz": 500}}
    rig["virtual_subject"] = {"motor_threshold_percent": 42.0}
    session = linked(tmp_path, protocol, rig)
    at = files.table(path := verified(session), "pulse_poses").set_index("request")
    places = files.table(path, "places")
    best = places[places["place"] == session.visit.progress.number("hot_spot.place")]
    best_mm = at.loc[best["request"].iloc[-1], PLACE].to_numpy(float)
    searched, later = at.loc[places["request"]], at[at.index > places["request"].max()]
    assert np.linalg.norm(searched[PLACE] - best_mm, axis=1).max() > 6
    assert set(later["target"]) == {"the hot spot"}
    assert np.linalg.norm(later[PLACE] - best_mm, axis=1).max() <= 3


def by_hand(folder, protocol=GATED, **choices):
    """A session whose navigator says only what the test makes it say."""
    session = linked(folder, protocol | {"stages": [stimulation(30.0)]}, RIG, **choices)
    run_until(session, lambda: session.visit).visit.outside._rehearsal._coil = None
    session.visit.outside.coil.offers = Offers()
    return session, session.visit.outside.coil


def hold_coil(session, pose, seconds):
    """Returns the number of TMS pulses meanwhile."""
    before = session.link.board.tms_pulses
    for _ in range(round(seconds / 0.1)):
        session.link.command(CoilPose(*pose, "MNI", session.link.now()))
        pass_time(session, 0.09)
    return session.link.board.tms_pulses - before


def test_the_experimenter_names_the_target_which_changes_only_while_disarmed(tmp_path):
    session, coil = by_hand(tmp_path, attended=True)
    assert answer_until(session, TAKE)[-1].choices == (TAKE,)
    session.answer(Reply(TAKE))
    assert "place is not known" in said(pass_time(session, 0.1))
    coil.offers = Offers((), Offer("M1", posed(), "MNI"))
    assert "'M1'" in pass_time(session, 0.1).guide.prompt.text
    session.answer(Reply(USE))
    session.answer(Reply(next_prompt(session).choices[0]))
    away = posed((9, 0, 80))
    assert hold_coil(session, away, 2.0) == 0 < hold_coil(session, posed(), 1.0)
    coil.offers = Offers((), Offer("Other", away, "MNI"))
    with pytest.raises(InputError, match="Pause first"):
        coil.change_target()
    hold_coil(session, away, 0.2)
    assert hold_coil(session, away, 1.0) == 0
    session.pause("to move the coil")
    hold_coil(session, away, 0.3)
    coil.change_target()
    session.answer(Reply(next_prompt(session).choices[0]))
    assert hold_coil(session, away, 1.5) > 0
    session.close()

    resumed, _ = by_hand(tmp_path, attended=True, resume=True)
    assert not any(TAKE in prompt.choices for prompt in answer_until(resumed, "Arm and start"))
    resumed.answer(Reply("Arm and start"))
    assert hold_coil(resumed, posed(), 7.5) == 0 < hold_coil(resumed, away, 1.5)
    resumed.close()


def test_a_headless_run_never_makes_up_a_target_and_prefers_the_sites_name(tmp_path):
    session, coil = by_hand(tmp_path, GATED | {"sites": SITES, "visits": {"sites": ["left"]}})
    assert hold_coil(session, posed(), 2.0) == 0
    wrong = Offer("Right", posed((50, 0, 60)), "MNI")
    coil.offers = Offers((wrong,), wrong)
    pass_time(session, 0.1)
    coil.offers = Offers((wrong, Offer(" LEFT", posed(), "MNI")), wrong)
    assert hold_coil(session, posed(), 1.0) > 0
    session.close()


def test_a_target_in_the_brain_is_explained_and_can_be_allowed_for(tmp_path):
    def held_over_it(name, protocol, seconds):
        (folder := tmp_path / name).mkdir()
        session, coil = by_hand(folder, protocol)
        coil.offers = Offers((), Offer("M1", posed((0, 0, 62)), "MNI"))
        pulses = hold_coil(session, posed((1, 0, 80)), seconds)
        session.close()
        return session, pulses

    session, pulses = held_over_it("usual", GATED, 6.0)
    assert (pulses, "off in depth" in said(session)) == (0, True)
    session, pulses = held_over_it("deep", {"gates": {"coil": DEEP}}, 2.0)
    assert (pulses > 0, verify(session.visit.path).differences) == (True, [])
    (section,) = coil_section([open_session(session.visit.path)])
    assert "1.0 mm sideways (at most 1.0) and 18.0 mm in depth" in section.summary[0]
