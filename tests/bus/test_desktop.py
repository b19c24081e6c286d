"""The window system's answers when they are not the usual ones. It is asked for real."""

import sys
from unittest import mock

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from thetalock.bus import desktop

pytestmark = pytest.mark.live


def test_the_upper_window_is_found_until_it_closes(qtbot):
    lower, upper = windows = [QWidget(None, Qt.WindowType.FramelessWindowHint) for _ in range(2)]
    for window in windows:
        qtbot.addWidget(window)
        window.setGeometry(0, 100, 200, 100)
        with qtbot.waitExposed(window, timeout=300_000):
            window.show()
    ours = {int(window.winId()): window for window in windows}

    def found(x_px):
        return [ours[handle] for handle in desktop.windows_at(x_px, 150) if handle in ours]

    qtbot.waitUntil(lambda: found(100) == [upper], timeout=300_000)
    assert found(300) == []
    qtbot.waitUntil(lambda: sys.platform == "win32" or not desktop.windows_may_have_changed())
    upper.close()
    qtbot.waitUntil(lambda: found(100) == [lower], timeout=300_000)
    assert desktop.windows_may_have_changed()


@pytest.mark.parametrize("handle", [None, 0x1_0000_0040], ids=["locked", "unlocked"])
def test_a_desktop_that_windows_refuses_is_a_lock_and_an_opened_one_is_closed(monkeypatch, handle):
    """Against a mock, since a test cannot unlock the PC again."""
    user = mock.Mock(**{"OpenInputDesktop.return_value": handle})
    monkeypatch.setattr(desktop, "sys", mock.Mock(platform="win32"))
    monkeypatch.setattr(desktop, "_user32", lambda: user)
    assert desktop.input_is_elsewhere() == (handle is None)
    closed = [call.args[0].value for call in user.CloseDesktop.call_args_list]
    assert closed == [handle] * bool(handle)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows always has user32")
def test_without_an_x_server_nothing_is_claimed(monkeypatch):
    monkeypatch.delenv("DISPLAY")
    monkeypatch.setattr(desktop, "_x11", desktop._x11.__wrapped__)
    assert desktop.windows_at(0, 0) is None
    assert desktop.windows_may_have_changed()
    assert not desktop.escape_is_down()
    assert not desktop.some_window_has_focus()
