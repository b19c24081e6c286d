"""A protocol says what is done. It is data, and never runs code."""

from collections.abc import Mapping
from typing import Self

from pydantic import model_validator

from thetalock.model.design import dose_rules, question_rules, rules, state_rules
from thetalock.model.design.design import Design


class Protocol(Design):
    """A design that keeps today's rules between its tables, and so can be run."""

    @property
    def aims(self) -> bool:
        """Whether the EEG decides the moment of any stimulus or marker."""
        return self.has_eeg and not all(each.open_loop for each in self.conditions.values())

    def doubts(self) -> Mapping[str, str]:
        unanswerable = " ".join(question_rules.unanswerable(self))
        return {"questions": unanswerable} if unanswerable else {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        state_rules.check(self)
        rules.check(self)
        dose_rules.check(self)
        question_rules.check(self)
        return self
