"""The stages in which the subject does a task."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from thetalock.model.keys.key import key
from thetalock.model.keys.shown import a_stage
from thetalock.model.stage import Firing, Part, TaskName, Timed, Traits
from thetalock.model.stages.keys import TASK, TASK_LABELS, CatchEachTiming, CatchShare, Trials
from thetalock.model.table import (
    Count,
    Name,
    NotNegative,
    Seconds,
)


class OutsideTask(Timed, Firing):
    """Another program chooses each condition and its window. It lasts `seconds` at most."""

    kind: Literal["outside-task"] = key(..., "Your own task")
    """Your program, in PsychoPy for instance, asks over LSL for one of these conditions at a
    time."""
    seconds: Seconds = key(..., "Longest duration (s)")
    max_stimuli: Trials = key(..., "Most stimuli")
    muscle_state: Literal["rest", "any"] = "rest"


class Training(Part):
    kind: Literal["training"] = key(..., "Task training")
    """Trials with feedback, and without stimuli."""
    task: Annotated[TaskName, TASK]
    trials: Trials

    def title(self, site_labels: Mapping[str, str]) -> str:
        return f"Training: {TASK_LABELS.get(self.task, self.task)}"


class TaskBlock(Firing):
    task: Annotated[TaskName, TASK]
    trials: Trials = key(..., "Trials, of all conditions")
    conditions: Annotated[tuple[Name, ...], Field(max_length=50)] = key((), empty="no stimulus")
    """They get equal shares of the trials, unless the task's table names each trial's. Only a
    lab's own task can do without."""
    catch_share: CatchShare = 0.0
    catch_each_timing: CatchEachTiming = True
    read_outs: tuple[Literal["erp"], ...] = key((), "Read-outs", choices={"erp": "ERPs"})
    """Besides the answers. `[analysis.erp]` says what an ERP is locked to."""
    muscle_state: Literal["rest", "any"] = "rest"

    def title(self, site_labels: Mapping[str, str]) -> str:
        return site_labels.get(self.site or "") or TASK_LABELS.get(self.task, self.task)


class Guess(Firing):
    """A short block in which the subject says of each stimulus whether it was active or sham."""

    kind: Literal["guess"] = key(..., "Guess: active or sham?")
    """The subject says of each stimulus whether it was active. It shows whether the blinding
    held."""
    trials: Trials = key(..., "Trials, of all conditions")
    muscle_state: Literal["rest", "any"] = "rest"

    @property
    def traits(self) -> Traits:
        return super().traits._replace(task="guess")


class Blocks(Timed):
    """The listed blocks in turn, `repeats` times over."""

    kind: Literal["blocks"] = key(..., "Task blocks")
    """Trials of a task on the subject's screen, each with a stimulus. The blocks run in turn."""
    blocks: Annotated[tuple[TaskBlock, ...], Field(min_length=1, max_length=20)] = key(
        ..., entry="block", fresh={"task": "fixation", "trials": 40}
    )
    repeats: Annotated[Count, Field(le=50)] = key(1, "Rounds of all blocks")
    break_s: NotNegative = key(0.0, "Break between blocks", usual=(0, 7200))
    counterbalance: bool = key(True, "Let the subject's number choose the first block")
    refit: bool = key(
        False,
        "Fit the estimator again before later blocks",
        shown_if=a_stage("kind", "calibration"),
    )
    """It adds the last five minutes of the block before."""
