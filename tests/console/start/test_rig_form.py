"""Rig set-up, and the subject's buttons, with a real pointer."""

import pytest
import tomli_w

from tests.support import emulated, files
from tests.support.console.form_user import FormUser
from tests.support.emulated import DS8R, MAGPRO
from thetalock.store.settings_files import load_rig

pytestmark = pytest.mark.live

LSL = {"kind": "lsl", "stream": "x", "channels": emulated.CHANNELS}


def click_row(desk, rows, index):
    centre = rows.visualItemRect(rows.item(index)).center()
    desk.click(rows.viewport(), 40, centre.y())


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_pick_a_stream_test_the_devices_and_save(desk, tmp_path, theme):
    desk.window._set_theme(theme)
    with emulated.bench(amplifier=LSL, tms=MAGPRO, electrical=DS8R) as lab:
        stream, page = lab.content["amplifier"]["stream"], desk.window.start_page
        content = lab.content | {"amplifier": LSL}
        (path := tmp_path / "rig.toml").write_text(tomli_w.dumps(content))
        page.rig.choose(str(path))
        desk.click(page.set_up)
        desk.until(lambda: page.rig_form)
        form, user = page.rig_form, FormUser(page.rig_form)
        amplifier = user.device()
        assert (form.width() <= 1366, form.height() <= 700) == (True, True)

        rows = amplifier.found
        while not (ours := [n for n in range(rows.count()) if stream in rows.item(n).text()]):
            desk.click(amplifier.search)
            desk.until(amplifier.isEnabled)
        rows.scrollToItem(rows.item(ours[0]))
        desk.picture(f"rig-streams-{theme}")
        click_row(desk, rows, ours[0])
        desk.until(lambda: user.field("Stream's name").editor.line.text() == stream)

        lab.emulators["tms"].coil_c = 41
        desk.click(form.test_all)
        desk.until(lambda: amplifier.verdict.text() and form.test_all.isEnabled())
        assert "6 channels at 1000 Hz" in amplifier.verdict.text()
        assert [form.list.item(row).text() for row in range(2, 7)] == [
            "EMG device",
            "Trigger box:  OK",
            "TMS stimulator:  Check",
            "Second TMS stimulator",
            "Electrical stimulator:  OK",
        ]
        click_row(desk, form.list, 4)
        desk.until(lambda: "Let it cool" in user.device().verdict.text())
        desk.picture(f"rig-tms-{theme}")

        click_row(desk, form.list, 3)
        desk.until(lambda: "pulse_ms" in user.names())
        desk.click(line := user.field("Electrical trigger").editor.choice)
        desk.xdotool("key", "Up", "Return")
        desk.until(lambda: "two jobs" in form.problem.text())
        assert not form.save.isEnabled()
        desk.picture(f"rig-trigger-{theme}")
        line.setCurrentText("Line 3")
        desk.type_into(form.path, str(tmp_path / "mine"))
        desk.click(form.save)
        desk.until(lambda: page.rig.currentText().endswith("mine.toml"))
        assert not any(lab.emulators["trigger"].outputs.rises_s.values())
    saved = load_rig(tmp_path / "mine.toml").value
    assert (saved.amplifier.stream, saved.trigger.lines.electrical) == (stream, 3)


def test_a_click_in_the_picture_opens_that_device(desk):
    page = desk.window.start_page
    page.rig.choose("theta-working-memory")
    desk.click(page.set_up)
    desk.until(lambda: page.rig_form)
    form = page.rig_form
    form.path.setText("my-rig.toml")
    form.setGeometry(desk.window.geometry())
    desk.click(form.picture, *form.picture.centre_of("trigger").toTuple())
    desk.until(lambda: "pulse_ms" in FormUser(form).names())
    desk.picture("rig-form")


def test_a_button_box_and_the_mouse_answer_and_a_lost_box_disarms(desk, tmp_path):
    box = {"kind": "responsepixx", "yes": "green", "no": "red"}
    changes = files.RIG | {"buttons": {"yes": "mouse-left", "box": box}}
    with emulated.bench(**changes) as lab:
        (rig := tmp_path / "rig.toml").write_text(tomli_w.dumps(lab.content))
        tasks = {"sternberg": {"answer_s": 60.0, "retention_s": 1.5, "set_s": 0.2}}
        protocol = files.write_protocol(
            tmp_path, stages=[files.blocks("sternberg", 4)], tasks=tasks
        )
        desk.start(protocol, rig, tmp_path)
        desk.choose("Arm and start")
        session, pad = desk.session, lab.emulators["buttons.box"]
        desk.until(lambda: desk.scene() == "instructions")
        parts = session.link.on_screen.scene.content.parts
        assert any("GREEN" in getattr(part.content, "text", "") for part in parts)
        pad.press("green")
        results = session.visit.progress.results
        for count, answer in enumerate(
            (lambda: pad.press("red"), lambda: desk.subject_clicks(99, 99))
        ):
            desk.until(lambda: desk.scene() == "probe")
            answer()
            desk.until(lambda n=count: len(results.get(0, [])) > n)
        assert [(r.answer, r.answered_by) for r in results[0]] == [
            ("no", "responsepixx"),
            ("yes", "mouse"),
        ]
        pad.unplug()
        desk.until(lambda: any("RESPONSEPixx failed" in n.text for n in session.guide.notices))
        desk.until(lambda: not session.link.board.armed)
