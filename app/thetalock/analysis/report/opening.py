"""What a report's first page shows of the findings and the doubts. Its layout is opening.html."""

from collections import Counter
from collections.abc import Iterable, Sequence

from thetalock.analysis.report.findings import (
    EQUIVALENT,
    FOUND,
    UNTESTED,
    WITHHELD,
    Chapter,
    Finding,
    Section,
)
from thetalock.analysis.report.sample import some_of

_MOST_SHOWN = 8
HELD_BACK = (
    "This is one visit of a group study. Its results are shown only when asked for, since seeing "
    "them could steer the next visit."
)


def sentences(section: Section) -> list[str]:
    """A section's part of the first page as plain text, for results.json and the terminal."""
    shown, others = split(section.findings)
    headline = [f"{section.title} {section.headline}"] if section.headline else []
    rest = [tally(question, each) for question, each in by_question(others).items()]
    told = [f"{finding.status.capitalize()}: {finding.sentence}" for finding in shown]
    return [*headline, *section.summary, *told, *rest]


def rank(section: Section, chapter: Chapter) -> int:
    """The questions, then other results, then how the visits went; of one visit, that first."""
    if chapter.holds_back:
        return not section.about_visit
    if section.is_planned:
        return 0
    if section.has_answers and not section.about_visit:
        return 1
    return 2 if section.outcomes or not (section.about_visit or section.is_methods) else 3


def is_held_back(section: Section, chapter: Chapter) -> bool:
    """Whoever sees each visit's result may steer the next one, or stop at a lucky moment."""
    is_unanswered = section.is_planned and not section.findings  # as while blinded
    return chapter.holds_back and not (section.about_visit or section.is_methods or is_unanswered)


def answer(main: Sequence[Finding]) -> str:
    counts = Counter(finding.verdict for finding in main)
    if counts[FOUND]:
        return f"Primary questions: an effect was found in {counts[FOUND]} of {len(main)}."
    if counts[WITHHELD]:
        return f"Primary questions: the verdict is withheld in {counts[WITHHELD]} of {len(main)}."
    if counts[UNTESTED] == len(main):
        return "Primary questions: the data are too few to test them."
    if counts[EQUIVALENT] == len(main):
        return "Primary questions: any effect is smaller than the bounds of interest."
    if counts[EQUIVALENT]:
        return (
            f"Primary questions: no effect was found, but only {counts[EQUIVALENT]} of "
            f"{len(main)} rule one of interest out."
        )
    return "Primary questions: inconclusive. No effect was found, and none is ruled out."


def split(findings: Sequence[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Those to show, and those to count. Of many that were found, the surest are shown."""
    found = sorted(
        (f for f in findings if not f.planned and f.verdict == FOUND), key=lambda f: f.effect.p
    )
    chosen = {id(finding) for finding in found[:_MOST_SHOWN]}
    shown = [f for f in findings if f.planned or id(f) in chosen]
    return shown, [f for f in findings if not (f.planned or id(f) in chosen)]


def by_question(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    questions: dict[str, list[Finding]] = {}
    for finding in findings:
        questions.setdefault(finding.question, []).append(finding)
    return questions


def tally(question: str, findings: Sequence[Finding]) -> str:
    counts = Counter("more found" if f.verdict == FOUND else f.verdict for f in findings)
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    return f"{question or 'Other tests'}: {listed}."


def merged(warnings: Sequence[str]) -> list[str]:
    """The same words about several recordings stand once."""
    whose: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        name, colon, text = warning.partition(": ")
        whose.setdefault(text if colon else warning, []).extend([name] if colon else [])
    doubts = []
    for text, names in whose.items():
        doubts.append(f"{some_of(names, '; ')}: {text}" if names else text)
    return doubts
