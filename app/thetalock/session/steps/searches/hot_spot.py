"""The search for the place that gives the largest MEPs."""

import math
import statistics
from dataclasses import dataclass, field

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import PlaceTried, TrialResult
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.sources import Listed, counts
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.session.guide import END, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import Muscle, counted_muscles
from thetalock.session.steps.registry import run_stage
from thetalock.session.steps.searches.lead import SearchLead, names
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials.runner import Conduct, Runner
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
    step: int
    muscles: list[Muscle]
    places: list[Place] = field(default_factory=list)

    @property
    def ranking(self) -> list[Place]:
        """Sizes compare only at one intensity, so those at the latest come first."""
        tried = [place for place in self.places if place.sizes_uv]
        latest = tried[-1].percent if tried else math.nan
        return sorted(tried, key=lambda p: (p.percent != latest, -p.percent, -p.mean_uv))

    def add(self, row: TrialResult) -> Place:
        """A trial that counts. Its variant is the number of its place."""
        key = int(row.variant), row.level
        place = next((p for p in self.places if (p.number, p.percent) == key), Place(*key))
        place.sizes_uv.append(row.response_uv)
        self.places[:] = [*(each for each in self.places if each is not place), place]
        return place


@run_stage.register(stages.HotSpot)
def hot_spot(stage: stages.HotSpot, visit: Visit, step: Step) -> Waiting[None]:
    """After an interruption it goes on with the places that were tried."""
    guide = visit.guide
    guide.view = view = HotSpotView(step.number, counted_muscles(visit, stage))
    if not visit.can_fire(step):
        guide.tell("info", "The hot spot was not searched.")
        return
    advice = (
        "Coil: over the hand area, near C3 or C4, with the handle back and 45° from the midline. "
        "Mark each place on the cap or in the navigation, and move by 5 to 10 mm."
    )
    if (yield from guide.ask(Prompt(advice, ("Search", "It is known")))).choice != "Search":
        visit.remember("hot_spot.place", math.nan, "known")
        return
    again = " again" if "hot_spot.place" in visit.progress.settings else ""
    visit.outdate(Output.TMS, f"the hot spot was searched{again}", step.site)
    yield from _search(stage, visit, step, view)
    best = view.ranking[0]
    visit.remember("hot_spot.place", best.number, f"{best.mean_uv:.0f} µV at {best.percent:g} %")
    if visit.outside.coil:
        visit.outside.coil.keep_place(best.requests)
    text = f"Place {best.number} is the hot spot. Return the coil to it, and save it as the target."
    guide.tell("info", text)
    yield from guide.ask(Prompt(text, ("The coil is there",)))


def _search(stage: stages.HotSpot, visit: Visit, step: Step, view: HotSpotView) -> Waiting[None]:
    highest, interval_s = visit.levels.ceiling(Output.TMS), step.intervals_s[0]
    number, percent = 1, min(stage.start_percent, highest)
    lead, count = SearchLead(visit, view.muscles, percent), stage.pulses_per_place

    def extent(coming: Stimulus) -> str:
        return (
            f"TMS: {count} single pulses at each place, {interval_s:g} s or more apart, "
            f"from {coming.test.level:g} % of output. {names(view.muscles)} must be at rest."
        )

    def status(coming: Stimulus) -> str:
        pulse = f"pulse {given + 1} of {count}"
        return f"Place {number}, {pulse}, at {coming.test.level:g} % of output."

    def after(running: RunningTrial) -> Waiting[None]:
        yield from ()
        if counts(row := running.row):
            visit.link.record(PlaceTried(number, row.request, row.level, row.response_uv))
            view.add(row).requests.append(row.request)

    def before() -> Waiting[None]:
        return lead.check(percent, runner.results)

    conduct = Conduct(extent, status=status, before=before, after=after, highest=highest)
    with Runner(visit, step, conduct) as runner:
        for row in filter(counts, runner.results):
            view.add(row)
        yield from runner.prepare()
        yield from lead.check_alive()
        while True:
            if view.places:
                if (choice := (yield from _choose(visit, view, highest))) == BEST:
                    return
                if choice == END:
                    raise FaultError(
                        f"No MEP was found up to {highest} %. Check the coil and the lead."
                    )
                number = view.places[-1].number + (choice == NEXT)
                change = {RAISE: _STEP_PERCENT, LOWER: -_STEP_PERCENT}.get(choice, 0)
                percent = min(view.places[-1].percent + change, highest)
            for given in range(count):  # noqa: B007
                turn, pulse = len(runner.results) + 1, Stimulus((Pulse(0.0, Output.TMS, percent),))
                trial = Trial.of_search(turn, pulse, interval_s, str(number), place_site(number))
                yield from runner.run(Listed([trial], counts))
                percent = view.places[-1].percent  # a hand may have set another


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
    offered = {RAISE: may_raise, LOWER: latest.percent > _STEP_PERCENT, BEST: found}
    offered[END] = not (found or may_raise)
    choices = [NEXT, SAME, *(choice for choice, is_offered in offered.items() if is_offered)]
    proposed = NEXT
    if found and rivals >= PLACES_TO_TRY:
        proposed = BEST
    elif not found and rivals >= PLACES_TO_TRY // 2:
        proposed = RAISE if may_raise else END
    return (yield from visit.guide.ask(Prompt(text, tuple(choices), dose=True), proposed)).choice
