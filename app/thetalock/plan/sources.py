"""Where trials come from. Resuming is asking a source again, with the stored results."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from thetalock.model.design.conditions import CATCH, Condition
from thetalock.model.design.design import Variant
from thetalock.model.events import FREE_TASK, TrialResult, reached_head
from thetalock.model.stimulus import NO_STIMULUS, Output, Pulse, Stimulus
from thetalock.plan.thresholds import ThresholdSearch
from thetalock.plan.trials import Aim, Content, Trial

# A search's answers. After an unsure one the trial comes again. An undo is a row without a pulse.
YES, NO, UNSURE, UNDO = "yes", "no", "unsure", "undo"
Results = Sequence[TrialResult]


class TrialSource(Protocol):
    def next(self, so_far: Results) -> Trial | None: ...


def was_shown(result: TrialResult) -> bool:
    return result.completed


def was_served(result: TrialResult) -> bool:
    """Part of a stimulus counts, since the subject has had it."""
    is_catch = result.condition == CATCH and result.completed
    return result.stimulated or is_catch or reached_head(result.delivery)


def counts(result: TrialResult) -> bool:
    """Its stimulus came whole, and its response was not rejected."""
    is_catch = result.condition == CATCH and result.completed
    return is_catch or (result.stimulated and not result.reason)


def standing(so_far: Results) -> list[TrialResult]:
    """A search's answers, without those that were taken back."""
    answered: list[TrialResult] = []
    for result in so_far:
        if result.answer == UNDO:
            del answered[-1:]
        elif result.answer in (YES, NO):
            answered.append(result)
    return answered


@dataclass(frozen=True)
class Listed:
    """Planned trials in their order. One that a result leaves open comes again at the end."""

    trials: Sequence[Trial]
    settles: Callable[[TrialResult], bool]
    most_stimuli: float = math.inf
    since: int = 0  # earlier results do not bear on it
    completes_trains: bool = False  # what one lacks that was ended comes as a stimulus of its own

    def open(self, so_far: Results) -> list[Trial]:
        own = so_far[self.since :]
        settled = {result.trial for result in own if self.settles(result)}
        tried = {result.trial: turn for turn, result in enumerate(own, 1) if result.completed}
        trials = [trial for trial in self.trials if trial.number not in settled]
        unsent = {result.trial: result.unsent for result in own if reached_head(result.delivery)}
        trials += [
            replace(trial, stimulus=trial.stimulus.tail(unsent[trial.number]))
            for trial in (self.trials if self.completes_trains else ())
            if unsent.get(trial.number)
        ]
        return sorted(trials, key=lambda trial: tried.get(trial.number, 0))

    def stimuli_left(self, so_far: Results) -> float:
        if self.completes_trains:
            return len(self.open(so_far))
        return self.most_stimuli - sum(map(was_served, so_far))  # with or without pulses, alike

    def next(self, so_far: Results) -> Trial | None:
        return next(iter(self.open(so_far)), None) if self.stimuli_left(so_far) > 0 else None


@dataclass(frozen=True)
class Rounds:
    """Free running: each condition once in a shuffled round, as soon as it may come."""

    variants: Sequence[Variant]
    conditions: Mapping[str, Condition]
    catch_share: float
    most_stimuli: int
    interval_s: float
    seed: Sequence[int]

    def next(self, so_far: Results) -> Trial | None:
        served = [result for result in so_far if was_served(result)]
        if len(served) >= self.most_stimuli:
            return None
        turn, place = divmod(sum(each.condition != CATCH for each in served), len(self.variants))
        order = np.random.default_rng([*self.seed, 0, turn]).permutation(len(self.variants))
        name, _, stimulus = self.variants[order[place]]
        rng = np.random.default_rng([*self.seed, 1, len(served)])
        # The guard keeps the interval after a pulse. One without any must take as long.
        wait_s = self.interval_s if served and not served[-1].delivery else 0.0
        aim, content = Aim.of(self.conditions[name], rng), Content.paced(wait_s, "", math.inf)
        if rng.random() < self.catch_share:
            name, aim, stimulus = CATCH, aim.as_catch(name), NO_STIMULUS
        return Trial(len(served) + 1, FREE_TASK, name, content, aim, stimulus)


@dataclass(frozen=True)
class Adaptive:
    """A threshold search. Each answer so far steers the next intensity."""

    begin: Callable[[], ThresholdSearch]
    output: Output
    interval_s: float
    catch_share: float
    seed: Sequence[int]

    def search(self, so_far: Results) -> ThresholdSearch:
        search = self.begin()
        for result in standing(so_far):
            if result.condition != CATCH:
                search.record(result.level, result.answer == YES)
        return search

    def next(self, so_far: Results) -> Trial | None:
        if (level := self.search(so_far).next_level) is None:
            return None
        number = len(standing(so_far)) + 1
        pulse = Pulse(0.0, self.output, level)
        trial = Trial.of_search(number, Stimulus((pulse,)), self.interval_s)
        if number > 1 and np.random.default_rng([*self.seed, number]).random() < self.catch_share:
            return replace(trial, condition=CATCH, stimulus=NO_STIMULUS)
        return trial
