"""Blocks of trials, training, markers, free-running stimulation and breaks."""

import math
from typing import Any

import numpy as np

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import PARTIAL, UNCONFIRMED
from thetalock.plan.aim import aim
from thetalock.plan.planner import Step
from thetalock.plan.scenes import Countdown, Scene
from thetalock.plan.trials import Trial
from thetalock.session.fitting.collector import Collector
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Delivery, Visit
from thetalock.session.long_holds import HoldExplainer
from thetalock.session.steps import trials
from thetalock.session.steps.arming import checkpoint, get_armed, go_ahead
from thetalock.session.steps.dials import set_stimulus
from thetalock.session.steps.dose_words import conditions_of, stimulus_words
from thetalock.session.steps.stimulators import Levels, find_levels, stimulus

GO_ON, REQUEUE = "Go on", "Run them again"
_RECENT_S = 300.0
_RETRY_S, _STORE_S = 0.25, 5.0
# Under these, a step has not done its job: of its trials, and of one stimulus a second.
_LEAST_SHARE, _LEAST_FREE_SHARE = 0.25, 0.05


def block(visit: Visit, step: Step) -> Waiting[None]:
    """Any step made of trials. After an interruption it goes on at the first one not completed."""
    done = {result.trial for result in visit.progress.results.get(step.number, [])}
    if not done:
        if step.refit and visit.recent:
            visit.tuning.refit(visit.recent.parts())
        yield from take_break(visit, step.break_before_s)
    queue = [trial for trial in step.trials if trial.number not in done]
    levels = yield from prepare(visit, step, f"{len(queue)} trials.", len(queue))
    yield from trials.instruct(visit, step)
    yield from trials.run_queue(visit, step, queue, levels)
    while levels and (missed := _missed(visit, step)):
        text = _missed_words(visit, step, missed)
        visit.guide.tell("info", f"{step.label}: {text}")
        if (yield from visit.guide.ask(Prompt(text, (GO_ON, REQUEUE)))).choice == GO_ON:
            break
        yield from trials.instruct(visit, step)
        yield from trials.run_queue(visit, step, missed, levels, requeued=True)
    if asked := sum(trial.condition not in ("", CATCH) for trial in step.trials):
        served = asked - len(_missed(visit, step))
        results = visit.progress.results.get(step.number, [])
        why = next((r.reason for r in reversed(results) if r.reason), "")
        text = f"only {served} of {asked} trials got their {'stimulus' if levels else 'marker'}"
        judge(visit, step, served < _LEAST_SHARE * asked, text, why)


def free_run(visit: Visit, step: Step, stage: stages.Markers | stages.Stimulation) -> Waiting[None]:
    """No task: a stimulus whenever one may come, the conditions in shuffled rounds.

    After an interruption it goes on for the time that was left.
    """
    link, protocol = visit.link, visit.launch.protocol
    tally = FreeTally(visit, step)
    most = math.floor(tally.left_s / protocol.safety.min_interval_s) + 1
    levels = yield from prepare(visit, step, f"{tally.left_s:.0f} s.", most)
    fires, what = levels is not None, "Stimuli" if levels else "Markers"
    rng = np.random.default_rng([visit.launch.planner.seed, 3, step.number])
    names: list[str] = []
    why, waiting = "", HoldExplainer(visit)
    try:
        while tally.left_s > 0:
            yield from checkpoint(visit, step, fires=fires)
            names = names or [stage.conditions[n] for n in rng.permutation(len(stage.conditions))]
            condition, fields = protocol.conditions[names[-1]], {}
            if levels:
                fields = yield from set_stimulus(visit, stimulus(condition, levels, step.site))
            end_s, fields = link.now() + tally.left_s, fields | aim(condition, rng)
            ticket = link.request(names[-1], earliest_s=link.now(), latest_s=end_s, **fields)
            while ticket.outcome is None and not visit.paused:
                tally.set_left(end_s - link.now())
                text = f"{what} so far: {tally.count}.{waiting.words(step)}"
                visit.guide.doing(text, 1 - tally.left_s / step.seconds)
                yield
            if ticket.outcome is None:
                link.cancel("paused")
            outcome = yield from link.outcome(ticket)
            if outcome.happened:
                names.pop()
                tally.count += 1
            if outcome.happened or visit.interrupted(fires=fires):
                waiting.restart()
            else:
                why = outcome.reason
                yield from link.sleep(_RETRY_S)
            tally.set_left(end_s - link.now())
    finally:
        tally.store()
    possible = step.seconds / max(protocol.safety.min_interval_s, 1.0)
    text = f"{tally.count or 'none'} in {step.seconds:.0f} s"
    if not judge(visit, step, tally.count < _LEAST_FREE_SHARE * possible, text, why):
        visit.guide.tell("info", f"{step.label}: {text}.")


class FreeTally:
    """How far a free-running stage has got, kept so that a resume gives none of it twice."""

    def __init__(self, visit: Visit, step: Step) -> None:
        self._visit, self._name = (
            visit,
            f"left_s.{step.number}.{visit.progress.attempts[step.number]}",
        )
        stored = visit.progress.settings.get(self._name)
        self.left_s, self.count = (stored.value, int(stored.text)) if stored else (step.seconds, 0)
        self._stored_s = self.left_s

    def set_left(self, left_s: float) -> None:
        self.left_s = max(left_s, 0.0)
        if self._stored_s - left_s > _STORE_S:
            self.store()

    def store(self) -> None:
        self._stored_s = self.left_s
        self._visit.remember(self._name, self.left_s, str(self.count))


def judge(visit: Visit, step: Step, too_few: bool, text: str, why: str) -> bool:
    """Returns whether the step fell short. A run that was never to be armed cannot."""
    choices = visit.launch.choices
    fires = isinstance(step.stage, stages.TaskBlock | stages.Stimulation)
    too_few &= not (fires and choices.headless and not choices.arm)
    because = f" ({why})" if why and not visit.launch.blinded else ""
    visit.judge_step(step, f"{text}{because}." * too_few)
    return too_few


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


def await_fit(visit: Visit) -> Waiting[None]:
    while refitting := visit.tuning.refitting:
        visit.guide.doing("Fitting the estimator.", refitting.share)
        yield


def prepare(visit: Visit, step: Step, extent: str, most: int) -> Waiting[Levels | None]:
    """Waits for the fit, the dials and the experimenter. No levels means that nothing fires."""
    stage, tuning = step.stage, visit.tuning
    yield from await_fit(visit)
    if hasattr(stage, "conditions") and not tuning.setup.calibrated:
        visit.guide.tell(
            "warning", "There is no calibration, so every pulse will be held. Repeat it."
        )
    if not isinstance(stage, stages.TaskBlock | stages.Stimulation):
        yield from go_ahead(visit, f"{extent} Nothing is fired.", "Start")
        return None
    levels = yield from find_levels(visit, conditions := conditions_of(visit, step), step)
    words = stimulus_words(visit, step, levels, most)
    words = f"{visit.site_words(step.site)}{extent} {words}"
    first: dict[str, Any] = {}  # each stimulator is set for the first condition that uses it
    for role in ("tms", "electrical"):
        if using := [condition for condition in conditions if role in condition.trains]:
            own = stimulus(using[0], levels, step.site)
            first |= {key: own[key] for key in own if not first or key.startswith(role)}
    yield from get_armed(visit, step, Delivery(words, masked=True, first=first))
    if any(later.refit for later in visit.launch.steps):
        visit.recent = Collector(visit.link, _RECENT_S)
        visit.collectors.append(visit.recent)
    return levels


def _missed(visit: Visit, step: Step) -> list[Trial]:
    served = {r.trial for r in visit.progress.results.get(step.number, []) if r.stimulated}
    return [t for t in step.trials if t.number not in served and t.condition != CATCH]


def _missed_words(visit: Visit, step: Step, missed: list[Trial]) -> str:
    latest = {r.trial: r.delivery for r in visit.progress.results.get(step.number, [])}
    kinds = [latest.get(trial.number) for trial in missed]
    doubtful = [f"{kinds.count(kind)} {kind}" for kind in (PARTIAL, UNCONFIRMED) if kind in kinds]
    what = f"no whole stimulus ({', '.join(doubtful)})" if doubtful else "no stimulus"
    return f"{len(missed)} of {len(step.trials)} trials got {what}."
