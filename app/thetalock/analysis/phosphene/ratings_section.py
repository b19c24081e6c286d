"""Phosphenes: the ratings themselves, which stand even where the EEG cannot be used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Finding, Section, at_site, counted
from thetalock.analysis.stats import classical
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.trials import tested
from thetalock.model.arrays import Floats
from thetalock.model.design.conditions import CATCH

_EDGES = np.linspace(0, 100, 12)
_CENTRES, _ACROSS = (_EDGES[1:] + _EDGES[:-1]) / 2, 6


def report_ratings(section: Section, datasets: Sequence[Dataset]) -> None:
    rated = (d.trials[d.trials["used"]].dropna(subset="rating") for d in datasets)
    tables = zip(rated, datasets, strict=True)
    trials = pd.concat(
        [of.assign(subject=d.subject, visit=d.label) for of, d in tables], ignore_index=True
    )
    pulsed, catches = trials[trials["stimulated"]], trials[trials["condition"] == CATCH]
    if pulsed.empty:
        section.summary.append("No pulse was rated.")
        return
    without = f", and {catches['rating'].mean():.1f} without one" if len(catches) else ""
    section.summary.append(
        f"The mean rating was {pulsed['rating'].mean():.0f} of 100 after "
        f"{counted(len(pulsed), 'pulse')}{without}."
    )
    _histograms(section, pulsed, catches)
    groups = pd.concat([pulsed, catches]).groupby(["subject", "site", "condition"])["rating"]
    means = groups.agg(trials="size", mean_rating="mean", sd="std").reset_index()
    section.table("ratings", "Ratings by condition; catch trials had no pulse.", means)
    _conditions_figure(section, compare_conditions(section, pulsed, datasets[0]), pulsed)


def compare_conditions(
    section: Section, pulsed: pd.DataFrame, data: Dataset
) -> dict[str, pd.DataFrame]:
    """Returns subjects × conditions, for each site that has several."""
    found, rows, family, settings = {}, [], [], data.settings
    for site, part in pulsed.groupby("site"):
        cells = part.pivot_table("rating", "subject", "condition")
        names = group.in_order_of(data.protocol.conditions, cells.columns)
        if len(names) < 2:
            continue
        found[site] = cells = cells[names]
        tests: list[dict[str, Any]]
        if len(cells) > 1:
            tests = classical.repeated_anova(cells.to_numpy(float), ["condition"])
        else:
            tests = [classical.kruskal([part.loc[part["condition"] == n, "rating"] for n in names])]
        asked = Contrast((Factor.of("condition", names),), drift=settings.phosphene.remove_drift)
        effect = tested(part.assign(value=part["rating"]), asked, settings)
        what = f"Ratings, {' minus '.join(names)}"
        if len(names) > 2:
            what = "Ratings, from the lowest condition to the highest"
        rows += [{"site": site} | test for test in tests]
        bound = settings.phosphene.bound_rating
        family.append(Finding(what + at_site(site), effect, "points", bound, settings.alpha))
    caption = "Ratings across conditions: ANOVA over subjects, or Kruskal-Wallis over one's trials."
    section.table("rating_tests", caption, rows)
    section.findings += group.answering("Do the conditions change what is seen?", family)
    return found


def _shares(trials: pd.DataFrame, site: str) -> dict[str, Floats]:
    """Each subject's, in percent."""
    subjects = trials[trials["site"] == site].groupby("subject")["rating"]
    return {name: 100 * np.histogram(of, _EDGES)[0] / len(of) for name, of in subjects}


def _histograms(section: Section, pulsed: pd.DataFrame, catches: pd.DataFrame) -> None:
    sites, width = sorted(set(pulsed["site"])), 3.9 if len(catches) else 7.8
    figure, (row,) = plots.panels(1, len(sites), 1.9, sharey=True)
    for axes, site in zip(row, sites, strict=True):
        for number, (name, part) in enumerate((("Pulse", pulsed), ("No pulse", catches))):
            if len(shares := group.stack(_shares(part, site))):
                look = {"color": plots.colour(number), "label": name, "hatch": "////" * number}
                centres = _EDGES[:-1] + 0.65 + width * (number + 0.5)
                axes.bar(centres, shares.mean(axis=0), width, **look)
                if len(shares) > 1:
                    axes.plot(centres, shares.T, ".", color="black", ms=2, alpha=0.5)
        axes.set(title=plots.site_label(site), xlabel="Rating")
    row[0].set_ylabel("Trials (%)")
    if len(catches):
        row[-1].legend()
    subjects, shares_of = sorted(set(pulsed["subject"])), {s: _shares(pulsed, s) for s in sites}
    dots = " A dot is a subject." if len(subjects) > 1 else ""
    section.figure("ratings", f"Ratings in 11 bins.{dots}", figure)
    tables = [
        group.tidy(group.stack(of), "percent", subject=list(of), rating=_CENTRES).assign(site=site)
        for site, of in shares_of.items()
    ]
    section.table("rating_histograms", "", pd.concat(tables, ignore_index=True))
    if len(subjects) < 2:
        return
    figure, panels = plots.wrapped_panels(len(subjects), _ACROSS, 1.3, sharex=True, sharey=True)
    for axes, subject in zip(panels, subjects, strict=True):
        for number, (site, of) in enumerate(shares_of.items()):
            if subject in of:
                axes.stairs(
                    of[subject], _EDGES, label=plots.site_label(site) or None, **plots.line(number)
                )
        axes.set_title(subject)
    panels[0].set_ylabel("Trials (%)")
    plots.legend_below(figure)
    caption = "Each subject's ratings after a pulse, in 11 bins."
    section.figure("ratings_by_subject", caption, figure)


def _conditions_figure(
    section: Section, cells: dict[str, pd.DataFrame], pulsed: pd.DataFrame
) -> None:
    if not cells:
        return
    figure, (row,) = plots.panels(1, len(cells), 1.9, sharey=True)
    for axes, (site, of) in zip(row, cells.items(), strict=True):
        if len(of) > 1:
            plots.paired_dots(axes, of.to_numpy(float), list(of))
        else:
            trials = pulsed[pulsed["site"] == site].groupby("condition")["rating"]
            means, errors = trials.mean()[of.columns], trials.sem()[of.columns].fillna(0)
            axes.errorbar(range(len(means)), means, errors, fmt="o", ms=4, color=plots.colour(0))
            plots.condition_dots(axes, np.arange(len(means), dtype=float), means, list(of))
            plots.name_places(axes, list(of))
        axes.set_title(plots.site_label(site))
    row[0].set_ylabel("Rating")
    caption = "Ratings by condition, with standard errors within subjects, or over one's trials."
    section.figure("ratings_by_condition", caption, figure)
