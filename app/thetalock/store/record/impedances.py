"""The electrodes' impedances, as a visit recorded them."""

from thetalock.model.form_events import Impedance
from thetalock.store.record.visit_record import VisitRecord


def impedances(record: VisitRecord) -> dict[str, Impedance]:
    """The latest of each channel that has one, by the channel's name in the file."""
    stamped = (each for file in record.files for each in file.stamped(Impedance))
    return {event.channel: event for event, *_ in stamped if isinstance(event, Impedance)}
