"""On one monitor, whose window is in front."""

import pytest
from PySide6.QtWidgets import QApplication

from tests.console.live.test_hands import arm, begin, centre
from tests.support.files import BRIEF, blocks
from thetalock.bus import desktop

pytestmark = pytest.mark.live


def test_the_subjects_window_comes_forward_for_the_subject_and_never_covers_stop(desk, tmp_path):
    desk.window.setGeometry(QApplication.primaryScreen().geometry())
    stages = [{"kind": "break", "seconds": 600}, blocks("fixation", 2, ["active"])]
    begin(desk, tmp_path, tasks=BRIEF, stages=stages)
    desk.await_choice("End the break")
    subjects, console = desk.session.link.subject_window, int(desk.window.winId())
    where = desk.xdotool("getwindowgeometry", "--shell", subjects) if subjects else ""
    at = {line.split("=")[0]: int(line.split("=")[1]) for line in where.split()}

    def in_front(point=(at["X"] + at["WIDTH"] // 2, at["Y"] + at["HEIGHT"] // 2)):
        return desktop.windows_at(*point) & {subjects, console}

    desk.until(lambda: in_front() == {subjects})
    assert in_front(centre(desk.page.top.stop)) == {console}
    desk.choose("End the break")
    desk.until(lambda: in_front() == {console})
    arm(desk)
    desk.until(lambda: in_front() == {subjects})
    assert desk.session.link.board.armed
