"""Arms, asks for each trial's stimulus, matches waits, records and judges: for every source."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from thetalock.loop.delivery import ahead_s
from thetalock.model import stages
from thetalock.model.events import SEARCH_TASK, Request, TrialResult, reached_head
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.stimulus import Stimulus
from thetalock.plan.dose import CUE_AFTER_S
from thetalock.plan.scenes import Cross, EndScene, Scene, Words
from thetalock.plan.sources import TrialSource, counts, was_served
from thetalock.plan.step import Step
from thetalock.plan.trials import CLOCK, LAST_STIMULUS, Trial
from thetalock.session.arming_card import ArmingCard, SearchAhead
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Tally, Visit
from thetalock.session.long_holds import HoldExplainer
from thetalock.session.trial_row import RunningTrial
from thetalock.session.trials import arming, intensities, lowering, scenes
from thetalock.session.trials.announcement import announce, announce_search
from thetalock.session.trials.clock import StageClock
from thetalock.session.trials.dials import set_stimulus
from thetalock.session.trials.pace import Pace
from thetalock.session.trials.train_rate import settle_rate
from thetalock.session.trials.watch import TrialWatch

_RETRY_S = 0.25


def _nothing(*_: object) -> Waiting[None]:
    yield from ()


@dataclass(frozen=True)
class Conduct:
    """What a kind of step adds to the runner."""

    extent: Callable[[Stimulus], str]  # what is still to come, given the next stimulus
    stimuli_left: Callable[[], float] = lambda: 0
    status: Callable[[Stimulus], str] | None = None  # by default, the trial's number
    before: Callable[[], Waiting[None]] = _nothing  # each trial
    place: Callable[[Trial], Waiting[None]] = _nothing  # leads the coil to where that trial belongs
    after: Callable[[RunningTrial], Waiting[None]] | None = None  # once its response is measured
    hindrance: Callable[[], Reason] = Reason  # why the present trial must be given up
    highest: float = 0.0  # a hand may set another level than was asked for, up to this
    ahead: Callable[[Stimulus], SearchAhead] | None = None  # of a search, given the next stimulus


class Runner:
    """Use it in a `with` block, so that a step which is cut short leaves no trial unrecorded."""

    def __init__(self, visit: Visit, step: Step, conduct: Conduct) -> None:
        self._visit, self._step, self._conduct = visit, step, conduct
        self.clock = StageClock(visit, step) if step.most_stimuli else None
        self.watch = TrialWatch(visit, step)
        self.pace = Pace(visit, step)
        self._open: dict[RunningTrial, Waiting[None] | None] = {}  # with what settles each
        self._explainer = HoldExplainer(visit)
        self._is_armed_for = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for running in list(self._open):
            self._close(running)
            is_dose = self._step.is_intervention or self._step.has_trains
            if is_dose and running.ticket and not running.ticket.outcome:
                self._visit.loose_ends.append(self._amend(running))
        if self.clock:
            self.clock.store()

    @property
    def results(self) -> list[TrialResult]:
        """Of the step's present attempt."""
        return self._visit.progress.results.setdefault(self._step.number, [])

    @property
    def so_far(self) -> list[TrialResult]:
        """With the trials whose responses are still being measured."""
        return [*self.results, *(running.row for running in self._open)]

    def prepare(self) -> Waiting[None]:
        """Waits for the fit, and settles the intensities and the dose."""
        visit, step = self._visit, self._step
        if not self._is_armed_for:
            yield from arming.await_fit(visit, step)
        if step.fires and visit.can_fire(step):
            yield from intensities.settle_levels(visit, step)
            yield from settle_rate(visit, step)
            lowering.note_planned(visit, step)
            if step.variants or step.matching:
                yield from intensities.check_pattern(visit, step)
            yield from intensities.check_room(visit, step)

    def arm(self, first: Trial | None = None) -> Waiting[None]:
        """Returns once the experimenter has said go, at the start and after each interruption."""
        visit, step = self._visit, self._step
        while not self._is_armed_for or visit.interrupted(fires=step.fires):
            again = self._is_armed_for
            if self.clock:
                self.clock.stop()
            self._explainer.restart()
            yield from self.settle()
            if again:  # the coil's target may have changed in the pause
                yield from self.prepare()
            else:
                visit.link.record(step.planned(self.pace.extra_s))
            yield from arming.get_armed(visit, step, *self._announcement(first), again=again)
            self._is_armed_for = True

    def run(self, source: TrialSource) -> Waiting[None]:
        while not (self.clock and self.clock.left_s <= 0):
            trial = source.next(self.so_far)
            # One whose confirmation is still on its way would look as if it had to be repeated.
            if trial and all(trial is not running.trial for running in self._open):
                yield from self._give(trial)
            elif self._open:  # a response may yet be rejected
                yield from self.settle()
            else:
                break
            if not (self._step.has_task or self.clock):
                yield from self.watch.mend()
                if self.watch.is_hopeless:
                    break
        yield from self.settle()

    def settle(self) -> Waiting[None]:
        while any(self._open.values()):
            yield from self.turn()

    def turn(self) -> Waiting[None]:
        """Every wait goes through here, so that no response holds up the next stimulus."""
        yield
        for running, settling in list(self._open.items()):
            if settling and next(settling, True):
                self._close(running)

    def deliver(self, running: RunningTrial) -> Waiting[None]:
        """From setting the stimulators to the outcome of the trial's request."""
        visit, link, trial = self._visit, self._visit.link, running.trial
        stimulus = yield from self._get_ready(trial)
        if trial.content.window.after != CLOCK:  # whose own source gathers its row
            self._open[running] = None
        self._show_tally(trial)
        scene_s = None
        if trial.content.scenes:
            running.shown = scenes.show_trial(visit, running)
            running.shown.about = (
                trial.condition,
                trial.content.variant,
                *trial.content.facts.values(),
            )
            scene_s = yield from scenes.onset(running.shown, trial.content.window.after)
        earliest_s, latest_s = self.pace.window_s(trial, scene_s)
        if self.clock:
            self.clock.tick()
            latest_s = min(latest_s, link.now() + self.clock.left_s)
        if not trial.condition or self._conduct.hindrance():
            self._end_scene(running, earliest_s)
            return
        self._show_cue(earliest_s)
        visit.due_s = earliest_s
        running.ticket = ticket = link.request(self._request(trial, stimulus, earliest_s, latest_s))
        while not (outcome := ticket.outcome):
            self._show_status(running, stimulus, earliest_s)
            # A pause ends no marker's request; a task's runs out with its trial.
            paused = Reason(Cause.PAUSED) if visit.paused and not running.shown else NO_REASON
            if why := self._conduct.hindrance() or paused:
                link.cancel(why)
                yield from link.outcome(ticket)
            else:
                yield from self.turn()
        visit.due_s = math.inf
        if math.isnan(outcome.onset_s):
            running.interrupted = visit.interrupted(fires=self._step.fires)
        else:
            yield from self._outlast(ticket.request, outcome.onset_s)
            self._explainer.restart()
            if self._step.is_intervention:
                visit.note_intervention()
            if self.clock:
                self.clock.tick()
                self.clock.store()
            self.pace.note_onset(trial, outcome.onset_s)
        self._end_scene(running, outcome.onset_s if outcome.happened else earliest_s)

    def record(self, result: TrialResult) -> None:
        self._visit.link.record(result)
        self._visit.progress.note_trial(result)

    def judge(self, text: str, *, short: bool) -> None:
        """Says how the step went. One that could not fire has not fallen short."""
        visit, step = self._visit, self._step
        short &= visit.can_fire(step)
        visit.judge_step(step, f"{text}{self.watch.because}." if short else "")
        if not (short or step.has_task):
            visit.guide.tell("info", f"{step.label}: {text}.")

    def _give(self, trial: Trial) -> Waiting[None]:
        requeued = any(result.trial == trial.number for result in self.results)
        yield from self.deliver(running := RunningTrial(self._step, trial, requeued))
        if running.shown:
            yield from scenes.await_answer(self._visit, running, running.shown)
        if running.shown or self._conduct.after:
            yield from self._measure(running)
            yield from (self._conduct.after or _nothing)(running)
            self._close(running)
        else:
            self._open[running] = self._measure(running)
        pause_s = CUE_AFTER_S if self._step.stage.traits.cue else 0.0
        if self.clock and not (running.interrupted or was_served(running.row)):
            pause_s = _RETRY_S
        until_s = self._visit.link.now() + pause_s
        while self._visit.link.now() < until_s:
            yield from self.turn()
        if self.clock:
            self.clock.tick()

    def _outlast(self, request: Request, onset_s: float) -> Waiting[None]:
        """While blinded, a stimulus that may have been a train takes as long as one."""
        visit = self._visit
        if any(each.stimulus.is_train for each in self._step.of_any_arm):
            end_s = onset_s + visit.launch.disclosure.length_s(request)
            while visit.link.now() < end_s and not visit.interrupted(fires=self._step.fires):
                yield from self.turn()

    def _measure(self, running: RunningTrial) -> Waiting[None]:
        if ticket := running.ticket:
            yield from self._visit.link.delivery(ticket)
            if not running.shown:  # a task's next trial does not wait for an MEP
                running.measured = yield from self._visit.meps.of(ticket)

    def _close(self, running: RunningTrial) -> None:
        del self._open[running]
        self.record(row := running.row)
        self.watch.note(row)

    def _amend(self, running: RunningTrial) -> Waiting[None]:
        """The stimulus may have been leaving just as its step was cut short."""
        assert running.ticket
        counted = reached_head(running.row.delivery)
        yield from self._visit.link.outcome(running.ticket)
        if reached_head(running.row.delivery) and not counted:
            self.record(running.row)
        elif counted and (row := running.row).unsent:  # a later session reads it from the outcome
            self.results[:] = [*self.results[:-1], row] if self.results else []

    def _announcement(self, first: Trial | None) -> tuple[ArmingCard, list[Stimulus]]:
        """The card, and the stimuli for which the stimulators are set."""
        visit, step = self._visit, self._step
        coming = self._at_levels(first) if first else Stimulus()
        extent = self._conduct.extent(coming)
        if self._conduct.ahead:
            # Where a hand may choose another level, it is asked at the pulse.
            by_hand = any(getattr(visit.launch.rig, o).kind == "manual" for o in coming.outputs)
            card = announce_search(visit, step, extent, self._conduct.ahead(coming))
            return card, [] if by_hand and self._conduct.highest else [coming]
        if not step.fires:
            return ArmingCard((), (extent,)), []
        card, stimuli = announce(visit, step, extent, int(self._conduct.stimuli_left()))
        return card, stimuli if visit.launch.disclosure.blinded else [coming, *stimuli]

    def _at_levels(self, trial: Trial) -> Stimulus:
        levels = self._visit.levels
        if trial.task == SEARCH_TASK:
            return trial.stimulus.changed(
                lambda p: levels.at(p, levels.held_down(p.output, p.level))
            )
        return levels.of(trial.stimulus, self._step.site)

    def _get_ready(self, trial: Trial) -> Waiting[Stimulus]:
        visit = self._visit
        while True:
            yield from self.arm(trial)
            yield from self._conduct.before()
            yield from self._conduct.place(trial)
            stimulus = yield from set_stimulus(visit, self._at_levels(trial), self._conduct.highest)
            if not visit.interrupted(fires=self._step.fires):
                return stimulus

    def _request(self, trial: Trial, stimulus: Stimulus, from_s: float, until_s: float) -> Request:
        visit, step = self._visit, self._step
        return Request(
            0,
            trial.condition,
            trial.aim.target_deg,
            from_s,
            until_s,
            stimulus,
            site=trial.site or step.site,
            test=trial.task == SEARCH_TASK,
            open_loop=trial.aim.open_loop,
            muscle_state=visit.muscle_state(step),
            maximum_uv=visit.meps.maximum_uv,
            waits_as=trial.aim.waits_as,
            step=step.number,
            trial=trial.number,
            virtual_mep_ratio=visit.behaviour.effect(trial).mep_ratio,
            ahead_s=self._ahead_s,
        )

    @cached_property
    def _ahead_s(self) -> float:
        """The same in every condition, or their phases would be foreseen unequally well. Markers
        measure how well, so they are foreseen as far as any stimulus at a phase."""
        launch, step = self._visit.launch, self._step
        design, variants = launch.disclosure.protocol, step.of_any_arm
        if isinstance(step.stage, stages.Markers):
            every = (each for own in launch.steps for each in own.of_any_arm)
            variants = tuple(v for v in every if design.conditions[v.condition].phase_deg != "any")
        return ahead_s((each.stimulus for each in variants), launch.rig)

    def _end_scene(self, running: RunningTrial, moment_s: float) -> None:
        link, window = self._visit.link, running.trial.content.window
        if running.shown and window.ends_scene_after_s:
            served = running.ticket and running.ticket.outcome and running.ticket.outcome.happened
            end_s = (moment_s if served else max(moment_s, link.now())) + window.ends_scene_after_s
            link.tell_screen(EndScene(running.shown.showing.number, window.after, end_s))

    def _show_cue(self, earliest_s: float) -> None:
        link, traits = self._visit.link, self._step.stage.traits
        if traits.cue:
            cross = Scene("fixation", earliest_s - traits.cue_s - link.now(), Cross())
            link.show(cross, Scene("cue", math.inf, Words(traits.cue, 1.0)))

    def _show_tally(self, trial: Trial) -> None:
        visit, step = self._visit, self._step
        if step.trials or trial.content.window.after == CLOCK:
            settles = step.listed().settles if step.has_task else counts
            settled = {each.trial for each in self.results if settles(each)}
            done = len((settled | {each.trial.number for each in self._open}) - {trial.number})
            name = visit.launch.disclosure.condition(trial.condition)
            total = len(step.trials) or step.most_stimuli
            visit.tally = Tally(min(done + 1, total), total, condition=name)
            visit.guide.doing(f"Trial {visit.tally.trial} of {total}.", done / total)

    def _show_status(self, running: RunningTrial, stimulus: Stimulus, earliest_s: float) -> None:
        visit, tally, status = self._visit, self._visit.tally, self._conduct.status
        text = status(stimulus) if status else f"Trial {tally.trial} of {tally.trials}."
        share = (tally.trial - 1) / tally.trials if tally.trials else None
        if self.clock:
            self.clock.tick()
        if (ticket := running.ticket) and ticket.sent and stimulus.is_train:
            if not visit.launch.disclosure.hides(ticket.request):
                text += f" Pulse {ticket.sent} of {len(stimulus.pulses)}."
                done = tally.trial - 1 + ticket.sent / len(stimulus.pulses)
                share = done / tally.trials if tally.trials else None
        elif running.trial.content.window.after == LAST_STIMULUS and visit.link.now() > earliest_s:
            text += self._explainer.words(self._step)
        visit.guide.doing(text, self.clock.share if self.clock else share)
