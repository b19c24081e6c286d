"""Each step's view, and the arming card. On a virtual clock."""

import numpy as np
import pytest
from PySide6.QtWidgets import QLabel

from tests.console.motor.test_visit import ARM, MOTOR, SERIES, answer, begin, settle
from tests.support import files, sessions
from thetalock.model.events import Tick
from thetalock.model.gates import Hold
from thetalock.model.keys.key import keys_of
from thetalock.model.protocol import Protocol
from thetalock.session.live_feed import COLUMNS, News
from thetalock_ui.console.layouts import LAYOUTS
from thetalock_ui.console.live.source_view import SourceView
from thetalock_ui.console.manual import open_manual

FIXED = {"intensity": {"tms_percent": 60}, "conditions": {"single": MOTOR["conditions"]["single"]}}


def test_every_kind_of_stage_has_its_layout():
    assert set(LAYOUTS) == {*keys_of(Protocol)["stages"].tables, "gates"}


@pytest.mark.live
def test_a_card_that_is_out_of_sight_arms_nothing(desk, tmp_path):
    live = begin(desk, tmp_path, stages=[SERIES], **FIXED)
    settle(desk, ARM)
    live.tabs.setCurrentWidget(live.log)
    for _ in range(2):  # the second press comes too soon
        desk.page.prompt.arm()
    sessions.pass_time(desk.session, 0.3)
    assert (live.card_view.isVisible(), desk.session.link.board.armings) == (True, 0)
    manual = open_manual(desk.window, "arming")
    settle(desk, ARM)
    desk.page.prompt.arm()
    assert (manual.isVisible(), sessions.pass_time(desk.session, 0.3).link.board.armings) == (
        False,
        0,
    )
    answer(desk, ARM)
    assert sessions.pass_time(desk.session, 0.3).link.board.armed


@pytest.mark.live
def test_each_warning_on_the_card_lengthens_the_wait(desk, tmp_path):
    live = begin(desk, tmp_path, stages=[SERIES | {"trials": 30}], **FIXED)
    page, session = desk.page, desk.session
    page._timer.stop()
    answer(desk, ARM)
    sessions.run_until(session, lambda: session.visit.tally.trial)
    warnings = [f"Warning {number}. " + "It is a long one. " * 12 for number in range(3)]
    for text in warnings:
        session.guide.caution(text)
    session.stop()
    sessions.next_prompt(session)
    page._refresh()
    ready = []
    for _ in range(2):
        sessions.pass_time(session, 1.7)
        page._refresh()
        ready.append(page.prompt.can_arm)
    assert ready == [False, True]
    desk.picture("arming-warnings")
    assert [each.text()[2:] for each in live.card_view.cautions] == warnings
    assert all(
        each.visibleRegion().boundingRect() == each.rect() for each in live.card_view.cautions
    )
    assert not page.warnings.isVisible()


@pytest.mark.live
def test_warnings_beneath_the_cards_edge_come_into_view_before_it_arms(desk, tmp_path):
    live = begin(desk, tmp_path, stages=[SERIES], **FIXED)
    session, seen = desk.session, set()
    settle(desk, ARM)
    for number in range(30):
        session.guide.caution(f"Warning {number}.")
    session.repeat(0, "so that it asks again")
    while session.guide.unread:
        settle(desk, ARM)
        desk.qtbot.wait(50)
        texts = *live.card_view.cautions, live.card_view.details
        seen |= {each.text() for each in texts if not each.visibleRegion().isEmpty()}
        desk.page.prompt.arm()
        sessions.pass_time(session, 0.1)
    assert len(seen) == 31


@pytest.mark.live
def test_skip_and_repeat_name_their_step_and_no_text_moves_a_button(desk, tmp_path):
    name = "Single pulses over the left <b>hand area, at res"
    begin(desk, tmp_path, stages=[SERIES | {"label": name}], **FIXED)
    page = desk.page
    page._timer.stop()
    settle(desk, ARM)
    for button in (page.steps.skip, page.steps.repeat):
        button.click()
        assert f"“{name}”" in page.steps.dialog.findChild(QLabel).text()
        assert [index.row() for index in page.steps.list.selectedIndexes()] == [1]
        desk.picture("repeat")
        page.steps.dialog.reject()

    def places():
        page._refresh()
        desk.qtbot.wait(50)
        buttons = page.prompt.buttons[0], page.steps.pause, page.forms.adverse.button
        return [each.mapToGlobal(each.rect().center()) for each in buttons]

    before = places()
    desk.session.guide.aside = "Many words. " * 60
    desk.session.guide.tell("warning", "Many more. " * 60)
    assert places() == before


def test_the_card_states_what_then_fires(tmp_path):
    stages = [files.blocks("fixation", 3, ["active"])]
    levels = {"tms_percent": 42, "electrical_ma": 2.5}
    safety = {"max_tms_percent": 60, "max_electrical_ma": 5}
    protocol = files.write_protocol(
        tmp_path, tasks=files.BRIEF, stages=stages, intensity=levels, safety=safety
    )
    session = sessions.begin(protocol, files.write_rig(tmp_path), tmp_path, attended=True)
    card = sessions.answer_until(session, ARM)[-1].card
    pulses = files.table(sessions.run_until(session).visit.path, "pulses")
    figures = {each.caption.splitlines()[0]: each.value for each in card.figures}
    assert figures == {
        "TMS, of output": "42 %",
        "Electrical": "2.5 mA",
        "Stimuli, at most": "3",
        "TMS pulses, at most": str((pulses.stimulator == "tms").sum()),
        "Electrical pulses, at most": str((pulses.stimulator == "electrical").sum()),
    }
    assert [shape.names for shape in card.shapes] == [("active",)]


def test_a_blinded_card_draws_every_stimulus_and_names_none(tmp_path):
    stages = [files.blocks("fixation", 1, [name]) for name in ("sham", "active")]
    protocol = files.write_protocol(tmp_path, tasks=files.BRIEF, stages=stages, blinded=True)
    session = sessions.begin(protocol, files.write_rig(tmp_path), tmp_path, attended=True)
    card = sessions.answer_until(session, ARM)[-1].card
    assert [(shape.names, shape.conditions) for shape in card.shapes] == [((), ())] * 2
    session.close()


def test_blinks_do_not_flatten_the_source_and_only_holds_that_count_are_named(qtbot):
    spans_uv, time_s = [], np.arange(250 * 40) / 250
    for blink_uv in (0, 150):
        qtbot.addWidget(view := SourceView(("Fz",), 250.0))
        ticks = np.zeros((len(time_s), len(Tick._fields)))
        blinks = np.exp(-(((time_s % 1.5 - 0.75) / 0.08) ** 2)) * (time_s > 20)
        ticks[:, COLUMNS["source_uv"]] = 6 * np.sin(2 * np.pi * 6 * time_s) + blink_uv * blinks
        for first in range(0, len(ticks), 10):
            view.add(News(first, np.zeros((10, 1)), ticks[first : first + 10], []))
        spans_uv.append(view.trace.span_uv)
    assert 6 < spans_uv[0] == spans_uv[1] <= 20
    said = []
    for view.heeds_rhythm in (True, False):
        view.show_state(float(Hold.UNCALIBRATED | Hold.LOST), -1)
        said.append(view.state.text())
    assert said == ["Held: not calibrated, lost samples", "Held: lost samples"]
