"""The page of power, through its widgets."""

import pytest
from PySide6.QtTest import QTest

from tests.analysis.power.test_simulation import _briefly  # noqa: F401
from tests.console.start.protocol_form.test_form import open_form
from thetalock_ui.console import theme

pytestmark = pytest.mark.live


def test_it_draws_a_curve_that_lasts_until_the_protocol_changes(desk, tmp_path):
    form, user = open_form(desk, "mu-phase-mep")
    user.turn_to("Power")
    page = form.page
    user.press("Simulate")
    user.press("Cancel")
    assert not any([page.worker.busy, page.plot.listDataItems(), page.write.isEnabled()])
    QTest.keyClicks(page.lines["subjects"], "2,5")
    user.press("Simulate")
    desk.until(lambda: "whole number" in page.message.text())
    page.lines["subjects"].setText("12")
    user.press("Simulate")
    desk.until(page.write.isEnabled)
    subjects, percents = page.plot.listDataItems()[0].getData()
    assert f"the power is {percents[list(subjects).index(12)]:.0f} %" in page.headline.text()
    assert page.lines["trial_sd"].placeholderText() == "0.65, default"
    form.path.setText("my-protocol.toml")  # the manual shows this picture
    theme.apply("light")
    desk.picture("power-light")
    theme.apply("dark")
    desk.picture("power")
    page.save_draft(tmp_path / "draft.md")
    assert "With 12 subjects" in (tmp_path / "draft.md").read_text("utf-8")
    QTest.keyClicks(page.lines["trial_sd"], "1")
    assert not page.write.isEnabled()
    user.turn_to("Questions")
    user.turn_to("Power")
    assert form.page.plot.listDataItems()
    user.turn_to("Questions")
    user.type("Smallest effect", "12")
    user.turn_to("Power")
    assert not form.page.plot.listDataItems()
    assert form.page.lines["effect"].placeholderText() == "12"
