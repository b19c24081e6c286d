"""What a report's first page shows of the findings and the doubts. Its layout is opening.html."""

from collections import Counter
from collections.abc import Iterable, Sequence

from thetalock.analysis.report.findings import (
    EQUIVALENT,
    FOUND,
    UNTESTED,
    WITHHELD,
    Finding,
    Section,
    counted,
)

_MOST_NAMES, _MOST_SHOWN = 3, 8


def sentences(section: Section) -> list[str]:
    """A section's part of the first page as plain text, for results.json and the terminal."""
    shown, others = split(section.findings)
    headline = [f"{section.title} {section.headline}"] if section.headline else []
    rest = [tally(question, each) for question, each in by_question(others).items()]
    return [*headline, *section.summary, *(finding.sentence for finding in shown), *rest]


def answer(main: Sequence[Finding]) -> str:
    counts, tests = Counter(finding.verdict for finding in main), counted(len(main), "test")
    if counts[FOUND]:
        return f"Main question: an effect was found in {counts[FOUND]} of {tests}."
    if counts[WITHHELD]:
        return f"Main question: the verdict is withheld in {counts[WITHHELD]} of {tests}."
    if counts[UNTESTED] == len(main):
        return "Main question: the data are too few to test it."
    if counts[EQUIVALENT] == len(main):
        return "Main question: any effect is smaller than the bounds of interest."
    if counts[EQUIVALENT]:
        return (
            f"Main question: no effect was found, but only {counts[EQUIVALENT]} of {tests} rule "
            "one of interest out."
        )
    return "Main question: inconclusive. No effect was found, and none is ruled out."


def split(findings: Sequence[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Those to show, and those to count. Of many that were found, the surest are shown."""
    found = sorted(
        (f for f in findings if not f.main and f.verdict == FOUND), key=lambda f: f.effect.p
    )
    chosen = {id(finding) for finding in found[:_MOST_SHOWN]}
    shown = [f for f in findings if f.main or id(f) in chosen]
    return shown, [f for f in findings if not (f.main or id(f) in chosen)]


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
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        doubts.append(f"{', '.join(names[:_MOST_NAMES])}{more}: {text}" if names else text)
    return doubts
