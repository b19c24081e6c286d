"""Maps and the hands-free search: where pulses may come, and what the report makes of them."""

import math
import shutil
import time
import tomllib
from contextlib import closing
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy.spatial.transform import Rotation

from tests.support.files import table
from tests.support.maps import GRID, PLANTED, SEARCH, SINGLE, SMALL, WALK, written
from tests.support.outside import verified
from tests.support.sessions import answer_until, begin, next_prompt, pass_time, run, run_until
from thetalock import analyse, open_session
from thetalock.analysis.motor.measures import analyse_motor
from thetalock.analysis.motor.sections.maps import map_section
from thetalock.analysis.report.group import Done
from thetalock.devices.inputs.source import Offer, Offers
from thetalock.dsp.motor_map import fit_map
from thetalock.loop.outside_values import OutsideValues
from thetalock.model.design.signals import GateSettings
from thetalock.model.errors import InputError
from thetalock.model.events import Request
from thetalock.model.moment.outside_events import CoilPose, CoilTarget
from thetalock.model.moment.pose import NOWHERE, Pose
from thetalock.model.moment.zone import Zone
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.levels import LOWERED
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock.session.outside.coil import USE
from thetalock.session.outside_needs import check_links
from thetalock.session.steps.motor.maps import THERE
from thetalock.simulate.emulators.bench import Bench
from thetalock.simulate.motor_cortex import Plasticity
from thetalock.simulate.outside import MappingHand
from thetalock.store.settings_files import load_protocol, load_rig

ZONE, SPOT, ARM = Zone(30, 30, 15, 6), ["map_x_mm", "map_y_mm"], "Arm and start"


def on_sphere(x_mm, y_mm, *, radius_mm=90, lift_mm=0, twist_deg=0, tilt_deg=0):
    """The target lies at the origin, on the top of the sphere."""
    normal = np.array([x_mm, y_mm, math.sqrt(radius_mm**2 - x_mm**2 - y_mm**2)]) / radius_mm
    slid, _ = Rotation.align_vectors([normal], [[0, 0, 1]])
    turned = (slid * Rotation.from_euler("zx", [twist_deg, tilt_deg], degrees=True)).as_matrix()
    place_mm = (radius_mm + lift_mm) * normal - (0, 0, radius_mm)
    return Pose.of(place_mm.tolist(), turned[:, 2].tolist(), turned[:, 0].tolist())


def problem_after(poses, zone=ZONE, step_s=0.05):
    """In a protocol without [gates.coil]."""
    gate = OutsideValues(GateSettings(), {"navigation": 250})
    gate.note(CoilTarget(*on_sphere(0, 0), "MNI", "motor", "M1", True, *zone))
    for turn, pose in enumerate(poses):
        gate.note(CoilPose(*pose, "MNI", now_s := turn * step_s))
    request = Request(1, "single", 0, 0, 9, Stimulus((Pulse(0, Output.TMS),)))
    problem = gate.coil.problem(now_s)
    assert bool(gate.holds(request, now_s)) == bool(problem)
    return problem


@pytest.mark.parametrize(
    ("pose", "zone", "problem"),
    [
        (on_sphere(29, -29), ZONE, ""),
        (on_sphere(29, -29, radius_mm=65), ZONE, ""),
        (on_sphere(29, -29, radius_mm=130, twist_deg=14), ZONE, ""),
        (on_sphere(31, 0), ZONE, "outside the map"),
        (on_sphere(0, -31), ZONE, "outside the map"),
        (on_sphere(0, 0, lift_mm=7), ZONE, "off the scalp"),
        (on_sphere(25, 25, lift_mm=7), ZONE, "off the scalp"),
        (on_sphere(10, 0, twist_deg=16), ZONE, "turned too far"),
        (on_sphere(0, 0, tilt_deg=16), ZONE, "turned too far"),
        (on_sphere(12, 20), ZONE.at((10, 20), 3), ""),
        (on_sphere(20, 10), ZONE.at((10, 20), 3), "not at the next place"),
        (on_sphere(4, 0), ZONE.away_from((0, 0), 5), "not moved on yet"),
        (on_sphere(6, 0), ZONE.away_from((0, 0), 5), ""),
        (NOWHERE, ZONE, "unseen"),
    ],
)
def test_a_resting_coil_fires_only_in_its_zone(pose, zone, problem):
    assert problem_after([pose] * 10, zone) == problem


def test_no_pulse_comes_while_the_coil_moves():
    here = on_sphere(0, 0)
    assert problem_after([on_sphere(0.5 * n, 0) for n in range(40)]) == "moving"
    assert problem_after([on_sphere(0, 0, twist_deg=n - 10) for n in range(20)]) == "moving"
    assert problem_after([on_sphere(9, 0)] * 10 + [here] * 5) == "moving"
    assert problem_after([here] * 10 + [NOWHERE] + [here] * 5) == "moving"
    assert problem_after([here] * 10, step_s=0.4) == "moving"  # it was unseen in between
    assert problem_after([on_sphere(0.5 * (n % 2), 0) for n in range(10)]) == ""


def hold(session, pose, seconds):
    """Returns the number of pulses meanwhile."""
    before = session.link.board.tms_pulses
    for _ in range(round(seconds / 0.1)):
        session.link.command(CoilPose(*pose, "MNI", session.link.now()))
        pass_time(session, 0.09)
    return session.link.board.tms_pulses - before


@pytest.mark.parametrize("stage", [WALK, SEARCH | {"pulses_per_place": 1}])
def test_pulses_come_by_themselves_only_while_armed_and_once_at_a_place(tmp_path, stage):
    session = begin(*written(tmp_path, [stage]), tmp_path, attended=True)
    outside = run_until(session, lambda: session.visit).visit.outside
    outside._rehearsal._coil, outside.coil.offers = (
        None,
        Offers((), Offer("M1", on_sphere(0, 0), "MNI")),
    )
    assert "Go on without a target" not in answer_until(session, USE)[-1].choices
    session.answer(Reply(USE))
    assert "by themselves" in answer_until(session, ARM)[-1].text
    assert hold(session, on_sphere(0, 0), 1.5) == 0
    session.answer(Reply(ARM))
    assert hold(session, on_sphere(40, 0), 2.0) == hold(session, NOWHERE, 0.5) == 0
    assert hold(session, on_sphere(10, 0), 3.0) == 1
    assert hold(session, on_sphere(-10, 0), 1.0) == 1
    session.stop()
    assert hold(session, on_sphere(0, 10), 2.0) == 0
    with pytest.raises(InputError):  # the places so far count from it
        outside.coil.change_target()
    session.answer(Reply(next_prompt(session).choices[0]))
    assert hold(session, on_sphere(40, 0), 2.0) == 0 < hold(session, on_sphere(0, 10), 1.0)
    session.close()
    assert verify(session.visit.path).differences == []

    with h5py.File(narrowed := shutil.copy(session.visit.path, tmp_path), "r+") as file:
        rows = file["coil_targets"][:]
        rows["half_x_mm"] = 5
        file["coil_targets"][:] = rows
    assert verify(tmp_path / narrowed).differences


@pytest.mark.slow
def test_a_resumed_grid_gives_each_place_once_and_the_report_finds_the_planted_maps(tmp_path):
    paths = written(tmp_path, [GRID])
    first = begin(*paths, tmp_path)
    run_until(first, lambda: first.visit and len(first.visit.progress.results.get(0, ())) == 20)
    first.close()
    verified(second := begin(*paths, tmp_path, resume=True))
    assert len(second.visit.progress.points[0]) == 2 * 49
    report = analyse(tmp_path / "out", tmp_path / "report", jobs=1)
    meps = pd.read_csv(tmp_path / "report/tables/map_meps.csv").query("muscle == 'APB'")
    places = (meps[SPOT] / 10).round()
    assert (len(places), len(places.drop_duplicates())) == (49, 49)
    assert np.hypot(*(meps[SPOT] - 10 * places).to_numpy().T).max() <= 3
    maps = pd.read_csv(tmp_path / "report/tables/maps.csv").set_index("muscle")
    for muscle, planted in PLANTED.items():
        centre_mm = maps.loc[muscle, ["centre_x_mm", "centre_y_mm"]].tolist()
        assert centre_mm == pytest.approx(planted["centre_mm"], abs=2.5)
        area_mm2 = math.pi * planted["width_mm"] ** 2 / 4
        assert maps.loc[muscle, "area_mm2"] == pytest.approx(area_mm2, rel=0.25)
    (asked,) = pd.read_csv(tmp_path / "report/tables/questions.csv").itertuples()
    slope = np.polyfit(np.hypot(*meps[SPOT].to_numpy().T) / 10, np.log(meps["mep_uv"]), 1)[0]
    assert (asked.verdict, asked.size_plain) == ("found", pytest.approx(100 * np.expm1(slope)))
    assert "a grid of 49 places, 10 mm apart" in report.path.read_text("utf-8")


def test_a_map_of_two_intensities_is_doubted(tmp_path):
    session = begin(*written(tmp_path, [SMALL]), tmp_path)
    run_until(session, lambda: session.visit and session.visit.progress.points)
    session.visit.remember(LOWERED + Output.TMS, 55.0)
    visit = open_session(run_until(session).visit.path)
    (section,) = map_section([Done(visit, "", analyse_motor(visit))])
    assert "intensity changed within the map of APB" in " ".join(section.warnings)
    assert "intensity changed" in section.outcomes[0].doubt(section.outcomes[0].rows)


def test_without_navigation_each_place_is_told_and_confirmed(tmp_path):
    session = begin(*written(tmp_path, [SMALL | {"navigated": False}]), tmp_path, attended=True)
    told = [answer_until(session, THERE)[-1].text]
    assert pass_time(session, 3).link.board.tms_pulses == 0
    run_until(
        session, answer=lambda asked: told.append(asked.text) if THERE in asked.choices else None
    )
    points = table(session.visit.path, "map_points").query("muscle == 'APB'")
    said = dict(zip(map(tuple, points[SPOT].to_numpy()), told[1:], strict=True))
    assert (session.visit.outside.coil, len(said)) == (None, 9)
    assert "10 mm to the subject's left and 10 mm forward" in said[-10, 10]
    sizes_uv = points.set_index(SPOT)["mep_uv"]
    assert sizes_uv[10, 0] > 3 * sizes_uv[-10, 10]


@pytest.mark.slow
def test_the_hands_free_search_makes_its_best_place_the_target_even_after_a_resume(tmp_path):
    paths = written(tmp_path, [SEARCH | {"round_pulses": 14, "size_mm": 30}])
    first = begin(*paths, tmp_path, attended=True)
    run_until(first, lambda: first.guide.prompt and "Search on" in first.guide.prompt.choices)
    assert pass_time(first, 3).link.board.tms_pulses == 14  # the next round needs a click
    first.close()
    second = begin(*paths, tmp_path, attended=True, resume=True)
    best = "Use the best place"
    run_until(second, answer=lambda asked: best if best in asked.choices else None)
    tried = table(first.visit.path, "places").merge(
        table(first.visit.path, "map_points").query("muscle == 'APB'").drop(columns="mep_uv"),
        on="request",
    )
    places = tried.groupby("place").filter(lambda own: len(own) > 1).groupby("place")
    largest = places["mep_uv"].prod().idxmax()
    target = second.visit.outside.coil.target
    assert (target.site, target.zone, second.error) == ("motor", None, None)
    expected_mm = places[["x_mm", "y_mm", "z_mm"]].mean().loc[largest].tolist()
    assert target.pose.place_mm == pytest.approx(expected_mm, abs=1.5)


@pytest.mark.thorough
def test_a_group_s_maps_answer_a_question_about_their_change(tmp_path):
    walk, bursts = WALK | {"trials": 60}, {"pulses": 3, "rate_hz": 100, "tms_percent": 40}
    intervention = {"kind": "series", "when": "intervention", "conditions": ["burst"], "trials": 2}
    stages = [
        walk | {"when": "before"},
        intervention | {"read_outs": [], "interval_s": [6, 6]},
        walk | {"when": "after"},
    ]
    question = {"name": "Grown?", "outcome": "map-volume", "times": ["after", "before"]}
    tables = {
        "conditions": {"single": SINGLE, "burst": SINGLE | {"tms": bursts}},
        "questions": [question],
    }
    paths = written(tmp_path, stages, **tables)
    with mock.patch.object(Plasticity, "gain", property(lambda own: 1.6 if own._bursts else 1.0)):
        for subject in range(5):
            run(*paths, tmp_path, subject=f"s{subject}")
    report = analyse(tmp_path / "out", tmp_path / "report", jobs=1)
    (answer,) = report.results["studies"][0]["tables"]["questions"]
    assert (answer["verdict"], answer["size"]) == ("found", pytest.approx(60, abs=25))
    maps = pd.read_csv(tmp_path / "report/tables/maps.csv")
    assert len(maps) == len(maps.groupby(["subject", "time", "muscle"])) == 5 * 2 * 2


@pytest.mark.live
@pytest.mark.thorough
@pytest.mark.parametrize("keys", [{"kind": "brainsight", "coil": "D70"}, {"kind": "localite"}])
def test_a_walk_follows_an_emulated_navigator_over_its_socket(tmp_path, keys):
    links = {"navigation": keys | {"server": "127.0.0.1:1"}, "timing": {"max_sample_age_ms": 100}}
    protocol, rig = written(tmp_path, [WALK | {"size_mm": [50, 50]}], links)
    with Bench(tomllib.loads(rig.read_text("utf-8"))) as bench:
        rig.write_text(tomli_w.dumps(bench.content), "utf-8")
        navigator, hand = bench.emulators["navigation"], MappingHand()
        with closing(begin(protocol, rig, tmp_path, fast=False)) as session:

            def held(time_s):
                aim = session.visit and session.visit.outside.coil.target
                moves = aim and aim.pose
                return hand.aim(navigator.target, aim.zone, time_s) if moves else navigator.target

            navigator.coil = held
            while not session.over:
                session.step()
                time.sleep(0.02)
    points = table(session.visit.path, "map_points").query("muscle == 'APB'").dropna()
    assert (session.error, len(points)) == (None, 20)
    assert verify(session.visit.path).differences == []
    assert np.hypot(*points[SPOT].diff().dropna().to_numpy().T).min() >= 5
    assert fit_map(points[SPOT], points["mep_uv"], 10).centre_mm == pytest.approx((6, -4), abs=4)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        (GRID | {"trials": 80}, "counts at each place"),
        (WALK | {"trials": 3}, "counts the whole walk"),
        (WALK | {"navigated": False}, "a walk needs navigation"),
        (GRID | {"spacing_mm": 20, "size_mm": [30, 60]}, "twice spacing_mm"),
        (GRID | {"when": "intervention"}, "no intervention"),
    ],
)
def test_a_map_that_cannot_work_is_refused(tmp_path, stage, words):
    with pytest.raises(InputError, match=words):
        load_protocol(written(tmp_path, [stage])[0])


@pytest.mark.parametrize("stage", [GRID, SEARCH])
def test_a_real_rig_gets_no_virtual_coil(tmp_path, stage):
    with pytest.raises(InputError, match="no navigation system"):
        check_links(load_protocol(written(tmp_path, [stage])[0]).value, load_rig("lsl").value)
