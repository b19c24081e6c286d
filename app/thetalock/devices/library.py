"""Vendor libraries, loaded only when a rig asks; or an emulator in their place."""

import contextlib
import ctypes
import functools
import importlib
import json
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import platformdirs

from thetalock.model.errors import FaultError, InputError


def vendor_folder() -> Path:
    """Where a lab puts vendors' Python packages, since an installed ThetaLock has no pip."""
    return platformdirs.user_data_path("thetalock", appauthor=False) / "libraries"


def vendor_module(name: str) -> Any:
    if (folder := str(vendor_folder())) not in sys.path:
        sys.path.append(folder)  # last, so that it replaces nothing of ours
    importlib.invalidate_caches()  # it may have been filled since the last try
    return importlib.import_module(name)


def windows_dll(path: str) -> Any:
    if sys.platform == "win32":
        return ctypes.WinDLL(path)
    raise OSError("it exists for Windows only")


class Library:
    """Calls a vendor's functions by name. Whatever they raise becomes a FaultError."""

    def __init__(
        self, device: str, load: Callable[[], Any], remedy: str, emulator_port: int | None
    ) -> None:
        self._device, self._remedy = device, remedy
        self._load = functools.partial(_Emulated, emulator_port) if emulator_port else load
        self._functions: Any = None

    def open(self) -> None:
        try:
            self._functions = self._load()
        except Exception as error:  # vendors raise what they like
            raise InputError(
                f"The library for the {self._device} cannot be loaded: {error}. {self._remedy}"
            ) from None

    def call(self, function: str, *arguments: Any) -> Any:
        try:
            return getattr(self._functions, function)(*arguments)
        except Exception as error:
            raise FaultError(
                f"The {self._device} failed: {error}. Disable the stimulators, check its cable "
                "and power, and restart the session."
            ) from None

    def close(self) -> None:
        functions, self._functions = self._functions, None
        if isinstance(functions, _Emulated):
            functions.hang_up()


class _Emulated:
    """Each call is a line of JSON, so that several processes meet the same emulated device."""

    def __init__(self, port: int) -> None:
        with socket.create_connection(("127.0.0.1", port), timeout=2.0) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._wire = connection.makefile("rwb")

    def __getattr__(self, function: str) -> Callable[..., Any]:
        return functools.partial(self._call, function)

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self._wire.close()

    def _call(self, function: str, *arguments: Any) -> Any:
        plain = [[a.contents.value] if hasattr(a, "contents") else a for a in arguments]
        self._wire.write(json.dumps([function, plain]).encode() + b"\n")
        self._wire.flush()
        if not (line := self._wire.readline()):
            raise OSError("it is not connected")
        result, changed = json.loads(line)
        for argument, value in zip(arguments, changed, strict=True):
            if hasattr(argument, "contents"):
                argument.contents.value = value[0]
            elif isinstance(argument, dict):
                argument.update(value)
        return result
