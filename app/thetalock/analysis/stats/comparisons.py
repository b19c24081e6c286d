"""Tests on a table of trials: within each subject, and then across the subjects.

A table has `subject`, `recording`, `step`, `condition` and `value`, in the order of time. Only
trials with the same `stratum` are compared. `interval_s` and `rest_uv` are modelled if it has them,
and so is what `allowing_for` has added.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from thetalock.analysis.stats import fits
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.tfce import can_reach, sign_flips
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices

LEAST_FOR_FIT = 12  # trials, for a fit on phase or power
LEAST_FOR_COVARIATES = 20
_LEAST_COVERAGE = 0.25  # the fit is then at most twice as uncertain as on even phases
_LEAST_TARGETS = 3  # two leave the best phase to the errors of aim
_COVARIATE = "covariate "  # begins the names of such columns
LONGEST_INTERVAL_S = 20.0  # a step's first stimulus counts as having waited this long
_TRIALS_PER_DRIFT_TERM = 15
_MOST_DRIFT_TERMS = 20
_GROUPED_SHARE = 0.4  # of the changes of condition that a random order has


@dataclass(frozen=True, eq=False)
class Cosine:
    """`effect` has the size from the worst phase to the best."""

    effect: Effect
    weights: dict[str, Floats]  # of cosine and sine, by subject
    best_deg: float
    best_error_deg: float  # half of its 95 % interval
    fitted: dict[str, fits.Regression]


def allowing_for(rows: pd.DataFrame, covariates: Mapping[str, pd.Series]) -> pd.DataFrame:
    """With more to be modelled. Where one is NaN, those trials get a level of their own."""
    return rows.assign(**{_COVARIATE + name: values for name, values in covariates.items()})


def contrast(rows: pd.DataFrame, first: str, second: str, settings: AnalysisSettings) -> Effect:
    """The first condition minus the second."""

    def one(own: pd.DataFrame) -> Effect:
        is_first = (own["condition"] == first).to_numpy()
        if min(is_first.sum(), (~is_first).sum()) < fits.LEAST_TRIALS:
            return Effect()
        if is_grouped(own):
            left = _adjusted(own)
            return fits.weighted_means([left[is_first], left[~is_first]], [1, -1])
        fit = _regress(own, is_first[:, None].astype(float), settings)
        return fit.effect if fit else Effect()

    return _by_subject(rows[rows["condition"].isin([first, second])], one)


def any_difference(
    rows: pd.DataFrame,
    names: Sequence[str],
    settings: AnalysisSettings,
    against: Sequence[str] = (),
) -> Effect:
    """Among several conditions. Its size is from the lowest to the highest.

    With a condition `against` each, it is among their differences from those: an interaction.
    """
    levels, each = {}, {}
    for subject, own in rows[rows["condition"].isin([*names, *against])].groupby("subject"):
        members = (own["condition"].to_numpy()[:, None] == np.array(names)).astype(float)
        grouped, shared = is_grouped(own), _main_effects(own, names, against) if against else []
        if members.sum(axis=0).min() < fits.LEAST_TRIALS:
            continue
        if fit := _regress(own, members[:, 1:], settings, shared, drift=not grouped):
            sizes = np.r_[0.0, fit.sizes]
            levels[subject] = sizes - sizes.mean()
            each[subject] = Effect(float(np.ptp(sizes)), math.nan if grouped else fit.p, len(own))
    return _together(levels, each, lambda mean: float(np.ptp(mean)), settings)


def ratio(rows: pd.DataFrame, first: str, second: str, settings: AnalysisSettings) -> Effect:
    """The log of the first condition's mean size over the second's. `value` is the log size."""

    def one(own: pd.DataFrame) -> Effect:
        # Visits and intensities differ in size, so each is scaled by its own denominator.
        sizes, alone = np.exp(own["value"].to_numpy(float)), (own["condition"] == second).to_numpy()
        kinds = _strata(own, ["recording", "stratum"])
        sums, counts = np.bincount(kinds, sizes * alone)[kinds], np.bincount(kinds, alone)[kinds]
        sizes *= counts / np.maximum(sums, 1e-12)
        parts = [sizes[~alone & (counts > 0)], sizes[alone]]
        if not min(map(len, parts)):
            return Effect()
        if min(map(len, parts)) < fits.LEAST_TRIALS:
            return Effect(math.log(parts[0].mean() / parts[1].mean()), n=len(own))
        if is_grouped(own):
            return fits.weighted_means([fits.as_log_mean(part) for part in parts], [1, -1])
        rng = np.random.default_rng(settings.seed)
        return fits.log_ratio_of_means(parts[0], parts[1], settings.shuffles, rng)

    return _by_subject(rows[rows["condition"].isin([first, second])], one)


def ratio_contrast(
    rows: pd.DataFrame, first: tuple[str, str], second: tuple[str, str], settings: AnalysisSettings
) -> Effect:
    """The log of one ratio of means over another; with covariates, of geometric means."""
    weights = pd.Series([1.0, -1.0, -1.0, 1.0], [*first, *second]).groupby(level=0).sum()
    weights = weights[weights != 0]

    def one(own: pd.DataFrame) -> Effect:
        sizes = np.exp(_adjusted(own))
        parts = [sizes[(own["condition"] == name).to_numpy()] for name in weights.index]
        if min(map(len, parts)) < fits.LEAST_TRIALS:
            return Effect()
        grouped = is_grouped(own)
        if _covariates(own) and not grouped:  # only a regression counts the error of their slopes
            is_first = (own["condition"] == first[0]).to_numpy(float)
            shared = _main_effects(own, [first[0], second[0]], [first[1], second[1]])
            fit = _regress(own, is_first[:, None], settings, shared)
            return fit.effect if fit else Effect()
        batches = fits.BATCHES if grouped else len(own)
        return fits.weighted_means(list(map(fits.as_log_mean, parts)), list(weights), batches)

    return _by_subject(rows[rows["condition"].isin(weights.index)], one)


def cosine(rows: pd.DataFrame, settings: AnalysisSettings) -> Cosine:
    """Of `value` on `phase_deg`, in each subject whose phases go around the circle."""
    fitted = {}
    for subject, own in rows.dropna(subset="phase_deg").groupby("subject"):
        radians = np.radians(own["phase_deg"].to_numpy(float))
        waves = np.c_[np.cos(radians), np.sin(radians)]
        is_covered = len(own) >= LEAST_FOR_FIT and _coverage(own, waves) >= _LEAST_COVERAGE
        if "target_deg" in own and own["target_deg"].notna().all():
            is_covered &= own["target_deg"].nunique() >= _LEAST_TARGETS
        if is_covered and (fit := _regress(own, waves, settings)):
            fitted[subject] = fit
    weights = {subject: fit.sizes for subject, fit in fitted.items()}
    each = {s: Effect(2 * math.hypot(*fit.sizes), fit.p, fit.trials) for s, fit in fitted.items()}
    effect = _together(weights, each, lambda mean: 2 * math.hypot(*mean), settings)
    if not fitted:
        return Cosine(effect, weights, math.nan, math.nan, fitted)
    mean, covariance, df = _mean_of(list(fitted.values()))
    across = np.array([-mean[1], mean[0]]) / max(mean @ mean, 1e-18)
    sine = stats.t.isf(0.025, df) * math.sqrt(max(across @ covariance @ across, 0.0))
    error_deg = math.degrees(math.asin(sine)) if sine < 1 else 180
    effect = _with_depths(effect, mean, covariance, df)
    return Cosine(effect, weights, best_deg(mean), error_deg, fitted)


def between_cosines(first: Cosine, second: Cosine, settings: AnalysisSettings) -> Effect:
    """Whether they differ, in depth or in best phase. Its size is the depth of their difference.

    Subjects who have both are compared with themselves.
    """
    a, b = first.fitted, second.fitted
    both = sorted(a.keys() & b.keys())
    apart = [[fit for subject, fit in arm.items() if subject not in both] for arm in (a, b)]
    if len(both) > 1:
        vectors = {subject: a[subject].sizes - b[subject].sizes for subject in both}
        each = {subject: Effect(2 * math.hypot(*own)) for subject, own in vectors.items()}
        effect = _together(vectors, each, lambda mean: 2 * math.hypot(*mean), settings)
        every = np.array(list(vectors.values()))
        return _with_depths(effect, every.mean(axis=0), np.cov(every.T) / len(both), len(both) - 1)
    if min(map(len, apart)) > 1:
        effect = Effect(n=sum(map(len, apart)))
    elif both:
        apart = [[a[both[0]]], [b[both[0]]]]
        effect = Effect(n=sum(own.trials for (own,) in apart), counts="trial")
    else:
        return Effect()
    (mean_a, of_a, df_a), (mean_b, of_b, df_b) = map(_mean_of, apart)
    mean, covariance, df = mean_a - mean_b, of_a + of_b, min(df_a, df_b)
    effect = replace(effect, size=2 * math.hypot(*mean), p=_hotelling_p(mean, covariance, df))
    return _with_depths(effect, mean, covariance, df)


def _mean_of(fitted: Sequence[fits.Regression]) -> tuple[Floats, Floats, float]:
    """With its covariance and degrees of freedom: across subjects, or from one's trials."""
    if len(fitted) == 1:
        return fitted[0].sizes, fitted[0].covariance, fitted[0].df
    every = np.array([fit.sizes for fit in fitted])
    return every.mean(axis=0), np.cov(every.T) / len(every), len(every) - 1


def _hotelling_p(mean: Floats, covariance: Floats, df: float) -> float:
    t2 = mean @ np.linalg.pinv(covariance) @ mean
    return float(stats.f.sf(t2 * (df - 1) / (2 * df), 2, df - 1))


def _with_depths(effect: Effect, mean: Floats, covariance: Floats, df: float) -> Effect:
    """Its interval holds the depth of each cosine in the 95 % region of the two weights.

    One along the fitted direction alone would leave out zero too often, as noise has a direction.
    """
    if df < 2:
        return effect
    reach = math.sqrt(2 * df / (df - 1) * stats.f.isf(0.05, 2, df - 1))
    variances, axes = np.linalg.eigh(covariance)
    turn = np.linspace(0, 2 * np.pi, 720)
    edge = mean + reach * np.c_[np.cos(turn), np.sin(turn)] * np.sqrt(variances.clip(0)) @ axes.T
    depths = 2 * np.hypot(*edge.T)
    leaves_out_zero = effect.p < 0.05 and _hotelling_p(mean, covariance, df) < 0.05
    return replace(
        effect, ci_low=float(depths.min() * leaves_out_zero), ci_high=float(depths.max())
    )


def _coverage(rows: pd.DataFrame, waves: Floats) -> float:
    """1 for even phases, and 0 for one, or two. Only trials of one stratum are compared."""
    within = waves - pd.DataFrame(waves).groupby(_strata(rows)).transform("mean").to_numpy()
    return 2 * float(np.linalg.eigvalsh(within.T @ within / len(rows))[0])


def best_deg(weights: Floats) -> float:
    return math.degrees(math.atan2(weights[1], weights[0])) % 360


def power_slope(rows: pd.DataFrame, settings: AnalysisSettings) -> Effect:
    """Of `value`, for each doubling of `amplitude_uv`."""

    def one(own: pd.DataFrame) -> Effect:
        doublings = np.log2(own["amplitude_uv"].to_numpy(float))[:, None]
        fit = _regress(own, doublings, settings) if len(own) >= LEAST_FOR_FIT else None
        return fit.effect if fit else Effect()

    return _by_subject(rows[rows["amplitude_uv"] > 0], one)


def is_grouped(rows: pd.DataFrame) -> bool:
    """Whether conditions came in runs, as with a manual stimulator. Shuffling is then no test."""
    codes = pd.factorize(rows["condition"])[0]
    by_chance = len(codes) * (1 - ((np.bincount(codes) / len(codes)) ** 2).sum())
    return bool(np.count_nonzero(np.diff(codes)) < _GROUPED_SHARE * by_chance)


def centred(rows: pd.DataFrame) -> Floats:
    """Each `value` against the mean of the trials that it is compared with."""
    values, strata = rows["value"].to_numpy(float), _strata(rows)
    return np.asarray(values - (np.bincount(strata, values) / np.bincount(strata))[strata])


def _main_effects(rows: pd.DataFrame, names: Sequence[str], against: Sequence[str]) -> list[Floats]:
    """Terms for what all `names` share, and for what each shares with the one `against` it."""
    states = rows["condition"].replace(dict(zip(names, against, strict=True))).to_numpy()
    return [rows["condition"].isin(names).to_numpy(float), *((states == n) * 1.0 for n in against)]


def _covariates(rows: pd.DataFrame) -> list[Floats]:
    columns: list[Floats] = []
    for name in rows.columns if len(rows) >= LEAST_FOR_COVARIATES else ():
        if name.startswith(_COVARIATE):
            known = np.isfinite(values := rows[name].to_numpy(float))
            columns += [np.where(known, values, 0.0), known * 1.0]
    return columns


def _adjusted(rows: pd.DataFrame) -> Floats:
    """As `centred`, and without what the covariates explain within the conditions."""
    if not (columns := _covariates(rows)):
        return centred(rows)
    table = pd.DataFrame(np.column_stack([rows["value"].to_numpy(float), *columns]))
    kinds = _strata(rows, ["recording", "step", "stratum", "condition"])
    within = (table - table.groupby(kinds).transform("mean")).to_numpy()
    slopes = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-9)[0]
    return centred(rows.assign(value=table.to_numpy() @ np.r_[1.0, -slopes]))


def _by_subject(rows: pd.DataFrame, one: Callable[[pd.DataFrame], Effect]) -> Effect:
    return Effect.across({subject: one(own) for subject, own in rows.groupby("subject")})


def _together(
    vectors: dict[str, Floats],
    each: dict[str, Effect],
    size: Callable[[Floats], float],
    settings: AnalysisSettings,
) -> Effect:
    """Whether the subjects' mean vector is zero: by sign flips, or with few by Hotelling's T²."""
    if len(each) < 2:
        return Effect.across(each)
    every = np.array(list(vectors.values()))
    subjects, mean, p = len(every), every.mean(axis=0), math.nan
    if can_reach(subjects, settings.alpha):
        signs = sign_flips(subjects, settings.sign_flips + 1, np.random.default_rng(settings.seed))
        p = fits.share_as_large(((signs @ every) ** 2).sum(axis=1))
    elif subjects > (free := int(np.linalg.matrix_rank(every, 1e-9))) > 0:
        t2 = subjects * mean @ np.linalg.pinv(np.cov(every.T), 1e-9) @ mean
        p = stats.f.sf(t2 * (subjects - free) / (free * (subjects - 1)), free, subjects - free)
    return Effect(size(mean), float(p), subjects, each=each)


def _strata(rows: pd.DataFrame, keys: Sequence[str] = ("recording", "step", "stratum")) -> Indices:
    """A number for each group. A `groupby` would take longer than the test itself."""
    codes = np.zeros(len(rows), np.intp)
    for key in keys:
        codes = pd.factorize(codes * len(rows) + rows[key].factorize()[0])[0]
    return codes


def _regress(
    rows: pd.DataFrame,
    terms: Floats,
    settings: AnalysisSettings,
    shared: Sequence[Floats] = (),
    *,
    drift: bool = True,
) -> fits.Regression | None:
    nuisance = [*shared, *_covariates(rows)]
    if len(rows) >= LEAST_FOR_COVARIATES:
        if "interval_s" in rows:
            waits_s = np.nan_to_num(rows["interval_s"].to_numpy(float), nan=LONGEST_INTERVAL_S)
            nuisance.append(np.log(waits_s.clip(0.1, LONGEST_INTERVAL_S)))
        if "rest_uv" in rows:
            nuisance.append(np.log(rows["rest_uv"].to_numpy(float).clip(1.0)))
    # Excitability and the rhythm both wander, and would seem related by chance.
    series = _strata(rows, ["recording", "step"])
    for inside in (np.flatnonzero(series == each) for each in np.unique(series) if drift):
        along = (np.arange(len(inside)) + 0.5) / len(inside)
        for term in range(min(len(inside) // _TRIALS_PER_DRIFT_TERM, _MOST_DRIFT_TERMS)):
            nuisance.append(np.zeros(len(rows)))
            nuisance[-1][inside] = np.cos(np.pi * (term + 1) * along)
    return fits.regress(
        rows["value"].to_numpy(float),
        terms,
        np.reshape(nuisance, (-1, len(rows))).T,
        _strata(rows),
        settings.shuffles,
        np.random.default_rng(settings.seed),
    )
