"""Plays a sound in a loop, at a capped volume."""

import time
from typing import Any

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.rig import SoundCard

_BUFFER_S = 0.4  # long, so that a busy console causes no gap
_STALL_S = 2 * _BUFFER_S
_BLOCK = 2048


class LoopPlayer:
    """Silent until `set_share` is called. Raises InputError if there is nothing to play on."""

    def __init__(self, sound: Floats, rate_hz: int, settings: SoundCard) -> None:
        self._sound, self._max_volume = sound.astype(np.float32), settings.max_volume
        self._position = 0
        self._gain = self._wanted_gain = 0.0
        self.gaps = 0
        self._rate_hz, self._device = rate_hz, settings.device
        self._open()

    @property
    def problem(self) -> str:
        """Why it cannot be heard, or nothing."""
        try:
            playing = self._stream.active and time.perf_counter() - self._filled_s < _STALL_S
        except Exception:  # PortAudio's, once the device has gone
            playing = False
        stopped = "The masking noise has stopped. Check the sound device, then arm again."
        return "" if playing else stopped

    def reopen(self) -> None:
        self.close()
        self._gain = self._wanted_gain = 0.0
        self._open(look_again=True)

    def _open(self, *, look_again: bool = False) -> None:
        try:
            import sounddevice

            if look_again:  # PortAudio lists the devices only when it starts
                sounddevice._terminate()
                sounddevice._initialize()
            device = None if self._device is None else find_device(sounddevice, self._device)
            self._stream = sounddevice.OutputStream(
                self._rate_hz, _BLOCK, device, 2, "float32", _BUFFER_S, callback=self._fill
            )
            self._stream.start()
            self._filled_s = time.perf_counter()
        except Exception as error:  # PortAudio's own error exists only if the import worked
            raise InputError(
                f"No sound device can be opened ({error}). Plug one in, or name it under [sound] "
                "in the rig."
            ) from None

    def set_share(self, share: float) -> None:
        """From 0 to 1, where 1 is the rig's max_volume."""
        self._wanted_gain = min(max(share, 0.0), 1.0) * self._max_volume

    def close(self) -> None:
        self._stream.close(ignore_errors=True)

    def _fill(self, out: Any, frames: int, _time: Any, status: Any) -> None:
        self._filled_s = time.perf_counter()
        self.gaps += bool(status.output_underflow and self._gain)
        rows = np.arange(self._position, self._position + frames)
        ramp = np.linspace(self._gain, wanted := self._wanted_gain, frames)  # a step would click
        out[:] = (self._sound.take(rows, mode="wrap") * ramp)[:, None]
        self._position, self._gain = (self._position + frames) % len(self._sound), wanted


def find_device(sounddevice: Any, wanted: str) -> int:
    """Windows lists a device once for each host API. Of those, the default API's is taken."""
    apis, matches = sounddevice.query_hostapis(), []
    for index, device in enumerate(sounddevice.query_devices()):
        full_name = f"{device['name']}, {apis[device['hostapi']]['name']}".lower()
        if device["max_output_channels"] and all(w in full_name for w in wanted.lower().split()):
            exact = wanted.lower() in (device["name"].lower(), full_name)
            matches.append((exact, device["hostapi"] == sounddevice.default.hostapi, index, device))
    if not matches:
        raise ValueError(f"none is named '{wanted}'")
    best = [match for match in matches if match[:2] == max(each[:2] for each in matches)]
    if len(names := sorted({device["name"] for *_, device in best})) > 1:
        raise ValueError(f"'{wanted}' fits several: {'; '.join(names)}")
    return best[0][2]
