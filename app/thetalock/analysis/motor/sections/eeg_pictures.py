"""TEPs on the scalp and in time and frequency, at each time of a course and in each condition."""

from collections.abc import Callable, Sequence

import numpy as np

from thetalock.analysis.data.dataset import HIDDEN
from thetalock.analysis.motor.readouts import PICTURE_MS, WAVELET_HZ, Readouts
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.scalps import Scalps
from thetalock.model.arrays import Floats
from thetalock.model.stage import AFTER, BEFORE

_MOST_PANELS = 12
_Place = tuple[str, str]  # a time and a condition


def scalp_figure(section: Section, done: Sequence[Done[Readouts]]) -> None:
    if not (done := [each for each in done if each.result.scalps]):
        return
    names = group.common_channels([each.result.cap for each in done])
    windows = done[0].result.windows
    means = _means(
        done, lambda of: {at: uv[:, group.rows_of(of.cap, names)] for at, uv in of.scalps.items()}
    )
    figure, grid = plots.panels(len(windows), len(means), min(1.5, 6.2 / len(means) + 0.3))
    scalps = Scalps(names, done[0].data, "")
    for number, (row, window) in enumerate(zip(grid, windows, strict=True)):
        limit = max(float(np.abs(uv[number]).max()) for uv in means.values())
        for axes, (title, uv) in zip(row, means.items(), strict=True):
            image = scalps.draw(axes, uv[number], limit, "" if number else title)
        figure.colorbar(image, ax=list(row), shrink=0.8, aspect=10, label="µV")
        row[0].set_ylabel(window.removeprefix("TEP at "))
    caption = f"The mean TEP on the scalp, in each window.{scalps.legend}"
    section.figure("tep_scalps", caption, figure)


def spectrogram_figure(section: Section, done: Sequence[Done[Readouts]]) -> None:
    if not (means := _means(done, lambda of: of.spectrograms)):
        return
    figure, panels = plots.wrapped_panels(len(means), 3, 1.8, sharex=True, sharey=True)
    limit = max(1e-9, *(float(np.abs(db).max()) for db in means.values()))
    for axes, (title, db) in zip(panels, means.items(), strict=True):
        mesh = plots.image(axes, PICTURE_MS, WAVELET_HZ, db, np.zeros(db.shape, bool))
        mesh.set_clim(-limit, limit)
        axes.set(title=title, xlabel="Time from the pulse (ms)")
    for axes in panels[::3]:
        axes.set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, ax=panels, shrink=0.8, label="dB")
    caption = (
        "Power under the coil against the baseline, without the evoked average. A wavelet "
        "spreads a response backwards too, most at low frequencies."
    )
    section.figure("tep_time_frequency", caption, figure)


def _means(
    done: Sequence[Done[Readouts]], values: Callable[[Readouts], dict[_Place, Floats]]
) -> dict[str, Floats]:
    """Over subjects, by each panel's title. A course with one condition ends with its change."""
    found: dict[str, dict[str, list[Floats]]] = {}
    for each in done:
        own, arm = values(each.result), each.result.arm
        several = len({name for _, name in own}) > 1
        panels = {f"{time}\n{name if several else ''}": of for (time, name), of in own.items()}
        after, before = (
            [of for at, of in own.items() if at[0].startswith(when)] for when in (AFTER, BEFORE)
        )
        if after and before and not several:
            panels["change"] = np.mean(after, axis=0) - before[0]
        for title, of in panels.items():
            title = title if arm in ("", HIDDEN) else f"arm {arm}\n{title}"
            found.setdefault(title.strip(), {}).setdefault(each.data.subject, []).append(of)
    return {
        title: np.mean([np.mean(own, axis=0) for own in subjects.values()], axis=0)
        for title, subjects in list(found.items())[:_MOST_PANELS]
    }
