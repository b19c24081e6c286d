"""What a rig sets of the virtual subject's doings in a lab's task."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from thetalock.model.keys.key import key
from thetalock.model.table import Number, Positive, Share, Table
from thetalock.model.trial_table import cell_number, column_name


class TaskEffect(Table):
    column: str = key("condition", "Column of the task's table")
    """Or `condition`, or `task`."""
    value: Annotated[str, Field(coerce_numbers_to_str=True)] = key(..., "In trials with the value")
    accuracy: Annotated[Number, Field(ge=-1, le=1)] = key(0.0, "Adds to the accuracy")
    response_time_s: Annotated[Number, Field(ge=-10, le=10)] = key(0.0, "Adds to the response time")
    rating: Annotated[Number, Field(ge=-100, le=100)] = key(0.0, "Adds to the rating")
    mep_ratio: Annotated[Positive, Field(le=10)] = key(1.0, "Multiplies the MEP by")

    def applies(self, facts: Mapping[str, str]) -> bool:
        cell = facts.get(column_name(self.column), "")
        try:
            return cell_number(cell) == cell_number(self.value)
        except ValueError:
            return cell.lower() == self.value.lower()


class VirtualTasks(Table):
    accuracy: Share = key(0.9, "Share of right answers")
    response_time_s: Annotated[Positive, Field(le=60)] = key(0.45, "Mean response time")
    rating: Annotated[Number, Field(ge=0, le=100)] = key(50.0, "Mean rating (0 to 100)")
    effects: Annotated[tuple[TaskEffect, ...], Field(max_length=50)] = key((), entry="effect")
    """All that fit a trial add up. They hold in the shipped tasks too."""

    def effect(self, facts: Mapping[str, str]) -> TaskEffect:
        """The sum of those that apply."""
        total = {"accuracy": 0.0, "response_time_s": 0.0, "rating": 0.0}
        ratio = 1.0
        for each in (each for each in self.effects if each.applies(facts)):
            total = {name: so_far + getattr(each, name) for name, so_far in total.items()}
            ratio *= each.mep_ratio
        return TaskEffect(value="").model_copy(update=total | {"mep_ratio": ratio})
