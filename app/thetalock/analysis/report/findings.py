"""What a report is made of: sections of sentences, tables and figures."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from thetalock.analysis.report.files import slug
from thetalock.analysis.stats.classical import holm
from thetalock.analysis.stats.effects import INTERVALS, Effect
from thetalock.model.design.question import OutcomeName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FOUND, EQUIVALENT, INCONCLUSIVE, UNTESTED = "found", "equivalent", "inconclusive", "not testable"
WITHHELD = "withheld"


@dataclass(frozen=True)
class Finding:
    """One answer on the report's first page: what, how large, how sure."""

    what: str  # as in "Accuracy, active minus sham (ppc)"
    effect: Effect
    unit: str = ""
    bound: float | None = None  # the smallest effect of interest, set beforehand
    alpha: float = 0.05
    main: bool = False  # one of the protocol's primary questions
    corrected_over: int = 1  # tests in the family that `effect.p` is corrected for
    question: str = ""  # a heading that it shares with others
    withheld: str = ""  # why its test cannot answer the question, whatever it gave
    span_ms: tuple[float, float] | None = None  # of a cluster in time
    planned: str = ""  # of a protocol's question: since when, in words

    @property
    def status(self) -> str:
        return "primary" if self.main else "further" if self.planned else "exploratory"

    @property
    def verdict(self) -> str:
        effect = self.effect
        if math.isnan(effect.p):
            return UNTESTED
        if self.withheld:
            return WITHHELD
        if effect.p < self.alpha:
            return FOUND
        return EQUIVALENT if self._within_bound else INCONCLUSIVE

    @property
    def size_text(self) -> str:
        effect = self.effect
        if math.isnan(effect.size):
            return ""
        text = f"{number_text(effect.size)} {self.unit}".strip()
        if math.isnan(effect.ci_low):
            return text
        return f"{text} (95 % CI {number_text(effect.ci_low)} to {number_text(effect.ci_high)})"

    @property
    def evidence_text(self) -> str:
        """Empty if there was no test."""
        if self.verdict == UNTESTED:
            return ""
        effect = self.effect
        return f"{p_text(effect.p)}{self.correction_text}; {counted(effect.n, effect.counts)}"

    @property
    def correction_text(self) -> str:
        return f", corrected for {self.corrected_over} tests" if self.corrected_over > 1 else ""

    @property
    def verdict_text(self) -> str:
        bound = f"±{self.bound:g} {self.unit}".strip() if self.bound else ""
        if self.verdict == WITHHELD:
            return f"no verdict: {self.withheld}"
        if self.verdict == EQUIVALENT:
            return f"equivalent to none, within {bound}"
        if self.verdict == FOUND and self._within_bound:
            return f"found, but within {bound}"
        if self.verdict == INCONCLUSIVE and not math.isnan(self.effect.ci90_low):
            why = f"may exceed {bound}" if bound else "no equivalence bound was set"
            return f"inconclusive: {why}"
        return self.verdict

    @property
    def sentence(self) -> str:
        facts = "; ".join(text for text in (self.size_text, self.evidence_text) if text)
        verdict = self.verdict_text[0].upper() + self.verdict_text[1:]
        what = f"{self.question}; {self.what}" if self.question else self.what
        return f"{what}: {facts}. {verdict}." if facts else f"{what}: {self.verdict}."

    def overlaps(self, span_ms: tuple[float, float] | None) -> bool:
        """What has no times of its own holds for all times."""
        if self.span_ms is None or span_ms is None:
            return True
        return self.span_ms[0] <= span_ms[1] and span_ms[0] <= self.span_ms[1]

    def row(self) -> dict[str, Any]:
        bound = math.nan if self.bound is None else self.bound
        described = {key: getattr(self, key) for key in ("question", "what", "main", "unit")}
        tested = {k: getattr(self.effect, k) for k in ("counts", "size", "p", "n", *INTERVALS)}
        judged = {"corrected_over": self.corrected_over, "bound": bound, "verdict": self.verdict}
        return described | tested | judged | {"status": self.status, "planned": self.planned}

    @property
    def _within_bound(self) -> bool:
        low, high = self.effect.ci90_low, self.effect.ci90_high
        return self.bound is not None and -self.bound < low and high < self.bound


def corrected(family: Sequence[Finding]) -> list[Finding]:
    """With Holm's p values. The intervals stay those of single tests."""
    adjusted = holm([finding.effect.p for finding in family])
    tests = sum(not math.isnan(p) for p in adjusted)
    return [
        replace(finding, effect=replace(finding.effect, p=float(p)), corrected_over=tests)
        for finding, p in zip(family, adjusted, strict=True)
    ]


class Check(NamedTuple):
    """One item of quality control: a figure of a recording, against its limit."""

    name: str
    value: float
    limit: float
    passed: bool
    recording: str
    doubt: str  # what the report says; empty if it passed

    @classmethod
    def at_most(cls, name: str, value: float, limit: float, recording: str, doubt: str) -> "Check":
        """A value that is unknown passes, here and in `at_least`."""
        passed = not value > limit
        return cls(name, float(value), float(limit), passed, recording, "" if passed else doubt)

    @classmethod
    def at_least(cls, name: str, value: float, limit: float, recording: str, doubt: str) -> "Check":
        passed = not value < limit
        return cls(name, float(value), float(limit), passed, recording, "" if passed else doubt)


@dataclass(frozen=True, eq=False)
class TableBlock:
    name: str
    caption: str  # empty for a long table, which is only saved
    rows: pd.DataFrame


@dataclass(frozen=True)
class FigureBlock:
    name: str
    caption: str
    svg: bytes


@dataclass(frozen=True, eq=False)
class TrialValues:
    """What an analysis hands to the protocol's questions: a `value` for each trial."""

    name: OutcomeName
    words: str  # as in "APB MEP size"
    rows: pd.DataFrame  # as `stats.trials` takes them. In percent, `value` is a natural log
    which: str = ""  # its muscle, band or window
    doubt: Callable[[pd.DataFrame], str] = lambda rows: ""  # why these get no verdict
    check: str = ""  # a column of values without a decay's map, which must give the same answer


@dataclass
class Section:
    title: str
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_warnings: list[str] = field(default_factory=list)  # among `warnings`; they head the list
    blocks: list[str | TableBlock | FigureBlock] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)  # paragraphs: only what was really done
    glances: list[FigureBlock] = field(default_factory=list)  # for the first screen, under a title
    outcomes: list[TrialValues] = field(default_factory=list)
    is_planned: bool = False  # it answers the protocol's questions
    is_methods: bool = False
    about_visit: bool = False  # its summary says whether the visit worked, not what was found
    headline: str = ""  # the short answer to "Did the visit work?"

    @property
    def has_answers(self) -> bool:
        """Whether it has a part in the first page. opening.html asks."""
        return bool(self.summary or self.findings)

    @property
    def has_content(self) -> bool:
        return bool(self.has_answers or self.blocks or self.warnings or self.checks)

    def check(self, *checks: Check) -> None:
        self.checks += checks
        self.warnings += [f"{each.recording}: {each.doubt}" for each in checks if not each.passed]

    def table(self, name: str, caption: str, rows: pd.DataFrame | Iterable[dict[str, Any]]) -> Any:
        table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
        if len(table):
            self.blocks.append(TableBlock(name, caption, table))
        return table

    def figure(self, name: str, caption: str, figure: "Figure") -> None:
        self.blocks.append(FigureBlock(name, caption, _svg(figure)))

    def glance(self, name: str, title: str, figure: "Figure") -> None:
        self.glances.append(FigureBlock(name, title, _svg(figure)))


def _svg(figure: "Figure") -> bytes:
    from thetalock.analysis.report.drawing import svg_of  # `power` and `export` draw nothing

    return svg_of(figure)


@dataclass
class Chapter:
    """The sessions of one protocol."""

    title: str
    sections: list[Section]
    holds_back: bool = False  # one visit of a group study, whose results are shown when asked for
    about: str = ""  # whose it is, and when
    names: Mapping[str, str] = field(default_factory=dict)  # plain ones, for sessions and sites


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def p_text(p: float) -> str:
    return "not testable" if math.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def number_text(value: float) -> str:
    """Three digits, without an exponent, and with a real minus sign."""
    value = round(float(value), 9)  # what is left of a difference between equal numbers
    if not 0 < abs(value) < 100:
        return f"{value:z,.0f}".replace("-", "−")
    return np.format_float_positional(value, 3, False, False, "-").replace("-", "−")


def with_minus(text: str) -> str:
    return re.sub(r"(?<= )-(?=\d)", "−", text)


def span_text(bounds: tuple[float, float], unit: str) -> str:
    return f"{bounds[0]:g} to {bounds[1]:g} {unit}".replace("-", "−")


def at_site(site: str) -> str:
    return f" ({site})" if site else ""


def slug_of(name: str, site: str) -> str:
    return f"{name}_{slug(site)}".rstrip("_")
