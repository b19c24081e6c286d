"""Plays a sound in a loop, at a capped volume."""

from typing import Any

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.rig import Sound

_BUFFER_S = 0.4  # long, so that a busy console causes no gap
_BLOCK = 2048


class LoopPlayer:
    """Silent until `set_share` is called. Raises InputError if there is nothing to play on."""

    def __init__(self, sound: Floats, rate_hz: int, settings: Sound) -> None:
        self._sound, self._max_volume = sound.astype(np.float32), settings.max_volume
        self._position = 0
        self._gain = self._wanted_gain = 0.0
        self.gaps = 0
        try:
            import sounddevice

            self._stream = sounddevice.OutputStream(
                rate_hz, _BLOCK, settings.device, 2, "float32", _BUFFER_S, callback=self._fill
            )
            self._stream.start()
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
        self.gaps += bool(status.output_underflow and self._gain)
        rows = np.arange(self._position, self._position + frames)
        ramp = np.linspace(self._gain, wanted := self._wanted_gain, frames)  # a step would click
        out[:] = (self._sound.take(rows, mode="wrap") * ramp)[:, None]
        self._position, self._gain = (self._position + frames) % len(self._sound), wanted
