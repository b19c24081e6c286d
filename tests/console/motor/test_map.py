"""The live map and the hot spot's places."""

import gc
import threading
import time
import weakref

import pytest

from tests.console.motor.test_visit import ARM, answer, settle
from tests.console.start.protocol_form.test_form import open_form
from tests.support import sessions
from tests.support.maps import GRID, SEARCH, SINGLE, SMALL, written
from thetalock.dsp.motor_map import fit_map
from thetalock.model.protocol import Protocol
from thetalock.model.table import parse
from thetalock.session.guide import Reply
from thetalock.session.launch import Choices, prepare
from thetalock.session.outside.coil import USE
from thetalock_ui.console.live import page as live_page
from thetalock_ui.console.motor import map_picture

pytestmark = pytest.mark.live


def begin(desk, tmp_path, stages, *, blinded=False, **tables):
    protocol, rig = map(str, written(tmp_path, stages, **tables))
    choices = Choices(protocol, rig, "s01", tmp_path, seed=1, blinded=blinded, fast=True)
    desk.window.begin(prepare(choices))
    desk.until(lambda: desk.page.live)
    return desk.page.live.meps


def after_pulses(desk, count):
    session = desk.session
    while len(session.visit.progress.points.get(session.current.number, ())) < 2 * count:
        session.step()
    desk.page._refresh()


def test_the_search_shows_its_places_and_the_map_grows(desk, tmp_path):
    meps = begin(desk, tmp_path, [SEARCH | {"round_pulses": 14, "size_mm": 30}, GRID])
    answer(desk, USE, ARM)
    settle(desk, "Use the best place")
    assert (meps.map.isVisible(), meps.ranking.isVisible()) == (True, True)
    assert meps.map.title == "PLACES AT 55 %"
    desk.picture("hot-spot-places")
    answer(desk, "Use the best place", "The coil is there", ARM)
    after_pulses(desk, 2)
    assert meps.map.title == "APB: too few places yet"
    after_pulses(desk, 40)
    assert meps.map.surface.centre_mm == pytest.approx((6, -4), abs=3)
    desk.picture("motor-map")
    settle(desk, "Continue")
    meps.muscle.setCurrentText("FDI")
    desk.page._refresh()
    assert meps.map.surface.centre_mm == pytest.approx((-8, 7), abs=3)


def test_a_large_map_is_fitted_aside_and_never_shown_as_another_muscles(
    desk, tmp_path, monkeypatch
):
    meps = begin(desk, tmp_path, [SMALL])
    answer(desk, USE, ARM)
    after_pulses(desk, 8)
    first, may_end = meps.map.surface, threading.Event()
    assert first
    assert meps.map.title.startswith("APB: ")

    def slow_fit(*given):
        may_end.wait(60)
        return fit_map(*given)

    monkeypatch.setattr(map_picture, "_MOST_AWAITED", 0)
    monkeypatch.setattr(map_picture, "fit_map", slow_fit)
    after_pulses(desk, 9)
    assert meps.map.surface is first
    meps.muscle.setCurrentText("FDI")
    desk.page._refresh()
    assert (meps.map.title, meps.map.surface) == ("FDI", None)
    may_end.set()
    while not meps.map.surface:
        desk.page._refresh()
    assert meps.map.title.startswith("FDI: ")
    assert meps.map.surface.peak_uv != first.peak_uv


def test_a_map_stays_until_the_next_step_which_shows_its_own_sizes_at_once(desk, tmp_path):
    series = {"kind": "series", "conditions": ["single"], "trials": 3, "interval_s": [1.1, 1.1]}
    meps = begin(desk, tmp_path, [series, SMALL, series])
    session = desk.session

    def refresh_when(is_there):
        sessions.run_until(session, is_there)
        desk.page._refresh()

    refresh_when(lambda: session.guide.prompt and "map is done" in session.guide.prompt.text)
    session.answer(Reply("Continue"))
    while session.current:
        session.step()
    desk.page._refresh()
    assert (meps.map.isVisible(), meps.sizes.isVisible()) == (True, False)
    refresh_when(lambda: session.current and session.link.board.armed)
    assert (meps.sizes.isVisible(), len(meps.sizes.points["single"].data)) == (True, 3)


def test_a_long_visit_spares_the_collector_what_it_keeps_but_not_its_garbage(desk, tmp_path):
    begin(desk, tmp_path, [SMALL])
    desk.page._refresh()
    kept, garbage = [[]], threading.Event()
    garbage.itself, is_there = garbage, weakref.ref(garbage)
    del garbage
    desk.page.frames = 3 * live_page._FRAMES_A_COLLECTION
    desk.page._refresh()
    assert not is_there()
    assert not any(each is kept for each in gc.get_objects())


def test_a_frame_waits_for_one_turn_after_long_work_and_never_for_two(desk, tmp_path, monkeypatch):
    begin(desk, tmp_path, [SMALL])
    page, drawn = desk.page, []
    with monkeypatch.context() as patch:
        patch.setattr(desk.session, "step", lambda: time.sleep(0.04))
        for _ in range(6):
            before = page.frames
            page._turn()
            drawn.append(page.frames - before)
    assert drawn in ([0, 1] * 3, [1, 0] * 3)


def test_a_blinded_map_leads_the_coil_and_shows_no_size(desk, tmp_path):
    conditions = {"single": SINGLE, "weak": SINGLE | {"tms": {"tms_percent": 20}}}
    stage = SMALL | {"conditions": list(conditions)}
    meps = begin(desk, tmp_path, [stage], blinded=True, conditions=conditions)
    answer(desk, USE, ARM)
    after_pulses(desk, 16)
    assert (meps.map.isVisible(), meps.map.surface) == (True, None)
    assert meps.map.title == "Blinded: places only"


def test_a_map_is_built_in_the_form(desk):
    form, user = open_form(desk, "input-output")
    user.turn_to("Timeline")
    user.select(3)
    user.press("Hands-free")
    user.type("Pulses in a round", "20")
    user.select(4)
    user.add("Motor map by a free walk")
    assert "Follow the coil by navigation" not in user.labels()
    user.choose("Places", "A grid")
    assert "at each place of a grid" in user.complaint("Trials at each place")
    user.type("Trials at each place", "2")
    user.type("Width and length", "40", "60")
    desk.picture("map-form")
    search, _, mapped = parse(Protocol, form.draft.content, "It").stages[3:6]
    assert (search.zone.half_x_mm, search.round_pulses) == (25, 20)
    assert (len(mapped.places), mapped.rounds, mapped.conditions) == (35, 70, ("single",))
