"""Single pulses of a search, each repeated until it gives a trial that counts."""

from collections.abc import Callable
from dataclasses import dataclass

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model.channels import canonical
from thetalock.model.errors import FaultError
from thetalock.model.events import WHOLE
from thetalock.plan.planner import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Ticket, Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock.session.steps.arming import checkpoint
from thetalock.session.steps.dials import set_dial
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.stimulators import test_pulse

ALIVE = "It shows the twitch"
MOST_REJECTIONS = 8
_SILENT_RISE = 20  # % of output without any response, after which the lead must prove itself


@dataclass
class SearchPulses:
    visit: Visit
    step: Step
    interval_s: float
    highest: float
    muscle: Muscle | None = None
    on_rejected: Callable[[MeasuredMep], None] = lambda measured: None
    trusted: bool = False  # the lead has shown a response, or a twitch

    def give(
        self, percent: float, site: str, words: str
    ) -> Waiting[tuple[Ticket, MeasuredMep | None]]:
        """By hand, the intensity in the ticket may be another one than was asked for."""
        visit, rejected = self.visit, 0
        while True:
            yield from checkpoint(visit, self.step, fires=True)
            if self.muscle:
                yield from self.muscle.check()
            percent = yield from set_dial(visit, "tms", percent, up_to=self.highest)
            visit.guide.doing(f"{words}, at {percent:g} % of output.")
            delivered = {"tms_pulses": 1, "tms_percent": percent, "site": site}
            ticket = yield from test_pulse(
                visit, self.interval_s, **delivered, muscle_state=self._state
            )
            measured = (yield from visit.meps.of(ticket)) if self.muscle else None
            if ticket.delivery == WHOLE and not (measured and measured.rejection):
                mep = measured and measured.mep
                self.trusted |= bool(mep and mep.size_uv >= RESPONSE_UV)
                return ticket, measured
            if measured and ticket.delivery == WHOLE:
                self.on_rejected(measured)
            if (rejected := rejected + 1) % MOST_REJECTIONS == 0:
                yield from mend(visit, measured.rejection if measured else "the pulse was held")

    def doubt_silence(self, rise_percent: float) -> Waiting[None]:
        """A lead on the wrong input has noise enough to look alive."""
        if self.muscle and not self.trusted and rise_percent > _SILENT_RISE:
            self.trusted = True
            text = (
                "No response so far. Before the intensity rises, have the subject twitch the "
                f"muscle, and watch {self.muscle.name}. If nothing shows, mend the lead and "
                "repeat the step."
            )
            yield from self.visit.guide.ask(Prompt(text, (ALIVE,), dose=True))

    @property
    def _state(self) -> str:
        """The engine's gate watches the protocol's target muscle alone."""
        target = self.visit.launch.protocol.muscles[:1]
        if not (self.muscle and target and canonical(target[0]) == canonical(self.muscle.name)):
            return ""
        return "active" if self.step.contracts else "rest"


def mend(visit: Visit, why: str) -> Waiting[None]:
    text = f"{MOST_REJECTIONS} pulses in a row gave no usable trial: {why}. Mend that first."
    if visit.guide.headless:
        raise FaultError(text)
    yield from visit.guide.ask(Prompt(text, ("Go on",)))
