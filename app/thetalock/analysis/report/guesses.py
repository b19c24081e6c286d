"""Could the subjects tell active from sham?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import DOUBTFUL, GUESS, KEY
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Finding, Section, at_site, corrected, counted, p_text
from thetalock.analysis.stats.cells import CellMeans, with_cells
from thetalock.model.analysis_settings import AnalysisSettings

_KINDS, _MIDDLE = ("active", "sham"), 50.0
RIGHT = "Right guesses above the 50 % of chance"
_LABELS = {
    "real_percent": "Taken for real (%)",
    "confidence": "Confidence (0 to 100)",
    "discomfort": "Discomfort (0 to 100)",
}


def guess_section(visits: Sequence[StoredVisit]) -> list[Section]:
    """Empty if no visit has the stage."""
    if not any(stage.traits.kind == GUESS for visit in visits for stage in visit.protocol.stages):
        return []
    section = Section("Could active be told from sham?", about_visit=True)
    settings = visits[0].settings
    if visits[0].blinded:
        section.summary.append("The guesses are hidden until you unblind.")
        return [section]
    guesses = scored_guesses(pd.concat([_guesses(visit) for visit in visits], ignore_index=True))
    section.table("guess_trials", "", guesses.drop(columns=["who", "cell"]))
    section.findings += guess_findings(guesses, settings)
    if not section.findings:
        section.summary.append("Unknown: no subject guessed at both an active and a sham stimulus.")
        return [section]
    for finding in section.findings:
        if finding.what.startswith(RIGHT):
            section.summary.append(_share_right(finding))
        if finding.effect.p < settings.alpha:
            section.warnings.append(f"Sham could be told from active. {finding.sentence}")
    groups = guesses.groupby(["subject", "site", "stimulation"])
    means = groups[list(_LABELS)].mean().assign(guesses=groups.size()).reset_index()
    _figure(section, means)
    caption = "Each subject's guesses. One at the scale's middle counts half."
    section.table("guesses", caption, means)
    section.methods.append(
        f"After {counted(len(guesses), 'stimulus', 'stimuli')} of a separate run, the subject "
        "marked a scale from surely sham to surely active, and then rated the discomfort. The "
        "share of right guesses is the mean of that in active and that in sham trials."
    )
    return [section]


def _share_right(finding: Finding) -> str:
    effect, site = finding.effect, finding.what.removeprefix(RIGHT)
    low, high = np.clip([50 + effect.ci_low, 50 + effect.ci_high], 0, 100)
    interval = f" (95 % CI {low:.0f} to {high:.0f}, {p_text(effect.p)})" if np.isfinite(low) else ""
    return (
        f"{50 + effect.size:.0f} % of the guesses{site} were right{interval}. "
        f"A difference from chance is {finding.verdict_text}."
    )


def scored_guesses(guesses: pd.DataFrame) -> pd.DataFrame:
    leaning = guesses["rating"] - _MIDDLE
    return with_cells(guesses).assign(
        real_percent=50 + 50 * np.sign(leaning), confidence=2 * leaning.abs()
    )


def guess_findings(guesses: pd.DataFrame, settings: AnalysisSettings) -> list[Finding]:
    """Active and sham weigh alike, so a liking for one answer is no skill."""
    findings = []
    for site, part in guesses.groupby("site"):
        group = pd.Index(_KINDS).get_indexer(part["stimulation"])
        for column, what, weight, bound in (
            ("real_percent", RIGHT, 0.5, settings.guess_bound_percent),
            ("discomfort", "Discomfort, active minus sham", 1.0, None),
        ):
            compared = CellMeans(part, part[column], group, 2)
            if len(compared.values):
                effect = compared.test(compared.factor((weight, -weight)), settings)
                findings.append(
                    Finding(what + at_site(site), effect, "points", bound, settings.alpha)
                )
    return corrected(findings)


def _guesses(visit: StoredVisit) -> pd.DataFrame:
    trials = visit.trials
    counts = (trials["task"] == GUESS) & trials["stimulated"] & trials["completed"]
    counts &= ~trials["superseded"] & ~trials["delivery"].isin(DOUBTFUL)
    rated = visit.chain.table("discomfort").groupby(KEY)["rating"].last().rename("discomfort")
    table = trials[counts & trials["stimulation"].isin(_KINDS)].join(rated, KEY)
    table = table.assign(session=visit.label, subject=visit.subject).dropna(subset="rating")
    names = ["session", "subject", "site", "trial", "condition", "stimulation", "rating"]
    return table[[*names, "discomfort", "answered_by"]]


def _figure(section: Section, means: pd.DataFrame) -> None:
    figure, (row,) = plots.panels(1, len(_LABELS), sharey=True)
    sites = sorted(set(means["site"]))
    for axes, (column, label) in zip(row, _LABELS.items(), strict=True):
        for number, (site, part) in enumerate(means.groupby("site")):
            values = part.pivot(index="subject", columns="stimulation", values=column)
            places = np.arange(2) + 0.25 * (number - (len(sites) - 1) / 2)
            values = values.reindex(columns=_KINDS).to_numpy(float)
            plots.paired_dots(
                axes,
                values,
                _KINDS,
                places=places,
                number=number,
                name=plots.site_label(site) or None,
            )
        axes.set(title=label, ylim=(-3, 103))
    plots.legend_below(figure)
    section.figure("guesses", "How the stimuli were taken. Each line is a subject.", figure)
