"""Timing and cost of the whole program at 126 channels and 5 kHz, against emulated devices.

    xvfb-run -s '-screen 0 2200x900x24' python benchmarks/loop.py timing|states|delay|cost|hour

Run it with nothing else going on, as a user who may take real-time priority. With
`--against PYTHON`, the ThetaLock that another interpreter has takes turns with this one.
"""

import argparse
import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
import tomli_w
from loop_world import NAMES, RATE_HZ, World, floor, timing

_SETTLED_S = 5
_PROGRESS_S = 300


def write_files(folder, world, seconds, console, loopback):
    calibration = {"kind": "calibration", "seconds": 12.0} | (
        {"task": "fixation"} if console else {}
    )
    burst = {"tms": {"pulses": 3, "rate_hz": 100.0}, "electrical": {"pulses": 2, "rate_hz": 50.0}}
    approved = burst["tms"] | {"interval_s": 0.4, "stimuli": 10_000, "approval": "no subject"}
    approved["max_percent_of_threshold"] = 100
    protocol = {
        "format": 1,
        "name": "Benchmark",
        "signal": {"source": "AFz:Pz", "band_hz": [5.0, 8.0], "estimator": "calibrated"},
        "gates": {"amplitude_uv": 5.0, "instability": False, "expected_error_deg": False},
        "safety": {"min_interval_s": 0.4, "max_tms_pulses": 100_000, "approved": [approved]},
        "conditions": {"trough": {"phase_deg": 180.0, **burst}},
        "stages": [
            calibration,
            {"kind": "stimulation", "seconds": seconds, "conditions": ["trough"]},
        ],
    }
    lines = {"tms": 0, "electrical": 1} | ({"loopback": 2} if loopback else {})
    amplifier = {"kind": "neurone", "listen": f"127.0.0.1:{world.address[1]}", "rate_hz": RATE_HZ}
    rig = {
        "format": 1,
        "amplifier": amplifier | {"channels": NAMES, "trigger_channel": True},
        "trigger": {"kind": "serial-ttl", "port": world.port, "lines": lines},
        "tms": {"kind": "manual"},
        "electrical": {"kind": "manual"},
        "timing": {"max_delay_ms": 60, "max_sample_age_ms": 20 + world.chunk_ms / 2},
        "screen": {"fullscreen": False},
    }
    if world.navigated:  # with a second signal, and a state that is always met
        always = ("amplitude_quantiles", "second_amplitude_quantiles", "locking_quantiles")
        protocol["second_signal"] = {"source": "E5:E6", "band_hz": [5.0, 8.0]}
        protocol["conditions"]["trough"]["state"] = {key: [0.0, 1.0] for key in always}
        protocol["gates"]["coil"] = {"max_mm": 3.0, "max_deg": 5.0}
        rig["navigation"] = {"kind": "brainsight", "server": world.navigator, "coil": "Coil"}
    for name, content in (("protocol", protocol), ("rig", rig)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(content))


class Meter:
    """Each process's share of a core and its memory, once the stimulation has settled."""

    def __init__(self, session, frames):
        self._session, self._frames, self._readings = session, frames, []
        self._next_s = None

    def poll(self):
        session, now_s = self._session, time.perf_counter()
        if session.over or not session.link.board.tms_pulses:
            return
        self._next_s = self._next_s or now_s + _SETTLED_S
        if now_s >= self._next_s:
            self._next_s += _SETTLED_S
            pids = {name: process.pid for name, process in session.backend.processes.items()}
            usage = {name: psutil.Process(pid) for name, pid in (pids | {"session": None}).items()}
            usage = {
                name: (sum(p.cpu_times()[:2]), (p.memory_info().rss - p.memory_info().shared) / 1e6)
                for name, p in usage.items()
            }
            self._readings.append((now_s, self._frames(), usage))
            if len(self._readings) * _SETTLED_S % _PROGRESS_S == 0:
                minutes = len(self._readings) * _SETTLED_S // 60
                print(f"{minutes} min", json.dumps(self.result()), file=sys.stderr, flush=True)

    def result(self):
        if not self._readings:
            sys.exit(f"Nothing fired. {self._session.error or self._session.guide.notices}")
        (start_s, start_frames, start), (end_s, end_frames, end) = (
            self._readings[0],
            self._readings[-1],
        )
        seconds, board = end_s - start_s, self._session.link.board
        marks = [self._readings[round(s * (len(self._readings) - 1))][2] for s in (0.1, 0.5, 1)]
        return {
            "error": str(self._session.error or ""),
            "lost_samples": board.lost_samples,
            "measured_delay_ms": round(board.delay_s * 1e3, 2) if board.delay_measured else None,
            "frames_per_s": round((end_frames - start_frames) / seconds, 1),
            "core_percent": {n: round(100 * (end[n][0] - start[n][0]) / seconds, 1) for n in end},
            "own_mb_early_middle_late": {n: [round(mark[n][1]) for mark in marks] for n in end},
        }


def drive(folder, console):
    """The product's side, in a process of its own."""
    from thetalock.session.guide import CANCEL, Reply
    from thetalock.session.launch import Choices, prepare
    from thetalock.session.session import Session

    os.environ["THETALOCK_DATA"] = str(folder / "doses")  # nobody gets these pulses
    files = [str(folder / f"{name}.toml") for name in ("protocol", "rig")]
    unattended = {"headless": True, "arm": True, "dials": {"tms": 50.0, "electrical": 3.0}}
    if "dials" not in {field.name for field in dataclasses.fields(Choices)}:  # release 0.1.0
        protocol = tomllib.loads(Path(files[0]).read_text())
        del unattended["dials"], protocol["safety"]["approved"]
        Path(files[0]).write_text(tomli_w.dumps(protocol))
    launch = prepare(Choices(*files, "bench", folder, **({} if console else unattended)))
    if not console:
        meter = Meter(session := Session(launch), lambda: 0)
        while not session.over:
            session.step()
            meter.poll()
            time.sleep(0.01)
        return meter.result()
    os.environ["THETALOCK_SETTINGS"] = str(folder / "settings.ini")
    from PySide6.QtCore import QTimer
    from PySide6.QtWidgets import QApplication

    from thetalock_ui.console.live.page import SessionPage
    from thetalock_ui.console.window import ConsoleWindow

    turns, turn = [], SessionPage._turn

    def noted_turn(page):
        armed = page.session.link.board.armed
        turns.append((time.perf_counter(), time.thread_time()) if armed else (np.nan, np.nan))
        turn(page)

    SessionPage._turn = noted_turn
    application, timer = QApplication([]), QTimer(interval=200)
    window = ConsoleWindow()
    window.show()
    window.begin(launch)
    page, session = window.page, window.page.session
    meter = Meter(session, lambda: page.frames)

    def attend():
        meter.poll()
        if session.over or any(notice.kind == "fault" for notice in session.guide.notices):
            application.exit()
        elif (prompt := session.guide.prompt) and prompt.choices[0] != CANCEL:
            session.answer(Reply(prompt.choices[0]))

    timer.timeout.connect(attend)
    timer.start()
    application.exec()
    window.end_session()
    longest_ms, most_work_ms = 1e3 * np.nanmax(np.diff(turns, axis=0), axis=0, initial=0)
    return meter.result() | {
        "faults": [notice.text for notice in session.guide.notices if notice.kind == "fault"],
        # From one turn of the console to the next, while armed: by the clock, and in CPU time.
        "longest_stall_ms": round(longest_ms, 1),
        "longest_work_ms": round(most_work_ms, 1),
    }


def run(title, world, seconds, *, console=False, loopback=False, python=sys.executable):
    with tempfile.TemporaryDirectory() as folder, world:
        write_files(Path(folder), world, seconds, console, loopback)
        command = [python, __file__, "console" if console else "headless", folder]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(title, json.dumps(timing(world) | json.loads(output.splitlines()[-1])), flush=True)
    return world


def against_the_floor(options, pythons):
    """In turns, since a machine's own timing wanders from minute to minute."""
    worlds, sine_counts = {"floor": []}, World.sine_counts * (10 if options.strong else 1)
    for _ in range(options.rounds or 5):
        with World(keep_awake=True) as world:
            floor(world, 42)
        worlds["floor"].append(world)
        print("floor", json.dumps(timing(world)), flush=True)
        for name, python in pythons.items():
            world = World(
                keep_awake=True, navigated=options.what == "states", sine_counts=sine_counts
            )
            run(name, world, 40.0, console=not options.headless, python=python)
            worlds.setdefault(name, []).append(world)
    pooled = {title: timing(*rounds) for title, rounds in worlds.items()}
    for title, figures in pooled.items():
        ratio = round(figures["error_ms_p95"] / pooled["floor"]["error_ms_p95"], 2)
        print(f"all rounds, {title}", json.dumps(figures | {"times_the_floor": ratio}))


def tick_cost(estimator, seconds=10):
    """Decimating and one tick. At the pace of real time the caches go cold between ticks."""
    from thetalock.bus.system import raise_priority
    from thetalock.calibrate.calibration import calibrate
    from thetalock.calibrate.data import CalibrationData
    from thetalock.dsp.decimate import Decimator
    from thetalock.loop.loop import Loop
    from thetalock.model.channels import Montage
    from thetalock.model.design.signals import GateSettings, SignalSettings
    from thetalock.model.events import Request
    from thetalock.model.signal import source_weights
    from thetalock.model.stream import StreamInfo

    rng, montage, bad = np.random.default_rng(0), Montage(NAMES), np.zeros(len(NAMES), bool)
    sources = rng.standard_normal((60 * RATE_HZ, 20), np.float32).cumsum(axis=0) / 10
    eeg = sources @ rng.standard_normal((20, len(NAMES)), np.float32)
    eeg += rng.standard_normal(eeg.shape, np.float32)
    signal, gates = (
        SignalSettings(source="AFz", band_hz=(5, 8), estimator=estimator),
        GateSettings(),
    )
    data = CalibrationData(Decimator(RATE_HZ, len(NAMES)).push(eeg), 250.0, montage, bad, gates)
    fitted = calibrate(data, source_weights("AFz", montage, bad), signal, 0.005)
    loop = Loop(
        StreamInfo(RATE_HZ, montage.names, (1e6,) * len(NAMES)), (5, 8), gates, fitted.setup
    )
    loop.set_thresholds(fitted.propose())
    loop.scheduler.serve(Request(1, "", 180.0, 0.0, np.inf))
    raise_priority()
    blocks = np.split(eeg[: 2 * seconds * RATE_HZ].reshape(-1, 20, len(NAMES)), 2)
    for (pace, pause_s), part in zip((("live", 0.004), ("back to back", 0)), blocks, strict=True):
        costs_us = []
        for block in part:
            if pause_s:
                time.sleep(pause_s)
            block = block.copy()  # as fresh from the parser
            start_s = time.perf_counter()
            loop.push(block)
            loop.tick(start_s, start_s)
            costs_us.append(1e6 * (time.perf_counter() - start_s))
        median, p99 = np.percentile(costs_us[300:], [50, 99])
        print(f"{estimator}, {pace}: median {median:.0f} µs, 99 % {p99:.0f} µs", flush=True)
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "what", choices=["timing", "states", "delay", "cost", "tick", "hour", "console", "headless"]
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, help="for console and headless, which the others start"
    )
    parser.add_argument("--against", metavar="PYTHON", help="for timing, states and cost")
    parser.add_argument("--rounds", type=int, help="default: 5, and 1 for cost")
    parser.add_argument("--headless", action="store_true", help="for timing, states and cost")
    parser.add_argument(
        "--strong",
        action="store_true",
        help="a sine ten times as strong, which leaves little error of phase in that of timing",
    )
    options = parser.parse_args()
    pythons = {"this": sys.executable} | ({"other": options.against} if options.against else {})
    match options.what:
        case "console" | "headless":
            print(json.dumps(drive(options.folder, options.what == "console")))
        case "timing" | "states":
            against_the_floor(options, pythons)
        case "delay":
            for late in ({"late_ms": 3}, {"late_ms": 50, "chunk_ms": 20}):
                for loopback in (False, True):
                    run(
                        f"{late}, loopback {loopback}",
                        World(keep_awake=True, **late),
                        12.0,
                        loopback=loopback,
                    )
        case "cost":
            for name, python in [*pythons.items()] * (options.rounds or 1):
                title, world = f"{name}, two signals and navigation", World(navigated=True)
                run(title, world, 26.0, console=not options.headless, python=python)
            for name, python in pythons.items():
                run(f"{name}, 5,000 packets a second, headless", World(5000), 26.0, python=python)
        case "tick":
            with World(packets_per_s=50, keep_awake=True):
                for estimator in ("calibrated", "ar", "echt", "state-space"):
                    tick_cost(estimator)
        case "hour":
            run("an hour, both windows", World(), 3600.0, console=True, loopback=True)


if __name__ == "__main__":
    main()
