"""The times of a design with an intervention, and the resting EEG that it may measure."""

import math

from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.model.events import Setting
from thetalock.model.motor.stimuli import threshold_words
from thetalock.model.stage import AFTER, BEFORE, RESTING
from thetalock.plan.levels import CURRENT, is_found, setting_unit
from thetalock.plan.step import Step
from thetalock.session.guide import END, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import INTERVENTION_ENDED, RepeatFirst, Visit
from thetalock.session.steps.motor.feedback import await_rest
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials.arming import go_ahead

_FORGONE = "intervention.forgone"
GIVE, WITHOUT = "Give it now", "Go on without it"
_LATE_S = 120.0


def await_time(visit: Visit, step: Step) -> Waiting[None]:
    """Returns when a step of a course is due."""
    if step.when == AFTER and math.isnan(visit.progress.number(INTERVENTION_ENDED)):
        yield from _miss_intervention(visit, step)
    elif step.after_s is not None and not visit.progress.results.get(step.number):
        yield from _wait(visit, step, step.after_s)
    _compare_thresholds(visit, step)


def _miss_intervention(visit: Visit, step: Step) -> Waiting[None]:
    text = f"{step.label}: no intervention has been given."
    first = next(each for each in visit.launch.steps if each.is_intervention)
    if visit.can_fire(first) and _FORGONE not in visit.progress.settings:
        choices = (END, WITHOUT) if visit.repeat_refusal(first) else (END, GIVE, WITHOUT)
        prompt = Prompt(f"{text} It cannot be given after this step.", choices, dose=True)
        if (choice := (yield from visit.guide.ask(prompt)).choice) == END:
            raise FaultError(text)
        if choice == GIVE:
            raise RepeatFirst(first.number, "it had not been given")
        visit.remember(_FORGONE, 1.0)
    visit.guide.tell("warning", text)


def _compare_thresholds(visit: Visit, step: Step) -> None:
    """A threshold that was measured again would change the MEPs, and look like plasticity."""
    progress = visit.progress
    for setting in [key for key in progress.settings if is_found(key) and key != CURRENT]:
        name, unit = setting.partition(".")[2], setting_unit(setting)
        now, before = progress.number(setting), progress.number(f"before.{name}")
        if (step.when == BEFORE or (step.when and math.isnan(before))) and now != before:
            visit.remember(f"before.{name}", now)
        elif step.when and abs(now - before) > 0:
            visit.guide.caution(
                f"The {threshold_words(name)} was {before:g} {unit} before the intervention, "
                f"and is now {now:g} {unit}. Intensities that follow it are no longer comparable."
            )


def _wait(visit: Visit, step: Step, after_s: float) -> Waiting[None]:
    def words(left_s: int) -> str:
        return f"Due in {left_s // 60}:{left_s % 60:02d}. Have the coil in place by then."

    guide, left_s = visit.guide, after_s - visit.since_intervention_s
    if -left_s > _LATE_S:
        guide.tell("warning", f"{step.label} begins {-left_s / 60:.0f} min late.")
    way_out = Prompt("", ("Begin early",), neutral=True)
    if early_s := (yield from guide.count_down(words, left_s, way_out, after_s)):
        guide.tell("warning", f"{step.label} begins {early_s / 60:.1f} min early.")


@run_stage.register(stages.Rest)
def rest(stage: stages.Rest, visit: Visit, step: Step) -> Waiting[None]:
    """Each stretch is marked in the file. A pause ends one, and the next makes up the time."""
    link, left_s = visit.link, step.seconds
    text, word = "Ask the subject to sit still and relaxed, with eyes open.", "Record"
    while left_s > 0:
        yield from go_ahead(visit, text, word)
        yield from await_rest(visit)
        end_s = link.now() + left_s
        link.record(Setting(RESTING, 1.0, str(step.number)))
        try:
            while (left_s := end_s - link.now()) > 0 and not visit.paused:
                visit.guide.doing("Recording the resting EEG.", 1 - left_s / step.seconds)
                yield
        finally:
            link.record(Setting(RESTING, 0.0, str(step.number)))
        text, word = "Paused.", "Continue"
