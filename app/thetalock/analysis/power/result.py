"""What a simulation of power gives, and its words."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thetalock.analysis.power.assumptions import DEFAULT, Assumed, Assumption
from thetalock.analysis.power.preregistration import ITEM, draft, to_fill
from thetalock.analysis.report.findings import counted
from thetalock.model.design.design import Design
from thetalock.model.design.question import PHASE, Question
from thetalock.model.design.question_words import contrast_words
from thetalock.model.errors import writing


@dataclass(frozen=True, repr=False)
class Power:
    protocol: Design
    question: Question
    subjects: int
    effect: float  # the true one, in the question's unit
    power: float  # the share of simulated studies that find it
    error: float  # that share's standard error
    studies: int
    curve: dict[int, float]  # the power by the number of subjects
    subjects_for_80: int | None  # None if the curve does not get there
    subjects_for_90: int | None
    estimated_effect: float  # as the report would give it if nothing scattered
    trials: int  # of one subject, that are planned for this question
    corrected_over: int
    assumptions: dict[Assumed, Assumption]
    notes: list[str]
    seed: int

    def __repr__(self) -> str:
        return f"<{self.headline} {self.needed_words}>"

    @property
    def effect_words(self) -> str:
        return f"{self.effect:g} {self.question.unit}".strip()

    @property
    def headline(self) -> str:
        return (
            f"With {counted(self.subjects, 'subject')} and a true effect of {self.effect_words}, "
            f"the power is {100 * self.power:.0f} %."
        )

    @property
    def needed_words(self) -> str:
        if not self.effect:
            return "Without an effect, that is the rate of false findings."
        if not self.subjects_for_80:
            return f"{counted(max(self.curve), 'subject')} do not give 80 %."
        more = self.subjects_for_90 or f"over {max(self.curve):,}"
        return f"80 % takes {counted(self.subjects_for_80, 'subject')}, and 90 % takes {more}."

    @property
    def method_words(self) -> str:
        question, alpha = self.question, self.protocol.analysis.alpha
        family = f"{self.corrected_over} {'primary' if question.primary else 'further'} questions"
        shared = f", with Holm's correction over {family}" if self.corrected_over > 1 else ""
        meaning = "as delivered, with whatever error the phases have"
        if question.predictor == PHASE:
            seen = f"{abs(self.estimated_effect):.3g} {question.unit}".strip()
            meaning = f"on the true phase, and the phase's error leaves {seen} of it"
        elif question.predictor or not self.protocol.has_eeg:
            meaning = "the mean over subjects"
        return (
            f"The contrast: {contrast_words(question)}. The effect is {meaning}. Each subject has "
            f"{counted(self.trials, 'planned trial')} for it. The report's own test, two-sided at "
            f"{alpha:g}{shared}, was run on {self.studies:,} simulated studies (seed {self.seed}; "
            f"standard error of the power {100 * self.error:.1f} points)."
        )

    @property
    def assumption_lines(self) -> list[str]:
        return list(map(str, self.assumptions.values()))

    def as_json(self) -> dict[str, Any]:
        plain = (
            *("power", "error", "subjects", "effect", "estimated_effect", "subjects_for_80"),
            *("subjects_for_90", "trials", "studies", "corrected_over", "seed", "notes"),
        )
        return {name: getattr(self, name) for name in plain} | {
            "protocol": self.protocol.name,
            "question": self.question.name,
            "unit": self.question.unit,
            "alpha": self.protocol.analysis.alpha,
            "curve": [{"subjects": count, "power": own} for count, own in self.curve.items()],
            "assumptions": {name: vars(own) for name, own in self.assumptions.items()},
        }

    def preregistration(self) -> str:
        """A draft, in Markdown."""
        return draft(self.protocol, self._sample_size())

    def write_preregistration(self, path: Path) -> None:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(self.preregistration(), encoding="utf-8")

    def _sample_size(self) -> Iterator[str]:
        planned = self.protocol.analysis.subjects
        yield f'It rests on the question "{self.question.name}"'
        yield f"{self.headline} {self.needed_words}"
        yield f"{self.method_words} They assume:"
        yield from (ITEM + line for line in self.assumption_lines)
        yield " ".join(self.notes)
        yield "The power by the number of subjects:"
        yield from (
            f"{ITEM}{counted(n, 'subject')}: {100 * own:.0f} %" for n, own in self.curve.items()
        )
        if planned != self.subjects:
            yield to_fill(
                f"the protocol plans {planned or 'no number of'} subjects; make the two agree"
            )
        if any(own.source == DEFAULT for own in self.assumptions.values()):
            yield to_fill("why the defaults fit your lab, or pilots in their place")
        yield to_fill(
            "why this effect is plausible, when recruiting stops, and whether dropouts are replaced"
        )
