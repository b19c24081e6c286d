"""Takes outside values and coil poses from shared memory, and puts each on record as it does."""

from thetalock.bus.shared import Mailbox, Shared
from thetalock.engine.pulser import Publish
from thetalock.loop.outside_values import MAX_AGE, OutsideValues, max_ages_ms
from thetalock.model.design.signals import GateSettings
from thetalock.model.events import Event, Setting
from thetalock.model.rig import Rig


class OutsideWatch:
    """The gate knows nothing that is not in the file, at the tick from which it counted."""

    def __init__(
        self, gates: GateSettings, rig: Rig, shared: Shared, publish: Publish, now_s: float
    ) -> None:
        self._inbox, self._publish = Mailbox(shared.readings), publish
        self.values = OutsideValues(gates, ages_ms := max_ages_ms(rig))
        for table, age_ms in ages_ms.items():
            publish(Setting(MAX_AGE, age_ms, table), now_s)

    def poll(self, now_s: float) -> None:
        for reading in self._inbox.receive():
            self.take(reading, now_s)

    def take(self, event: Event, now_s: float) -> None:
        self._publish(event, now_s)
        self.values.note(event)
