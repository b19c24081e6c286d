"""One open stream to the sound card, and when each of its samples leaves by our clock."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from thetalock.devices.clock import Clock
from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.model.arrays import Samples
from thetalock.model.errors import InputError
from thetalock.model.rig import SoundCard

# The block to fill, when its first sample leaves, and whether the card ran dry before it.
Fill = Callable[[Samples, float, bool], None]
# Given the latency to ask for and PortAudio's callback, it returns a stream like PortAudio's.
OpenStream = Callable[[float, Callable[..., None]], Any]
UNTIMED_BUFFER_S = 0.4  # for noise alone: long, so that a busy computer causes no gap
_RECENT_S = 0.5  # in this time, a card's crystal drifts from ours by under 0.1 ms
_SLACK_S = 0.003  # for the engine to wake, and for the player's answer


class Card:
    """Raises InputError if there is nothing to play on."""

    def __init__(self, fill: Fill, clock: Clock, buffer_s: float, open_stream: OpenStream) -> None:
        self._fill, self._clock = fill, clock
        self._samples = 0
        self._origins: deque[tuple[float, float]] = deque()  # rising; each with when it was seen
        self._needs_s: deque[float] = deque(maxlen=200)
        try:
            self.stream = open_stream(buffer_s, self._callback)
            self._stated_s = float(self.stream.latency)
            self.stream.start()
        except Exception as error:  # PortAudio's own error exists only if the import worked
            raise InputError(
                f"No sound device can be opened ({error}). Plug one in, or name it under [sound] "
                "in the rig."
            ) from None

    @property
    def played_s(self) -> float:
        return self._samples / SOUND_RATE_HZ

    @property
    def needs_ms(self) -> int:
        """How early it must get a sound, by its latest blocks: its buffer, and one block."""
        needs_s = sorted(self._needs_s.copy()) or [self._stated_s]
        return math.ceil(1e3 * (needs_s[len(needs_s) * 19 // 20] + _SLACK_S))

    @property
    def is_active(self) -> bool:
        try:
            return bool(self.stream.active)
        except Exception:  # PortAudio's, once the device has gone
            return False

    def close(self) -> None:
        self.stream.close(ignore_errors=True)

    def _callback(self, out: Samples, frames: int, times: Any, status: Any) -> None:
        now_s, ran_dry = self._clock.now(), bool(status.output_underflow)
        buffered_s = times.outputBufferDacTime - times.currentTime
        if not (times.currentTime and 0 < buffered_s < 2):  # some host APIs give no times
            buffered_s = self._stated_s
        leaves_s = self._steady(now_s + buffered_s, now_s, anew=ran_dry)
        self._needs_s.append(leaves_s + frames / SOUND_RATE_HZ - now_s)
        self._samples += frames
        self._fill(out, leaves_s, ran_dry)

    def _steady(self, leaves_s: float, now_s: float, *, anew: bool) -> float:
        """A callback is only ever late, and samples leave evenly: the earliest reading counts."""
        origin_s, origins = leaves_s - self.played_s, self._origins
        while origins and (anew or origins[-1][0] >= origin_s):
            origins.pop()
        origins.append((origin_s, now_s))
        while origins[0][1] < now_s - _RECENT_S:
            origins.popleft()
        return origins[0][0] + self.played_s


def real_stream(settings: SoundCard, *, look_again: bool = False) -> OpenStream:
    def open_stream(latency_s: float, callback: Callable[..., None]) -> Any:
        import sounddevice

        if look_again:  # PortAudio lists the devices only when it starts
            sounddevice._terminate()
            sounddevice._initialize()
        device = None if settings.device is None else find_device(sounddevice, settings.device)
        block = 2048 if latency_s >= UNTIMED_BUFFER_S else 0  # 0: whatever suits the card
        return sounddevice.OutputStream(
            SOUND_RATE_HZ, block, device, 2, "float32", latency_s, callback=callback
        )

    return open_stream


def timed_buffer_s(settings: SoundCard) -> float:
    """What to ask of the card, so that its buffer and a block fit into `ahead_ms`."""
    return settings.ahead_ms / 3e3


def too_slow(settings: SoundCard, needs_ms: int) -> str:
    """Why sounds could not be placed, and the remedy; or nothing."""
    if needs_ms <= settings.ahead_ms:
        return ""
    return (
        f"The sound card needs each sound {needs_ms} ms early, and the rig's ahead_ms is "
        f"{settings.ahead_ms:g}. Name a faster device in [sound] (on Windows, add WASAPI to its "
        f"name), or set ahead_ms = {needs_ms + 5}, which costs accuracy of phase."
    )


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
