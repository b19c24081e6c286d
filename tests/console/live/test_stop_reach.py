"""What the console does when the window system says that the keys go elsewhere."""

from unittest import mock

import pytest
from PySide6.QtWidgets import QPushButton, QWidget

from thetalock_ui.console.live import stop_reach


@pytest.mark.parametrize(
    ("elsewhere", "screen_hears", "words"),
    [(False, True, ""), (False, False, "subject's keys are not heard"), (True, True, "was locked")],
)
def test_input_that_reaches_nobody_is_an_obstacle(
    qtbot, monkeypatch, elsewhere, screen_hears, words
):
    qtbot.addWidget(stop := QPushButton("STOP"))
    with qtbot.waitExposed(stop, timeout=300_000):
        stop.show()
    desktop = mock.Mock(**{"windows_at.return_value": None, "escape_is_down.return_value": False})
    desktop.input_is_elsewhere.return_value = elsewhere
    monkeypatch.setattr(stop_reach, "desktop", desktop)
    monkeypatch.setattr(stop_reach.QApplication, "activeWindow", lambda: None)
    session = mock.Mock(asks="keys", **{"launch.rig.buttons.box": None})
    reach = stop_reach.StopReach(session, stop)
    for now_s, hears in ((0.0, True), (1.0, screen_hears)):
        session.link.now.return_value, session.link.board.screen_hears_keys = now_s, hears
        reach.look()
    (obstacle,) = session.obstruct.call_args.args
    assert words in obstacle
    assert bool(words) == bool(obstacle)


def test_a_window_that_comes_over_stop_is_seen_at_the_next_look(qtbot, monkeypatch):
    qtbot.addWidget(stop := QPushButton("STOP"))
    with qtbot.waitExposed(stop, timeout=300_000):
        stop.show()
    calm = {"escape_is_down", "input_is_elsewhere", "windows_may_have_changed"}
    desktop = mock.Mock(**{f"{name}.return_value": False for name in calm})
    monkeypatch.setattr(stop_reach, "desktop", desktop)
    session = mock.Mock(asks="")
    reach = stop_reach.StopReach(session, stop)

    def is_obstructed(now_s, on_top, *, told):
        session.link.now.return_value, desktop.windows_at.return_value = now_s, {on_top}
        desktop.windows_may_have_changed.return_value = told
        reach.look()
        return "covered" in session.obstruct.call_args.args[0]

    own = int(stop.winId())
    assert not is_obstructed(0.0, own, told=False)
    assert is_obstructed(0.02, own + 1, told=True)
    assert is_obstructed(0.04, own + 1, told=False)
    assert not is_obstructed(0.06, own, told=False)
    assert is_obstructed(0.4, own + 1, told=False)


def test_stop_that_moves_under_a_window_is_seen_at_the_next_look(qtbot, monkeypatch):
    """The window system tells of nothing if it moves within the console, or before Qt knows."""
    qtbot.addWidget(console := QWidget())
    stop = QPushButton("STOP", console)
    console.resize(400, 100)
    with qtbot.waitExposed(console, timeout=300_000):
        console.show()
    calm = {"escape_is_down", "input_is_elsewhere", "windows_may_have_changed"}
    desktop = mock.Mock(**{f"{name}.return_value": False for name in calm})
    own, (edge_px, _) = int(console.winId()), stop_reach.native_px(console.geometry().center())
    desktop.windows_at.side_effect = lambda x_px, _: {own + (x_px > edge_px)}
    monkeypatch.setattr(stop_reach, "desktop", desktop)
    session = mock.Mock(asks="")
    reach = stop_reach.StopReach(session, stop)
    reach._native, seen = True, []
    for now_s, x_px in ((0.0, 0), (0.02, 0), (0.04, 250)):
        session.link.now.return_value = now_s
        stop.move(x_px, 0)
        desktop.windows_at.reset_mock()
        reach.look()
        seen.append((desktop.windows_at.called, "covered" in session.obstruct.call_args.args[0]))
    assert seen == [(True, False), (False, False), (True, True)]
