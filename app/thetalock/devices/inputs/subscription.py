"""An LSL stream that may come late, vanish and return."""

import math
import time
from typing import Any

import numpy as np

from thetalock.model.device import Device
from thetalock.model.keys.key import key
from thetalock.model.moment.outside_links import StreamName

_CONNECT_S, _FORGET_S, _LOOK_S = 2.0, 3.0, 0.25
_PATIENCE_S = 2.0  # for a stream that is there to answer
_BUFFER = 10  # seconds, or hundreds of samples where there is no rate
_AT_ONCE = 256


class StreamSettings(Device):
    stream: StreamName = key(..., "Stream's name")
    source_id: str | None = key(None, "Stream's source ID", rare=True)
    """Tells apart streams of the same name."""
    trust_stamps: bool = key(True, "Trust its time stamps", rare=True)
    """A sample's age counts from its stamp, or its arrival if earlier. Off: from its arrival."""


class Subscription:
    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._resolver: Any = None
        self._inlet: Any = None
        self._ended: dict[str, float] = {}  # a resolver lists a stream for a while after its end
        self._found: set[str] = set()
        self._began_s, self._looked_s = time.perf_counter(), -math.inf
        self.info: Any = None  # of the connected stream
        self.problem = ""

    def pull(self, wait_s: float) -> tuple[Any, list[float]]:
        """Samples × channels, with text as bytes; and each one's time on our clock."""
        if time.perf_counter() > self._looked_s + _LOOK_S:
            self._look()
        if self._inlet is None:
            time.sleep(wait_s)
            return np.empty((0, 1)), []
        try:
            values, stamps_s = self._inlet.pull_chunk(wait_s, _AT_ONCE, min_samples=1)
            return values, self._on_our_clock(stamps_s) if len(stamps_s) else []
        except RuntimeError:
            self._lose()
            return np.empty((0, 1)), []

    @property
    def is_behind(self) -> bool:
        return self._inlet is not None and bool(self._inlet.samples_available())

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
        self._inlet = self.info = None

    def _on_our_clock(self, stamps_s: Any) -> list[float]:
        import pylsl

        now_s = time.perf_counter()
        if not self._settings.trust_stamps:
            return [now_s] * len(stamps_s)
        shift_s = now_s - pylsl.local_clock() + self._inlet.time_correction(_CONNECT_S)
        return list(map(float, stamps_s + shift_s))

    def _look(self) -> None:
        import pylsl

        name = self._settings.stream
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=_FORGET_S)
        self._looked_s = now_s = time.perf_counter()
        self._ended = {uid: at_s for uid, at_s in self._ended.items() if now_s < at_s + _FORGET_S}
        found = {each.uid(): each for each in self._resolver.results() if self._is_wanted(each)}
        if self.info is not None and found and self.info.uid() not in found:
            self._lose()  # its computer went without a word, and has come back
        if len(found) > 1:
            self.close()  # a twin has answered late, and either could be the right one
        settled, self._found = found.keys() == self._found, set(found)
        if self.info is not None or not settled:  # a twin may be about to answer
            return
        if len(found) == 1:
            self._connect(*found.values())
        elif found:
            self.problem = (
                f"{len(found)} LSL streams are named '{name}'. End all but one, or give its "
                "source_id in the rig."
            )
        elif now_s > self._began_s + _PATIENCE_S:
            self.problem = self.problem or (
                f"No LSL stream named '{name}' answers. Start it, or correct its name in the rig."
            )

    def _is_wanted(self, found: Any) -> bool:
        name, source_id = self._settings.stream, self._settings.source_id
        try:
            named = found.name() == name and (not source_id or found.source_id() == source_id)
        except UnicodeDecodeError:  # some other program's, in a Windows code page
            return False
        return bool(named) and found.uid() not in self._ended

    def _connect(self, found: Any) -> None:
        import pylsl

        try:
            self._inlet = pylsl.StreamInlet(found, _BUFFER, recover=False, as_numpy=True)
            info = self._inlet.info(_CONNECT_S)
            if self._settings.trust_stamps:
                self._inlet.time_correction(_CONNECT_S)
            self._inlet.open_stream(_CONNECT_S)
        except RuntimeError:
            self.close()
            self.problem = (
                f"The LSL stream '{found.name()}' is listed, but does not answer. Restart it, and "
                "let its TCP and UDP ports through any firewall."
            )
        else:
            self.info, self.problem = info, ""

    def _lose(self) -> None:
        self._ended[self.info.uid()] = time.perf_counter()
        self.close()
        self.problem = f"The LSL stream '{self._settings.stream}' is gone. Start it again."
