"""A draft preregistration, in Markdown: what the protocol fixes, and what only the lab can say."""

import re
from collections.abc import Iterator
from itertools import groupby

from thetalock import __version__
from thetalock.analysis.report.findings import counted, span_text
from thetalock.analysis.report.verdicts import MOST_CLIPPED_SHARE
from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.question import OF_BANDS, OF_EMG, OF_WINDOWS
from thetalock.model.design.question_words import how_tested, method_words
from thetalock.model.design.usual_questions import covariates_of, questions_of, smallest_effect
from thetalock.model.motor.arms import ARM
from thetalock.model.stimulus import Output
from thetalock.plan.summary import duration_words, first_visit, summarise
from thetalock.plan.words import dose_words, timing_words

ITEM = "- "


def draft(design: Design, sample_size: Iterator[str]) -> str:
    sections = {
        "Study": _study(design),
        "Design": _design(design),
        "Allocation and blinding": _allocation(design),
        "Questions": _questions(design),
        "Exclusions": _exclusions(design),
        "Test": _test(design),
        "Sample size": sample_size,
    }
    blocks = [
        f"# Preregistration: {_plain(design.name)}",
        f"A draft by ThetaLock {__version__}, from the protocol. What only the lab can say is "
        "marked in square brackets. Register the protocol file with it.",
    ]
    for title, lines in sections.items():
        blocks.append(f"## {title}")
        for is_list, own in groupby(map(_plain, filter(None, lines)), lambda x: x.startswith(ITEM)):
            blocks.append(("\n" if is_list else "\n\n").join(own))
    return "\n\n".join(blocks) + "\n"


def to_fill(what: str) -> str:
    return f"[TO FILL IN: {what}.]"


def _plain(text: str) -> str:
    """A protocol's own words must not become markup."""
    return re.sub(
        r"[\\`*_<>|#&]|(?<=\])[(:]", lambda found: f"\\{found[0]}", " ".join(text.split())
    )


def _study(design: Design) -> Iterator[str]:
    yield design.description
    yield to_fill("authors, the rationale, and the ethics committee's approval")
    yield to_fill("whether any data exist yet, and who has seen them")
    yield to_fill("amplifier, stimulator, coil and its orientation, and navigation")


def _design(design: Design) -> Iterator[str]:
    plans = first_visit(design)
    yield summarise(design, plans)
    if design.has_eeg:
        signal = design.signal
        yield (
            f"The rhythm is {span_text(signal.band_hz, 'Hz')} in {signal.source}, and its phase "
            f"is found by the estimator '{signal.estimator}'. 0° is the peak and 180° the trough."
        )
    if design.muscles:
        window = span_text(design.analysis.motor.over(design.motor).mep_ms, "ms")
        yield f"MEPs are measured in {', '.join(design.muscles)}, from peak to peak at {window}."
    yield from (f"{ITEM}Site {name}: {design.place_words(name)}." for name in design.sites)
    for name, condition in design.conditions.items():
        stimulus, doses = design.stimulus(condition), dict.fromkeys(own.dose for own in Output)
        given = [
            f"{dose.words} as {words}" for dose in doses if (words := dose_words([stimulus], dose))
        ]
        pulses = "; ".join(given) or "no pulse"
        yield f"{ITEM}Condition {name} ({timing_words(condition)}): {pulses}."
    for name, arm in design.arms.items():
        band = arm.band_hz and f"follows {span_text(arm.band_hz, 'Hz')}"
        own = " and ".join(filter(None, [arm.condition and f"gets {arm.condition}", band]))
        yield f"{ITEM}Arm {name} {own}."
    yield "A visit has these steps:"
    for step in plans[0]:
        names = ["that of the arm" if n == ARM else n for n in step.stage.traits.conditions]
        catches = sum(trial.condition == CATCH for trial in step.trials)
        extent = counted(len(step.trials), "trial") if step.trials else ""
        extent = extent or (duration_words(step.seconds) if step.seconds else "")
        facts = [extent, ", ".join(names), f"{catches} of them catch trials" if catches else ""]
        about = "; ".join(filter(None, facts))
        yield f"{ITEM}{step.label}{f' ({about})' if about else ''}"


def _allocation(design: Design) -> Iterator[str]:
    visits = design.visits
    if design.arms and visits.arms_by == "subject":
        yield "Each subject gets one arm, from blocks that hold each arm equally often."
    elif design.arms:
        yield "Each subject gets every arm, one a visit, in the order of a Williams square."
    if visits.sites:
        yield f"The order of the sites ({', '.join(visits.sites)}) is balanced in blocks."
    if design.allocates:
        yield "A subject's place in a block is drawn at random when they enrol, and is stored."
    else:
        yield "Every subject gets every condition, in one visit."
    if any(
        isinstance(own, stages.Blocks) and own.counterbalance and own.blocks[1:]
        for own in design.stages
    ):
        yield "The order of the blocks of trials is counterbalanced."
    if any(part.traits.conditions[1:] for part in design.parts()):
        yield "Within a block or a series, the conditions come in a seeded random order."
    if design.visit_count > 1 and visits.min_days_apart:
        yield f"Visits are at least {visits.min_days_apart:g} days apart."
    if design.blinded:
        yield "The experimenter is blinded to conditions and arms, and each unblinding is recorded."
    else:
        yield "The protocol does not blind the experimenter."
    yield to_fill("what the subjects and the analyst know of conditions and arms")


def _questions(design: Design) -> Iterator[str]:
    if not design.questions:
        yield to_fill("these follow from the design; state them as questions in the protocol")
    for question in questions_of(design):
        words = method_words(question, covariates_of(question, design), design.analysis)
        has_bound = smallest_effect(question, design.analysis)
        lacking = "the expected direction, and " + (
            "why smaller effects do not matter" if has_bound else "the smallest effect of interest"
        )
        yield f"{ITEM}{'Primary' if question.primary else 'Further'}: {words} {to_fill(lacking)}"


def _exclusions(design: Design) -> Iterator[str]:
    outcomes, quality = {own.outcome for own in questions_of(design)}, design.quality
    yield "Pilots, and subjects who are excluded or withdraw, join no result."
    if any(isinstance(own, stages.FormStage) and own.form == "screening" for own in design.stages):
        yield f"{ITEM}Subjects are screened by a form, on which a named person decides any doubt."
    for search in design.resting_thresholds.values():
        yield (
            f"{ITEM}A subject whose threshold '{search.name}' is over "
            f"{search.exclude_above_percent:g} % of the stimulator's output is excluded."
        )
    yield (
        f"{ITEM}A trial does not count if its stimulus did not come, came in part, was not "
        "confirmed or landed off its aim, or if its step was repeated."
    )
    if outcomes & {*OF_EMG}:
        motor = design.analysis.motor.over(design.motor)
        states = {part.traits.muscle_state for part in design.parts()}
        rules = [f"a resting muscle ranged over more than {motor.rest_uv:g} µV before the pulse"]
        if "active" in states:
            rules.append(f"a contraction lay outside {span_text(motor.contraction_uv, 'µV')}")
        yield (
            f"{ITEM}An MEP is rejected if {', if '.join(rules)}, or if its lead was flat, loose, "
            f"railed or rang. A contrast is not tested if over {100 * MOST_CLIPPED_SHARE:g} % of "
            "a condition's MEPs are clipped."
        )
    if outcomes & {*OF_WINDOWS, *OF_BANDS}:
        yield (
            f"{ITEM}EEG epochs, channels and components are rejected by the automatic rules of "
            "the protocol's analysis settings."
        )
    if "response-time" in outcomes:
        yield f"{ITEM}Wrong answers have no response time."
    phase = f", a phase error over {quality.max_phase_error_deg:g}°" if design.has_eeg else ""
    yield (
        f"{ITEM}A visit is flagged for a yield under {quality.min_yield_percent:g} %{phase}, or "
        f"under {quality.min_dose_percent:g} % of its stimuli. "
        + to_fill("whether a flagged visit is repeated, kept or excluded")
    )
    yield to_fill("criteria for taking part, and any review of trials by eye")


def _test(design: Design) -> Iterator[str]:
    yield "The report's methods will read as follows."
    yield how_tested(questions_of(design), design.analysis)
