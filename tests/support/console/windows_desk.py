"""The desk on Windows, where user32 does what the tests ask of xdotool."""

import ctypes
import time
from collections import deque
from ctypes import wintypes

from tests.support.console.desk import Desk

user32 = ctypes.WinDLL("user32")
user32.VkKeyScanW.argtypes, user32.VkKeyScanW.restype = [wintypes.WCHAR], ctypes.c_short

KEYS = {"BackSpace": 0x08, "Tab": 0x09, "Return": 0x0D, "Escape": 0x1B, "space": 0x20}
KEYS |= {"shift": 0x10, "ctrl": 0x11, "alt": 0x12} | {f"F{n}": 0x6F + n for n in range(1, 13)}
EXTENDED_KEYS = {"Prior": 0x21, "Next": 0x22, "End": 0x23, "Home": 0x24, "Delete": 0x2E}
EXTENDED_KEYS |= {"Left": 0x25, "Up": 0x26, "Right": 0x27, "Down": 0x28}
BUTTONS_DOWN = {"1": 0x02, "3": 0x08}  # twice that is up
EXTENDED, UP, UNICODE = 1, 2, 4
KEYS_AND_BUTTONS = 0b101  # in the queue, where they wait behind a busy window's other messages


class KeyInput(ctypes.Structure):
    """INPUT, holding a KEYBDINPUT."""

    _fields_ = (
        ("kind", ctypes.c_uint64),
        ("code", wintypes.WORD),
        ("scan", wintypes.WORD),
        ("flags", wintypes.DWORD),
        ("rest", ctypes.c_uint64 * 3),
    )


def send(code, scan, flags):
    assert user32.SendInput(1, ctypes.byref(KeyInput(1, code, scan, flags)), 40)


def move_key(name, flags):
    code = (KEYS | EXTENDED_KEYS).get(name) or user32.VkKeyScanW(name) & 0xFF
    send(code, user32.MapVirtualKeyW(code, 0), flags | EXTENDED * (name in EXTENDED_KEYS))


class WindowsDesk(Desk):
    held = None  # the key that is down

    def xdotool(self, *arguments):
        words, said = deque(map(str, arguments)), ""
        while words:
            verb, options = words.popleft(), {}
            while words and words[0].startswith("--"):
                name = words.popleft().removeprefix("--")
                options[name] = name in ("sync", "onlyvisible") or words.popleft()
            said += getattr(self, f"_{verb}")(words, **options) or ""
            self.qtbot.wait(20)
            self.until(lambda: not user32.GetQueueStatus(KEYS_AND_BUTTONS) >> 16)
        self.qtbot.wait(40)
        return said

    def _search(self, words, name, onlyvisible=False, maxdepth=None):
        if maxdepth == "0":
            return str(user32.GetDesktopWindow())
        return str(user32.FindWindowW(None, name.strip("^$")) or "")

    def _windowfocus(self, words, sync=False):
        window = int(words.popleft())
        # Only the thread in front may pass the focus on, so share its input for a moment.
        ours = ctypes.windll.kernel32.GetCurrentThreadId()
        theirs = user32.GetWindowThreadProcessId(user32.GetForegroundWindow(), None)
        user32.AttachThreadInput(ours, theirs, True)
        user32.SetForegroundWindow(window)
        user32.AttachThreadInput(ours, theirs, False)
        user32.SetForegroundWindow(window)  # under Wine, parting leaves no window in front

    def _mousemove(self, words, window=None):
        at = wintypes.POINT(int(words.popleft()), int(words.popleft()))
        if window:
            user32.ClientToScreen(int(window), ctypes.byref(at))
        user32.SetCursorPos(at.x, at.y)
        user32.mouse_event(1, 0, 0, 0, 0)  # so that the window hears of the move

    def _mousedown(self, words):
        user32.mouse_event(BUTTONS_DOWN[words.popleft()], 0, 0, 0, 0)

    def _mouseup(self, words):
        user32.mouse_event(2 * BUTTONS_DOWN[words.popleft()], 0, 0, 0, 0)

    def _click(self, words, repeat=1, delay=0):
        button = words.popleft()
        for _ in range(int(repeat)):
            self._mousedown(deque([button]))
            self._mouseup(deque([button]))
            self.qtbot.wait(int(delay))

    def _keydown(self, words):
        self.held = words.popleft()
        move_key(self.held, 0)

    def _keyup(self, words):
        self.held = None
        move_key(words.popleft(), UP)

    def _key(self, words, delay=12):
        while words and not hasattr(self, f"_{words[0]}"):
            names = words.popleft().split("+")
            for name in names:
                move_key(name, 0)
            for name in reversed(names):
                move_key(name, UP)
            self.qtbot.wait(int(delay))

    def _type(self, words, delay=0):
        while words:
            for character in words.popleft():
                send(0, ord(character), UNICODE)
                send(0, ord(character), UNICODE | UP)

    def _sleep(self, words):
        end_s = time.perf_counter() + float(words.popleft())
        while time.perf_counter() < end_s:
            self.qtbot.wait(30)
            if self.held:  # only a real keyboard repeats by itself
                move_key(self.held, 0)
