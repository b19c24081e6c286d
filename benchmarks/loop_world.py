"""An amplifier, a trigger box and a Brainsight outside the product. The box times its pulses.

Linux only. It imports nothing of ThetaLock.
"""

import contextlib
import json
import math
import multiprocessing
import os
import select
import socket
import struct
import time
import tty
from dataclasses import dataclass

import numpy as np

RATE_HZ, CHANNELS, SINE_HZ, PERIOD_S = 5000, 126, 6.4, 5
NAMES = ["Fp1", "Fp2", "Pz", "AFz", *(f"E{n}" for n in range(5, CHANNELS + 1))]
TMS, ELECTRICAL, LOOPBACK = 1, 2, 4
FORK = multiprocessing.get_context("fork")


def hurry(priority):
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))


@dataclass
class World:
    """A sine on AFz. The last channel is the trigger channel, wired to the loopback line."""

    packets_per_s: int = 1000
    chunk_ms: float = 0.0  # packets are held back, and sent together this often
    late_ms: float = 0.0
    keep_awake: bool = False  # a sleeping core wakes late; a lab PC has that switched off
    navigated: bool = False
    sine_counts: int = 200  # against noise with an SD of 5

    def __enter__(self):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = probe.getsockname()
        self._terminal, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.port = os.ttyname(self._far_end)
        self._stop, self._results = FORK.RawValue("b"), FORK.SimpleQueue()
        cores = os.sched_getaffinity(0) if self.keep_awake else ()
        FORK.Process(target=self._run, daemon=True).start()
        if self.navigated:
            with socket.create_server(("127.0.0.1", 0)) as server:
                self.navigator = f"127.0.0.1:{server.getsockname()[1]}"
                FORK.Process(target=self._navigate, args=(server,), daemon=True).start()
        self._witnesses = [FORK.SimpleQueue() for _ in cores]
        for core, witness in zip(cores, self._witnesses, strict=True):
            FORK.Process(target=self._idle, args=(core,), daemon=True).start()
            FORK.Process(target=self._witness, args=(core, witness), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stop.value = 1
        start_s, self.edges = self._results.get()
        stalls = [stall for witness in self._witnesses for stall in witness.get()]
        self.stalls = np.reshape(stalls, (-1, 2)) - start_s  # from when, until when
        os.close(self._terminal)
        os.close(self._far_end)

    def bursts(self):
        """The times of each burst's TMS pulses."""
        rises = np.array([at for at, risen in self.edges if risen & TMS])
        return np.split(rises, np.flatnonzero(np.diff(rises) > 0.1) + 1)

    def stalled(self, from_s, until_s):
        return bool(((self.stalls[:, 0] < until_s) & (self.stalls[:, 1] > from_s)).any())

    def _witness(self, core, results):
        """No program outranks it, so it wakes late only when the machine itself has stalled."""
        os.sched_setaffinity(0, {core})
        hurry(95)
        stalls, before_s = [], time.perf_counter()
        while not self._stop.value:
            time.sleep(0.001)
            if (now_s := time.perf_counter()) - before_s > 0.0015:
                stalls.append((before_s, now_s))
            before_s = now_s
        results.put(stalls)

    def _idle(self, core):
        os.sched_setaffinity(0, {core})
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        while not self._stop.value:
            pass

    def _navigate(self, server):
        """The coil sways by 1 mm around its target, at the camera's highest rate."""

        def placed(x_mm):
            matrix = [1, 0, 0, x_mm, 0, 1, 0, 0, 0, 0, 1, 80, 0, 0, 0, 1]
            return {"position": matrix, "tool-in-desired": matrix, "coordinate-system": "World"}

        def send(name, keys):
            client.sendall(json.dumps({"packet-name": name, **keys}).encode() + b"\x1e")

        with server.accept()[0] as client, contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            send("stream:target-selected", {"name": "Target", **placed(0)})
            while not self._stop.value:
                coil = placed(math.sin(time.perf_counter()))
                send("stream:session-crosshairs-moved", {"crosshairs-mode": "Coil", **coil})
                for serial, pose in (("head", placed(0)), ("coil", coil)):
                    send("stream:session-polaris-update", {"serial-number": serial, **pose})
                time.sleep(1 / 60)

    def _run(self):
        seconds = np.arange(PERIOD_S * RATE_HZ) / RATE_HZ
        counts = np.random.default_rng(0).normal(0, 5, (len(seconds), CHANNELS + 1))
        counts[:, 3] += self.sine_counts * np.cos(2 * np.pi * SINE_HZ * seconds)
        counts[:, -1] = 0
        rows = counts.round().astype(">i4").view(np.uint8).reshape(len(seconds), -1, 4)[:, :, 1:]
        content, width = rows.tobytes(), 3 * (CHANNELS + 1)
        bundles = RATE_HZ // self.packets_per_s
        chunk = max(bundles, round(self.chunk_ms * RATE_HZ / 1e3))
        sender, edges, echoes = socket.socket(type=socket.SOCK_DGRAM), [], []
        hurry(90)
        start_s, first, level = time.perf_counter(), 0, 0
        while not self._stop.value:
            due_s = start_s + (first // chunk * chunk + chunk - 1) / RATE_HZ + self.late_ms / 1e3
            while select.select([self._terminal], [], [], max(0, due_s - time.perf_counter()))[0]:
                at_s = time.perf_counter() - start_s
                for byte in os.read(self._terminal, 64):
                    edges.append((at_s, risen := byte & ~level))
                    echoes += [math.ceil(at_s * RATE_HZ)] * bool(risen & LOOPBACK)
                    level = byte
            payload = bytearray(
                content[(at := first % len(seconds) * width) : at + bundles * width]
            )
            while echoes and echoes[0] < first + bundles:
                payload[(max(echoes.pop(0) - first, 0) + 1) * width - 1] = 2
            fields = (2, first // bundles, CHANNELS + 1, bundles, first, first * 10**6 // RATE_HZ)
            sender.sendto(struct.pack(">B3xIHHQQ", *fields) + payload, self.address)
            first += bundles
        self._results.put((start_s, edges))


def machine_stalls(*worlds):
    """Only worlds that keep the cores awake look for them."""
    lengths_ms = 1e3 * np.concatenate([np.diff(world.stalls).ravel() for world in worlds]) - 1
    return {
        "machine_stalls": len(lengths_ms),
        "longest_machine_stall_ms": round(float(lengths_ms.max(initial=0)), 1),
    }


def timing(*worlds):
    """Each burst's first pulse against the sine's true trough."""
    bursts = [burst for world in worlds for burst in world.bursts()]
    errors_ms = np.array([(b[0] * SINE_HZ % 1 - 0.5) / SINE_HZ * 1e3 for b in bursts])
    bias_ms = float(np.median(errors_ms))
    spacing_ms = np.abs(np.concatenate([np.diff(b) for b in bursts]) * 1e3 - 10)
    on_time = [len(b) == 3 and np.ptp(b - [0, 0.01, 0.02]) <= 0.001 for b in bursts]
    cut = [(world, b[0]) for world in worlds for b in world.bursts() if len(b) != 3]
    unexplained = sum(not world.stalled(at_s, at_s + 0.025) for world, at_s in cut)
    stalls = machine_stalls(*worlds) | {"cut_without_a_stall": unexplained}
    return (stalls if worlds[0].keep_awake else {}) | {
        "bursts": len(bursts),
        "whole_triplets": sum(len(burst) == 3 for burst in bursts),
        "whole_within_1_ms": int(sum(on_time)),
        "bias_ms": round(bias_ms, 3),
        "error_ms_p95": round(float(np.quantile(np.abs(errors_ms), 0.95)), 3),
        "scatter_ms_p95": round(float(np.quantile(np.abs(errors_ms - bias_ms), 0.95)), 3),
        "spacing_ms_p95": round(float(np.quantile(spacing_ms, 0.95)), 3),
    }


def floor(world, seconds):
    """What the machine allows: a loop that knows the sine, and estimates and records nothing."""

    def fire():
        hurry(50)
        amplifier = socket.socket(type=socket.SOCK_DGRAM)
        amplifier.bind(world.address)
        box = os.open(world.port, os.O_WRONLY | os.O_NOCTTY)
        zero_s, cycle, end_s = math.inf, 16, time.perf_counter() + seconds
        while time.perf_counter() < end_s:
            bundles, first = struct.unpack_from(">HQ", amplifier.recv(9000), 10)
            newest_s = (first + bundles - 1) / RATE_HZ
            zero_s = min(zero_s, time.perf_counter() - newest_s)
            if (trough_s := (cycle + 0.5) / SINE_HZ) - newest_s < 0.002:
                for pulse in range(3 * (trough_s > newest_s)):
                    while time.perf_counter() < zero_s + trough_s + pulse / 100:
                        pass
                    os.write(box, bytes([TMS]))
                    time.sleep(0.001)
                    os.write(box, b"\0")
                    time.sleep(0.008)
                cycle += 3

    process = FORK.Process(target=fire)
    process.start()
    process.join()
