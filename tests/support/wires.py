"""The far ends of real wires: a serial port, a UDP sender and an LSL outlet."""

import os
import socket
import struct
import threading
import time

import numpy as np

from thetalock.simulate.emulators.base import Wire

SINE_HZ = 6.37


class Background:
    """Runs `work` on a thread for the length of a `with` block."""

    def __enter__(self):
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self.work, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self._thread.join()


class Terminal(Background):
    """A trigger box. `bytes` lists (arrival, value)."""

    def __init__(self, on_byte=None):
        self._wire = Wire()  # a pseudo-terminal; on Windows, a socket
        self.port = self._wire.port
        self.bytes, self.on_byte = [], on_byte

    def work(self):
        while (content := self._wire.read(0.05)) or not self.stopping.is_set():
            now = time.perf_counter()
            for value in content:
                self.bytes.append((now, value))
                if self.on_byte:
                    self.on_byte(value)
        self._wire.close()

    def unplug(self):
        self.__exit__()

    def rises(self, line):
        before = [0] + [value for _, value in self.bytes]
        pairs = zip(self.bytes, before, strict=False)
        return np.array([at for (at, value), old in pairs if value & ~old & 1 << line])

    @property
    def level(self):
        return self.bytes[-1][1]


def free_address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


def samples_packet(first, counts, rate_hz):
    bundles, channels = counts.shape
    header = struct.pack(
        ">B3xIHHQQ",
        2,
        first // bundles % 2**32,
        channels,
        bundles,
        first,
        first * 10**6 // rate_hz % 2**64,
    )
    return header + b"".join(int(count).to_bytes(3, signed=True) for count in counts.ravel())


class NeurOneSender(Background):
    """Bare sample packets: a sine on the last channel, and a little noise on all."""

    CHANNELS = ("Fp1", "Fp2", "Pz", "Fz")
    RATE_HZ, BUNDLES = 1000, 4

    def __init__(self):
        self.address = free_address()
        self.silent = False
        self.settings = {
            "kind": "neurone",
            "listen": f"127.0.0.1:{self.address[1]}",
            "rate_hz": self.RATE_HZ,
            "channels": list(self.CHANNELS),
        }

    def work(self):
        rng, first, start = np.random.default_rng(0), 0, time.perf_counter()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not self.stopping.is_set():
                seconds = np.arange(first, first + self.BUNDLES) / self.RATE_HZ
                counts = rng.normal(0, 5, (self.BUNDLES, len(self.CHANNELS)))
                counts[:, -1] += 200 * np.cos(2 * np.pi * SINE_HZ * seconds)
                time.sleep(max(0, start + seconds[-1] - time.perf_counter()))
                if not self.silent:
                    sender.sendto(samples_packet(first, counts.round(), self.RATE_HZ), self.address)
                first += self.BUNDLES


class LslSender(Background):
    """Streams a recording in real time, from the moment that somebody listens."""

    def __init__(self, samples, rate_hz, channels, unit="microvolts", chunk=2):
        import pylsl

        self.name = f"test-{os.getpid()}-{time.perf_counter_ns()}"
        info = pylsl.StreamInfo(self.name, "EEG", len(channels), rate_hz, "float32", self.name)
        info.set_channel_labels(list(channels))
        info.set_channel_units(unit)
        self.outlet, self._lsl_clock = pylsl.StreamOutlet(info), pylsl.local_clock
        self._samples, self._rate_hz, self._chunk = samples, rate_hz, chunk
        self.start_s = None

    def work(self):
        while not self.outlet.have_consumers() and not self.stopping.wait(0.01):
            pass
        self.start_s, stamp = time.perf_counter(), self._lsl_clock()
        for first in range(0, len(self._samples), self._chunk):
            rows = self._samples[first : first + self._chunk]
            newest_s = (first + len(rows) - 1) / self._rate_hz
            if self.stopping.wait(max(0, self.start_s + newest_s - time.perf_counter())):
                return
            self.outlet.push_chunk(rows, stamp + newest_s)
