"""The search for the place that gives the largest MEPs."""

import math
import statistics
from dataclasses import dataclass, field, replace

from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import PlaceTried, TrialResult
from thetalock.model.moment.outside_events import MapPoint
from thetalock.model.moment.zone import Spot
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.sources import Listed, counts
from thetalock.plan.step import Step
from thetalock.plan.trials import Content, Trial
from thetalock.session.arming_card import SearchAhead
from thetalock.session.guide import END, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.map_points import points_of, record_points
from thetalock.session.steps.muscle import Muscle, counted_muscles
from thetalock.session.steps.registry import run_stage
from thetalock.session.steps.searches.lead import SearchLead, names
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials.runner import Conduct, Runner
from thetalock.simulate.motor_cortex import PLACES_TO_TRY, place_site

NEXT, SAME, BEST = "Fire at a new place", "Fire here again", "Use the best place"
RAISE, LOWER = "Raise by 5 % and fire", "Lower by 5 % and fire"
MORE, KNOWN = "Search on", "The hot spot is known"
_PLACE = "Coil: over the hand area, near C3 or C4, with the handle back and 45° from the midline."
_STEP_PERCENT = 5
_SAME_MM = 3.0  # hands-free, pulses this near to a place's first belong to that place
_PATIENCE_S = 30.0  # for the coil to come to rest
_SATURATED_UV = 2000.0  # near the plateau, all places look alike


@dataclass
class Place:
    number: int
    percent: float
    sizes_uv: list[float] = field(default_factory=list)
    points: list[MapPoint] = field(default_factory=list)  # with navigation

    @property
    def spot(self) -> Spot | None:
        return self.points[0].spot if self.points else None

    @property
    def mean_uv(self) -> float:
        """Geometric, so that steady responses outrank one large one."""
        return statistics.geometric_mean(self.sizes_uv)


@dataclass
class HotSpotView:
    step: int
    muscles: list[Muscle]
    places: list[Place] = field(default_factory=list)
    least_pulses: int = 1  # a place that was left sooner ranks last, since one MEP can be luck

    @property
    def ranking(self) -> list[Place]:
        """Sizes compare only at one intensity, so those at the latest come first."""
        tried = [place for place in self.places if place.sizes_uv]
        latest = tried[-1].percent if tried else math.nan

        def rank(place: Place) -> tuple[float, ...]:
            is_short = len(place.sizes_uv) < self.least_pulses or place.mean_uv < RESPONSE_UV
            return place.percent != latest, -place.percent, is_short, -place.mean_uv

        return sorted(tried, key=rank)

    def add(self, row: TrialResult, points: list[MapPoint]) -> Place:
        """A trial that counts. Its variant is the number of its place; or else its spot tells."""
        own = [point for point in points if point.trial == row.trial][-1:]
        key = int(row.variant) if row.variant else self._number_at(own[0].spot), row.level
        place = next((p for p in self.places if (p.number, p.percent) == key), Place(*key))
        place.sizes_uv.append(row.response_uv)
        place.points += own
        self.places[:] = [*(each for each in self.places if each is not place), place]
        return place

    def _number_at(self, spot: Spot) -> int:
        apart = [(math.dist(each.spot, spot), each.number) for each in self.places if each.spot]
        apart_mm, nearest = min(apart, default=(math.inf, 0))
        return nearest if apart_mm <= _SAME_MM else max((n for _, n in apart), default=0) + 1


@run_stage.register(stages.HotSpot)
def hot_spot(stage: stages.HotSpot, visit: Visit, step: Step) -> Waiting[None]:
    """After an interruption it goes on with the places that were tried."""
    guide = visit.guide
    guide.view = view = HotSpotView(step.number, counted_muscles(visit, stage))
    view.least_pulses = stage.pulses_per_place if stage.hands_free else 1
    if not visit.can_fire(step):
        guide.tell("info", "The hot spot was not searched.")
        return
    if not (yield from _search(stage, visit, step, view)):
        visit.remember("hot_spot.place", math.nan, "known")
        return
    best = view.ranking[0]
    visit.remember("hot_spot.place", best.number, f"{best.mean_uv:.0f} µV at {best.percent:g} %")
    if visit.outside.coil:
        visit.outside.coil.keep_place(step.site, best.points)
    guide.tell("info", found := f"Place {best.number} is the hot spot.")
    text = f"{found} Return the coil to it, and save it as the target."
    yield from guide.ask(Prompt(text, ("The coil is there",)))


def _search(stage: stages.HotSpot, visit: Visit, step: Step, view: HotSpotView) -> Waiting[bool]:
    """Returns False if the hot spot is known, and nothing was fired."""
    highest, interval_s = visit.levels.ceiling(Output.TMS), step.intervals_s[0]
    number, percent = 1, min(stage.start_percent, highest)
    lead, count = SearchLead(visit, view.muscles, percent), stage.pulses_per_place

    coil, zone, given = visit.outside.coil, stage.zone, 0

    def extent(coming: Stimulus) -> str:
        by_itself = (
            f" They come by themselves, {stage.round_pulses} in a round, whenever the coil rests "
            f"within {stage.size_mm / 2:g} mm of the middle."
        )
        return (
            "Mark each place on the cap or in the navigation, and move by 5 to 10 mm. "
            f"TMS: {count} single pulses at each place, {interval_s:g} s or more apart, "
            f"from {coming.test.level:g} % of output. {names(view.muscles)} must be at rest."
            f"{by_itself if zone else ''}"
        )

    def status(coming: Stimulus) -> str:
        pulse = f"Place {number}, pulse {given + 1} of {count},"
        pulse = f"Pulse {given + 1} of {stage.round_pulses}" if zone else pulse
        return f"{pulse} at {coming.test.level:g} % of output."

    def add(row: TrialResult) -> Place | None:
        points = points_of(visit, step)
        is_placed = row.variant or any(point.trial == row.trial for point in points)
        return view.add(row, points) if counts(row) and is_placed else None

    def after(running: RunningTrial) -> Waiting[None]:
        yield from ()
        if counts(row := running.row):
            record_points(visit, running)
        if place := add(row):
            visit.link.record(PlaceTried(place.number, row.request, row.level, row.response_uv))

    def before() -> Waiting[None]:
        if coil and zone:  # a place that has had its pulses must be left
            last = view.places[-1] if view.places else None
            full = last and last.percent == percent and len(last.sizes_uv) >= count and last.spot
            coil.confine(zone.away_from(full, 2 * _SAME_MM) if full else zone)
        return lead.check(percent, runner.results)

    def ahead(coming: Stimulus) -> SearchAhead:
        return SearchAhead(_PLACE, [coming], Pulse(0.0, Output.TMS, highest))

    def next_trial() -> Trial:
        turn, pulse = len(runner.results) + 1, Stimulus((Pulse(0.0, Output.TMS, percent),))
        trial = Trial.of_search(turn, pulse, interval_s, str(number), place_site(number))
        if zone:
            return replace(trial, content=Content.paced(interval_s, "", _PATIENCE_S), site="")
        return trial

    def get_ready() -> Waiting[None]:
        yield from runner.prepare()
        yield from lead.check_alive()
        if not view.places:
            yield from runner.arm(next_trial())

    conduct = Conduct(
        extent, status=status, before=before, after=after, highest=highest, ahead=ahead
    )
    with Runner(visit, step, conduct) as runner:
        for row in runner.results:
            add(row)
        if not (yield from visit.guide.unless("" if runner.results else KNOWN, get_ready())):
            return False
        again = " again" if "hot_spot.place" in visit.progress.settings else ""
        visit.outdate(Output.TMS, f"the hot spot was searched{again}", step.site)
        while True:
            if view.places:
                if (choice := (yield from _choose(stage, visit, view, highest))) == BEST:
                    return True
                if choice == END:
                    raise FaultError(
                        f"No MEP was found up to {highest} %. Check the coil and the lead."
                    )
                number = view.places[-1].number + (choice == NEXT)
                change = {RAISE: _STEP_PERCENT, LOWER: -_STEP_PERCENT}.get(choice, 0)
                percent = min(view.places[-1].percent + change, highest)
            for given in range(stage.round_pulses if zone else count):  # noqa: B007
                yield from runner.run(Listed([next_trial()], counts))
                if runner.watch.is_hopeless:
                    raise FaultError(f"The hot-spot search got no pulse{runner.watch.because}.")
                percent = runner.results[-1].level  # a hand may have set another


def _choose(stage: stages.HotSpot, visit: Visit, view: HotSpotView, highest: float) -> Waiting[str]:
    latest, best = view.places[-1], view.ranking[0]
    rivals = sum(place.percent == latest.percent for place in view.places)
    found, may_raise = best.mean_uv >= RESPONSE_UV, latest.percent < highest
    text = f"Place {latest.number}: {latest.mean_uv:.0f} µV at {latest.percent:g} %. "
    if not found:
        responses = sum(size_uv >= RESPONSE_UV for size_uv in latest.sizes_uv)
        text += (
            f"{responses} of {len(latest.sizes_uv)} pulses gave a response. " if responses else ""
        )
        text += f"No place's mean reaches {RESPONSE_UV:g} µV."
    elif rivals == 1:
        text += "No other place has been tried at this intensity."
    else:
        text += f"The best of {rivals} is place {best.number}, with {best.mean_uv:.0f} µV."
    if best.mean_uv > _SATURATED_UV:
        text += " At such sizes all places look alike: lower the intensity."
    offered = {RAISE: may_raise, LOWER: latest.percent > _STEP_PERCENT, BEST: found}
    offered[END] = not (found or may_raise)
    choices = [MORE] if stage.hands_free else [NEXT, SAME]
    choices += [choice for choice, is_offered in offered.items() if is_offered]
    proposed = choices[0]
    if found and rivals >= PLACES_TO_TRY:
        proposed = BEST
    elif not found and rivals >= PLACES_TO_TRY // 2:
        proposed = RAISE if may_raise else END
    return (yield from visit.guide.ask(Prompt(text, tuple(choices), dose=True), proposed)).choice
