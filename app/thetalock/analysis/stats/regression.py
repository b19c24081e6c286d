"""One subject's trials, of one visit or several: a contrast or a slope within their cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from thetalock.analysis.stats.contrasts import Contrast
from thetalock.analysis.stats.estimates import LinearEstimate
from thetalock.model.arrays import Floats, Indices, Mask

LEAST_FOR_FIT, LEAST_FOR_COVARIATES, BATCHES = 12, 20, 5
_LEAST_DF = 3
_LEAST_COVERAGE = 0.25  # a cosine is then at most twice as uncertain as on even phases
# Trials for each term of drift. A rhythm wanders as responses do; mixed conditions hardly can.
_DRIFT_OF_SLOPE, _DRIFT_OF_LEVELS, _MOST_DRIFT_TERMS = 15, 30, 20
_GROUPED_SHARE = 0.4  # of the changes of condition that a random order has
_FEW_BEYOND, _MORE_ROUNDS = 10, 19  # a small p needs more shuffles, to survive a correction


@dataclass(frozen=True, eq=False)
class Trials:
    """In the order of time."""

    values: Floats
    cells: Indices  # only trials of one cell are compared
    series: Indices  # each has a drift of its own
    levels: Indices
    terms: Floats  # of a slope: trials × any
    covariates: Floats  # likewise

    def __getitem__(self, chosen: Indices | Mask) -> "Trials":
        return Trials(*(column[chosen] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.values)


def is_grouped(levels: pd.Series | Indices) -> bool:
    """Whether conditions came in runs, as with a manual stimulator. Shuffling is then no test."""
    codes = pd.factorize(levels)[0]
    by_chance = len(codes) * (1 - ((np.bincount(codes) / len(codes)) ** 2).sum())
    return bool(np.count_nonzero(np.diff(codes)) < _GROUPED_SHARE * by_chance)


def balance(cells: Indices, levels: Indices, count: int) -> Floats:
    """Weights by which every level gives a cell the same share. 0 in a cell that lacks a level.

    The gates give conditions unequal shares of each cell, so plain means would differ by that.
    """
    sizes = np.bincount(cells * count + levels, minlength=(cells.max() + 1) * count)
    sizes = sizes.reshape(-1, count)
    shares = sizes.all(axis=1) / (1 / np.maximum(sizes, 1)).sum(axis=1)
    return np.asarray(shares[cells] / sizes[cells, levels])


def adjusted(trials: Trials, subjects: Indices) -> Trials:
    """Without what the covariates explain, by each subject's slopes within their cells."""
    values = trials.values.copy()
    for at in (subjects == own for own in np.unique(subjects) if trials.covariates.size):
        own = pd.DataFrame(_nuisance(trials[at], drift=False))
        within = (own - own.groupby(trials.cells[at]).transform("mean")).to_numpy()
        slopes = np.linalg.lstsq(within, values[at], rcond=1e-9)[0]
        values[at] -= (own - own.mean()).to_numpy() @ slopes
    return replace(trials, values=values)


def mean(trials: Trials) -> LinearEstimate:
    """Its cells weigh alike. Successive trials resemble each other, so batches give the error."""
    cells = pd.factorize(trials.cells)[0]
    counts = np.bincount(cells)
    solver = 1 / counts[cells] / len(counts)
    residuals = trials.values - (np.bincount(cells, trials.values) / counts)[cells]
    residuals *= np.sqrt(len(cells) / max(len(cells) - len(counts), 1))
    errors = _by_batches(solver[None] * residuals, trials.series)
    return LinearEstimate(np.array([solver @ trials.values]), solver[None], residuals, errors)


def regress(
    trials: Trials, weights: Floats, asked: Contrast, shuffles: int, seed: int, *, is_alone: bool
) -> LinearEstimate | None:
    """Of the slope, or else of `weights`: contrasts × levels. None if the trials cannot tell.

    Errors are robust (HC2), so conditions may differ in count and in scatter. For p, what the
    other terms leave is shuffled within cells (Freedman and Lane).
    """
    terms: Floats
    roots: Floats
    count, roots, grouped, shared = weights.shape[1], np.ones(len(trials)), False, []
    if asked.slope:
        terms, enough = trials.terms, len(trials) >= LEAST_FOR_FIT
    else:
        roots = np.sqrt(balance(trials.cells, trials.levels, count))
        trials, roots = trials[roots > 0], roots[roots > 0]
        enough = np.bincount(trials.levels, minlength=count).min() >= asked.least_trials
        terms, grouped = (
            np.asarray(linalg.pinv(weights), np.float64)[trials.levels],
            enough and is_grouped(trials.levels),
        )
        shared = [linalg.null_space(weights)[trials.levels]]
    if not enough:
        return None
    cells = np.eye(len(own := np.unique(trials.cells)))[np.searchsorted(own, trials.cells)]
    cells = cells * roots[:, None] / np.sqrt(roots**2 @ cells)
    terms = _without(terms * roots[:, None], cells)
    if asked.slope and asked.slope.is_phase:
        evenness = 2 * np.linalg.eigvalsh(terms.T @ terms / len(terms))[0]
        if evenness < _LEAST_COVERAGE:
            return None
    others = np.hstack([*shared, _nuisance(trials, drift=asked.drift and not grouped)])
    others = np.hstack([cells, _basis(_without(others * roots[:, None], cells), roots.max())])
    terms = _without(terms, others)
    if linalg.svdvals(terms).min() < 1e-6 * roots.max():
        return None
    solver, basis = (
        np.asarray(np.linalg.pinv(terms), np.float64),
        np.hstack([others, linalg.orth(terms)]),
    )
    fit = _Fit(solver, basis, 1 / np.maximum(1 - (basis**2).sum(axis=1), 1e-3))
    left = _without(trials.values * roots, others) / roots
    left *= left.std() > 1e-9 * np.abs(trials.values).max()  # or it is rounding
    sizes, residuals, covariances = fit.of(left[None] * roots)
    if residuals.std() < 1e-9 * left.std():  # answers that part perfectly are not known exactly
        covariances = ((solver * left * roots) @ (solver * left * roots).T)[None]
    free, squares = len(trials) - basis.shape[1], (solver * roots)[0] ** 2
    residuals = residuals[0] / roots * np.sqrt(len(trials) / max(free, 1))
    # Few trials carry a rare condition's estimate.
    df = min(free, max(_LEAST_DF, squares.sum() ** 2 / (squares**2).sum() - 1))
    errors: tuple[tuple[Floats, float], ...] = ((covariances[0], df * (free >= _LEAST_DF)),)
    p = None
    if grouped:
        errors = _by_batches(solver * roots * residuals, trials.levels)
    elif shuffles and free >= _LEAST_DF and left.any():
        rng, observed = np.random.default_rng(seed), fit.wald(left[None] * roots)[0] * (1 - 1e-9)

        def beyond() -> int:
            return int(
                (fit.wald(_shuffled(left, trials.cells, shuffles, rng) * roots) >= observed).sum()
            )

        counts = [beyond()]
        counts += [beyond() for _ in range(_MORE_ROUNDS * (is_alone and counts[0] < _FEW_BEYOND))]
        p = (1 + sum(counts)) / (1 + shuffles * len(counts))
    return LinearEstimate(sizes[0], solver * roots, residuals, errors, p)


@dataclass(frozen=True, eq=False)
class _Fit:
    solver: Floats
    basis: Floats  # of all terms
    inflation: Floats  # of each squared residual

    def of(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of values: the sizes, the residuals and the sizes' covariance."""
        residuals, solver = values - values @ self.basis @ self.basis.T, self.solver.T
        products = solver[:, :, None] * solver[:, None]
        return values @ solver, residuals, np.tensordot(residuals**2 * self.inflation, products, 1)

    def wald(self, values: Floats) -> Floats:
        sizes, _, covariances = self.of(values)
        steadied = covariances + 1e-12 * values[0].var() * (self.solver @ self.solver.T)
        return np.asarray((sizes * np.linalg.solve(steadied, sizes[..., None])[..., 0]).sum(axis=1))


def _by_batches(scores: Floats, blocks: Indices) -> tuple[tuple[Floats, float], ...]:
    """`scores` is contrasts × trials: what each residual adds to the sizes."""
    errors = []
    for own in (scores[:, blocks == block] for block in np.unique(blocks)):
        count = min(BATCHES, own.shape[1])
        sums = np.array([batch.sum(axis=1) for batch in np.array_split(own, count, axis=1)])
        errors.append((sums.T @ sums * count / max(count - 1, 1), count - 1.0))
    return tuple(errors)


def _nuisance(trials: Trials, *, drift: bool) -> Floats:
    columns = [np.zeros((len(trials), 0))]
    if len(trials) >= LEAST_FOR_COVARIATES:
        known = np.isfinite(trials.covariates)
        own = np.where(known, trials.covariates, 0.0)
        columns += [own / np.maximum(own.std(axis=0), 1e-9), known * 1.0]
    each_term = _DRIFT_OF_SLOPE if trials.terms.size else _DRIFT_OF_LEVELS
    # Excitability and the rhythm both wander, and would seem related by chance.
    for inside in (trials.series == each for each in np.unique(trials.series) if drift):
        count = min(inside.sum() // each_term, _MOST_DRIFT_TERMS)
        along = (np.cumsum(inside) - 0.5) / inside.sum()
        columns.append(np.cos(np.pi * np.outer(along, np.arange(count) + 1)) * inside[:, None])
    return np.hstack(columns)


def _basis(columns: Floats, scale: float) -> Floats:
    """Orthonormal. What is left of a constant column is rounding, and is no term."""
    if not columns.size:
        return columns
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > max(1e-6 * scale, 1e-12 * sizes[0])])


def _without(values: Floats, basis: Floats) -> Floats:
    return values - basis @ (basis.T @ values)


def _shuffled(values: Floats, cells: Indices, count: int, rng: np.random.Generator) -> Floats:
    shuffled = np.tile(values, (count, 1))
    for inside in (cells == cell for cell in np.unique(cells)):
        shuffled[:, inside] = rng.permuted(shuffled[:, inside], axis=1)
    return shuffled
