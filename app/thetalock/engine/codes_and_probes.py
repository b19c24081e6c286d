"""What goes on the lines besides pulses: task codes, and probes of the loop's delay."""

from thetalock.bus.shared import Mailbox, Shared
from thetalock.engine.pulser import Pulser
from thetalock.loop.delay import DelayMeter
from thetalock.model.events import Flip
from thetalock.model.rig import Rig

_CODE_S = 0.005


class Signals:
    def __init__(
        self, pulser: Pulser, meter: DelayMeter | None, rig: Rig, shared: Shared, rate_hz: float
    ) -> None:
        self._pulser, self._meter = pulser, meter
        self._flips = Mailbox(shared.from_screen) if rig.trigger.lines.codes else None
        self._signal_s = max(_CODE_S, 2.5 / rate_hz)

    def send(self, now_s: float) -> None:
        pulser, meter = self._pulser, self._meter
        if not pulser.takes_signals:
            return
        pulser.lower_signals(now_s)
        if self._flips:
            events = (getattr(message, "event", None) for message in self._flips.receive())
            for code in [event.code for event in events if isinstance(event, Flip) and event.code]:
                pulser.send_code(code, self._signal_s)
        if meter and not pulser.busy and meter.probe_due(now_s):
            meter.probe_sent(pulser.send_probe(self._signal_s))
