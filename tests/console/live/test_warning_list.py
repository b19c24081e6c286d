"""The warnings above the step's view."""

import pytest

from tests.console.live.test_step_views import FIXED
from tests.console.motor.test_visit import ARM, SERIES, answer, begin, settle
from tests.support import sessions


@pytest.mark.live
def test_a_refusal_to_arm_goes_once_it_is_armed_and_other_warnings_stay(desk, tmp_path):
    begin(desk, tmp_path, stages=[SERIES], **FIXED)
    page, session = desk.page, desk.session
    page._timer.stop()
    settle(desk, ARM)
    session.guide.tell("warning", "The disk is slow.")
    session.obstruct("STOP is covered.")
    answer(desk, ARM)
    settle(desk, ARM)
    assert page.warnings.open[0] == "Not armed. STOP is covered."
    session.obstruct("")
    answer(desk, ARM)
    sessions.pass_time(session, 0.3)
    page._refresh()
    assert (page.top.state.text(), page.warnings.open) == ("ARMED", ["The disk is slow."])
