"""Nerve thresholds, a maximal contraction, silent periods and reactions, in console and form."""

import re

import pytest

from tests.console.motor.test_visit import ARM, FINISH, MOTOR, SERIES, answer, begin, settle
from tests.console.start.protocol_form.test_form import open_form
from tests.session.steps.motor.test_measures import GO
from tests.support import sessions
from thetalock.store.settings_files import load_protocol

pytestmark = pytest.mark.live


def virtual(prompt):
    said = re.search(r"subject says (\w+)", prompt.text)
    return said and said[1].capitalize()


def test_the_new_measures_show_as_they_come(desk, tmp_path):
    stages = [
        {"kind": "nerve-threshold", "interval_s": 1, "pulses": 8},
        {"kind": "maximal-contraction", "attempts": 2, "hold_s": 2, "rest_s": 0},
        SERIES | {"muscle_state": "active", "trials": 6},
        {"kind": "blocks", "blocks": [{"task": "go", "trials": 4, "conditions": ["single"]}]},
    ]
    live = begin(
        desk,
        tmp_path,
        stages=stages,
        motor={"muscles": ["APB"], "contraction_percent": [10, 30]},
        intensity={"tms_percent": 62},
        safety=MOTOR["safety"] | {"max_electrical_ma": 10},
        conditions={"single": MOTOR["conditions"]["single"]},
        lab_tasks={"go": GO},
    )
    session, visit = desk.session, desk.session.visit

    def until(words):
        asked = session.guide
        sessions.run_until(session, lambda: asked.prompt and words in asked.prompt.choices, virtual)
        settle(desk, words)

    answer(desk, ARM)
    until("Accept")
    view = live.step_view
    assert view.level.value.text() == f"{visit.guide.view.found:g} mA"
    assert view.verdict.value.text() == "Threshold"
    desk.picture("nerve-threshold")
    answer(desk, "Accept", "Go", "Go")
    settle(desk, "Accept")
    assert re.search(r"Attempts: 1\.\d\d mV, 1\.\d\d mV\.", live.step_view.verdict.caption.text())
    desk.picture("maximal-contraction")
    answer(desk, "Accept", ARM)
    sessions.run_until(session, lambda: len(visit.progress.results[2]) == 3)
    live.refresh()  # which turns to the MEPs
    desk.qtbot.wait(10)
    live.refresh()
    mep, caption = visit.meps.measured[-1].mep, live.meps.traces.captions["APB"].text()
    assert f"area {mep.area_uv_ms:,.0f} µV·ms\nsilent until {mep.silent_ms:.0f} ms" in caption
    assert re.search(r"sensory [\d.]+ mA. Greatest contraction: 1", live.meps.thresholds.text())
    desk.picture("silent-period")
    sessions.run_until(session, lambda: len(visit.meps.reactions.timed) == 3)
    live.tabs.setCurrentWidget(live.meps)
    live.refresh()
    assert f"EMG: {visit.meps.reactions.timed[-1].time_ms:.0f} ms" in live.meps.reaction.text()
    desk.picture("reaction-time")
    until(FINISH)


def test_the_stages_and_keys_of_both_designs_are_added_in_the_form(desk):
    form, user = open_form(desk, "paired-pulse")
    user.turn_to("Timeline")
    user.select(5)
    for stage in ("Maximal contraction", "Active motor threshold", "Nerve: twitch threshold"):
        user.add(stage)
    user.add("Nerve: sensory threshold")
    desk.picture("form-nerve-stage")
    user.turn_to("Muscles")
    user.type("Or within (% of the greatest", "10", "30")
    assert not any(each.startswith("Contracted within") for each in user.labels())
    user.turn_to("Intensity and limits")
    assert "sets a current" in user.complaint("Highest current")
    user.type("Highest current", "20")
    user.turn_to("Conditions")
    user.select(0)
    user.press("Electrical pulse")
    user.type("Ahead of TMS", "25")
    assert user.offered("Nerve's threshold")[1:] == [
        "twitch (twitch threshold)",
        "sensory (sensory threshold)",
    ]
    user.choose("Nerve's threshold", "sensory")
    user.type("Current (times", "3")
    desk.picture("form-nerve-pulse")
    built = form.state.review.valid
    assert (
        built.conditions["test"].electrical
        == load_protocol("pas").value.conditions["paired"].electrical
    )
    assert built.motor.contraction_percent == (10, 30)
    user.turn_to("Timeline")
    user.select(9)
    user.type("Stored as", "median")
    assert form.state.review.valid.conditions["test"].electrical.threshold == "median"
