"""The search for the place that gives the largest MEPs."""

import math
import statistics
from dataclasses import dataclass, field

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import PlaceTried
from thetalock.plan.planner import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Delivery, Visit
from thetalock.session.steps.arming import get_armed
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.searches.pulses import SearchPulses
from thetalock.session.steps.stimulators import END
from thetalock.simulate.motor_cortex import PLACES_TO_TRY, place_site

NEXT, SAME, BEST = "Fire at a new place", "Fire here again", "Use the best place"
RAISE, LOWER = "Raise by 5 % and fire", "Lower by 5 % and fire"
_STEP_PERCENT = 5
_SATURATED_UV = 2000.0  # near the plateau, all places look alike


@dataclass
class Place:
    number: int
    percent: float
    sizes_uv: list[float] = field(default_factory=list)
    requests: list[int] = field(default_factory=list)

    @property
    def mean_uv(self) -> float:
        """Geometric, so that steady responses outrank one large one."""
        return statistics.geometric_mean(self.sizes_uv)


@dataclass
class HotSpotView:
    muscle: Muscle
    places: list[Place] = field(default_factory=list)

    @property
    def ranking(self) -> list[Place]:
        """Sizes compare only at one intensity, so those at the latest come first."""
        tried = [place for place in self.places if place.sizes_uv]
        latest = tried[-1].percent if tried else math.nan
        return sorted(tried, key=lambda p: (p.percent != latest, -p.percent, -p.mean_uv))


def hot_spot(visit: Visit, step: Step, stage: stages.HotSpot) -> Waiting[None]:
    guide, muscle = visit.guide, Muscle(visit, visit.launch.protocol.muscles[0])
    guide.view = view = HotSpotView(muscle)
    if guide.headless and not visit.link.board.armed:
        guide.tell("info", "The hot spot was not searched.")
        return
    highest = math.floor(visit.launch.protocol.safety.max_tms_percent or 0)
    percent, number = min(stage.start_percent, highest), 1
    advice = (
        "Coil: over the hand area, near C3 or C4, with the handle back and 45° from the midline. "
        "Mark each place on the cap or in the navigation, and move by 5 to 10 mm."
    )
    if (yield from guide.ask(Prompt(advice, ("Search", "It is known")))).choice != "Search":
        visit.remember("hot_spot.place", math.nan, "known")
        return
    yield from muscle.check()
    words = (
        f"TMS: {stage.pulses_per_place} single pulses at each place, {stage.interval_s:g} s or "
        f"more apart, from {percent:g} % of output. {muscle.name} must be at rest."
    )
    yield from get_armed(visit, step, Delivery(words, {"tms": percent}))
    pulses = SearchPulses(visit, step, stage.interval_s, highest, muscle)
    while True:
        percent = yield from _try_place(pulses, view, Place(number, percent), stage)
        if (choice := (yield from _choose(visit, view, highest))) == BEST:
            break
        if choice == END:
            raise FaultError(f"No MEP was found up to {highest} %. Check the coil and the lead.")
        number += choice == NEXT
        change = {RAISE: _STEP_PERCENT, LOWER: -_STEP_PERCENT}.get(choice, 0)
        percent = min(percent + change, highest)
        yield from pulses.doubt_silence(percent - stage.start_percent)
    best = view.ranking[0]
    visit.remember("hot_spot.place", best.number, f"{best.mean_uv:.0f} µV at {best.percent:g} %")
    if visit.outside.coil:
        visit.outside.coil.keep_place(best.requests)
    text = f"Place {best.number} is the hot spot. Return the coil to it, and save it as the target."
    guide.tell("info", text)
    yield from guide.ask(Prompt(text, ("The coil is there",)))


def _try_place(
    pulses: SearchPulses, view: HotSpotView, wanted: Place, stage: stages.HotSpot
) -> Waiting[float]:
    """Returns the intensity that was really set."""
    number, percent = wanted.number, wanted.percent
    for n in range(stage.pulses_per_place):
        words = f"Place {number}, pulse {n + 1} of {stage.pulses_per_place}"
        ticket, measured = yield from pulses.give(percent, place_site(number), words)
        assert measured
        assert measured.mep
        percent, size_uv = ticket.request.tms_percent, measured.mep.size_uv
        pulses.visit.link.record(PlaceTried(number, ticket.request.request, percent, size_uv))
        same = [p for p in view.places if (p.number, p.percent) == (number, percent)]
        place = same[0] if same else Place(number, percent)
        place.sizes_uv.append(size_uv)
        place.requests.append(ticket.request.request)
        view.places[:] = [*(p for p in view.places if p is not place), place]
    return percent


def _choose(visit: Visit, view: HotSpotView, highest: float) -> Waiting[str]:
    latest, best = view.places[-1], view.ranking[0]
    rivals = sum(place.percent == latest.percent for place in view.places)
    found, may_raise = best.mean_uv >= RESPONSE_UV, latest.percent < highest
    text = f"Place {latest.number}: {latest.mean_uv:.0f} µV at {latest.percent:g} %. "
    if not found:
        text += "No place has responded at this intensity."
    elif rivals == 1:
        text += "No other place has been tried at this intensity."
    else:
        text += f"The best of {rivals} is place {best.number}, with {best.mean_uv:.0f} µV."
    if best.mean_uv > _SATURATED_UV:
        text += " At such sizes all places look alike: lower the intensity."
    choices = [NEXT, SAME, *[RAISE] * may_raise, *[LOWER] * (latest.percent > _STEP_PERCENT)]
    choices += [BEST] if found else [END] * (not may_raise)
    proposed = NEXT
    if found and rivals >= PLACES_TO_TRY:
        proposed = BEST
    elif not found and rivals >= PLACES_TO_TRY // 2:
        proposed = RAISE if may_raise else END
    return (yield from visit.guide.ask(Prompt(text, tuple(choices), dose=True), proposed)).choice
