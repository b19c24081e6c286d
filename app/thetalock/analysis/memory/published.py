"""Which of the published study's tests a design allows, and what they found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from thetalock.analysis.memory import contrasts
from thetalock.analysis.memory.contrasts import ACTIVE, PHASE_BINS, RANDOM
from thetalock.analysis.memory.scores import BEHAVIOUR, DETECTION, MEASURES, MemoryMeasure
from thetalock.analysis.memory.sites import site_interaction
from thetalock.analysis.report.findings import Finding, at_site, corrected
from thetalock.model.analysis_settings import AnalysisSettings

HOW_TESTED = (
    "The tests below compare trials within subject, visit, task and block, and leave out a block "
    "that lacks a condition. p is from the paired t test across subjects, or for bins from sign "
    "flips, beside their repeated-measures ANOVA; with one subject, from shuffles within blocks. "
    "p Holm is corrected over its table. The published tests stand beside them: Mann-Whitney (u, "
    "p u) and Kruskal-Wallis (h, p kruskal). For bins, the difference is the highest minus the "
    "lowest. The gates, not chance, chose the unstimulated trials, so a difference there may be "
    f"the brain state's; in a group, a subject needs {contrasts.LEAST_UNSTIMULATED} such trials."
)


@dataclass(frozen=True)
class Tests:
    table: str
    words: str
    rows: pd.DataFrame


_COMPARISONS: dict[str, tuple[Callable[..., pd.DataFrame], str]] = {
    "interaction": (contrasts.interaction, "Aimed minus random phase, in active minus sham"),
    "aimed_against_random": (contrasts.aimed_against_random, "Aimed minus random phase"),
    "between_conditions": (contrasts.between_conditions, "Between conditions"),
}
_AGAINST_RANDOM = ("interaction", "aimed_against_random")


@dataclass
class Answers:
    """Each planned question is a family of tests, and all further ones together are another."""

    planned: list[Tests]
    further: list[Tests]
    bins: dict[str, pd.DataFrame]  # each subject's, by table

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {question.table: question.rows for question in (*self.planned, *self.further)}

    def findings(self, settings: AnalysisSettings) -> list[Finding]:
        found = [f for each in self.planned for f in corrected(_findings(each, settings))]
        return found + corrected([f for each in self.further for f in _findings(each, settings)])


def answer(trials: pd.DataFrame, phases: pd.DataFrame, settings: AnalysisSettings) -> Answers:
    """Both tables are `scored`."""
    compared = {name: _compare(name, trials, settings) for name in _AGAINST_RANDOM}
    if all(question.rows.empty for question in compared.values()):
        compared = {"between_conditions": _compare("between_conditions", trials, settings)}
    asked = [name for name, question in compared.items() if len(question.rows)]
    words = "Aimed minus random phase, in active minus sham, between the sites"
    planned = [Tests("site_interaction", words, site_interaction(trials, settings))]
    planned, bins = [*planned, *compared.values()], {}
    random = phases[phases["timing"].str.startswith(RANDOM)] if len(phases) else phases
    if len(random):
        bins["phase_bins"], rows = contrasts.by_phase(random, settings)
        planned.append(Tests("phase_bin_tests", "Phase bins of random trials", rows))
        rows = contrasts.stimulation_by_phase(random, settings)
        words = "Stimulation × phase bin, in random trials"
        planned.append(Tests("stimulation_by_bin", words, rows))
    how = "as d\u2032 and criterion"
    further = [_compare(name, trials, settings, "_detection", how, DETECTION) for name in asked]
    rows = contrasts.stimulated_against_not(trials, settings)
    words = "Stimulated minus unstimulated trials, which the gates chose"
    further += [Tests("stimulated_against_not", words, rows), *_checks(asked, trials, settings)]
    active = phases[phases["stimulation"] == ACTIVE] if len(phases) else phases
    if len(active) and not active["timing"].str.startswith(RANDOM).all():
        bins["phase_bins_all"], rows = contrasts.by_phase(active, settings)
        words = "Phase bins of all active trials, aimed ones too"
        further.append(Tests("phase_bin_tests_all", words, rows))
    return Answers([q for q in planned if len(q.rows)], [q for q in further if len(q.rows)], bins)


def _checks(asked: list[str], trials: pd.DataFrame, settings: AnalysisSettings) -> Iterator[Tests]:
    """The study's own, for a null result that poor aim might explain."""
    high = contrasts.high_snr(trials, least_db := settings.memory.high_snr_db)
    which = "above the median" if least_db is None else f"of {least_db:g} dB or more"
    resorted = contrasts.resorted(trials)
    for name in asked:
        if len(high) and trials["subject"].nunique() > 1:
            yield _compare(name, high, settings, "_high_snr", f"with an SNR {which}")
        if name in _AGAINST_RANDOM and (resorted["timing"] != trials["timing"]).any():
            how = "with random trials within 45° of the target counted as aimed"
            yield _compare(name, resorted, settings, "_resorted", how)


def _compare(
    name: str,
    trials: pd.DataFrame,
    settings: AnalysisSettings,
    suffix: str = "",
    how: str = "",
    measures: Sequence[MemoryMeasure] = BEHAVIOUR,
) -> Tests:
    test, words = _COMPARISONS[name]
    rows = test(trials, settings, measures)
    if measures == DETECTION and len(rows):  # it takes probes of both kinds
        rows = rows.dropna(subset="difference")
    return Tests(name + suffix, words + (f", {how}" if how else ""), rows)


def _findings(question: Tests, settings: AnalysisSettings) -> list[Finding]:
    findings = []
    for row in question.rows.to_dict("records"):
        measure, words = MEASURES[row["measure"]], [row["task"] + at_site(row["site"])]
        words += [row["stimulation"]] if "stimulation" in row else []
        aimed = row.get("timing", "Aimed").replace(" deg", "°")
        if "against" in row:
            words.append(f"{row['condition']} minus {row['against']}")
        if "signal" in row:
            words.append(f"phase of '{row['signal']}'")
            if row["difference"] > 0:
                order = sorted(PHASE_BINS, key=row.__getitem__)
                words.append(f"highest bin ({order[-1]}) minus lowest ({order[0]})")
        what, effect = ", ".join([measure.words, *words]), contrasts.effect_of(row)
        bound = getattr(settings.memory, measure.bound)
        heading = question.words.replace("Aimed", aimed)
        findings.append(
            Finding(what, effect, measure.unit, bound, settings.alpha, question=heading)
        )
    return findings
