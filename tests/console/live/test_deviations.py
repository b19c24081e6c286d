"""Lowering, the reasons and the verdict, at the console."""

import pytest
from PySide6.QtWidgets import QLabel, QLineEdit

from tests.support import motor, sessions
from tests.support.files import table
from thetalock.session.guide import Reply
from thetalock.session.launch import Choices, prepare
from thetalock.study.entries import SecondFolder
from thetalock.study.study import open_study

pytestmark = pytest.mark.live


def test_a_second_visit_is_lowered_and_ends_with_a_withdrawal(desk, tmp_path):
    def type_in(text):
        desk.until(lambda: desk.offered() and prompt.ready and prompt.field.hasFocus())
        asked = session.guide.prompt
        desk.xdotool("key", *text, "Return")
        desk.until(lambda: session.guide.prompt is not asked and prompt._prompt is not asked)

    protocol = motor.write_protocol(
        tmp_path, {"kind": "motor-threshold", "muscle": ""}, motor.series(40)
    )
    rig, out = motor.write_rig(tmp_path), tmp_path / "out"
    first = sessions.begin(protocol, rig, tmp_path, attended=True, trial_cap=1)
    sessions.next_prompt(first)
    first.note("<b>headache</b> 6/10")
    sessions.run_until(first, answer=lambda asked: Reply(asked.choices[0], 48))
    open_study(out).add(SecondFolder(path=str(tmp_path)))

    desk.window.begin(prepare(Choices(str(protocol), str(rig), "s01", out, fast=True)))
    session, page, prompt = desk.session, desk.page, desk.page.prompt
    desk.xdotool("windowfocus", int(desk.window.winId()))
    for _ in range(2):
        type_in("68")
    desk.await_choice("Keep it")
    assert "threshold 48 %. Note of visit 1: <b>headache</b>" in prompt.aside.text()
    assert any("<b>headache</b>" in text for text in page.warnings.open)
    desk.picture("jump")
    session.answer(Reply("Keep it", reason="new coil"))
    desk.click(page.steps.lower_intensity)
    desk.choose("Lower TMS")
    for text in ("50", "50", "sore"):
        type_in(text)
    sessions.run_until(session, lambda: session.link.board.tms_sent >= 2).stop()
    desk.click(page.steps.pause)
    assert page.steps.dialog.textValue() == ""
    page.steps.dialog.setTextValue("Coil moved")
    page.steps.dialog.accept()
    desk.until(lambda: "while armed. Reason: Coil moved" in page.live.log.text.toPlainText())
    assert "in place of up to 60. Reason: sore" in page.live.log.text.toPlainText()

    desk.window.end_action.trigger()
    box = desk.window.question
    withdraws = next(each for each in box.buttons() if "withdraws" in each.text())
    assert not withdraws.isEnabled()
    desk.type_into(box.findChild(QLineEdit), "dizzy")
    desk.picture("ending")
    desk.click(withdraws)
    end = desk.window.pages.currentWidget()
    desk.until(lambda: any("✓ Copied" in each.text() for each in end.findChildren(QLabel)))
    desk.picture("verdict")
    assert end.verdict.lines[0].text == "The visit fails the protocol's criteria."
    assert set(table(tmp_path / session.visit.path.name, "pulses").level) == {50}
    assert open_study(out).cohorts[0].subjects[0].standing[:2] == ("withdrawn", "dizzy")
