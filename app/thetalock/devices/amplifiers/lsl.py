"""Any amplifier that offers a Lab Streaming Layer outlet."""

import math
import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from thetalock.devices.amplifier import Amplifier, Block, Trigger
from thetalock.dsp.trigger_lines import CODE_BITS, TriggerInput
from thetalock.model.arrays import Floats
from thetalock.model.channels import Montage, check_stream, microvolts_per_unit
from thetalock.model.device import CHANNELS, AmplifierSettings, Channels
from thetalock.model.errors import FaultError, InputError
from thetalock.model.keys.key import key
from thetalock.model.stream import StreamInfo
from thetalock.model.table import NotEmpty, Positive, RuleError

_WAIT_S = 5.0
_TWIN_S = 0.8  # for a second stream of the same name to answer
_BUFFER_S = 30
_TRUSTED_AFTER_S = 2.0
_RECENT_BLOCKS = 250  # a marker may follow its sample
_CODE = re.compile(r"\s*(?:[SR]\s*)?(\d{1,10})(?:\.0*)?\s*")  # also as Recorder writes it: "S  2"


class LslAmplifier(AmplifierSettings):
    kind: Literal["lsl"] = key(..., "Lab Streaming Layer (LSL)")
    """Start the amplifier's LSL program, then press Find streams."""
    stream: NotEmpty = key(..., "Stream's name")
    """Two of one name are refused, unless `source_id` tells them apart."""
    source_id: str | None = key(None, "Stream's source ID", rare=True)
    channels: Annotated[Channels | None, CHANNELS] = key(None, "Replace its names by", rare=True)
    microvolts_per_unit: Positive | None = key(None, "Scale (µV per unit)", rare=True)
    """Replaces the stream's units: 1e6 for volts. Required if a scalp channel has none known."""
    trigger_channel: str | None = key(None, "Channel that holds triggers")
    """Its rising bits are triggers. -1 stands for no change."""
    trigger_stream: NotEmpty | None = key(None, "Or marker stream that holds triggers")
    """One that the amplifier's own program sends. The number in each marker gives the bits."""
    active_low_mask: Annotated[int, Field(strict=True, ge=0, le=CODE_BITS)] = key(
        0, "Trigger bits that rest high", rare=True
    )
    """These trigger as they fall. The sum of their values: 65535 for all."""
    trust_stamps: bool = key(True, "Find lost samples by their time stamps", rare=True)
    """After 2 s of regular stamps, a jump counts as lost samples. Off ignores stamps."""

    @property
    def has_trigger_input(self) -> bool:
        return bool(self.trigger_channel or self.trigger_stream)

    @model_validator(mode="after")
    def _check_triggers(self) -> Self:
        if self.trigger_channel and self.trigger_stream:
            raise RuleError(
                "triggers would count twice. Give trigger_channel or trigger_stream",
                "trigger_channel",
                "trigger_stream",
            )
        return self

    def driver(self) -> "Lsl":
        return Lsl(self)


class FoundStream(NamedTuple):
    name: str
    source_id: str
    host: str
    channels: int
    rate_hz: float


def find_streams(wait_s: float = 1.5, *, of_any_kind: bool = False) -> list[FoundStream]:
    """Asks the network for streams that could be EEG: numbers at a regular rate."""
    import pylsl

    return sorted(
        FoundStream(s.name(), s.source_id(), s.hostname(), s.channel_count(), s.nominal_srate())
        for s in pylsl.resolve_streams(wait_s)
        if of_any_kind or (s.nominal_srate() > 0 and s.channel_format() != pylsl.cf_string)
    )


def _quoted(text: str) -> str:
    """XPath has no escape for a quotation mark."""
    return "concat('" + text.replace("'", "',\"'\",'") + "','')"


def _connect(name: str, source_id: str | None = None) -> tuple[Any, Any]:
    """The inlet of the one stream of this name, and its description."""
    import pylsl

    query = f"name={_quoted(name)}"
    if source_id:
        query += f" and source_id={_quoted(source_id)}"
    if found := pylsl.resolve_bypred(query, 1, _WAIT_S):
        found = pylsl.resolve_bypred(query, 2, _TWIN_S) or found
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'No'} LSL streams named '{name}' answered within {_WAIT_S:g} s. "
            "Start exactly one, and check its name and source_id in the rig."
        )
    inlet = pylsl.StreamInlet(found[0], _BUFFER_S, recover=False, as_numpy=True)
    try:
        return inlet, inlet.info(_WAIT_S)
    except RuntimeError:
        raise InputError(f"The LSL stream '{name}' stopped answering. Restart it.") from None


@contextmanager
def _unless_gone(name: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError:
        raise FaultError(
            f"The LSL stream '{name}' is gone. Restart it, then the session."
        ) from None


class _MarkerStream:
    """Triggers that come beside the EEG. Each belongs to the sample with the nearest stamp."""

    def __init__(self, name: str, eeg: Any, trigger_input: TriggerInput) -> None:
        self._name, self._input, self._half_s = name, trigger_input, 0.5 / eeg.nominal_srate()
        self.inlet, info = _connect(name)
        if info.nominal_srate() or info.channel_count() != 1 or info.hostname() != eeg.hostname():
            raise InputError(
                f"The LSL stream '{name}' is not one of single markers from the EEG's computer. As "
                "trigger_stream, name the one that the amplifier's own program sends."
            )
        self._waiting: deque[tuple[float, int]] = deque()
        self._stamps_s: deque[Floats] = deque(maxlen=_RECENT_BLOCKS)

    def start(self) -> None:
        with _unless_gone(self._name):
            self.inlet.open_stream(_WAIT_S)

    def triggers(self, stamps_s: Floats) -> list[Trigger]:
        """Takes the stamps of the EEG's next block."""
        self._stamps_s.append(stamps_s)
        self._hear(stamps_s[-1])
        found = []
        while self._waiting and self._waiting[0][0] < stamps_s[-1] + self._half_s:
            stamp_s, bits = self._waiting.popleft()
            recent_s = np.concatenate(self._stamps_s)
            if stamp_s > recent_s[0] - self._half_s:
                row = int(np.abs(recent_s - stamp_s).argmin()) - len(recent_s) + len(stamps_s)
                found.append(Trigger(row - 0.5, bits))
        return found

    def _hear(self, newest_s: float) -> None:
        with _unless_gone(self._name):
            markers, stamps_s = self.inlet.pull_chunk(0.0, 32)
        for (marker,), stamp_s in zip(markers, stamps_s, strict=True):
            if not abs(stamp_s - newest_s) < _BUFFER_S:
                raise FaultError(
                    f"The markers of '{self._name}' are not stamped by the EEG's clock. Have the "
                    "program send triggers in a channel, and name that as trigger_channel."
                )
            code = _CODE.fullmatch(
                marker.decode("latin-1") if isinstance(marker, bytes) else str(marker)
            )
            if code and (bits := self._input.report(int(code[1]))):
                self._waiting.append((stamp_s, bits))


class Lsl(Amplifier):
    silence_advice = "Check that the amplifier's LSL program is still streaming."

    def __init__(self, settings: LslAmplifier) -> None:
        self._settings = settings
        self._inlet: Any = None
        self._last_stamp_s = math.nan
        self._regular_samples = 0
        self._input = TriggerInput(settings.active_low_mask)
        self._markers: _MarkerStream | None = None
        self._rest: tuple[Any, Floats, float] | None = None

    def open(self) -> StreamInfo:
        import pylsl

        name = self._settings.stream
        self._inlet, info = _connect(name, self._settings.source_id)
        self._rate_hz = float(info.nominal_srate())
        check_stream(self._rate_hz, info.channel_count(), f"The LSL stream '{name}'")
        if info.channel_format() == pylsl.cf_string:
            raise InputError(f"The LSL stream '{name}' carries text. Name the EEG stream instead.")
        names = self._names(info)
        types = self._types(info, names)
        montage = Montage(names, self._settings.not_eeg, types)
        self._scale = self._scales(info, montage)
        self._trigger: int | None = None
        if channel := self._settings.trigger_channel:
            self._trigger = montage.index(channel, "the rig's trigger_channel")
            self._scale[self._trigger] = 1.0
        if markers := self._settings.trigger_stream:
            self._markers = _MarkerStream(markers, info, self._input)
        kohm = tuple(map(_impedance_kohm, _described(info, "impedance")[: len(names)]))
        return StreamInfo(self._rate_hz, names, types=types, impedances_kohm=kohm)

    def start(self) -> None:
        if self._markers:
            self._markers.start()
        with _unless_gone(self._settings.stream):
            self._inlet.open_stream(_WAIT_S)

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        pulled, self._rest = self._rest or self._pull(wanted, timeout_s), None
        values, stamps_s, arrival_s = pulled
        if not len(stamps_s):
            return None
        count, lost, restarted = self._check_stamps(stamps_s)
        if count < len(stamps_s):
            self._rest = (values[count:], stamps_s[count:], arrival_s)
        samples_uv = (values[:count] * self._scale).astype(np.float32)
        triggers = self._triggers(values[:count], stamps_s[:count])
        return Block(samples_uv, arrival_s, lost, restarted, triggers)

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
        if self._markers:
            self._markers.inlet.close_stream()

    def _pull(self, wanted: int, timeout_s: float) -> tuple[Any, Floats, float]:
        with _unless_gone(self._settings.stream):
            values, stamps_s = self._inlet.pull_chunk(timeout_s, 512, min_samples=wanted)
        return values, stamps_s, time.perf_counter()

    def _check_stamps(self, stamps_s: Floats) -> tuple[int, int, bool]:
        """How many samples precede the next jump; how many were lost first; whether time ran back.

        Many outlets stamp when they push, so a jump counts only after a long regular run.
        """
        if not self._settings.trust_stamps:
            return len(stamps_s), 0, False
        steps = np.diff(stamps_s, prepend=self._last_stamp_s) * self._rate_hz
        jumps = np.flatnonzero(~(np.abs(steps - 1) < 0.05))
        lost, restarted, count = 0, False, len(steps)
        trusted = self._regular_samples >= _TRUSTED_AFTER_S * self._rate_hz
        if trusted and len(jumps) and jumps[0] > 0:
            count, jumps = int(jumps[0]), jumps[:0]
        elif trusted and len(jumps) and math.isfinite(steps[0]):
            lost, restarted = max(round(steps[0]) - 1, 0), bool(steps[0] < -self._rate_hz)
        self._regular_samples = int(
            count - jumps[-1] if len(jumps) else self._regular_samples + count
        )
        self._last_stamp_s = float(stamps_s[count - 1])
        return count, lost, restarted

    def _triggers(self, values: Any, stamps_s: Floats) -> list[Trigger]:
        if self._trigger is None:
            return self._markers.triggers(stamps_s) if self._markers else []
        # An edge shows in the next sample: half a sample late on average.
        rises = self._input.rises(values[:, self._trigger])
        return [Trigger(row - 0.5, bits) for row, bits in rises]

    def _names(self, info: Any) -> tuple[str, ...]:
        names = self._settings.channels or _described(info, "label")
        if len(names) != info.channel_count() or not all(names):
            raise InputError(
                f"The LSL stream '{self._settings.stream}' has {info.channel_count()} channels, "
                f"but {sum(map(bool, names))} names are known. List them all under channels in "
                "the rig."
            )
        return tuple(names)

    def _types(self, info: Any, names: tuple[str, ...]) -> tuple[str, ...]:
        """As the stream states them. The rig's trigger channel is one, whatever it is called."""
        types = [*_described(info, "type"), *[""] * len(names)][: len(names)]
        if channel := self._settings.trigger_channel:
            types[Montage(names).index(channel, "the rig's trigger_channel")] = "trigger"
        return tuple(types)

    def _scales(self, info: Any, montage: Montage) -> Floats:
        if self._settings.microvolts_per_unit:
            return np.full(len(montage), self._settings.microvolts_per_unit)
        units = [*_described(info, "unit"), *[""] * len(montage)][: len(montage)]
        for name, unit, scalp in zip(montage.names, units, montage.scalp, strict=True):
            if scalp and microvolts_per_unit(unit) is None:
                stated = f"the unit '{unit}'" if unit else "no unit"
                raise InputError(
                    f"The LSL stream states {stated} for {name}. Set microvolts_per_unit in the "
                    "rig: 1 for microvolts, 1e6 for volts."
                )
        return np.array([microvolts_per_unit(unit) or 1.0 for unit in units])


def _impedance_kohm(stated: str) -> float:
    return float(stated) if re.fullmatch(r"\d{1,9}(\.\d+)?", stated.strip()) else 0.0


def _described(info: Any, field: str) -> list[str]:
    values, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        values.append(channel.child_value(field))
        channel = channel.next_sibling()
    return values


class MarkerOutlet:
    """Task events as an LSL marker stream."""

    def __init__(self, name: str) -> None:
        import pylsl

        info = pylsl.StreamInfo(name, "Markers", 1, 0.0, "string", f"thetalock-{name}")
        self._outlet = pylsl.StreamOutlet(info)
        self._lsl_clock = pylsl.local_clock

    def send(self, text: str, time_s: float) -> None:
        self._outlet.push_sample([text], time_s - time.perf_counter() + self._lsl_clock())
