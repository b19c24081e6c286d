"""Blocks of trials, training, markers, free-running stimulation and breaks."""

import functools
from dataclasses import dataclass

from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import PARTIAL, UNCONFIRMED, reached_head
from thetalock.model.stage import Part
from thetalock.plan.scenes import Countdown, Scene
from thetalock.plan.sources import Listed, Results, Rounds, was_served
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.session.fitting.collector import Collector
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials import scenes
from thetalock.session.trials.pictures import check_pictures
from thetalock.session.trials.runner import Conduct, Runner

GO_ON, REQUEUE = "Go on", "Run them again"
_RECENT_S = 300.0
# Under these, a step has not done its job: of its trials, and of one stimulus a second.
LEAST_SHARE, _LEAST_FREE_SHARE = 0.25, 0.05
_AFTER_EACH = {stages.Training: scenes.give_feedback, stages.Guess: scenes.ask_discomfort}


@dataclass(frozen=True, eq=False)
class OnBreak:
    """The view of a break, which is the visit so far."""


@run_stage.register(stages.TaskBlock | stages.Guess | stages.Training)
def block(stage: Part, visit: Visit, step: Step) -> Waiting[None]:
    """After an interruption it goes on at the first trial that was not completed."""
    if not visit.progress.results.get(step.number):
        if step.refit and visit.recent:
            visit.tuning.refit(visit.recent.parts())
        yield from take_break(visit, step.break_before_s)
    source = planned = step.listed(crashes=visit.progress.crashes[step.number])
    after = _AFTER_EACH.get(type(stage))

    def left() -> int:
        return len(source.open(runner.results))

    def most() -> int:
        """With the missed trials, which can be run again under the same arming."""
        coming = *source.open(runner.results), *_missed(step, planned, runner.results)
        return len({trial.number for trial in coming})

    conduct = Conduct(
        lambda _: f"{left()} trials." + ("" if step.fires else " Nothing is fired."),
        most,
        before=lambda: check_pictures(visit, step, source.next(runner.results)),
        after=after and functools.partial(after, visit),
    )
    with Runner(visit, step, conduct) as runner:
        yield from runner.prepare()
        while True:
            if first := source.next(runner.results):
                yield from runner.arm(first)
                _collect_for_refit(visit, step)
                yield from scenes.instruct(visit, step)
                yield from runner.run(source)
            _judge(runner, step)
            if not (step.fires and (missed := _missed(step, planned, runner.results))):
                return
            text = _missed_words(step, missed, runner.results)
            visit.guide.tell("info", f"{step.label}: {text}")
            if (yield from visit.guide.ask(Prompt(text, (GO_ON, REQUEUE)))).choice == GO_ON:
                return
            source = Listed(missed, source.settles, since=len(runner.results))


@run_stage.register(stages.Markers)
def markers(stage: Part, visit: Visit, step: Step) -> Waiting[None]:
    """The one check of the aim, so its result stands until the experimenter has seen it."""
    hits, guide = visit.responses.phases.markers, visit.guide
    earlier = len(hits)
    yield from free_run(stage, visit, step)
    while visit.responses.busy and not guide.headless:  # a hit is known a second later
        yield
    if (errors_deg := [hit.phase_deg - hit.target_deg for hit in hits[earlier:]])[2:]:
        bias = f"{circular_mean_deg(errors_deg):+z.0f}°".replace("-", "−")
        sd_deg = circular_sd_deg(errors_deg)
        text = f"{len(errors_deg)} markers hit with a bias of {bias} and an SD of {sd_deg:.0f}°."
        guide.tell("info", text)
        yield from guide.ask(Prompt(text, ("Continue",)))


@run_stage.register(stages.Stimulation)
def free_run(stage: Part, visit: Visit, step: Step) -> Waiting[None]:
    """After an interruption it goes on for the time that was left."""
    if step.has_task:
        return (yield from block(stage, visit, step))
    launch, progress = visit.launch, visit.progress
    most = step.most_stimuli - step.unrecorded(progress.crashes[step.number])
    seed = (launch.planner.seed, 3, step.draw, progress.attempts[step.number])
    conditions, catch_share = launch.protocol.conditions, stage.traits.catch_share
    source = Rounds(step.variants, conditions, catch_share, most, step.intervals_s[0], seed)
    what = "Stimuli" if step.fires else "Markers"

    def served() -> int:
        return sum(map(was_served, runner.so_far))

    def extent(_: object) -> str:
        assert runner.clock
        return f"{runner.clock.left_s:.0f} s." + ("" if step.fires else " Nothing is fired.")

    count = functools.lru_cache(1)(lambda trials: served())
    conduct = Conduct(
        extent,
        lambda: most - served(),
        status=lambda _: f"{what} so far: {count(len(runner.results))}.",
    )
    with Runner(visit, step, conduct) as runner:
        yield from runner.prepare()
        yield from runner.run(source)
        given = sum(result.stimulated for result in runner.results)
        possible = min(step.seconds / max(step.intervals_s[0], 1.0), most)
        is_dose = step.is_intervention and stage.traits.max_stimuli is not None
        of = f" of {step.most_stimuli}" if is_dose else ""
        least = LEAST_SHARE * step.most_stimuli if is_dose else _LEAST_FREE_SHARE * possible
        took_s = step.seconds - max(runner.clock.left_s if runner.clock else 0.0, 0.0)
        runner.judge(f"{given or 'none'}{of} in {took_s:.0f} s", short=given < least)


@run_stage.register(stages.Break)
def _break(stage: Part, visit: Visit, step: Step) -> Waiting[None]:
    return take_break(visit, step.seconds)


def take_break(visit: Visit, seconds: float) -> Waiting[None]:
    if not seconds:
        return
    link, guide = visit.link, visit.guide
    link.show(Scene("break", seconds, Countdown(visit.launch.texts["labels"]["break"])))
    guide.view, way_out = OnBreak(), Prompt("", ("End the break",))
    yield from guide.count_down("Break: {} s left.".format, seconds, way_out)
    guide.view = None
    link.show()


def _collect_for_refit(visit: Visit, step: Step) -> None:
    if step.fires and not visit.collectors and any(later.refit for later in visit.launch.steps):
        visit.recent = Collector(visit.link, _RECENT_S)
        visit.collectors.append(visit.recent)


def _judge(runner: Runner, step: Step) -> None:
    if asked := sum(trial.condition not in ("", CATCH) for trial in step.trials):
        served = len({result.trial for result in runner.results if result.stimulated})
        text = f"only {served} of {asked} trials got their {'stimulus' if step.fires else 'marker'}"
        runner.judge(text, short=served < LEAST_SHARE * asked)


def _missed(step: Step, planned: Listed, results: Results) -> list[Trial]:
    served = {
        each.trial
        for each in results
        if each.stimulated or (step.is_intervention and reached_head(each.delivery))
    }
    return [t for t in planned.trials if t.number not in served and t.condition not in ("", CATCH)]


def _missed_words(step: Step, missed: list[Trial], results: Results) -> str:
    latest = {result.trial: result.delivery for result in results}
    kinds = [latest.get(trial.number) for trial in missed]
    doubtful = [f"{kinds.count(kind)} {kind}" for kind in (PARTIAL, UNCONFIRMED) if kind in kinds]
    what = f"no whole stimulus ({', '.join(doubtful)})" if doubtful else "no stimulus"
    return f"{len(missed)} of {len(step.trials)} trials got {what}."
