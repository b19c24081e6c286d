"""A question in words, for the form, the report, its methods and a preregistration."""

from collections.abc import Collection, Sequence

from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design.question import (
    AMPLITUDE,
    DRIFT,
    INTENSITY,
    MAP_DISTANCE,
    OUTCOMES,
    PERCENT,
    PHASE,
    PREDICTORS,
    Question,
)
from thetalock.model.design.usual_questions import smallest_effect

WITHIN = "A contrast within subjects was tested by Student's t."
BETWEEN = "Two groups were compared by Welch's t."
SEVERAL = "Several contrasts together, or a cosine, were tested by sign flips or Hotelling's T²."
ALONE = (
    "A single subject was tested by shuffling residuals within blocks, or on batches of "
    "successive trials where the levels came in runs."
)
_TESTS = (WITHIN, BETWEEN, SEVERAL, ALONE)


def contrast_words(question: Question, outcome_words: str = "") -> str:
    """As in "MEP size, trough against peak"."""
    outcome = outcome_words or _outcome(question)
    outcome += f" in the task {question.task}" if question.task else ""
    outcome += f" in '{question.stage}'" if question.stage else ""
    against = " against " if question.unit == PERCENT else " minus "

    def among(names: Sequence[str], one: str, several: str) -> str:
        if len(names) > 2:
            return f"highest{against}lowest of the {several} {', '.join(names)}"
        return f"{one} {against.join(names)}".strip() if names else ""

    parts = [
        outcome[0].upper() + outcome[1:] if outcome[1:2].islower() else outcome,
        _slope(question.predictor) if question.predictor else "",
        _conditions(question, against) or among(question.conditions, "", "conditions"),
        among(question.levels, question.factor or "", f"values of {question.factor}"),
        among(question.times, "", "times"),
        among(question.sites, "site", "sites"),
        among(question.arms, "arm", "arms"),
    ]
    return ", ".join(filter(None, parts))


def method_words(question: Question, covariates: Sequence[str], settings: AnalysisSettings) -> str:
    words = {DRIFT: "slow drift", **PREDICTORS}
    allowed = ", ".join(words.get(name, name) for name in covariates)
    text = f'"{question.name}" The contrast: {contrast_words(question)}'
    text += ", on natural logarithms" if question.unit == PERCENT else ""
    text += f", allowing for {allowed}." if allowed else "."
    if bound := smallest_effect(question, settings):
        text += f" The smallest effect of interest: {bound:g} {question.unit}".rstrip() + "."
    return text


def how_tested(
    questions: Sequence[Question], settings: AnalysisSettings, tests: Collection[str] = _TESTS
) -> str:
    """`tests` are those that were used. Beforehand, any may be."""
    text = (
        "Each subject gave one estimate, from a regression of their trials. Trials were compared "
        "only within a visit and block, and weighted so that no condition had a larger share of a "
        "block than another. A subject's visits were weighted by their trials, and so was a "
        "subject with under half the usual number."
    )
    text += "".join(f" {words}" for words in _TESTS if words in tests)
    if mixed := [f'"{question.name}"' for question in questions if question.method == "mixed"]:
        text += (
            f" {' and '.join(mixed)} had a linear mixed model on the trials instead (statsmodels, "
            "REML), with a random slope for each subject, and subjects less one as degrees of "
            "freedom."
        )
    return text + (
        f" Tests were two-sided at {settings.alpha:g}, with Holm's correction over the primary "
        "questions, and over the further ones. A result was equivalent to none if its 90 % "
        "interval lay within the smallest effect of interest. All other tests are exploratory."
    )


def _outcome(question: Question) -> str:
    words = question.column or OUTCOMES[question.outcome][0]
    if question.window_ms:
        return f"{words} at {question.window_ms[0]:g} to {question.window_ms[1]:g} ms"
    if question.band:
        return words.replace(" ", f" {question.band} ")
    return f"{question.muscle} {words}" if question.muscle else words


def _slope(predictor: str) -> str:
    if predictor == PHASE:
        return "from the worst phase to the best"
    words = PREDICTORS.get(predictor, predictor)
    if predictor.endswith(AMPLITUDE) or predictor in ("interval", "rest"):
        return f"for each doubling of {words}"
    if predictor == MAP_DISTANCE:
        return "for each 10 mm from the map's middle"
    return (
        "for each 10 % of the threshold" if predictor == INTENSITY else f"for each unit of {words}"
    )


def _conditions(question: Question, against: str) -> str:
    """Empty where they are simply compared."""
    names, controls = question.conditions, question.controls
    if question.predictor and names:
        return "in " + against.join(", ".join(own) for own in (names, controls) if own)
    if len(set(controls)) == 1:
        return f"{'the mean of ' if names[1:] else ''}{', '.join(names)}{against}{controls[0]}"
    if controls:
        names = tuple(f"({own}{against}{its})" for own, its in zip(names, controls, strict=True))
    if question.weights:
        listed = zip(names, question.weights, strict=True)
        return "weighted as " + ", ".join(f"{name} {weight:+g}" for name, weight in listed)
    if controls:
        return (
            against.join(names)
            if len(names) == 2
            else f"highest{against}lowest of {', '.join(names)}"
        )
    return f"in {names[0]}" if len(names) == 1 else ""
