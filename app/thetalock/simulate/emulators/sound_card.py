"""A sound card without hardware, and a microphone that hears when its samples begin to sound."""

import socket
import struct
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from thetalock.devices.clock import Clock
from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.model.arrays import Samples
from thetalock.simulate.emulators.base import LOOPBACK, STEP_S, Emulator

_BLOCK = 128
_LEAST_LATENCY_S = 0.0065  # the engine's longest turn on the virtual clock, and the answer's time
_ITS_CLOCK_S = 77.0  # PortAudio's has another zero than ours


class EmulatedStream:
    """As much of PortAudio's output stream as the player uses. Call `step` often."""

    def __init__(self, clock: Clock, latency_s: float, callback: Callable[..., None]) -> None:
        self._clock, self._callback = clock, callback
        self.latency = max(latency_s, _LEAST_LATENCY_S)
        self.active = False
        self.on_block: Callable[[Samples, float], None] = lambda block, leaves_s: None

    def start(self) -> None:
        self.active, self._origin_s, self._samples = True, self._clock.now() + self.latency, 0

    def close(self, *, ignore_errors: bool = True) -> None:
        self.active = False

    def step(self) -> None:
        while self.active:
            now_s, leaves_s = self._clock.now(), self._origin_s + self._samples / SOUND_RATE_HZ
            if leaves_s - now_s > self.latency:
                return
            if ran_dry := leaves_s < now_s:
                self.start()
                leaves_s = self._origin_s
            block = np.empty((_BLOCK, 2), np.float32)
            times = SimpleNamespace(
                currentTime=now_s + _ITS_CLOCK_S, outputBufferDacTime=leaves_s + _ITS_CLOCK_S
            )
            self._callback(block, _BLOCK, times, SimpleNamespace(output_underflow=ran_dry))
            self._samples += _BLOCK
            self.on_block(block, leaves_s)


class Microphone:
    """Give it each block. It tells when the first sample after a silent block leaves the card."""

    def __init__(self, on_sound: Callable[[float], None]) -> None:
        self._on_sound, self._was_silent = on_sound, True

    def __call__(self, block: Samples, leaves_s: float) -> None:
        is_silent = not block.any()
        if self._was_silent and not is_silent:
            self._on_sound(leaves_s + int(block.any(axis=1).argmax()) / SOUND_RATE_HZ)
        self._was_silent = is_silent


def tell_emulator(port: int, leaves_s: float) -> None:
    """From the player's process."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as wire:
        wire.sendto(struct.pack("<d", leaves_s), (LOOPBACK, port))


class EarphoneEmulator(Emulator):
    """Where the emulated card's sounds arrive."""

    def __init__(self) -> None:
        super().__init__()
        self._wire = self._held.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._wire.bind((LOOPBACK, 0))
        self._wire.settimeout(STEP_S)
        self.keys["emulator_port"] = self._wire.getsockname()[1]
        self.on_sound: Callable[[float], None] = lambda leaves_s: None

    def _step(self) -> None:
        try:
            (leaves_s,) = struct.unpack("<d", self._wire.recv(64))
        except (TimeoutError, struct.error):
            return
        self.on_sound(leaves_s)
