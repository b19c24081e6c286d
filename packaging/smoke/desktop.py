"""Finds a window, looks at it and presses keys in it: by xdotool on Linux, by user32 on Windows."""

import ctypes
import subprocess
import sys
from typing import NamedTuple

from PIL import Image, ImageGrab


class Window(NamedTuple):
    handle: int
    box_px: tuple[int, int, int, int]  # left, top, right, bottom

    def picture(self) -> Image.Image:
        return ImageGrab.grab(self.box_px).convert("RGB")


if sys.platform == "win32":
    from ctypes import wintypes

    _user32 = ctypes.windll.user32
    _KEYS, _KEY_UP = {"F5": 0x74, "ctrl": 0x11, "q": 0x51, "Tab": 0x09, "space": 0x20}, 2

    def find(title: str) -> Window | None:
        handle, size, corner = _user32.FindWindowW(None, title), wintypes.RECT(), wintypes.POINT()
        if not _user32.IsWindowVisible(handle):
            return None
        _user32.GetClientRect(handle, ctypes.byref(size))
        _user32.ClientToScreen(handle, ctypes.byref(corner))
        return Window(handle, (corner.x, corner.y, corner.x + size.right, corner.y + size.bottom))

    def move(window: Window, x_px: int) -> None:
        keep_size_and_order = 0x1 | 0x4
        _user32.SetWindowPos(window.handle, None, x_px, 0, 0, 0, keep_size_and_order)

    def press(window: Window, keys: str) -> None:
        _user32.SetForegroundWindow(window.handle)
        codes = [_KEYS[name] for name in keys.split("+")]
        for code in codes:
            _user32.keybd_event(code, 0, 0, 0)
        for code in reversed(codes):
            _user32.keybd_event(code, 0, _KEY_UP, 0)

else:

    def find(title: str) -> Window | None:
        search = ("search", "--onlyvisible", "--name", f"^{title}$")
        lines = _xdotool(*search, "getwindowgeometry", "--shell").split()
        if not (at := {line.split("=")[0]: int(line.split("=")[1]) for line in lines}):
            return None
        box_px = (at["X"], at["Y"], at["X"] + at["WIDTH"], at["Y"] + at["HEIGHT"])
        return Window(at["WINDOW"], box_px)

    def move(window: Window, x_px: int) -> None:
        _xdotool("windowmove", str(window.handle), str(x_px), "0")

    def press(window: Window, keys: str) -> None:
        _xdotool("windowfocus", str(window.handle), "sleep", "0.2", "key", keys)

    def _xdotool(*words: str) -> str:
        done = subprocess.run(["xdotool", *words], capture_output=True, text=True, check=False)
        return done.stdout
