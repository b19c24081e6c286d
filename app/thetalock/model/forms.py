"""A form is a list of questions. Some answers call for a person's decision before any pulse."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys import key as keys
from thetalock.model.keys.shown import has
from thetalock.model.table import Name, Number, RuleError, Table

YES_NO = ("yes", "no")
ShippedForm = Literal["screening", "day-state", "sensations"]
SHIPPED_TITLES = {
    "screening": "Screening",
    "day-state": "State on the day",
    "sensations": "Sensations",
}
Wording = Annotated[str, Field(min_length=1, max_length=300)]
_KINDS = {"yes-no": "Yes or no", "choice": "One of several", "rating": "Rating, in whole steps"}
_LISTED, _NUMERIC = has("answer", "yes-no", "choice"), has("answer", "number", "rating")
_MOST_STEPS = 200  # that a subject can pick from


class FormQuestion(Table):
    key: Name = keys.key(..., "Stored as")
    """The answer's name in the file and the report."""
    text: Wording = keys.key(..., "Question")
    """As it is shown. Never ask for a name."""
    answer: Literal["yes-no", "choice", "number", "rating", "text"] = keys.key(
        "yes-no", "Kind of answer", choices=_KINDS
    )
    """Text is always typed in the console."""
    choices: Annotated[tuple[Name, ...], Field(max_length=10)] = keys.key(
        (), only_if=has("answer", "choice")
    )
    """As they are stored."""
    labels: Annotated[tuple[Name, ...], Field(max_length=10)] = keys.key(
        (), "Shown as", shown_if=has("answer", "choice", "rating")
    )
    """Words for each choice, or for the two ends of a rating."""
    lowest: Number = keys.key(0.0, shown_if=_NUMERIC)
    highest: Number = keys.key(10.0, shown_if=_NUMERIC)
    optional: bool = keys.key(False, "May be left open")
    flag: tuple[Name, ...] = keys.key((), "Answers that need a decision", only_if=_LISTED)
    """After one of these no pulse leaves until a named person has decided."""
    flag_below: Number | None = keys.key(None, "Needs a decision below", only_if=_NUMERIC)
    flag_above: Number | None = keys.key(None, "Needs a decision above", only_if=_NUMERIC)

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_choice = self.answer == "choice"
        if self.choices and not is_choice:
            raise RuleError('only a choice has choices. Add answer = "choice"', "choices")
        if is_choice and not 2 <= len(set(self.choices)) == len(self.choices):
            raise RuleError("a choice needs two or more different choices. List them", "choices")
        if len(self.labels) not in (0, 2 if self.answer == "rating" else len(self.choices)):
            raise RuleError("give a label for each choice, or two for a rating", "labels")
        if self.lowest >= self.highest:
            raise RuleError("lowest must be below highest. Correct them", "lowest", "highest")
        if self.answer == "rating" and (self.lowest % 1 or self.highest % 1 or not self.options):
            raise RuleError(f"a rating has up to {_MOST_STEPS} whole steps. Correct it", "highest")
        listed = () if self.is_numeric else self.options
        if unknown := [each for each in self.flag if each not in listed]:
            remedy = f"Choose among {', '.join(listed)}" if listed else "Remove it"
            raise RuleError(f"'{unknown[0]}' in flag is never the answer. {remedy}", "flag")
        for name, limit, end in (
            ("flag_below", self.flag_below, self.lowest),
            ("flag_above", self.flag_above, self.highest),
        ):
            inside = limit is None or (self.lowest <= limit <= self.highest and limit != end)
            if not inside or (limit is not None and not self.is_numeric):
                raise RuleError(f"{name} needs a number or rating that can pass it. Mend it", name)
        if self.key.startswith("("):
            raise RuleError("a key cannot begin with a bracket. Choose another", "key")
        if self.optional and self.can_flag:
            raise RuleError("a question that can flag needs an answer. Remove optional", "optional")
        return self

    @property
    def is_numeric(self) -> bool:
        return self.answer in ("number", "rating")

    @property
    def can_flag(self) -> bool:
        return bool(self.flag) or (self.flag_below, self.flag_above) != (None, None)

    @property
    def options(self) -> tuple[str, ...]:
        """The answers that can be picked, as they are stored. None, if it must be typed."""
        if not self.is_numeric:
            return YES_NO if self.answer == "yes-no" else self.choices
        steps = range(math.ceil(self.lowest), math.floor(self.highest) + 1)
        return tuple(map(str, steps)) if 2 <= len(steps) <= _MOST_STEPS + 1 else ()

    def flags(self, answer: str) -> bool:
        if not (self.is_numeric and answer):
            return answer in self.flag
        below = self.flag_below is not None and float(answer) < self.flag_below
        return below or (self.flag_above is not None and float(answer) > self.flag_above)


Questions = Annotated[tuple[FormQuestion, ...], Field(max_length=100)]


class Form(Table):
    name: str
    title: str
    questions: Questions

    @property
    def can_flag(self) -> bool:
        return any(question.can_flag for question in self.questions)
