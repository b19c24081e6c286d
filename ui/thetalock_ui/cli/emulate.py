"""`thetalock emulate`"""

import argparse
import contextlib
import math
import queue
import signal
import time
from pathlib import Path

from thetalock_ui.cli.arguments import number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", help="a file, or a shipped rig's name")
    parser.add_argument(
        "--out", type=Path, default=Path("emulated-rig.toml"), help="the rig that reaches them"
    )
    parser.add_argument("--seconds", type=number, default=math.inf, help="end after this long")


def execute(options: argparse.Namespace) -> int:
    from thetalock.bench.emulation import emulated

    pulses: queue.SimpleQueue[tuple[str, float]] = queue.SimpleQueue()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), emulated(options.rig, options.out) as running:
        bench, notes = running
        bench.on_pulse = lambda name, level: pulses.put((name, level))
        for name, emulator in bench.emulators.items():
            where = next(iter(emulator.keys.values()))
            print(f"{name:13}{bench.devices[name].kind:14}{where}")
        ready = f"Ready. Choose the rig {options.out.absolute()}. Ctrl+C ends."
        print(*notes, ready, sep="\n", flush=True)
        end_s = time.perf_counter() + options.seconds
        while time.perf_counter() < end_s:
            with contextlib.suppress(queue.Empty):
                name, level = pulses.get(timeout=0.1)
                strength = f" at {level:g}" if level >= 0 else ""
                print(f"{name} pulse{strength}", flush=True)
    return 0
