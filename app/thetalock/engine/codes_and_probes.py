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
        for message in self._flips.receive() if self._flips else ():
            if isinstance(event := getattr(message, "event", None), Flip) and event.code:
                pulser.send_code(event.code, self._signal_s)
        if meter and meter.probe_due(now_s) and not pulser.busy:
            meter.probe_sent(pulser.send_probe(self._signal_s))
