"""The kinds of panel that the motor sections share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from thetalock.analysis.motor.sections.cells import subject_means
from thetalock.analysis.report import plots
from thetalock.analysis.stats.classical import mean_and_error
from thetalock.analysis.stats.trials import centred
from thetalock.model.arrays import Floats

_FEW_DOTS = 30
_ROUND = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
_FINE = np.outer(10.0 ** np.arange(-3, 6), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]).ravel()


def label_logs(axes: Any, label: str, times: float = 1.0) -> None:
    """The y axis holds natural logs. It is labelled with the sizes, times this."""
    low, high = axes.get_ylim()
    low, high = min(low, (low + high) / 2 - 0.2), max(high, (low + high) / 2 + 0.2)
    for marks in (_FINE, _ROUND, _ROUND[::3]):
        marks = marks[(np.log(marks) >= low) & (np.log(marks) <= high)]
        if len(marks) <= 9:
            break
    axes.set_yticks(np.log(marks), [f"{mark * times:g}" for mark in marks])
    axes.set(ylim=(low, high), ylabel=label)


def log_scale(axes: Any) -> None:
    axes.set_yscale("log")
    axis, (low, high) = axes.yaxis, axes.get_ylim()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def by_condition(axes: Any, rows: pd.DataFrame, names: Sequence[str]) -> None:
    """Of `value`: each subject of a group, or each trial of one subject; and the mean."""
    if rows["subject"].nunique() > 1:
        plots.paired_dots(axes, subject_means(rows, "condition", names).to_numpy(float), names)
    else:
        for place, name in enumerate(names):
            if len(values := rows.loc[rows["condition"] == name, "value"].dropna().to_numpy(float)):
                across = place + np.linspace(-0.25, 0.25, len(values))  # in the order of time
                dots(axes, across, values, 0.45, plots.number_of(name, place))
                mean_mark(axes, place, values)
    plots.name_places(axes, names)


def dots(axes: Any, x: ArrayLike, y: ArrayLike, alpha: float, number: int = 0) -> None:
    size = 4 if np.size(y) > _FEW_DOTS else 8
    axes.plot(x, y, ".", ms=size, mew=0, alpha=alpha, color=plots.colour(number))


def mean_mark(axes: Any, place: float, values: Floats, colour: str = "black") -> None:
    mean, error = mean_and_error(values)
    axes.errorbar(place, mean, np.nan_to_num(error), fmt="o", ms=3.5, color=colour, zorder=4)


def binned(axes: Any, rows: pd.DataFrame, x: pd.Series, bins: pd.Series) -> None:
    """Each bin's mean and standard error: across subjects, or across one's trials."""
    values, group = pd.Series(centred(rows), rows.index), rows["subject"].nunique() > 1
    for _, own in values.groupby(bins):
        place = float(x[own.index].mean())
        each = own.groupby(rows["subject"]).mean() if group else own
        if group:
            dots(axes, [place] * len(each), each, 0.45)
        mean_mark(axes, place, each.to_numpy(float))
    if not group:
        dots(axes, x, values, 0.35)
    plots.zero_line(axes)
