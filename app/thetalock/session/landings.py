"""When each stimulus landed in the EEG and the EMG. A steady lag goes into the aim.

The sample clock aimed it, so that clock would hide its own error. A stimulus is therefore placed
by its artifact, or else by the amplifier's trigger input, or else as those before it were.
"""

import math
from dataclasses import dataclass

import numpy as np

from thetalock.bus import commands
from thetalock.dsp.landing import SteadyLag, landed_row
from thetalock.model.arrays import Mask
from thetalock.model.events import Landing, Outcome, Stamped
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.guide import Guide
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Ticket, Waiting
from thetalock.session.live_stream import LiveStream

_BEFORE_S = 0.03  # of the earliest moment that is possible, to learn the usual steps from
_REACHES_S = (0.1, 0.4)  # the first needs no samples that an MEP does not need
_SEARCHED_CHANNELS = 16
_MOST_SCATTER_DEG, _LEAST_SCATTER_S = 30.0, 0.005
_BLINDED_BATCH = 10  # news after one trial would show that it had an artifact


@dataclass
class _Device:
    name: str  # its table in the rig
    stream: LiveStream
    stated_s: float  # the delay that the rig states, and no loopback can measure
    past_trigger_s: float = 0.0  # how much later still the last artifact came than its trigger
    told_s: float = 0.0

    def __post_init__(self) -> None:
        self.lag = SteadyLag(1 / self.stream.info.rate_hz)


class Landings:
    def __init__(self, launch: Launch, link: Link, guide: Guide, tuning: Tuning) -> None:
        self._launch, self._link, self._guide, self._tuning = launch, link, guide, tuning
        timing = launch.rig.timing
        self._devices = [_Device("amplifier", link.eeg, timing.filter_delay_ms / 1e3)]
        if launch.rig.emg:
            self._devices.append(_Device("emg", link.emg, timing.emg_delay_ms / 1e3))
        self._waiting: dict[tuple[str, int], Waiting[None]] = {}
        self._found: dict[tuple[str, int], Landing] = {}
        self._hidden = 0
        link.listeners.append(self._hear)

    @property
    def delay_s(self) -> float:
        """What the loop allows for, as far as the experimenter has been told."""
        board = self._link.board
        return float(board.delay_s - board.lag_s + self._devices[0].told_s)

    @property
    def is_checked(self) -> bool:
        return bool(self._link.board.delay_measured or self._devices[0].told_s)

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def poll(self) -> None:
        for key, work in list(self._waiting.items()):
            if next(work, True):
                del self._waiting[key]

    def of(self, ticket: Ticket, stream: LiveStream) -> Waiting[tuple[float, str]]:
        """The sample of its first pulse in this stream, and what shows that."""
        assert ticket.outcome
        device = next(each for each in self._devices if each.stream is stream)
        key = device.name, ticket.request.request
        while key in self._waiting:
            yield
        aimed = stream.onset_sample(ticket.outcome)
        if landing := self._found.get(key):
            return aimed + landing.late_ms / 1e3 * stream.info.rate_hz, landing.by
        return aimed, self._by_clock(device)

    def _hear(self, message: object) -> None:
        outcome = message.event if isinstance(message, Stamped) else None
        # The bench check measures the rig's lag, and must not have it taken away.
        if isinstance(outcome, Outcome) and not self._link.board.records_triggers:
            ticket = self._link.ticket(outcome.request)
            for device in self._devices if not math.isnan(outcome.onset_s) else ():
                self._waiting[device.name, outcome.request] = self._place(device, ticket, outcome)

    def _place(self, device: _Device, ticket: Ticket, outcome: Outcome) -> Waiting[None]:
        stream, board, is_aim = device.stream, self._link.board, device is self._devices[0]
        rate_hz, aimed = stream.info.rate_hz, stream.onset_sample(outcome)
        # What the aim allowed for when the pulse left. It may have changed since.
        since_s = (stream.sample_at(outcome.onset_s) - aimed) / rate_hz
        allowed_s = board.lag_s - since_s if is_aim and board.lag_s else 0.0
        expected_s = device.lag.lag_s - allowed_s
        seen_s, by = math.nan, self._by_clock(device)
        if ticket.request.stimulus and self._launch.rig.sees_pulses:
            seen_s = yield from self._artifact_s(device, ticket, aimed, expected_s)
            by = by if math.isnan(seen_s) else "artifact"
            if is_aim and not math.isnan(trigger_s := (yield from self._trigger_s(ticket))):
                if math.isnan(seen_s):
                    seen_s, by = trigger_s + device.stated_s + device.past_trigger_s, "trigger"
                else:
                    device.past_trigger_s = seen_s - trigger_s - device.stated_s
        # Within a sample, the clock is the more exact.
        late_s = seen_s if abs(seen_s - expected_s) > 1 / rate_hz else expected_s
        late_s = late_s if abs(late_s) > 1 / rate_hz else 0.0
        if late_s or not math.isnan(seen_s):
            landing = Landing(outcome.request, device.name, 1e3 * late_s, by)
            self._found[device.name, outcome.request] = landing
            self._link.record(landing)
        if not math.isnan(seen_s):
            self._learn(device, seen_s + allowed_s)
        hidden = self._launch.disclosure.hides(ticket.request)
        self._hidden += hidden and is_aim
        if not (hidden and self._hidden % _BLINDED_BATCH):
            self._tell(device)

    def _by_clock(self, device: _Device) -> str:
        if device.lag.lag_s:
            return "earlier pulses"
        measured = device is self._devices[0] and self._link.board.delay_measured
        return "loopback" if measured else "clock"

    def _artifact_s(
        self, device: _Device, ticket: Ticket, aimed: float, expected_s: float
    ) -> Waiting[float]:
        """How long after the aim it shows; NaN if it does not."""
        stream, stimulus = device.stream, ticket.request.stimulus
        rate_hz, apart_s = stream.info.rate_hz, self._launch.protocol.safety.min_interval_s
        # No sample shows a pulse before it arrives, so it is early by at most what was allowed.
        allowed_s = self._link.board.delay_s if device is self._devices[0] else device.stated_s
        before = math.ceil(min(allowed_s + _BEFORE_S, apart_s / 2) * rate_hz)
        channels = self._channels(device)
        for reach_s in _REACHES_S:
            until_s = min(max(expected_s, 0.0) + reach_s, apart_s / 2) + stimulus.lead_s
            epoch = yield from stream.epoch(aimed, -before / rate_hz, until_s)
            if epoch is None:
                break
            expected_row = before + expected_s * rate_hz
            row = landed_row(epoch, rate_hz, *channels, expected_row, stimulus.lead_s)
            if not math.isnan(row):  # it shows in the sample after the pulse
                return (math.ceil(aimed) - before + row - 0.5 - aimed) / rate_hz
            if device.lag.is_known:
                break
        return math.nan

    def _channels(self, device: _Device) -> tuple[Mask, Mask]:
        """Some of the sound scalp channels, and the muscles."""
        cap = self._tuning.montage
        if device is not self._devices[0]:
            every = np.ones(len(device.stream.info.channels), bool)
            return ~every, every
        sound = np.flatnonzero(cap.scalp & ~self._tuning.bad)
        scalp = np.zeros(len(cap), bool)
        scalp[sound[:: math.ceil(len(sound) / _SEARCHED_CHANNELS) or 1]] = True
        return scalp, cap.muscles

    def _trigger_s(self, ticket: Ticket) -> Waiting[float]:
        """How long after the aim its trigger output reached the amplifier; NaN if it did not."""
        assert ticket.outcome
        if self._launch.rig.confirm.masks:
            yield from self._link.delivery(ticket)
        if not (seen := ticket.trigger):
            return math.nan
        after_aim = seen.confirmed_sample - ticket.outcome.onset_sample
        return after_aim / self._link.stream.rate_hz - (seen.planned_s - ticket.outcome.onset_s)

    def _learn(self, device: _Device, lag_s: float) -> None:
        before_s, protocol = device.lag.lag_s, self._launch.protocol
        device.lag.observe(lag_s)
        if device is not self._devices[0]:
            return
        if device.lag.lag_s != before_s:
            self._link.command(commands.AllowForLag(device.lag.lag_s))
        most_s = max(_MOST_SCATTER_DEG / 180 / sum(protocol.signal.band_hz), _LEAST_SCATTER_S)
        if protocol.aims and (scatter_s := device.lag.scatter_s()) > most_s:
            device.lag.forget()
            text = (
                f"Pulses land at uneven times: half of the last ten were over "
                f"{1e3 * scatter_s:.0f} ms off, which no aim can allow for. Give the trigger box a "
                "USB port without a hub, shorten the amplifier's blocks, and arm again."
            )
            self._link.command(commands.Fault(text, lasting=False))

    def _tell(self, device: _Device) -> None:
        lag_s, rig = device.lag.lag_s, self._launch.rig
        if lag_s == device.told_s:
            return
        change_s, device.told_s = lag_s - device.told_s, lag_s
        if abs(change_s) < 0.002:
            return
        is_aim = device is self._devices[0]
        key, stated_ms = "filter_delay_ms" if is_aim else "emg_delay_ms", 1e3 * device.stated_s
        if is_aim and rig.trigger.lines.loopback is None:
            key, stated_ms = "delay_ms", rig.timing.delay_ms
        setting = f"{key} = {max(stated_ms + 1e3 * lag_s, 0):.0f} in the rig's [timing]"
        self._guide.tell(
            "warning",
            f"Pulses show in the {'amplifier' if is_aim else 'EMG device'}'s samples "
            f"{abs(lag_s) * 1e3:.0f} ms {'later' if lag_s > 0 else 'earlier'} than the rig says. "
            f"That is allowed for from now on. To have it from the first pulse, set {setting}.",
        )
