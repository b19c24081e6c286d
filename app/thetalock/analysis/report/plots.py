"""The figures' common look, and the kinds of panel that recur."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import mne
import numpy as np
from matplotlib.figure import Figure

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.positions import scalp_info
from thetalock.analysis.stats.classical import mean_and_error
from thetalock.model.arrays import Floats, Mask

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
DASHES = ("-", "--", "-.", ":")
WIDTH_IN = 7.1  # two journal columns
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
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(rows: int, columns: int, height_in: float = 2.1, **options: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as rows × columns."""
    figure = Figure((WIDTH_IN, rows * height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def band(axes: Any, x: Floats, values: Floats, number: int = 0, label: str | None = None) -> None:
    """The mean of the rows, with its standard error."""
    mean, error = mean_and_error(values)
    axes.plot(x, mean, color=colour(number), ls=DASHES[number % len(DASHES)], label=label)
    axes.fill_between(x, mean - error, mean + error, color=colour(number), alpha=0.2, lw=0)
    axes.set_xlim(x[0], x[-1])


def time_axis(axes: Any, gap_ms: tuple[float, float]) -> None:
    axes.axvspan(*gap_ms, color="#d9d9d9", lw=0, zorder=3)
    axes.set_xlabel("Time from the pulse (ms)")


def zero_line(axes: Any) -> None:
    axes.axhline(0, color="#999999", lw=0.5, zorder=0)


def significant_bar(axes: Any, x: Floats, significant: Mask) -> None:
    axes.fill_between(
        x, 0, 0.03, where=significant, color="black", lw=0.8, transform=axes.get_xaxis_transform()
    )


def points(
    axes: Any,
    groups: Sequence[Floats],
    labels: Sequence[str],
    shift: float = 0.0,
    number: int = 0,
    name: str | None = None,
) -> None:
    """Each group's mean and standard error."""
    for place, values in enumerate(groups):
        if len(values := values[np.isfinite(values)]):
            mean, error = mean_and_error(values)
            axes.errorbar(
                place + shift,
                mean,
                np.nan_to_num(error),
                fmt="osD^v"[number % 5],
                ms=4,
                color=colour(number),
                label=name,
            )
            name = None
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.5, len(labels) - 0.5)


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
