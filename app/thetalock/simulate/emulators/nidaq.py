"""A National Instruments board, with the virtual subject behind the rig's gain."""

from collections import deque

import numpy as np

from thetalock.devices.amplifiers.nidaq import NiAmplifier
from thetalock.model.arrays import Floats, Samples
from thetalock.model.rig import Rig
from thetalock.simulate.emulators.amplifiers import AmplifierEmulator, Marks
from thetalock.simulate.emulators.base import LibraryEmulator

_TTL_V = 5.0


class _Driver(LibraryEmulator):
    functions = ("configure", "start", "read", "close")

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self._inputs, self.running = inputs, False
        self.buffer: deque[Floats] = deque()  # of rows

    def configure(self, _inputs: str, _wiring: str, range_v: float, rate_hz: float) -> list[float]:
        return [self._inputs, rate_hz, range_v]

    def start(self) -> None:
        self.buffer.clear()
        self.running = True

    def read(self, least: int) -> list[list[float]]:
        count = len(self.buffer) if len(self.buffer) >= least else 0
        volts: list[list[float]] = np.transpose(
            [self.buffer.popleft() for _ in range(count)]
        ).tolist()
        return volts

    def close(self) -> None:
        self.running = False


class NiDaqEmulator(AmplifierEmulator):
    """It clips at its range."""

    def __init__(self, rig: Rig, settings: NiAmplifier) -> None:
        super().__init__(rig, settings, settings.channels, settings.rate_hz, 2.0)
        self._settings = settings
        self._driver = self._held.enter_context(_Driver(len(settings.channels)))
        self.keys |= self._driver.keys

    def _stream(self, samples_uv: Samples, marks: Marks) -> None:
        own = self._settings
        volts = samples_uv.astype(float) * own.gain / 1e6
        words = np.array([marks.get(row, 0) for row in range(len(volts))])
        for bit, name in enumerate(own.trigger_channels):
            volts[:, own.channels.index(name)] = _TTL_V * (words >> bit & 1)
        if self._driver.running:
            self._driver.buffer.extend(volts.clip(-own.range_v, own.range_v))
