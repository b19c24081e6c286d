"""When each stimulus landed in the EEG and the EMG. A steady lag goes into the aim.

The sample clock aimed it, so that clock would hide its own error. A stimulus is therefore placed
by its artifact, or else by the amplifier's trigger input, or else as those before it were.
"""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from thetalock.bus import commands
from thetalock.dsp.landing import SteadyLag, landed_row
from thetalock.model.arrays import Mask
from thetalock.model.events import Landing, Outcome, Setting, Stamped
from thetalock.model.rig import MOST_DELAY_MS, MOST_LATENCY_MS, STIMULATORS, Rig
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.guide import Guide
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Ticket, Waiting
from thetalock.session.live_stream import LiveStream

_BEFORE_S = 0.03  # of the earliest moment that is possible, to learn the usual steps from
_REACHES_S = (0.1, 0.4)  # the first needs no samples that an MEP does not need
_FAR_S, _FAR_SHARE = 1.5, 0.75  # of the time to the next stimulus: there a lag is only a fault
_FAR_AGREES_S, _RECHARGE_S = 0.02, 0.1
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
    far_s: float = math.nan  # where the last artifact lay, if beyond the reach

    def __post_init__(self) -> None:
        self.lag = SteadyLag(1 / self.stream.info.rate_hz)

    @property
    def words(self) -> str:
        return "amplifier" if self.name == "amplifier" else "EMG device"


def _fingerprint(rig: Rig, device: str) -> str:
    """Of all in a rig that may change this device's lag."""
    delays = {"emg_delay_ms"} if device == "emg" else {"delay_ms", "filter_delay_ms"}
    tables = getattr(rig, device), rig.trigger, rig.timing.model_dump(include=delays)
    return hashlib.sha256(repr((rig.description, *tables)).encode()).hexdigest()[:12]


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
        self._lost: set[tuple[str, int]] = set()
        link.listeners.append(self._hear)
        for device in self._devices:
            self._recall(device)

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
        """The sample of its first pulse in this stream, and what shows that.

        It is NaN for a test pulse that seems to lie beyond the reach, which so steers no search.
        """
        assert ticket.outcome
        device = next(each for each in self._devices if each.stream is stream)
        key = device.name, ticket.request.request
        while key in self._waiting:
            yield
        aimed = stream.onset_sample(ticket.outcome)
        if landing := self._found.get(key):
            return aimed + landing.late_ms / 1e3 * stream.info.rate_hz, landing.by
        return math.nan if key in self._lost else aimed, self._by_clock(device)

    def _recall(self, device: _Device) -> None:
        """The lag that the visit found before it was resumed."""
        kept = self._launch.progress.settings.get(f"lag_ms.{device.name}")
        if kept and kept.text == _fingerprint(self._launch.rig, device.name):
            device.lag.lag_s = kept.value / 1e3
            if device is self._devices[0]:
                self._link.command(commands.AllowForLag(device.lag.lag_s))
            self._tell(device)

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
        if ticket.request.stimulus.is_dosed and self._launch.rig.sees_pulses:
            seen_s = yield from self._artifact_s(device, ticket, aimed, expected_s)
            by = by if math.isnan(seen_s) else "artifact"
            if is_aim and not math.isnan(trigger_s := (yield from self._trigger_s(ticket))):
                if math.isnan(seen_s):
                    seen_s, by = trigger_s + device.stated_s + device.past_trigger_s, "trigger"
                else:
                    device.past_trigger_s = seen_s - trigger_s - device.stated_s
            if math.isnan(seen_s) and not device.lag.is_known:
                yield from self._look_beyond(device, ticket, aimed, expected_s)
        # Within a sample, the clock is the more exact.
        late_s = seen_s if abs(seen_s - expected_s) > 1 / rate_hz else expected_s
        late_s = late_s if abs(late_s) > 1 / rate_hz else 0.0
        if late_s or not math.isnan(seen_s):
            landing = Landing(outcome.request, device.name, 1e3 * late_s, by)
            self._found[device.name, outcome.request] = landing
            self._link.record(landing)
        if not math.isnan(seen_s):
            device.far_s = math.nan
            self._learn(device, seen_s + allowed_s)
        hidden = self._launch.disclosure.hides(ticket.request)
        self._hidden += hidden and is_aim
        # A refusal would tell as much, and must not come without its cause being on record.
        if not (hidden and self._hidden % _BLINDED_BATCH) or self._refusal(
            device, device.lag.lag_s
        ):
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
        apart_s = self._launch.protocol.safety.min_interval_s
        for reach_s in _REACHES_S:
            until_s = min(max(expected_s, 0.0) + reach_s, apart_s / 2)
            seen_s = yield from self._first_s(device, ticket, aimed, expected_s, until_s)
            if device.lag.is_known or not math.isnan(seen_s):
                break
        return seen_s

    def _first_s(
        self, device: _Device, ticket: Ticket, aimed: float, expected_s: float, until_s: float
    ) -> Waiting[float]:
        stream, stimulus = device.stream, ticket.request.stimulus
        unseen_s = next(pulse.at_s for pulse in stimulus.pulses if pulse.output.is_stimulator)
        aimed, lead_s = aimed + unseen_s * stream.info.rate_hz, stimulus.lead_s - unseen_s
        rate_hz, apart_s = stream.info.rate_hz, self._launch.protocol.safety.min_interval_s
        before = math.ceil(min(self._most_early_s(device) + _BEFORE_S, apart_s / 2) * rate_hz)
        epoch = yield from stream.epoch(aimed, -before / rate_hz, until_s + lead_s)
        if epoch is None:
            return math.nan
        expected_row = before + expected_s * rate_hz
        row = landed_row(epoch, rate_hz, *self._channels(device), expected_row, lead_s)
        # It shows in the sample after the pulse.
        return (math.ceil(aimed) - before + row - 0.5 - aimed) / rate_hz

    def _most_early_s(self, device: _Device) -> float:
        """No sample shows a pulse before it arrives, so it is early by at most what was allowed."""
        return float(self._link.board.delay_s) if device is self._devices[0] else device.stated_s

    def _look_beyond(
        self, device: _Device, ticket: Ticket, aimed: float, expected_s: float
    ) -> Waiting[None]:
        """Such a lag hides every response, and a search would climb. One spike may be chance."""
        request, apart_s = ticket.request, self._launch.protocol.safety.min_interval_s
        reach_s, step = min(_REACHES_S[-1], apart_s / 2), self._launch.steps[request.step]
        if request.test and step.stage.traits.muscle:
            apart_s = max(apart_s, step.intervals_s[0])
        until_s = min(_FAR_S, _FAR_SHARE * apart_s - self._most_early_s(device))
        until_s -= request.stimulus.lead_s
        if until_s <= reach_s:
            return
        far_s = yield from self._first_s(device, ticket, aimed, expected_s, until_s)
        before_s, device.far_s = device.far_s, far_s
        if not far_s > reach_s or self._is_recharge(far_s):
            return
        if request.test:
            self._lost.add((device.name, request.request))
        if abs(far_s - before_s) <= _FAR_AGREES_S:
            lag_s = far_s - expected_s + device.lag.lag_s
            text = (
                f"{self._lag_words(device, lag_s)} That is too late to find their responses. "
                f"{self._advice(device, lag_s)} Then resume."
            )
            self._link.command(commands.Fault(text, lasting=False))

    def _is_recharge(self, after_s: float) -> bool:
        """An amplifier that holds its input over the pulse still shows that."""
        stimulators = (getattr(self._launch.rig, name) for name in STIMULATORS)
        delays_ms = filter(None, (getattr(each, "charge_delay_ms", 0) for each in stimulators))
        return any(abs(after_s - delay_ms / 1e3) < _RECHARGE_S for delay_ms in delays_ms)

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
        kept = Setting(f"lag_ms.{device.name}", 1e3 * lag_s, _fingerprint(rig, device.name))
        self._link.record(kept)
        if abs(change_s) >= 0.002:
            verdict = "" if self._refusal(device, lag_s) else " That is allowed for from now on."
            text = f"{self._lag_words(device, lag_s)}{verdict} {self._advice(device, lag_s)}"
            self._guide.tell("warning", text)

    def _refusal(self, device: _Device, lag_s: float) -> str:
        """Why aimed steps cannot run with this lag; or nothing."""
        if device is not self._devices[0] or not self._launch.protocol.aims:
            return ""
        return self._launch.rig.timing.too_late_to_aim(self._delay_ms(lag_s))

    def _delay_ms(self, lag_s: float) -> float:
        return 1e3 * float(self._link.board.delay_s - self._link.board.lag_s + lag_s)

    def _lag_words(self, device: _Device, lag_s: float) -> str:
        return (
            f"Pulses show in the {device.words}'s samples {abs(lag_s) * 1e3:.0f} ms "
            f"{'later' if lag_s > 0 else 'earlier'} than the rig says."
        )

    def _advice(self, device: _Device, lag_s: float) -> str:
        """All that must change for this protocol to run."""
        rig, is_aim = self._launch.rig, device is self._devices[0]
        key, stated_ms = "filter_delay_ms" if is_aim else "emg_delay_ms", 1e3 * device.stated_s
        if is_aim and rig.trigger.lines.loopback is None:
            key, stated_ms = "delay_ms", rig.timing.delay_ms
        needed_ms = round(max(stated_ms + 1e3 * lag_s, 0))
        if (refusal := self._refusal(device, lag_s)) and self._delay_ms(lag_s) >= MOST_LATENCY_MS:
            return refusal
        if needed_ms > MOST_DELAY_MS:
            return f"No rig can state that much, so shorten the {device.words}'s buffers."
        needed = f"set {key} = {needed_ms} in the rig's [timing]"
        return f"{refusal} To have the lag from the first pulse, {needed}.".strip()
