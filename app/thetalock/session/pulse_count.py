"""The one count of what has left, for the top bar, the end page and a headless run."""

from typing import NamedTuple

from thetalock.session.live_visit import Visit


class PulseCount(NamedTuple):
    what: str
    sent: int  # in this session
    dropped: int
    earlier: int = 0  # in this sitting
    limit: int | None = None

    @property
    def words(self) -> str:
        dropped = f", and {self.dropped} dropped" if self.dropped else ""
        return f"{self.what}: {self.sent}{dropped}."


def pulse_count(visit: Visit) -> PulseCount:
    launch, responses = visit.launch, visit.responses
    if launch.disclosure.blinded or launch.disclosure.is_only_sensory:
        return PulseCount("Stimuli", responses.stimuli, responses.dropped_stimuli)
    return PulseCount(
        "TMS pulses",
        visit.link.board.tms_sent,
        responses.dropped_tms_pulses,
        launch.dose.tms_pulses,
        launch.protocol.safety.max_tms_pulses,
    )
