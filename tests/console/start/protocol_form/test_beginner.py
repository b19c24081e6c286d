"""The form leads a beginner to a sound protocol, and holds still."""

import pytest
from PySide6.QtCore import QPoint

from tests.console.start.protocol_form.test_form import open_form

pytestmark = pytest.mark.live


@pytest.fixture
def begun(desk):
    form, user = open_form(desk, "demo")
    user.press("Start empty")
    form.draft.update((), {"name": "Ours", "signal": {"source": "C3", "band_hz": [8, 13]}})
    form.draft.update(("safety",), {"min_interval_s": 1, "max_tms_pulses": 900})
    form.draft.update(("safety",), {"max_tms_percent": 90})
    user.turn_to("Conditions")
    user.add("Pair for short inhibition (SICI)")
    user.add("100 Hz triplet at the trough")
    user.turn_to("Timeline")
    yield form, user
    form.done(0)


def test_the_first_resting_threshold_becomes_the_usual_one_at_120_percent(begun):
    form, user = begun
    user.add("Active motor threshold")
    assert not form.draft.stated(("intensity",))
    user.add("Resting motor threshold")
    user.press("Undo")
    assert (form.draft.stated(("intensity",)) or None, len(user.rows())) == (None, 2)
    user.add("Resting motor threshold")
    user.add("Resting motor threshold")
    assert form.draft.stated(("intensity",)) == {"threshold": "motor", "percent_of_threshold": 120}
    assert "Motor threshold: resting (RMT)" in [row[1] for row in user.rows()]
    user.turn_to("Conditions")
    levels = [row[3] for row in user.rows()]
    assert levels == ["120 % of the motor threshold", "80 % of the motor threshold"]


def test_a_share_without_a_threshold_is_refused_once_at_its_own_field(begun):
    form, user = begun
    user.add("Intervention")
    user.tick("Conditions", "triplet")
    user.press("Add a calibration")
    (problem,) = form.state.review.problems
    assert problem.where == ("conditions", "triplet", "tms", "threshold")
    user.press("Show")
    assert "does not say of which threshold" in user.complaint("Threshold to follow")
    assert user.rows()[1][3] == "80 % of a threshold that is not chosen yet"


def test_a_warning_moves_no_field_and_a_page_keeps_its_row(begun, desk):
    form, user = begun
    user.add("Resting motor threshold")
    user.add("Intervention")
    desk.qtbot.wait(100)
    at = user.field("Part of the design").mapTo(form, QPoint())
    user.tick("Conditions", "sici")
    user.tick("Conditions", "triplet")
    desk.picture("form-needs-calibration")
    assert "before any calibration" in form.problem.text()
    assert user.field("Part of the design").mapTo(form, QPoint()) == at
    user.press("Add a calibration")
    kinds = [stage["kind"] for stage in form.draft.stages()]
    assert (kinds[2:], form.page.title.text()) == (["calibration", "series"], "4. Series")
    assert ("calibration" in form.problem.text(), user.rows()[3][3]) == (False, "at least 7 min")
    user.turn_to("Conditions")
    user.select(1)
    user.turn_to("Muscles")
    user.turn_to("Conditions")
    assert form.page.title.text() == "triplet"
