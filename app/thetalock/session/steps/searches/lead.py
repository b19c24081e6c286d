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


def names(muscles: list[Muscle]) -> str:
    return " and ".join(muscle.name for muscle in muscles)


@dataclass
class SearchLead:
    visit: Visit
    muscles: list[Muscle]
    start_percent: float
    trusted: bool = False  # it has shown a twitch

    def check_alive(self) -> Waiting[None]:
        for muscle in self.muscles:
            yield from muscle.check()

    def check(self, next_percent: float, so_far: Results) -> Waiting[None]:
        """A lead on the wrong input has noise enough to look alive."""
        yield from self.check_alive()
        self.trusted |= any(result.response_uv >= RESPONSE_UV for result in so_far)
        if not self.trusted and next_percent - self.start_percent > _SILENT_RISE:
            self.trusted = True
            text = (
                "No response so far. Before the intensity rises, have the subject twitch the "
                f"muscle, and watch {names(self.muscles)}. If nothing shows, mend the lead and "
                "repeat the step."
            )
            yield from self.visit.guide.ask(Prompt(text, (ALIVE,), dose=True))
