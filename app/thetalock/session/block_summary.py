"""How each block of a task went, as far as the experimenter may know."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import TrialResult
from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit
from thetalock.session.trials.watch import is_unanswered


class BlockScore(NamedTuple):
    """NaN where the task has no such figure, or blinding hides it."""

    trials: int
    accuracy: float
    stimulated_share: float  # of the trials that asked for a stimulus; one that came again, once
    response_s: float  # the median, without wrong answers
    rating: float  # the mean
    unanswered: int = 0  # these count as wrong too

    @classmethod
    def of(cls, results: Sequence[TrialResult], *, blinded: bool = False) -> "BlockScore":
        """While blinded a catch trial counts like any other, or the share would tell it."""
        asked = {r.trial for r in results if r.request and (blinded or r.condition != CATCH)}
        served = {
            r.trial for r in results if r.stimulated or (r.condition == CATCH and not r.reason)
        }
        times_s = _known([r.response_time_s for r in results if r.correct != 0])
        return cls(
            len({r.trial for r in results}),
            _mean([r.correct for r in results]),
            len(served & asked) / len(asked) if asked else math.nan,
            statistics.median(times_s) if times_s else math.nan,
            _mean([r.rating for r in results]),
            sum(map(is_unanswered, results)),
        )

    @property
    def figures(self) -> dict[str, str]:
        """Those that it has, by their names."""
        named = (
            ("Correct", self.accuracy, f"{self.accuracy:.0%}"),
            ("Unanswered", self.unanswered or math.nan, str(self.unanswered)),
            ("Stimulated", self.stimulated_share, f"{self.stimulated_share:.0%}"),
            ("Response time", self.response_s, f"{self.response_s:.2f} s"),
            ("Rating", self.rating, f"{self.rating:.1f}"),
        )
        return {name: words for name, value, words in named if not math.isnan(value)}

    def words(self) -> str:
        figures = (f"{name.lower()} {words}" for name, words in self.figures.items())
        return ", ".join([f"{self.trials} trial{'' if self.trials == 1 else 's'}", *figures])


class BlockSummary(NamedTuple):
    label: str
    pooled: BlockScore
    by_condition: dict[str, BlockScore]  # empty while blinded, and for a single condition

    def words(self) -> str:
        return f"{self.label}: {self.pooled.words()}."


def summary_of(visit: Visit, step: Step) -> BlockSummary | None:
    """None for a step that is no block, or has had no trial."""
    results, disclosure = visit.progress.results.get(step.number), visit.launch.disclosure
    blocks = stages.TaskBlock | stages.Training | stages.Guess | stages.OutsideTask
    if not (results and (isinstance(step.stage, blocks) or (step.has_task and step.fires))):
        return None
    pooled = BlockScore.of(results, blinded=disclosure.blinded)
    names = sorted({r.condition for r in results} - {""})
    if not disclosure.blinded:
        own = {name: [r for r in results if r.condition == name] for name in names}
        scores = {disclosure.condition(name): BlockScore.of(each) for name, each in own.items()}
        return BlockSummary(step.label, pooled, scores if names[1:] else {})
    # What the subject felt would tell a block that has only some of the conditions.
    is_over = step.number in visit.progress.states
    if isinstance(step.stage, stages.Guess) or not (is_over and disclosure.shows_average(step)):
        pooled = pooled._replace(response_s=math.nan, rating=math.nan)
    return BlockSummary(step.label, pooled, {})


def summaries(visit: Visit) -> list[BlockSummary]:
    """Of the blocks so far, the running one included. A resumed visit has its earlier ones."""
    return list(filter(None, (summary_of(visit, step) for step in visit.launch.steps)))


def _known(values: list[float]) -> list[float]:
    return [value for value in values if math.isfinite(value)]


def _mean(values: list[float]) -> float:
    return statistics.fmean(known) if (known := _known(values)) else math.nan
