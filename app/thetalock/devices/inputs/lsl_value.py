"""A slow value from any LSL stream: an eye tracker, a force sensor, or a lab's own decoder."""

import math
import time
from typing import Any, Literal

from thetalock.devices.inputs.source import News, Source
from thetalock.devices.inputs.subscription import StreamSettings, Subscription
from thetalock.model.keys.key import key
from thetalock.model.moment.outside_events import InputValue
from thetalock.model.moment.outside_links import InputSettings
from thetalock.model.table import Count, Name

_OLD_S = 1.0  # of values that are too old on arrival, before that is called a problem


class LslInput(InputSettings, StreamSettings):
    kind: Literal["lsl"] = key(..., "Lab Streaming Layer (LSL)")
    channel: Count | Name | None = key(None, "Channel (label, or number from 1)", empty="the first")

    def driver(self) -> "LslValue":
        return LslValue(self)


class LslValue(Source):
    """Its values come without a name, which only the rig knows."""

    def __init__(self, settings: LslInput) -> None:
        self._settings, self._stream = settings, Subscription(settings)
        self._info: Any = None
        self._column: int | None = None
        self._fresh_s = 0.0

    def poll(self, wait_s: float) -> list[News]:
        stream, news = self._stream, list[News]()
        values, made_s = stream.pull(wait_s)
        while made_s and stream.is_behind:  # only the newest counts
            values, made_s = stream.pull(0.0)
        now_s = time.perf_counter()
        if stream.info is not self._info:
            self._info, self._fresh_s, self.problem = stream.info, now_s, ""
            self._column = None if stream.info is None else self._find_column()
            news.append(InputValue("", math.nan, now_s))
        if stream.info is None:
            self.problem = stream.problem
        elif made_s and self._column is not None:
            # A stamp that lies ahead is on another clock, and must not keep a value young.
            newest_s = min(made_s[-1], now_s)
            self._judge_age(now_s - newest_s, now_s)
            return [InputValue("", to_value(values[-1][self._column]), newest_s)]
        return news

    def close(self) -> None:
        self._stream.close()

    def _judge_age(self, age_s: float, now_s: float) -> None:
        if age_s * 1e3 <= self._settings.max_age_ms:
            self._fresh_s, self.problem = now_s, ""
        elif now_s > self._fresh_s + _OLD_S:
            self.problem = (
                f"By their time stamps, the values of '{self._settings.stream}' are too old when "
                "they come. Speed its program up; or, if it stamps by a clock of its own, set "
                "trust_stamps = false."
            )

    def _find_column(self) -> int | None:
        wanted, count = self._settings.channel or 1, self._info.channel_count()
        try:
            labels = [label or "" for label in self._info.get_channel_labels() or ()][:count]
        except UnicodeDecodeError:
            labels = []
        keys, key = [label.strip().casefold() for label in labels], str(wanted).strip().casefold()
        if isinstance(wanted, str) and keys.count(key) == 1:
            return keys.index(key)
        if key.isdecimal() and 0 < int(key) <= count:
            return int(key) - 1
        named = f", or one of: {', '.join(labels[:20])}" if labels else ""
        self.problem = (
            f"The LSL stream '{self._settings.stream}' has no single channel '{wanted}'. In the "
            f"rig, give a number from 1 to {count}{named}."
        )
        return None


def to_value(cell: Any) -> float:
    """NaN unless it is a finite number. Programs that can send only text may write one out."""
    try:
        value = float(cell.replace(b",", b".") if isinstance(cell, bytes) else cell)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
