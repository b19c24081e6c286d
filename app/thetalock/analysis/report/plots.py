"""The figures' common look, and the kinds of panel that recur."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import mne
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.positions import scalp_info
from thetalock.analysis.report.findings import number_text, p_text
from thetalock.analysis.report.plain_names import plain
from thetalock.analysis.stats.classical import mean_and_error, within_subject_error
from thetalock.model.arrays import Floats, Mask

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
DASHES = ("-", "--", "-.", ":")
WIDTH_IN = 7.1  # two journal columns
_LETTERS_ACROSS, _MOST_LINES, _SLANTED = 125, 5, 24
_COLOURED: ContextVar[tuple[str, ...]] = ContextVar("coloured", default=())
_SITES: ContextVar[Mapping[str, str]] = ContextVar("sites")
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "lines.linewidth": 1.2,
    "svg.hashsalt": "thetalock",  # the same data gives the same file
    "text.parse_math": False,  # a $ in a name is a $
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Whatever style the user has set."""
    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(),
        mne.use_log_level("error"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextlib.contextmanager
def naming(coloured: Sequence[str], sites: Mapping[str, str]) -> Iterator[None]:
    """Within it, these conditions and arms keep their colours, and sites have plain names."""
    tokens = _COLOURED.set(tuple(coloured)), _SITES.set(sites)
    try:
        yield
    finally:
        _COLOURED.reset(tokens[0])
        _SITES.reset(tokens[1])


def site_label(site: str) -> str:
    return _SITES.get({}).get(site, site)


def with_labels(text: str) -> str:
    return plain(text, _SITES.get({}))


def titled(words: str, site: str) -> str:
    """The site has a line of its own, since its label may be long."""
    return f"{words}\n{site_label(site)}".strip()


def number_of(name: str, otherwise: int) -> int:
    """For `colour` and `line`."""
    names = _COLOURED.get()
    return names.index(name) if name in names else otherwise


def small(height_in: float, columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    """For the first screen, where it is half as wide."""
    figure = Figure((WIDTH_IN / 2, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def panels(rows: int, columns: int, height_in: float = 2.1, **options: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as rows × columns."""
    figure = Figure((WIDTH_IN, rows * height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def wrapped_panels(
    count: int, most_across: int, height_in: float = 2.1, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure, and so many axes in reading order."""
    across = min(count, most_across)
    figure, grid = panels(-(-count // across), across, height_in, **options)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    return figure, list(grid.flat[:count])


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def line(number: int) -> dict[str, str]:
    return {"color": colour(number), "ls": DASHES[number % len(DASHES)]}


def name_places(axes: Any, labels: Sequence[str]) -> None:
    """Names wrap, and slant only if they must, so that a long one cannot crush its panel."""
    room = int(_LETTERS_ACROSS * axes.get_position().width / max(len(labels), 1)) - 1
    lines = [textwrap.wrap(name, max(room, 1), break_long_words=False) for name in labels]
    look = {}
    if any(len(own) > _MOST_LINES or max(map(len, own), default=0) > room for own in lines):
        lines = [textwrap.wrap(name, _SLANTED, max_lines=2, placeholder="…") for name in labels]
        look = {"rotation": 35, "ha": "right"}
    axes.set_xticks(range(len(labels)), ["\n".join(own) for own in lines], **look)
    axes.set_xlim(-0.5, len(labels) - 0.5)


def band(
    axes: Any,
    x: Floats,
    values: Floats,
    number: int = 0,
    label: str | None = None,
    *,
    error: Floats | None = None,
    each: bool = False,
) -> None:
    """The mean of the rows, with its standard error or this one. `each` draws the rows too."""
    number = number_of(label or "", number)
    mean, between = mean_and_error(values)
    error = between if error is None else error
    if each and len(values) > 1:
        axes.plot(x, values.T, color=colour(number), lw=0.4, alpha=0.35, zorder=1)
    axes.plot(x, mean, label=label, **line(number))
    axes.fill_between(x, mean - error, mean + error, color=colour(number), alpha=0.2, lw=0)
    axes.set_xlim(x[0], x[-1])


def butterfly(axes: Any, x: Floats, rows: Floats, **look: Any) -> None:
    """All rows as one broken line, which draws much faster than a line for each."""
    ends = np.full((len(rows), 1), np.nan)
    axes.plot(np.tile(np.append(x, np.nan), len(rows)), np.hstack([rows, ends]).ravel(), **look)


def paired_bands(
    axes: Any, x: Floats, values: Floats, labels: Sequence[str], *, each: bool = False
) -> None:
    """Subjects × conditions × x: each condition's mean, with its within-subject error."""
    for number, error in enumerate(within_subject_error(values)):
        band(axes, x, values[:, number], number, labels[number], error=error, each=each)


def paired_dots(
    axes: Any,
    values: Floats,
    labels: Sequence[str] | None = None,
    *,
    places: ArrayLike | None = None,
    number: int = 0,
    name: str | None = None,
    conditions: Sequence[str] = (),
) -> None:
    """Subjects × conditions, NaN where one lacks: a thin line for each subject, the mean on top.

    The bars are within-subject errors, from those who have every condition. `conditions` names
    the columns, where `labels` do not.
    """
    x = np.arange(values.shape[1], dtype=float) if places is None else np.asarray(places, float)
    known, look = np.isfinite(values), {"color": colour(number), "marker": "osD^v"[number % 5]}
    spread = np.linspace(-0.06, 0.06, len(values)) if len(values) > 1 else np.zeros(0)
    for shift, row, has in zip(spread, values, known, strict=False):
        axes.plot(x[has] + shift, row[has], lw=0.5, ms=2.5, mew=0, alpha=0.45, **look)
    counts, whole = known.sum(axis=0), values[known.all(axis=1)]
    mean = np.where(counts, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)
    error = within_subject_error(whole) if len(whole) > 1 else None
    axes.errorbar(x, mean, error, lw=1.6, ms=5, mec="black", mew=0.6, zorder=4, label=name, **look)
    condition_dots(axes, x, mean, conditions or (labels if places is None else None) or ())
    if labels is not None:
        name_places(axes, labels)


def condition_dots(axes: Any, x: Floats, y: Floats, names: Sequence[str]) -> None:
    """Over the points that stand for a condition, in its colour."""
    for place, value, name in zip(x, y, names, strict=False):
        if (fixed := number_of(name, -1)) >= 0:
            axes.plot(place, value, "o", ms=7, color=colour(fixed), mec="black", zorder=5)


def scatter(axes: Any, x: ArrayLike, y: ArrayLike, fit: dict[str, float]) -> None:
    """A dot for each subject, with the line of `classical.correlation` if there is one."""
    axes.plot(x, y, "o", color=colour(0), ms=4)
    if np.isfinite(fit["p"]):
        ends = np.percentile(np.asarray(x, np.float64), [0, 100])
        label = f"r = {number_text(round(fit['r'], 2))}, {p_text(fit['p'])}"
        axes.plot(ends, fit["intercept"] + fit["slope"] * ends, color="black", lw=0.8, label=label)
        axes.legend()


def legend_below(figure: Figure) -> None:
    """One for all panels."""
    found = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if found:
        figure.legend(found.values(), found, loc="outside lower center", ncols=min(len(found), 5))


def time_axis(axes: Any, gap_ms: tuple[float, float]) -> None:
    axes.axvspan(*gap_ms, color="#d9d9d9", lw=0, zorder=3)
    axes.set_xlabel("Time from the pulse (ms)")


def zero_line(axes: Any) -> None:
    axes.axhline(0, color="#999999", lw=0.5, zorder=0)


def significant_bar(axes: Any, x: Floats, significant: Mask) -> None:
    axes.fill_between(
        x, 0, 0.03, where=significant, color="black", lw=0.8, transform=axes.get_xaxis_transform()
    )


def scalp(
    axes: Any,
    values: Floats,
    names: list[str],
    data: Dataset,
    limit: float,
    *,
    signed: bool = True,
    marked: Mask | None = None,
) -> Any:
    limit = max(limit, 1e-9)
    return mne.viz.plot_topomap(
        values,
        scalp_info(names, data),
        axes=axes,
        show=False,
        vlim=(-limit * signed, limit),
        cmap="RdBu_r" if signed else "Reds",
        contours=0,
        mask=marked,
        mask_params={"markersize": 4, "markerfacecolor": "white", "markeredgewidth": 0.8},
    )[0]


def image(axes: Any, x: Floats, y: Floats, values: Floats, outlined: Mask) -> Any:
    """`values` is y × x, on a scale that is symmetric about zero."""
    limit = max(float(np.abs(values).max()), 1e-9)
    mesh = axes.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    if outlined.any() and not outlined.all():
        axes.contour(x, y, outlined, [0.5], colors="black", linewidths=0.8)
    return mesh
