"""What only the window system knows: which window is on top, which keys are down, and a lock."""

import contextlib
import ctypes
import functools
import sys
from typing import Any

_ESCAPE_KEYSYM, _ESCAPE_KEY = 0xFF1B, 0x1B
_NEWS_OF_WINDOWS = 1 << 17 | 1 << 19  # StructureNotifyMask, SubstructureNotifyMask
_NO_WINDOW = 1  # X11's focus is 0 or 1 when no window holds it


def windows_at(x_px: int, y_px: int) -> set[int] | None:
    """The window that a click here would reach, with those that hold it. None if unknown."""
    if sys.platform == "win32":
        from ctypes import wintypes

        user, top_level = _user32(), 2
        user.WindowFromPoint.argtypes = [wintypes.POINT]
        user.WindowFromPoint.restype = wintypes.HWND
        user.GetAncestor.argtypes = [wintypes.HWND, wintypes.UINT]
        user.GetAncestor.restype = wintypes.HWND
        return {user.GetAncestor(user.WindowFromPoint(wintypes.POINT(x_px, y_px)), top_level) or 0}
    if not (x11 := _x11()):
        return None
    xlib, display = x11
    root = ctypes.c_ulong(xlib.XDefaultRootWindow(display))
    window, child, unused, found = root, ctypes.c_ulong(), ctypes.byref(ctypes.c_int()), set[int]()
    while xlib.XTranslateCoordinates(
        display, root, window, x_px, y_px, unused, unused, ctypes.byref(child)
    ):
        if not child.value or child.value in found:
            break
        found.add(child.value)
        window = ctypes.c_ulong(child.value)
    return found


def windows_may_have_changed() -> bool:
    """Whether any has opened, closed, moved or changed its rank since the last call.

    X11 tells of that unasked, which saves many waits for its answers. Elsewhere it is always so.
    """
    if sys.platform == "win32":
        return True
    if not (x11 := _x11()):
        return True
    xlib, display = x11
    if has_news := xlib.XPending(display):
        xlib.XSync(display, True)  # which discards it
    return bool(has_news)


def escape_is_down() -> bool:
    """Whichever program has the focus."""
    if sys.platform == "win32":
        return bool(_user32().GetAsyncKeyState(_ESCAPE_KEY) & 0x8000)
    if not (x11 := _x11()):
        return False
    xlib, display = x11
    keys, code = (ctypes.c_uint8 * 32)(), xlib.XKeysymToKeycode(display, _ESCAPE_KEYSYM) & 0xFF
    xlib.XQueryKeymap(display, keys)
    return bool(keys[code // 8] >> code % 8 & 1)


def some_window_has_focus() -> bool:
    if sys.platform == "win32":
        return bool(_user32().GetForegroundWindow())
    if not (x11 := _x11()):
        return False
    xlib, display = x11
    window = ctypes.c_ulong()
    xlib.XGetInputFocus(display, ctypes.byref(window), ctypes.byref(ctypes.c_int()))
    return window.value > _NO_WINDOW


def input_is_elsewhere() -> bool:
    """Windows gives the input to another desktop at a lock, a change of user and Ctrl+Alt+Del."""
    if sys.platform != "win32":
        return False
    user, switch_desktop = _user32(), 0x100
    user.OpenInputDesktop.restype = ctypes.c_void_p
    if desktop := user.OpenInputDesktop(0, False, switch_desktop):
        user.CloseDesktop(ctypes.c_void_p(desktop))
    return not desktop


@functools.cache
def _user32() -> Any:
    """A handle of our own, so that the types set here do not change pyglet's calls."""
    if sys.platform == "win32":
        return ctypes.WinDLL("user32")
    raise OSError("user32 is part of Windows")


# Xlib's own answer to a window that has just closed is to end the program.
_IGNORE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)(lambda *_: 0)


@functools.cache
def _x11() -> tuple[Any, ctypes.c_void_p] | None:
    with contextlib.suppress(OSError):
        xlib = ctypes.CDLL("libX11.so.6")
        xlib.XOpenDisplay.restype, xlib.XDefaultRootWindow.restype = ctypes.c_void_p, ctypes.c_ulong
        if display := xlib.XOpenDisplay(None):
            xlib.XSetErrorHandler(_IGNORE)
            handle = ctypes.c_void_p(display)
            root = ctypes.c_ulong(xlib.XDefaultRootWindow(handle))
            xlib.XSelectInput(handle, root, ctypes.c_long(_NEWS_OF_WINDOWS))
            return xlib, handle
    return None
