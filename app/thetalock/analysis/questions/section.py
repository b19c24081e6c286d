"""The report's first section: each question's answer, in a table and a forest plot."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.questions.asking import Answered, answer, unanswered
from thetalock.analysis.questions.behaviour import task_outcome
from thetalock.analysis.questions.context import with_context
from thetalock.analysis.questions.history import Planned, in_force
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import (
    FOUND,
    Finding,
    Section,
    TrialValues,
    corrected,
    number_text,
    span_text,
)
from thetalock.analysis.report.verdicts import in_unit
from thetalock.analysis.stats.trials import Subjects, best_phase
from thetalock.analysis.stats.values import predictor
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.channels import canonical
from thetalock.model.design.design import Design
from thetalock.model.design.question import (
    MAP_DISTANCE,
    OF_TASKS,
    PERCENT,
    PHASE,
    PREDICTORS,
    Question,
)
from thetalock.model.design.question_words import (
    ALONE,
    BETWEEN,
    SEVERAL,
    WITHIN,
    how_tested,
    method_words,
)
from thetalock.model.design.usual_questions import band_of, spelt_out

TITLE = "The protocol's questions"


def questions_section(
    datasets: Sequence[Dataset], given: Design | None, outcomes: Sequence[TrialValues]
) -> list[Section]:
    section, settings = Section(TITLE, is_planned=True), datasets[0].settings
    design, planned = in_force(datasets, given)
    if not planned:
        return []
    if datasets[0].blinded:
        section.blocks.append("They are answered once you unblind.")
        section.blocks += [f"{own.question.name} ({own.since})" for own in planned]
        return [section]
    answers = [_answer(own.question, design, datasets, outcomes) for own in planned]
    findings = findings_of(answers, planned)
    section.findings += findings
    for own, plan, finding in zip(answers, planned, findings, strict=True):
        if way := _direction(own, finding):
            section.summary.append(f"{finding.what}, was found {way}.")
        section.summary += _remarks(own, finding, design, settings)
        section.warnings += [f"'{finding.question}': {text}" for text in own.omissions]
        if plan.is_late:
            section.warnings.append(f"The question '{finding.question}' {_was(plan)}.")
    every = zip(answers, findings, planned, strict=True)
    if shown := [each for each in every if math.isfinite(each[1].effect.size)]:
        caption = (
            "Each question's effect with its 95 % interval. Primary ones are filled. Small dots "
            "are subjects, and grey is what lies within the smallest effect of interest."
        )
        section.figure("questions", caption, _forest(shown))
    if primary := [each for each in shown if each[1].main]:
        figure = _forest(primary, at_a_glance=True)
        section.glance("forest", "The primary questions, with 95 % intervals", figure)
    caption = (
        "Each question, and its test with and without the covariates. p plain is not corrected."
    )
    section.table("questions", caption, map(_row, answers, findings))
    section.table("questions_by_subject", "", [row for own in answers for row in _subjects(own)])
    section.methods += [
        f"{'Primary' if own.question.primary else 'Further'} question ({plan.since}): "
        + method_words(own.question, own.covariates, settings)
        for own, plan in zip(answers, planned, strict=True)
    ]
    tests = {_test(own.subjects) for own in answers if own.subjects and not own.trouble}
    section.methods.append(how_tested([own.question for own in planned], settings, tests))
    return [section]


def findings_of(answers: Sequence[Answered], planned: Sequence[Planned]) -> list[Finding]:
    """The primary questions are one family, and the further ones another."""
    findings = [replace(a.finding, planned=p.since) for a, p in zip(answers, planned, strict=True)]
    families = {
        main: iter(corrected([f for f in findings if f.main == main])) for main in (True, False)
    }
    return [next(families[finding.main]) for finding in findings]


def _answer(
    question: Question, design: Design, datasets: Sequence[Dataset], outcomes: Sequence[TrialValues]
) -> Answered:
    settings = datasets[0].settings
    if outcome := outcome_for(question, design, datasets, outcomes):
        return answer(question, outcome, design, settings)
    which = _which(question, design, datasets[0])
    trouble = f"no analysis measured this outcome{f' for {which}' if which else ''}"
    return Answered(question, unanswered(question, settings), trouble=trouble)


def outcome_for(
    question: Question, design: Design, datasets: Sequence[Dataset], outcomes: Sequence[TrialValues]
) -> TrialValues | None:
    if not datasets:
        return None
    which, in_maps = _which(question, design, datasets[0]), question.predictor == MAP_DISTANCE
    fitting = [
        own
        for own in outcomes
        if own.name == question.outcome
        and (not which or canonical(own.which) == canonical(which))
        and predictor(own.rows, MAP_DISTANCE).notna().any() == in_maps
    ]
    if question.outcome in OF_TASKS:  # an analysis of the EEG may know more about the same trials
        wanted = [name for name in (question.predictor, *question.covariates) if name in PREDICTORS]
        fitting = [own for own in fitting if any(predictor(own.rows, n).count() for n in wanted)]
        fitting = fitting or [task_outcome(question, design, datasets)]
    return with_context(fitting[0], question, datasets) if fitting else None


def _which(question: Question, design: Design, data: Dataset) -> str:
    """If the usual muscle or window has no trials, no other one answers in its place."""
    own = spelt_out(question, design, data.settings)
    return span_text(own.window_ms, "ms") if own.window_ms else own.muscle or band_of(own, design)


def _was(plan: Planned) -> str:
    if plan.since.startswith("was"):
        return f"{plan.since}, and is answered here as a further one"
    return f"was {plan.since}. It counts as planned only if nobody had seen results by then"


def _direction(own: Answered, finding: Finding) -> str:
    """A test is two-sided, so "found" may answer its question's words with a no."""
    if finding.verdict != FOUND or not own.subjects or own.subjects.differences.size > 1:
        return ""
    return "higher" if finding.effect.size > 0 else "lower"


def _remarks(
    own: Answered, finding: Finding, design: Design, settings: AnalysisSettings
) -> list[str]:
    question, name = own.question, f"'{own.question.name}'"
    if own.trouble:
        return [f"{name} cannot be tested: {own.trouble}."]
    if finding.verdict != FOUND or not own.subjects:
        return []
    if question.times[1:] and not (question.arms[1:] or question.compares_conditions):
        return [
            f"{name}: The measure changed. Time alone does that too, and only a comparison with a "
            "control arm can credit the intervention."
        ]
    if own.subjects.is_alone and (
        question.arms[1:] or (question.sites[1:] and design.visits.sites)
    ):
        return [f"{name}: One subject's visits also differ by the day. It takes a group to tell."]
    estimate = own.subjects.estimate(settings)
    if question.predictor == PHASE and estimate and len(estimate.sizes) == 2:
        best_deg, error_deg = best_phase(estimate)
        return [
            f"{name}: The fit peaks at {best_deg:.0f}° (95 % CI ±{error_deg:.0f}°). "
            "The trough is 180°."
        ]
    return []


def _test(subjects: Subjects) -> str:
    if subjects.is_alone:
        return ALONE
    if subjects.differences.size > 1:
        return SEVERAL
    return BETWEEN if subjects.is_between else WITHIN


def _row(own: Answered, finding: Finding) -> dict[str, Any]:
    row, plain = finding.row(), (own.plain or own.finding).effect
    shown = ("question", "status", "planned", "size", "unit", "ci_low", "ci_high", "p", "verdict")
    return {name: row[name] for name in shown} | {
        "trials": own.trials,
        "covariates": ", ".join(own.covariates),
        "size_plain": plain.size,
        "p_plain": plain.p,
    }


def _subjects(own: Answered) -> list[dict[str, Any]]:
    """Between groups, each one's size is what the groups are compared in."""
    if not own.subjects or not math.isfinite(own.finding.effect.size):
        return []
    each, unit, rows = own.finding.effect.each, own.question.unit, []
    for label, group in zip(own.subjects.labels, own.subjects.groups, strict=True):
        for name, estimate in group.items():
            size = estimate.sizes[0] if len(estimate.sizes) == 1 else math.nan
            size = each[name].size if name in each else size
            # A level has no baseline to be a percentage of.
            is_level = own.subjects.is_between and estimate.solver.sum() > 0.5 and unit == PERCENT
            shown = (float(size), "natural log") if is_level else (float(in_unit(size, unit)), unit)
            rows.append(
                {"question": own.question.name, "subject": name, "trials": estimate.count}
                | {"size": shown[0], "unit": shown[1], "group": label}
            )
    return rows


def _forest(
    shown: Sequence[tuple[Answered, Finding, Planned]], *, at_a_glance: bool = False
) -> Figure:
    """Each has an axis of its own, since their units differ."""
    rows = len(shown)
    figure, grid = plots.small(1.3 * rows, 1, rows) if at_a_glance else plots.panels(rows, 1, 0.95)
    for (axes,), (own, finding, plan) in zip(grid, shown, strict=True):
        effect, colour = finding.effect, plots.colour(0)
        sizes = [in_unit(each.size, finding.unit) for each in effect.each.values()]
        if finding.bound:
            axes.axvspan(-finding.bound, finding.bound, color="#e4e7eb", lw=0)
        axes.axvline(0, color="#555555", lw=0.8)
        if len(sizes) > 1:
            axes.plot(sizes, [-0.55] * len(sizes), ".", color=colour, ms=4, alpha=0.5)
        axes.plot([effect.ci_low, effect.ci_high], [0.15] * 2, color=colour, lw=2)
        axes.plot(
            effect.size, 0.15, "s", ms=7, color=colour, mfc=colour if finding.main else "white"
        )
        reach = max(map(abs, axes.get_xlim()))  # so that the rows' zeros stand in one line
        axes.set(xlim=(-reach, reach), ylim=(-1, 1), yticks=[])
        if finding.unit == "%":
            axes.xaxis.set_major_formatter(lambda x, _: number_text(x) if x >= -100 else "")
        letters = 54 if at_a_glance else 115
        what = textwrap.shorten(plots.with_labels(finding.what), 2 * letters - 10, placeholder="…")
        what += f" ({finding.unit})" if finding.unit else ""
        axes.set_xlabel(textwrap.fill(what, letters + 8), fontsize=7, color="#555555", labelpad=1)
        axes.spines["left"].set_visible(False)
        words = "Not fixed beforehand: " * plan.is_late + finding.question
        words = textwrap.fill(words, letters, max_lines=3)
        verdict = ", ".join(filter(None, (finding.verdict.capitalize(), _direction(own, finding))))
        axes.set_title(f"{words}\n{verdict}: {finding.size_text}", loc="left")
    return figure
