"""Blocks of trials, training, markers, free-running stimulation and breaks."""

import math

import numpy as np

from thetalock.model import stages
from thetalock.model.protocol import CATCH
from thetalock.session.fitting.collector import Collector
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps import trials
from thetalock.session.steps.stimulators import Levels, set_levels, stimulus
from thetalock.tasks.plan import Step
from thetalock.tasks.scenes import Countdown, Scene
from thetalock.tasks.trials import Trial, target_deg

GO_ON, REQUEUE = "Go on", "Run them again"
_RECENT_S = 300.0
_RETRY_S = 0.25


def block(visit: Visit, step: Step) -> Waiting[None]:
    """Any step made of trials. After an interruption it goes on at the first one not completed."""
    done = {result.trial for result in visit.progress.results.get(step.number, [])}
    if not done:
        if step.refit and visit.recent:
            visit.tuning.refit(visit.recent.parts())
        yield from take_break(visit, step.break_before_s)
    levels = yield from _prepare(visit, step, f"{len(step.trials) - len(done)} trials.")
    yield from trials.instruct(visit, step)
    queue = [trial for trial in step.trials if trial.number not in done]
    yield from trials.run_queue(visit, step, queue, levels)
    while levels and (missed := _missed(visit, step)):
        text = f"{len(missed)} of {len(step.trials)} trials got no stimulus."
        visit.guide.tell("info", f"{step.label}: {text}")
        if (yield from visit.guide.ask(Prompt(text, (GO_ON, REQUEUE)))).choice == GO_ON:
            break
        yield from trials.instruct(visit, step)
        yield from trials.run_queue(visit, step, missed, levels, requeued=True)


def free_run(visit: Visit, step: Step, stage: stages.Markers | stages.Stimulation) -> Waiting[None]:
    """No task: a stimulus whenever one may come, the conditions in shuffled rounds."""
    link, conditions = visit.link, visit.launch.protocol.conditions
    levels = yield from _prepare(visit, step, f"{step.seconds:.0f} s.")
    rng = np.random.default_rng([visit.launch.planner.seed, 3, step.number])
    names: list[str] = []
    left_s, count, why = step.seconds, 0, ""
    while left_s > 0:
        yield from visit.checkpoint(step, fires=levels is not None)
        names = names or [
            stage.conditions[index] for index in rng.permutation(len(stage.conditions))
        ]
        condition, end_s = conditions[names[-1]], link.now() + left_s
        delivered = stimulus(condition, levels, step.site) if levels else {}
        target = target_deg(condition.phase_deg, rng)
        ticket = link.request(names[-1], target, link.now(), end_s, **delivered)
        while ticket.outcome is None and not visit.paused:
            what = "Stimuli" if levels else "Markers"
            visit.guide.doing(f"{what} so far: {count}.", 1 - (end_s - link.now()) / step.seconds)
            yield
        if ticket.outcome is None:
            link.cancel("paused")
        outcome = yield from link.outcome(ticket)
        if outcome.happened:
            names.pop()
            count += 1
        elif not visit.interrupted(fires=levels is not None):
            why = outcome.reason
            yield from link.sleep(_RETRY_S)
        left_s = end_s - link.now()
    if count:
        visit.guide.tell("info", f"{step.label}: {count} in {step.seconds:.0f} s.")
    else:
        visit.guide.tell("warning", f"{step.label}: none in {step.seconds:.0f} s ({why}).")


def take_break(visit: Visit, seconds: float) -> Waiting[None]:
    if not seconds:
        return
    link, guide = visit.link, visit.guide
    link.show(Scene("break", seconds, Countdown(visit.launch.texts["labels"]["break"])))
    guide.offer(Prompt("", ("End the break",)))
    end_s = link.now() + seconds
    while (left_s := end_s - link.now()) > 0 and not guide.take_reply():
        guide.doing(f"Break: {math.ceil(left_s)} s left.", 1 - left_s / seconds)
        yield
    guide.offer(None)
    link.show()


def _prepare(visit: Visit, step: Step, extent: str) -> Waiting[Levels | None]:
    """Waits for the fit, the dials and the experimenter. No levels means that nothing fires."""
    stage, tuning, protocol = step.stage, visit.tuning, visit.launch.protocol
    while tuning.refitting:
        visit.guide.doing("Fitting the estimator.", tuning.refitting.share)
        yield
    if hasattr(stage, "conditions") and not tuning.setup.calibrated:
        visit.guide.tell(
            "warning", "There is no calibration, so every pulse will be held. Repeat it."
        )
    if not isinstance(stage, stages.Block | stages.Stimulation):
        yield from visit.go_ahead(f"{extent} Nothing is fired.", "Start", fires=False)
        return None
    levels = yield from set_levels(visit, protocol.delivered(stage), step.site)
    yield from visit.go_ahead(visit.site_words(step.site) + extent, "Start", fires=True)
    visit.set_masking(on=True)
    if any(later.refit for later in visit.launch.steps):
        visit.recent = Collector(visit.link, _RECENT_S)
        visit.collectors.append(visit.recent)
    return levels


def _missed(visit: Visit, step: Step) -> list[Trial]:
    served = {r.trial for r in visit.progress.results.get(step.number, []) if r.stimulated}
    return [t for t in step.trials if t.number not in served and t.condition != CATCH]
