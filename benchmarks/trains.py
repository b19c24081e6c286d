"""iTBS on the real clock: are all 600 pulses there, and how exact are their spacings?

    python benchmarks/trains.py [--trains N] [wire|magpro]

`wire` times the edges at an amplifier and a trigger box that share no code with ThetaLock, at 126
channels and 5 kHz. `magpro` counts the pulses of an emulated MagPro, which reports each. Both
watch a sentinel muscle. Run it with nothing else going on, as a user who may take real-time
priority. It exits with 1 unless every pulse came, with 95 % of the wire's spacings within 0.3 ms.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import tomli_w
from loop_world import NAMES, RATE_HZ, TMS, World, machine_stalls

from thetalock.simulate.emulators.bench import Bench
from thetalock.store.settings_files import load_protocol

_MOST_MS, _PERCENT = 0.3, 40
# Written out, so that a wrong pattern in the product would show.
_OFFSETS_S = np.array([0.2 * burst + 0.02 * pulse for burst in range(10) for pulse in range(3)])
_BOX = {"kind": "serial-ttl", "port": "box", "lines": {"tms": 0}}


def run(folder, rig, trains, *flags):
    """The intervention of the shipped design, at a fixed level. Returns the exit status."""
    protocol = tomllib.loads(load_protocol("itbs").text)
    stage = next(each for each in protocol["stages"] if each.get("when") == "intervention")
    train = protocol["conditions"]["itbs"]
    del train["tms"]["threshold"], train["tms"]["percent_of_threshold"], protocol["questions"]
    protocol["safety"]["approved"][0] |= {"max_percent_of_threshold": 100, "approval": "no subject"}
    protocol |= {"stages": [stage | {"trials": trains}], "conditions": {"itbs": train}}
    protocol["intensity"] = {"tms_percent": _PERCENT}
    for name, content in (("protocol", protocol), ("rig", rig)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(content))
    words = ["run", "protocol.toml", "--rig", "rig.toml", "--subject", "bench", "--out", "out"]
    command = [sys.executable, "-m", "thetalock_ui", *words, "--headless", "--arm", *flags]
    environment = os.environ | {"THETALOCK_DATA": str(folder / "doses")}  # nobody gets these
    return subprocess.run(command, cwd=folder, env=environment, stdout=sys.stderr).returncode


def figures(times_s, trains):
    """Spacings are those between neighbours within a train, against the nearest that iTBS has."""
    gaps_s = np.diff(times_s)
    within_s, possible_s = gaps_s[gaps_s < 2], np.unique(np.diff(_OFFSETS_S).round(6))
    errors_ms = 1e3 * np.abs(within_s[:, None] - possible_s).min(axis=1)
    onsets_s = np.asarray(times_s)[np.r_[True, gaps_s >= 2][: len(times_s)]]
    p95, most = np.quantile(errors_ms, [0.95, 1]) if len(errors_ms) else (np.nan, np.nan)
    return {
        "pulses": len(times_s),
        "planned": trains * len(_OFFSETS_S),
        "spacing_ms_p95": round(float(p95), 3),
        "spacing_ms_most": round(float(most), 3),
        "train_interval_ms_most": round(1e3 * np.abs(np.diff(onsets_s) - 10).max(initial=0), 3),
    }


def on_the_wire(folder, trains):
    with World(keep_awake=True) as world:
        amplifier = {"kind": "neurone", "listen": f"127.0.0.1:{world.address[1]}"}
        amplifier |= {"rate_hz": RATE_HZ, "trigger_channel": True}
        amplifier["channels"] = [*NAMES[:-2], "APB", "FDI"]
        rig = {"format": 1, "amplifier": amplifier, "trigger": _BOX | {"port": world.port}}
        status = run(folder, rig | {"tms": {"kind": "manual"}}, trains, f"--dial=tms={_PERCENT}")
    found = figures([at_s for at_s, risen in world.edges if risen & TMS], trains)
    return found | machine_stalls(world), status


def on_a_magpro(folder, trains):
    amplifier = {"kind": "neurone", "listen": "127.0.0.1:1", "rate_hz": 1000}
    rig = {
        "format": 1,
        "amplifier": amplifier | {"channels": ["Fz", "Cz", "APB", "FDI"]},
        "trigger": _BOX,
        "tms": {"kind": "magpro", "port": "tms", "model": "x100"},
        "confirm": {"tms": "report"},
        "timing": {"max_sample_age_ms": 100},
        "virtual_subject": {"motor_threshold_percent": 65, "tension_per_min": 0},
    }
    with Bench(rig) as lab:
        status = run(folder, lab.content, trains)
    return figures([at_s for at_s, _ in lab.emulators["tms"].pulses], trains), status


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    worlds = {"wire": on_the_wire, "magpro": on_a_magpro}
    parser.add_argument("only", nargs="?", choices=worlds)
    parser.add_argument("--trains", type=int, default=20)
    given, passed = parser.parse_args(), True
    for name in [given.only] if given.only else worlds:
        with tempfile.TemporaryDirectory() as folder:
            found, status = worlds[name](Path(folder), given.trains)
        print(name, json.dumps(found | {"exit_status": status}), flush=True)
        passed &= not status and found["pulses"] == found["planned"]
        passed &= name != "wire" or found["spacing_ms_p95"] <= _MOST_MS
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
