"""The `thetalock` command. Exit status: 0 done, 1 a fault, 2 bad input."""

import argparse
import atexit
import gc
import importlib
import io
import multiprocessing
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from thetalock import __version__
from thetalock.bus import logs
from thetalock.model.errors import InputError, ThetaLockError
from thetalock.model.importing import importing

# Each module imports its heavy parts when it runs, so that the others start quickly.
_COMMANDS = {
    "run": "run a protocol",
    "study": "list a study's subjects, and enter what happens between visits",
    "plan": "check a protocol, and print its trials as CSV",
    "power": "simulate how many subjects a protocol's question needs",
    "replay": "find the pulses that a recording would have got",
    "info": "describe a recording or a session",
    "filter": "make a spatial filter for a cortical source",
    "export": "write a session as BIDS, FIF, BrainVision or CSV",
    "analyse": "report on a session, or on a folder of them",
    "verify": "recompute a session's decisions from its samples",
    "recover": "mend a session file after a crash",
    "doctor": "check this computer and a rig; nothing fires",
    "emulate": "run an emulator for each device of a rig",
    "bench": "check a rig with no subject, and certify it",
}


def main(arguments: Sequence[str] | None = None) -> int:
    multiprocessing.freeze_support()
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # a fit must leave the engine a core
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")  # also when redirected
    options = _parser().parse_args(arguments)
    if arguments is None and options.command and getattr(options, "headless", True):
        _collect_seldom()
    logs.start_log()
    logs.conceal(*(value for value in vars(options).values() if isinstance(value, Path)))
    logs.log.info("ThetaLock %s starts: %s", __version__, options.command or "console")
    try:
        status: int = options.execute(options)
    except ThetaLockError as error:
        print(f"thetalock: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("thetalock: interrupted.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        print(f"thetalock: {logs.log_defect(error)}", file=sys.stderr)
        return 1
    return status


def _collect_seldom() -> None:
    """For a process that is one command, and has no window. What it imports is never garbage."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # spares the exit its walks through every object


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="thetalock", description="EEG-triggered TMS. Without a command, the console opens."
    )
    parser.add_argument("--version", action="version", version=f"ThetaLock {__version__}")
    parser.set_defaults(execute=_open_console)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name, words in _COMMANDS.items():
        module = importlib.import_module(f"thetalock_ui.cli.{name}")
        module.add_arguments(command := commands.add_parser(name, help=words))
        command.set_defaults(execute=module.execute)
    return parser


def _open_console(_: argparse.Namespace) -> int:
    with importing():
        from thetalock_ui.console.application import run_console
    gc.freeze()
    return run_console()
