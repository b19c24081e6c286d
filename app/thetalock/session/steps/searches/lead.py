"""A search raises the intensity only on the word of a lead that has shown itself alive."""

from dataclasses import dataclass

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.plan.sources import Results
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import Muscle

ALIVE = "It shows the twitch"
_SILENT_RISE = 20  # % of output without any response, after which the lead must prove itself


@dataclass
class SearchLead:
    visit: Visit
    muscle: Muscle
    start_percent: float
    trusted: bool = False  # it has shown a twitch

    def check(self, next_percent: float, so_far: Results) -> Waiting[None]:
        """A lead on the wrong input has noise enough to look alive."""
        yield from self.muscle.check()
        self.trusted |= any(result.response_uv >= RESPONSE_UV for result in so_far)
        if not self.trusted and next_percent - self.start_percent > _SILENT_RISE:
            self.trusted = True
            text = (
                "No response so far. Before the intensity rises, have the subject twitch the "
                f"muscle, and watch {self.muscle.name}. If nothing shows, mend the lead and "
                "repeat the step."
            )
            yield from self.visit.guide.ask(Prompt(text, (ALIVE,), dose=True))
