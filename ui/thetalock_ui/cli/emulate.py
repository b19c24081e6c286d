"""`thetalock emulate`"""

import argparse
import contextlib
import math
import queue
import signal
import time
from pathlib import Path

from thetalock.model.errors import InputError, writing
from thetalock.model.moment.outside_links import SIMULATED
from thetalock_ui.cli.arguments import number

_HEADER = "# Written by `thetalock emulate`. It works only while that command runs.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", help="a file, or a shipped rig's name")
    parser.add_argument(
        "--out", type=Path, default=Path("emulated-rig.toml"), help="the rig that reaches them"
    )
    parser.add_argument("--seconds", type=number, default=math.inf, help="end after this long")


def execute(options: argparse.Namespace) -> int:
    import tomli_w

    from thetalock.simulate.emulators.bench import Bench
    from thetalock.store.settings_files import load_rig, with_paths_from

    loaded, out = load_rig(options.rig), options.out
    bench = Bench(with_paths_from(loaded.tree(), loaded.folder))
    navigated = bench.rig.navigation and bench.rig.navigation.kind != SIMULATED
    if bench.rig.simulated and not (bench.rig.buttons.box or navigated):
        raise InputError(f"The rig {options.rig} names no hardware. Run it as it is.")
    bench.content.setdefault("screen", {}).update(monitor=0, fullscreen=False)  # as at a desk
    pulses: queue.SimpleQueue[tuple[str, float]] = queue.SimpleQueue()
    bench.on_pulse = lambda name, level: pulses.put((name, level))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with bench, contextlib.suppress(KeyboardInterrupt):
        if bench.take_ds8r_codes():  # its panel is out of reach
            print("The copy has the emulated DS8R's enable codes, which say nothing of yours.")
        _write(out, _HEADER + tomli_w.dumps(bench.content))
        try:
            for name, emulator in bench.emulators.items():
                where = next(iter(emulator.keys.values()))
                print(f"{name:13}{bench.devices[name].kind:14}{where}")
            for name, link in bench.rig.outside.items():
                if name != "navigation" and link.kind != SIMULATED:
                    print(f"[{name}] is not emulated. Start its own program.")
            print(f"Ready. Choose the rig {out.absolute()}. Ctrl+C ends.", flush=True)
            end_s = time.perf_counter() + options.seconds
            while time.perf_counter() < end_s:
                with contextlib.suppress(queue.Empty):
                    name, level = pulses.get(timeout=0.1)
                    strength = f" at {level:g}" if level >= 0 else ""
                    print(f"{name} pulse{strength}", flush=True)
        finally:
            out.unlink(missing_ok=True)  # its ports will soon be somebody else's
    return 0


def _write(path: Path, text: str) -> None:
    with writing(path, "Change --out."):
        if path.exists() and not path.read_text("utf-8", "replace").startswith(_HEADER):
            raise InputError(f"{path} exists. Name another file with --out.")
        path.write_text(text, encoding="utf-8")
