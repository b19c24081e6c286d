"""A small process that lowers the lines if the engine dies while it holds the port."""

import contextlib
import time
from multiprocessing.connection import Connection

from thetalock.bus import system
from thetalock.devices.trigger_box import make_trigger_box
from thetalock.model.device import TriggerSettings
from thetalock.model.errors import InputError

PORT_TAKEN, PORT_RELEASED = "taken", "released"
_PATIENCE_S, _PAUSE_S = 2.0, 0.005


def run_watchdog(settings: TriggerSettings, engine: Connection) -> None:
    """The engine holds the other end of the pipe, which therefore closes however it dies."""
    system.ignore_signals()
    system.leave_process_group()
    system.raise_priority()
    box, last_word = make_trigger_box(settings), PORT_RELEASED
    with contextlib.suppress(EOFError, OSError):
        while True:
            last_word = engine.recv()
    give_up_s = time.perf_counter() + _PATIENCE_S
    while last_word == PORT_TAKEN and time.perf_counter() < give_up_s:
        with contextlib.suppress(InputError):  # the port is free only once the engine is quite gone
            box.open()
            box.close()
            return
        time.sleep(_PAUSE_S)
