"""The one way to test a table of trials: an estimate for each subject, then across subjects.

A table has `subject` and `value`, in the order of time. Trials are compared only within a cell:
those alike in whichever of CELL_COLUMNS it has. A factor is taken where its levels first meet:
within a cell, a visit or a subject, or else between subjects.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from thetalock.analysis.stats import regression
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.estimates import (
    LinearEstimate,
    by_trials,
    mean_of,
    mixed_model,
    subject_weights,
    weighted_sum,
)
from thetalock.analysis.stats.regression import Trials
from thetalock.analysis.stats.tfce import can_reach, sign_flips
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices, Mask

_OF_VISIT = ("subject", "visit", "session")
_OF_SERIES = (*_OF_VISIT, "recording", "site", "step", "block", "time")
# A trial that is run again comes later, and has been seen before.
CELL_COLUMNS = (*_OF_SERIES, "task", "variant", "requeued", "stratum")
_LEAST_TARGETS = 3  # two leave the best phase to the errors of aim
_ROOM_TO_CORRECT = 10
_Key = tuple[int, ...]  # a subject, a visit, and a level of each factor that is still open


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each subject's estimate. Factors between subjects part them into groups."""

    groups: list[dict[str, LinearEstimate]]
    weights: Floats  # contrasts × groups
    differences: Floats = field(default_factory=lambda: np.ones((1, 1)))  # as of a Factor
    labels: tuple[str, ...] = ()  # of the groups
    has_drift: bool = False  # levels that come one after another cannot be told from it

    def estimate(self, settings: AnalysisSettings, *, mixed: bool = False) -> LinearEstimate | None:
        """One subject alone is tested on their trials."""
        groups = [list(group.values()) for group in self.groups]
        if not (groups and all(groups)):
            return None
        if self.is_alone:
            return groups[0][0]
        means = [mixed_model(own) if mixed and own[1:] else mean_of(own) for own in groups]
        if len(groups) > 1:
            return weighted_sum(means, self.weights)
        (mean,), (own,) = means, groups
        # Flips have more power than Hotelling's T², but few subjects allow no p that is small
        # enough to survive a correction. They still serve where the contrasts are many.
        level = settings.alpha / (1 if len(own) <= 2 * len(mean.sizes) else _ROOM_TO_CORRECT)
        if mixed or len(mean.sizes) == 1 or not can_reach(len(own), level):
            return mean
        every = np.array([each.sizes for each in own]) * subject_weights(own)[:, None]
        rng = np.random.default_rng(settings.seed)
        lengths = ((sign_flips(len(own), settings.sign_flips + 1, rng) @ every) ** 2).sum(axis=1)
        return replace(mean, p=float(np.mean(lengths >= lengths[0] * (1 - 1e-9))))

    def effect(self, settings: AnalysisSettings, *, mixed: bool = False) -> Effect:
        if not (estimate := self.estimate(settings, mixed=mixed)):
            return Effect()
        effect = estimate.effect(self.differences, "trial" if self.is_alone else "subject")
        own = self.groups[0] if len(self.groups) == 1 else {}
        each = {name: of.effect(self.differences, "trial") for name, of in own.items()}
        return replace(effect, each=each)

    @property
    def is_alone(self) -> bool:
        return len(self.groups) == 1 and len(self.groups[0]) == 1

    @property
    def is_between(self) -> bool:
        return len(self.groups) > 1


def tested(rows: pd.DataFrame, asked: Contrast, settings: AnalysisSettings) -> Effect:
    return estimated(rows, asked, settings).effect(settings)


def estimated(
    rows: pd.DataFrame, asked: Contrast, settings: AnalysisSettings, *, each: bool = False
) -> Subjects:
    """`each`: in a group too, every subject's own p comes from shuffles."""
    rows = rows[usable(rows, asked)]
    if asked.slope and asked.slope.is_phase:
        rows = _with_enough_targets(rows)
    if rows.empty:
        return Subjects([], np.ones((1, 0)))
    codes = {factor: factor.codes(rows) for factor in asked.factors}
    cells = numbered(rows, [name for name in CELL_COLUMNS if name not in _compared(asked)])
    inner = [f for f in codes if not asked.slope and meets(cells, f, codes[f])]
    outer = [factor for factor in codes if factor not in inner]
    who, names = pd.factorize(rows["subject"], sort=True)
    visits = numbered(rows, _OF_VISIT)
    in_visits = [factor for factor in outer if meets(visits, factor, codes[factor])]
    open_ = [*in_visits, *(factor for factor in outer if factor not in in_visits)]
    trials = Trials(
        rows["value"].to_numpy(float),
        cells,
        numbered(rows, [name for name in _OF_SERIES if name not in _compared(asked)]),
        reduce(lambda code, f: code * len(f.levels) + codes[f], inner, np.zeros_like(cells)),
        asked.slope.terms(rows) if asked.slope else np.zeros((len(rows), 0)),
        rows[list(asked.covariates)].to_numpy(float),
    )
    if not (inner or asked.slope):
        times = numbered(rows, ["time"])
        trials = regression.adjusted(trials, who)
        trials = replace(trials, cells=numbered(rows, ["time", *_kinds(asked)]), series=times)
        trials = trials[kept := _in_common_strata(rows, asked, [codes[f] for f in in_visits])]
        who, visits, codes = who[kept], visits[kept], {f: codes[f][kept] for f in codes}
    weights = _crossed(*(factor.weights for factor in inner))
    shuffles = settings.shuffles if (each or len(names) == 1) and not outer else 0
    by_visit = visits * bool(in_visits or not (inner or asked.slope))
    places = pd.DataFrame(np.column_stack([who, by_visit, *(codes[factor] for factor in open_)]))
    found: dict[_Key, LinearEstimate] = {}
    for key, at in places.groupby(list(places)).indices.items():
        if not (inner or asked.slope):
            found[key] = regression.mean(trials[at])
        elif own := regression.regress(
            trials[at], weights, asked, shuffles, settings.seed, is_alone=len(names) == 1
        ):
            found[key] = own
    within = [each.differences for each in (*inner, asked.slope) if each]
    differences = _crossed(*within)
    subjects = _folded(found, list(names), open_, len(in_visits), differences)
    return replace(subjects, has_drift=asked.drift and bool(inner or asked.slope))


def usable(rows: pd.DataFrame, asked: Contrast) -> pd.Series:
    """Which trials have a value, and a place in the contrast."""
    known = np.isfinite(rows["value"].astype(float))
    for factor in asked.factors:
        known &= factor.codes(rows) >= 0
    return known & np.isfinite(rows[asked.slope.column].astype(float)) if asked.slope else known


def numbered(rows: pd.DataFrame, columns: Sequence[str]) -> Indices:
    """A number for each group. A `groupby` would take longer than the test itself."""
    codes = np.zeros(len(rows), np.intp)
    for name in columns:
        if name in rows:
            codes = pd.factorize(codes * (len(rows) + 1) + rows[name].factorize()[0] + 1)[0]
    return codes


def centred(rows: pd.DataFrame) -> Floats:
    """Each `value` against the mean of its cell."""
    values, cells = rows["value"].to_numpy(float), numbered(rows, CELL_COLUMNS)
    return np.asarray(values - (np.bincount(cells, values) / np.bincount(cells))[cells])


def best_phase(cosine: LinearEstimate | None) -> tuple[float, float]:
    """In degrees, with half of its 95 % interval."""
    if not cosine:
        return math.nan, math.nan
    x, y = cosine.sizes
    across = np.array([-y, x]) / max(x**2 + y**2, 1e-18)
    sine = special.stdtrit(cosine.df, 0.975) * math.sqrt(abs(across @ cosine.covariance @ across))
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.asin(sine)) if sine < 1 else 180


def _crossed(*matrices: Floats) -> Floats:
    whole: Floats = np.ones((1, 1))
    for matrix in matrices:
        whole = np.asarray(np.kron(whole, matrix))
    return whole


def _compared(asked: Contrast) -> set[str]:
    """A task or a variant that is compared cannot also part the cells."""
    return {factor.column for factor in asked.factors} - set(_OF_SERIES)


def _kinds(asked: Contrast) -> list[str]:
    return [name for name in ("task", "variant", "stratum") if name not in _compared(asked)]


def meets(groups: Indices, factor: Factor, codes: Indices) -> bool:
    """Whether any group of trials has every level."""
    seen = np.zeros((groups.max(initial=0) + 1, len(factor.levels)), bool)
    seen[groups, codes] = True
    return bool(seen.all(axis=1).any())


def _in_common_strata(rows: pd.DataFrame, asked: Contrast, codes: Sequence[Indices]) -> Mask:
    """Means of different strata, such as a curve's intensities, would differ by those alone."""
    visits, kinds = numbered(rows, _OF_VISIT), numbered(rows, _kinds(asked))
    parts = pd.DataFrame(np.column_stack([numbered(rows, ["time"]), *codes])).rename(columns=str)
    table = pd.DataFrame({"visit": visits, "kind": kinds, "part": numbered(parts, list(parts))})
    held = table.groupby(["visit", "kind"])["part"].transform("nunique")
    return np.asarray(held == table.groupby("visit")["part"].transform("nunique"))


def _with_enough_targets(rows: pd.DataFrame) -> pd.DataFrame:
    if "target_deg" not in rows:
        return rows
    targets = rows.groupby("subject")["target_deg"]
    is_free = targets.transform("count") < targets.transform("size")
    return rows[is_free | (targets.transform("nunique") >= _LEAST_TARGETS)]


def _folded(
    found: Mapping[_Key, LinearEstimate],
    names: Sequence[str],
    factors: Sequence[Factor],
    in_visits: int,
    differences: Floats,
) -> Subjects:
    """The first `in_visits` factors are taken within each visit."""
    for factor in factors[:in_visits]:
        found, differences = _fold(found, factor, 2), _crossed(factor.differences, differences)
    visits: dict[_Key, list[LinearEstimate]] = {}
    for (subject, _, *levels), estimate in found.items():
        visits.setdefault((subject, *levels), []).append(estimate)
    found, between = {key: by_trials(own) for key, own in visits.items()}, list[Factor]()
    for factor in factors[in_visits:]:
        within = _fold(found, factor, place := 1 + len(between))
        whole = {key[0] for key in within}
        apart = [
            {key[0] for key in found if key[place] == level} - whole
            for level in range(len(factor.levels))
        ]
        if len(whole) > 1 or (whole and min(map(len, apart)) < 2):
            found, differences = within, _crossed(factor.differences, differences)
        else:
            found = _once_each(found, place)
            between.append(factor)
    weights: Floats = np.ones((1, 1))
    for factor in reversed(between):
        weights = _crossed(factor.weights, weights)
        differences = _crossed(factor.differences, differences)
    groups = [
        {names[key[0]]: estimate for key, estimate in found.items() if key[1:] == levels}
        for levels in np.ndindex(*(len(factor.levels) for factor in between))
    ]
    labels = (", ".join(map(str, own)) for own in product(*(factor.levels for factor in between)))
    return Subjects(groups, weights, differences, tuple(labels))


def _fold(
    found: Mapping[_Key, LinearEstimate], factor: Factor, place: int
) -> dict[_Key, LinearEstimate]:
    """Takes the factor's contrast wherever all its levels are there."""
    levels: dict[_Key, dict[int, LinearEstimate]] = {}
    for key, estimate in found.items():
        levels.setdefault(key[:place] + key[place + 1 :], {})[key[place]] = estimate
    return {
        key: weighted_sum([own[level] for level in sorted(own)], factor.weights)
        for key, own in levels.items()
        if len(own) == len(factor.levels)
    }


def _once_each(found: Mapping[_Key, LinearEstimate], place: int) -> dict[_Key, LinearEstimate]:
    """Groups must be independent, so a subject with several levels joins none."""
    levels: dict[int, set[int]] = {}
    for key in found:
        levels.setdefault(key[0], set()).add(key[place])
    return {key: estimate for key, estimate in found.items() if len(levels[key[0]]) == 1}
