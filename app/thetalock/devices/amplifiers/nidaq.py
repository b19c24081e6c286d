"""The analog inputs of a National Instruments board, through NI-DAQmx."""

import contextlib
import time
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from thetalock.devices.amplifier import Amplifier, Block, rising_edges
from thetalock.devices.library import Library
from thetalock.model.cap.kinds import TRIGGER
from thetalock.model.channels import check_stream
from thetalock.model.device import (
    CHANNELS,
    EMULATED,
    AmplifierSettings,
    Channels,
    EmulatorPort,
    Rate,
)
from thetalock.model.errors import FaultError, InputError
from thetalock.model.keys.key import key
from thetalock.model.stream import StreamInfo
from thetalock.model.table import NotEmpty, Positive, RuleError

_TERMINALS = {"diff": "Differential", "rse": "Against ground (RSE)", "nrse": "Against AI SENSE"}
_BUFFER_S, _POLL_S = 10.0, 0.0005
_RAIL_SHARE = 0.99  # calibration puts the last count a little beside the range's end
_HIGH_V = 1.4  # between TTL's levels


class NiAmplifier(AmplifierSettings):
    kind: Literal["nidaqmx"] = key(..., "National Instruments (NI-DAQmx)")
    """Install NI's DAQmx driver. NI MAX shows the board's name."""
    inputs: NotEmpty = key(..., "Analog inputs", empty="such as Dev1/ai0:1")
    channels: Annotated[Channels, CHANNELS]
    rate_hz: Rate = 5000.0
    gain: Positive = key(..., "Gain before the board", empty="such as 1000")
    """Volts at the board for a volt at the electrodes, as set on the EMG amplifier."""
    terminals: Literal["diff", "rse", "nrse"] = key("diff", "Inputs are wired", choices=_TERMINALS)
    range_v: Positive = key(10.0, "Input range (± V)")
    """The board takes its next wider one."""
    trigger_channels: tuple[str, ...] = key((), "Channels that carry TTL triggers", rare=True)
    """The first is trigger bit 0. They are stored in volts."""
    emulator_port: Annotated[EmulatorPort | None, EMULATED] = key(None, "Emulator's port")

    @property
    def has_trigger_input(self) -> bool:
        return bool(self.trigger_channels)

    def driver(self) -> "NiDaq":
        return NiDaq(self)

    @model_validator(mode="after")
    def _check_triggers(self) -> Self:
        if unknown := [name for name in self.trigger_channels if name not in self.channels]:
            raise RuleError(f"{unknown[0]} is not among channels. Add it", "trigger_channels")
        if self.trigger_channels and self.range_v < 2 * _HIGH_V:
            raise RuleError("a TTL level needs a range_v of 5 or more. Raise it", "range_v")
        return self


class _Task:
    """NI's objects behind plain calls, which an emulator can answer too."""

    def __init__(self) -> None:
        import nidaqmx

        self._constants, self._task = nidaqmx.constants, nidaqmx.Task()
        self.start, self.close = self._task.start, self._task.close

    def configure(
        self, inputs: str, terminals: str, range_v: float, rate_hz: float
    ) -> tuple[int, float, float]:
        """The number of inputs, and the rate and the range that the board really takes."""
        task, constants = self._task, self._constants
        wiring = constants.TerminalConfiguration[terminals.upper()]
        added = task.ai_channels.add_ai_voltage_chan(
            inputs, terminal_config=wiring, min_val=-range_v, max_val=range_v
        )
        task.timing.cfg_samp_clk_timing(
            rate_hz,
            sample_mode=constants.AcquisitionType.CONTINUOUS,
            samps_per_chan=round(_BUFFER_S * rate_hz),
        )
        task.control(constants.TaskMode.TASK_COMMIT)  # a board that is in use says so now
        return task.number_of_channels, task.timing.samp_clk_rate, added.ai_max

    def read(self, least: int) -> Any:
        """All volts that are there, channel by channel; nothing unless there are `least` each."""
        count = self._task.in_stream.avail_samp_per_chan
        return self._task.read(count, timeout=0.0) if count >= least else []


class NiDaq(Amplifier):
    silence_advice = "Check the NI board's cable and power."

    def __init__(self, settings: NiAmplifier) -> None:
        self._settings = settings
        remedy = "Install NI-DAQmx from National Instruments."
        self._board = Library("NI board", _Task, remedy, settings.emulator_port)
        self._triggers = [settings.channels.index(name) for name in settings.trigger_channels]
        self._scales = np.full(len(settings.channels), 1e6 / settings.gain)
        self._scales[self._triggers] = 1.0
        self._word: int | None = None

    def open(self) -> StreamInfo:
        own, names = self._settings, self._settings.channels
        self._board.open()
        try:
            count, rate_hz, range_v = self._board.call(
                "configure", own.inputs, own.terminals, own.range_v, own.rate_hz
            )
        except FaultError as error:
            cause = " ".join(str(error.__context__).split())[:300].rstrip(".")
            raise InputError(
                f"The NI board does not take {own.inputs}: {cause}. Check inputs against NI MAX, "
                "and close other programs that use the board."
            ) from None
        if count != len(names):
            raise InputError(
                f"{own.inputs} are {count} inputs, but the rig names {len(names)}. Give each a "
                "name under channels."
            )
        check_stream(rate_hz, count, "The NI board")
        rails_uv = tuple((_RAIL_SHARE * range_v * self._scales).tolist())
        types = tuple(TRIGGER if name in own.trigger_channels else "" for name in names)
        return StreamInfo(rate_hz, names, rails_uv, types)

    def require_triggers(self, masks: Mapping[str, int]) -> None:
        for purpose, mask in masks.items():
            if not mask & (1 << len(self._triggers)) - 1:
                raise InputError(f"No input is left for {purpose}. Add one to trigger_channels.")

    def start(self) -> None:
        self._board.call("start")

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        """By asking, since a read that times out in NI's driver is an error."""
        deadline_s = time.perf_counter() + timeout_s
        while True:
            left_s = deadline_s - time.perf_counter()
            if volts := self._board.call("read", max(wanted, 1) if left_s > 0 else 1):
                return self._block(np.reshape(volts, (len(self._scales), -1)).T)
            if left_s <= 0:
                return None
            time.sleep(min(left_s, _POLL_S))

    def close(self) -> None:
        with contextlib.suppress(FaultError):
            self._board.call("close")
        self._board.close()

    def _block(self, volts: Any) -> Block:
        arrival_s = time.perf_counter()
        words = (volts[:, self._triggers] > _HIGH_V) @ (1 << np.arange(len(self._triggers)))
        edges = rising_edges(words, int(words[0]) if self._word is None else self._word)
        self._word = int(words[-1])
        return Block((volts * self._scales).astype(np.float32, "C"), arrival_s, triggers=edges)
