"""Held keys, double clicks, dialogs, locks and windows over Stop, with real keys and pointer."""

import subprocess
import sys

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QApplication, QWidget

from tests.support.files import BRIEF, blocks, table, write_protocol, write_rig
from thetalock.session.launch import Choices, prepare
from thetalock_ui.console.live.stop_reach import LockSignals

pytestmark = pytest.mark.live
MANUAL = {"kind": "manual"}
ALWAYS = {
    "conditions": {"active": {"phase_deg": "any"}},
    "safety": {"min_interval_s": 1.0, "max_tms_percent": 60},
    "intensity": {"tms_percent": 40},
    "stages": [{"kind": "stimulation", "seconds": 600.0, "conditions": ["active"]}],
}


def begin(desk, folder, rig=(), **protocol):
    rig = write_rig(folder, timing={"max_sample_age_ms": 100}, **dict(rig))
    paths = str(write_protocol(folder, **protocol)), str(rig)
    desk.window.begin(prepare(Choices(*paths, "s01", folder / "out")))
    return desk.session.link.board


def centre(widget):
    at = widget.mapToGlobal(widget.rect().center())
    return at.x(), at.y()


def arm(desk):
    desk.choose(desk.await_choice("Arm and start", "Arm and continue"))
    desk.until(lambda: desk.page.top.state.text() == "ARMED")


def disarmed_by(desk, words):
    desk.until(lambda: desk.page.top.state.text() == "SAFE")
    desk.until(lambda: words in desk.page.warnings.fault.text())
    assert desk.page.warnings.fault.isVisible()


def test_a_held_key_or_a_double_click_does_one_thing_once(desk, tmp_path):
    board = begin(desk, tmp_path, {"tms": MANUAL}, **ALWAYS)
    desk.await_choice("It is set")
    desk.until(lambda: desk.page.prompt.ready)
    desk.xdotool("windowfocus", int(desk.window.winId()), "key", "F9", "sleep", 0.2)
    assert not board.armings  # it has not been said yet what would be delivered
    desk.xdotool("keydown", "F5", "sleep", 2.5, "keyup", "F5")
    assert (list(desk.offered()), board.armings) == (["Arm and start"], 0)
    desk.picture("arming")

    for text in ("The first warning.", "The second.", "The third."):
        desk.session.guide.tell("warning", text)
    warnings = desk.page.warnings
    desk.until(lambda: warnings.text.text() == "⚠ The third.\n⚠ The second.\n⚠ The first warning.")
    desk.picture("warnings")
    desk.xdotool("mousemove", *centre(warnings.noted), "click", "--repeat", 2, "--delay", 30, 1)
    assert warnings.open == ["The second.", "The first warning."]

    arm(desk)
    desk.click(desk.page.top.stop)
    desk.await_choice("It is set")
    desk.until(lambda: desk.page.prompt.ready)
    at = centre(desk.offered()["It is set"])
    desk.xdotool("mousemove", *at, "click", "--repeat", 6, "--delay", 250, 1)
    assert (list(desk.offered()), board.armings) == (["Arm and continue"], 1)


def test_what_would_hold_stop_up_is_not_offered_while_armed(desk, tmp_path):
    def offered():
        desk.window.help.aboutToShow.emit()
        slow = (desk.window.help.diagnostics, *desk.window.themes.actions())
        return {action.isEnabled() for action in slow}

    board = begin(desk, tmp_path, **ALWAYS)
    arm(desk)
    assert offered() == {False}
    desk.session.stop()
    desk.until(lambda: not board.armed)
    assert offered() == {True}


def test_whatever_takes_stop_away_disarms(desk, tmp_path):
    board, steps = begin(desk, tmp_path, **ALWAYS), desk.page.steps
    for control in (steps.pause, steps.skip):
        arm(desk)
        desk.click(control)
        desk.until(lambda: not board.armed)
        assert steps.dialog.isVisible()
        armings = board.armings
        desk.await_choice("Arm and continue")
        desk.until(lambda: desk.page.prompt.ready)
        desk.page.prompt.arm()
        desk.until(lambda: any("Not armed" in text for text in desk.page.warnings.open))
        assert board.armings == armings
        desk.page.warnings.open.clear()
        steps.dialog.reject()

    arm(desk)
    other = QWidget(None, Qt.WindowType.FramelessWindowHint)
    desk.qtbot.addWidget(other)
    other.setGeometry(1500, 700, 300, 100)
    with desk.qtbot.waitExposed(other):
        other.show()
    desk.xdotool("windowfocus", int(other.winId()), "sleep", 0.2)
    assert board.armed
    other.move(desk.page.top.stop.mapToGlobal(QPoint(-20, -20)))
    other.raise_()
    disarmed_by(desk, "STOP is covered")
    other.hide()

    arm(desk)
    desk.page._reach._lock.set_locked(True)
    disarmed_by(desk, "was locked")
    desk.page._reach._lock.set_locked(False)

    arm(desk)
    desk.window.showMinimized()
    disarmed_by(desk, "minimised")


def test_escape_stops_while_another_program_has_the_keyboard(desk, tmp_path):
    board = begin(desk, tmp_path, **ALWAYS)
    arm(desk)
    root = desk.xdotool("search", "--maxdepth", 0, "--name", "").split()[0]
    desk.xdotool("mousemove", 2000, 800, "windowfocus", root)
    desk.until(lambda: not QApplication.activeWindow())
    desk.xdotool("keydown", "Escape")
    try:
        desk.until(lambda: not board.armed)
    finally:
        desk.xdotool("keyup", "Escape")


@pytest.mark.skipif(sys.platform != "linux", reason="D-Bus is Linux's")
def test_a_linux_desktops_lock_is_heard(qtbot, tmp_path):
    address = f"unix:path={tmp_path}/bus"
    command = ["dbus-daemon", "--session", "--nofork", "--print-address", f"--address={address}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as daemon:
        try:
            daemon.stdout.readline()
            signals = LockSignals(bus_address=address)
            for maker, locked in (("gnome", True), ("freedesktop", False)):
                name, value = f"org.{maker}.ScreenSaver.ActiveChanged", f"boolean:{locked}".lower()
                send = [
                    "dbus-send",
                    f"--bus={address}",
                    "--type=signal",
                    "/ScreenSaver",
                    name,
                    value,
                ]
                qtbot.waitUntil(
                    lambda send=send, locked=locked: (
                        subprocess.run(send, check=True) and signals.locked == locked
                    ),
                    timeout=300_000,
                )
        finally:
            daemon.kill()


def test_on_one_monitor_the_subject_takes_neither_stop_nor_the_pointer(desk, tmp_path):
    tasks = {"phosphene": BRIEF["fixation"]}
    stages = [blocks("phosphene", 3, ["active"])]
    board = begin(desk, tmp_path, {"screen": {"fullscreen": True}}, tasks=tasks, stages=stages)
    desk.until(lambda: any("only a window" in text for text in desk.page.warnings.open))
    desk.session.visit.somebody_answers = True
    arm(desk)
    desk.choose("Skip the instructions")
    desk.until(lambda: desk.session.subject_has_mouse)
    desk.page.live.gates_switch.click()  # they are all off
    gate = desk.page.live.gates.rows["noise_uv"]
    desk.click(gate.switch, x=8)
    assert desk.session.visit.tuning.thresholds.noise_uv is None  # the click may be the subject's
    desk.xdotool("mousemove", *centre(desk.page.top.stop))
    desk.until(lambda: desk.scene() == "rating")
    desk.picture("rating-by-mouse")
    desk.xdotool("click", 1)
    desk.until(lambda: not board.armed)
    path = desk.session.visit.path
    desk.window.end_session()
    assert table(path, "trials").rating.isna().all()
