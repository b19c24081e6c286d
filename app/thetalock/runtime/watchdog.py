"""A small process that lowers the lines if the engine dies while it holds the port."""

import contextlib
import time
from multiprocessing.connection import Connection

from thetalock.devices.trigger_box import SerialTtlBox
from thetalock.model.errors import InputError
from thetalock.model.rig import SerialTrigger
from thetalock.runtime import system

PORT_TAKEN, PORT_RELEASED = "taken", "released"
_TRIES, _PAUSE_S = 200, 0.005


def run_watchdog(settings: SerialTrigger, engine: Connection) -> None:
    """The engine holds the other end of the pipe, which therefore closes however it dies."""
    system.ignore_signals()
    system.leave_process_group()
    system.raise_priority()
    box, last_word = SerialTtlBox(settings), PORT_RELEASED
    with contextlib.suppress(EOFError, OSError):
        while True:
            last_word = engine.recv()
    for _ in range(_TRIES if last_word == PORT_TAKEN else 0):
        with contextlib.suppress(InputError):  # the port is free only once the engine is quite gone
            box.open()
            box.close()
            return
        time.sleep(_PAUSE_S)
