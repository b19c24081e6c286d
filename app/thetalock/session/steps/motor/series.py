"""A series of stimuli without a task: MEPs, a curve, pairs, or an intervention."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

from thetalock.dsp.sigmoid import Sigmoid, fit_sigmoid
from thetalock.loop.delivery import longest_change_s, on_rig
from thetalock.model import stages
from thetalock.model.events import PARTIAL, TrialResult
from thetalock.model.stimulus import Stimulus
from thetalock.plan.sources import counts
from thetalock.plan.step import REPEAT_SHARE, Step
from thetalock.plan.trials import Trial
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import Muscle
from thetalock.session.steps.registry import run_stage
from thetalock.session.time_left import pace_words
from thetalock.session.trials.intensities import is_left_out
from thetalock.session.trials.pace import AFTER_HANDS_S
from thetalock.session.trials.runner import Conduct, Runner

_LEAST_SHARE = 0.75


@dataclass
class SeriesView:
    step: int
    stage: stages.Measurement
    muscle: Muscle | None = None
    results: list[TrialResult] = field(default_factory=list)  # those before a resume too

    @property
    def curves(self) -> dict[str, Sigmoid | None]:
        """By condition, over % of output."""
        counted = [each for each in self.results if each.response_uv >= 0]
        groups = {
            n: [each for each in counted if each.condition == n] for n in self.stage.conditions
        }
        return {name: _fitted(own) for name, own in groups.items() if own}


@run_stage.register(stages.Measurement)
def series(stage: stages.Measurement, visit: Visit, step: Step) -> Waiting[None]:
    view = SeriesView(step.number, stage)
    yield from give_series(visit, step, view, Conduct(lambda _: ""))
    if isinstance(stage, stages.InputOutput) and view.results:
        yield from _tell_curves(visit, step, view)


def give_series(visit: Visit, step: Step, view: SeriesView, own: Conduct) -> Waiting[None]:
    """After an interruption it goes on with the trials that have not had their stimulus.

    `own` is what its kind of stage adds.
    """
    guide, protocol = visit.guide, visit.launch.protocol

    def extent(coming: Stimulus) -> str:
        low_s, high_s = (seconds + runner.pace.extra_s for seconds in step.intervals_s)
        apart = f"{low_s:g}" if low_s == high_s else f"{low_s:g} to {high_s:g}"
        reset = (
            f" That is {runner.pace.extra_s:g} s more than planned, for the stimulator to reset."
        )
        trials = len(source.open(runner.results))
        text = f"{trials} trials, {apart} s apart.{reset if runner.pace.extra_s else ''}"
        if step.repeats_rejected and (spare := source.stimuli_left(runner.results) - trials) > 0:
            text += f" Up to {spare:.0f} more can replace those that are rejected."
        if all(each.stimulus.is_train for each in step.of_any_arm):
            text = _trains_words(source.open(runner.results), step, apart)
        return " ".join(filter(None, [text, pace_words(visit, step, trials), own.extent(coming)]))

    conduct = replace(own, extent=extent, stimuli_left=lambda: source.stimuli_left(runner.results))
    with Runner(visit, step, conduct) as runner:
        muscle = Muscle(visit, protocol.muscles[0]) if protocol.muscles else None
        guide.view, view.muscle, view.results = view, muscle, runner.results
        if not visit.can_fire(step):
            guide.tell("info", f"{step.label} was not given.")
            return
        yield from runner.prepare()
        kept = (trial for trial in step.trials if not is_left_out(visit, step, trial.stimulus))
        planned = replace(step, trials=tuple(kept))
        source = planned.listed(_spare(visit, planned), visit.progress.crashes[step.number])
        runner.pace.extra_s = _reset_s(visit, step)
        if (
            muscle
            and source.next(runner.results)
            and (step.repeats_rejected or visit.muscle_state(step))
        ):
            yield from muscle.check()
        yield from runner.run(source)
        good, asked = (
            len({each.trial for each in runner.results if counts(each)}),
            len(planned.trials),
        )
        text = f"{good} of {asked} trials {'count' if step.repeats_rejected else 'went as planned'}"
        short = good < _LEAST_SHARE * asked
        if step.has_trains and not step.repeats_rejected:  # one that lacks a burst is still a dose
            short = len(source.open(runner.results)) > (1 - _LEAST_SHARE) * asked
            broken = {each.trial for each in runner.results if each.delivery == PARTIAL}
            good = len({each.trial for each in runner.results if counts(each)} - broken)
            text = f"{good} of {asked} trials went as planned"
        why = runner.watch.because if good < asked else ""
        runner.judge(f"only {text}" if short else text + why, short=short)


def _trains_words(coming: list[Trial], step: Step, apart: str) -> str:
    cut = [each for each in coming if each.stimulus is not step.trials[each.number - 1].stimulus]
    said = [f"the rest of {'a train that was' if len(cut) == 1 else 'trains that were'} ended"]
    said = said if cut else []
    if whole := len(coming) - len(cut):
        said.insert(0, f"{whole} trains, {apart} s from onset to onset" if whole > 1 else "1 train")
    text = ", and ".join(said) or "no train"
    return f"{text[0].upper()}{text[1:]}."


def _tell_curves(visit: Visit, step: Step, view: SeriesView) -> Waiting[None]:
    guide, stage = visit.guide, view.stage
    if visit.launch.disclosure.shows_meps(step):
        curves, named = view.curves, len(stage.conditions) > 1
        text = " ".join(
            (f"{name}: " if named else "") + _curve_words(curves.get(name))
            for name in stage.conditions
        )
        guide.tell("info", text)
        yield from guide.ask(Prompt(text, ("Continue",)))


def _spare(visit: Visit, step: Step) -> int:
    """The stimuli that rejected trials may add, without using up what later steps need."""
    spare = math.ceil(REPEAT_SHARE * len(step.trials)) if step.repeats_rejected else 0
    for limit in visit.dose.limits(visit.launch.enforced.safety):
        if most := max(variant.stimulus.count(limit.dose) for variant in step.of_any_arm):
            spare = min(spare, max(limit.left - visit.still_needed(limit.dose), 0) // most)
    return spare


def _reset_s(visit: Visit, step: Step) -> float:
    """On every interval, or the conditions that need a slow change of level would wait longer."""
    rig, levels = visit.launch.rig, visit.levels
    possible = visit.launch.disclosure.stimuli(step)
    stimuli = (on_rig(levels.of(each, step.site), rig) for each in possible)
    change_s = longest_change_s(stimuli, rig)
    return max(0, math.ceil(change_s + AFTER_HANDS_S - step.intervals_s[0])) if change_s else 0.0


def _fitted(results: list[TrialResult]) -> Sigmoid | None:
    return curve_through(tuple((each.level, each.response_uv, each.clipped) for each in results))


@lru_cache(64)
def curve_through(meps: tuple[tuple[float, float, bool], ...]) -> Sigmoid | None:
    """Each is an intensity, a size and whether that is clipped. A trial changes one curve."""
    return fit_sigmoid(*zip(*meps, strict=True))


def _curve_words(curve: Sigmoid | None) -> str:
    if curve is None:
        return "No curve fits: the MEPs do not rise with the intensity."
    if curve.is_clipped:
        return (
            f"The amplifier clipped MEPs from {curve.clipped_uv / 1e3:.1f} mV on, so the curve has "
            "no plateau or midpoint. Widen the amplifier's range, and repeat the step."
        )
    if not curve.reached_plateau:
        return "The curve has not reached its plateau, so its midpoint is uncertain."
    return (
        f"The curve has its midpoint at {curve.midpoint_percent:.0f} % of output, "
        f"and its plateau at {curve.high_uv / 1e3:.1f} mV."
    )
