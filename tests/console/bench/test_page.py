"""The bench check in the console, by pointer and keys, on a virtual clock."""

import math

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog

from tests.support.workbench import TMS_ONLY, Lab
from thetalock.bench.check.sitting import SKIP
from thetalock_ui.console.bench import question_panel


class Console:
    def __init__(self, desk, lab):
        self.desk, self.lab, start = desk, lab, desk.window.start_page
        start.rig.choose(str(lab.path))
        desk.picture("bench-start")
        assert "has had no bench check" in start.checked.text()
        desk.click(start.bench)
        desk.until(lambda: desk.window.pages.currentWidget() is not start)
        self.page = desk.window.pages.currentWidget()
        self.page._timer.setInterval(0)
        self.check, self.panel = self.page.check, self.page.question

    def reach(self, key, **answers):
        """Answers as the technician would, up to this question."""
        while not self.check.over:
            self.desk.until(lambda: self.panel._question or self.check.over)
            if (question := self.panel._question) is None or question.key == key:
                return
            choice, typed = self.lab.reply(question, answers)
            self.panel.entry.setText(typed)
            self.panel.buttons[question.choices.index(choice)].click()


@pytest.fixture
def console(desk, tmp_path, monkeypatch):
    monkeypatch.setattr("thetalock_ui.console.bench.page.default_out", lambda: tmp_path / "out")
    monkeypatch.setattr(question_panel, "UNREAD_S", 0)
    console = Console(desk, Lab(tmp_path, monkeypatch, ["fivefold-scale"], **TMS_ONLY))
    yield console
    console.check.close()


@pytest.mark.slow
def test_from_the_start_page_to_a_certificate_and_back(console, desk, monkeypatch):
    page, panel, check, lab = console.page, console.panel, console.check, console.lab
    console.reach("source")
    with monkeypatch.context() as patch:
        patch.setattr(question_panel, "UNREAD_S", math.inf)
        panel.buttons[0].click()  # the second half of a double click
    assert check.question.key == "source"
    console.reach("sine")
    desk.type_into(panel.entry, "much")
    desk.click(panel.buttons[0])
    assert "“much” will not do. Type a number" in panel.error.text()
    desk.picture("bench-question")

    console.reach("arm", pulses=SKIP, electrodes=SKIP)
    assert "5 times too large" in page.results.toPlainText()
    desk.picture("bench-arming")
    for key in (Qt.Key.Key_F5, Qt.Key.Key_Return, Qt.Key.Key_Space):
        desk.qtbot.keyClick(desk.window, key)
    assert check.question.arms

    for stop in (
        lambda: desk.qtbot.keyClick(desk.window, Qt.Key.Key_Escape),
        lambda: QDialog(page).open(),
    ):
        console.reach("arm", repeat="Repeat the step")
        page._timer.stop()
        panel.arm.click()
        while not check.armed:
            page._turn()
        assert page.state.text() == "ARMED"
        sent = len(lab.rises)
        stop()
        page._timer.start()
        console.reach("repeat")
        assert panel.text.text().startswith("Stop was pressed.")
        assert (len(lab.rises), page.state.text()) == (sent, "SAFE")
    page.findChild(QDialog).close()

    page.end.click()
    assert not check.over
    page.end.click()
    assert page.verdict.text().startswith("FAILED: Scale.")
    assert check.page.is_file()
    desk.picture("bench-end")
    desk.click(page.back)
    desk.until(lambda: "FAILED its bench check" in desk.window.start_page.checked.text())
