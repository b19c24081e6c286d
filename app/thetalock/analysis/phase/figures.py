"""Where the markers fell, and how strong the rhythm was."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from thetalock.analysis.report import plots
from thetalock.dsp.circular import PHASE_MARKS, circular_mean_deg, circular_sd_deg, phase_labels
from thetalock.dsp.spectrum_snr import Spectrum

_EDGES = np.linspace(0, 2 * np.pi, 19)
_AT_A_GLANCE = 4
_ACROSS, _POLAR = 6, {"projection": "polar"}


def pooled_rose(markers: pd.DataFrame) -> Figure:
    figure, ((axes,),) = plots.panels(1, 1, 2.9, subplot_kw=_POLAR)
    _rose(axes, markers, sorted(set(markers["condition"])), described=True)
    axes.set_xticks(np.radians(list(PHASE_MARKS)), phase_labels(relative=False))
    axes.legend(loc="center left", bbox_to_anchor=(1.2, 0.5), fontsize=8)
    return figure


def subject_roses(markers: pd.DataFrame) -> Figure:
    subjects, conditions = list(markers.groupby("subject")), sorted(set(markers["condition"]))
    figure, panels = plots.wrapped_panels(len(subjects), _ACROSS, 1.45, subplot_kw=_POLAR)
    for axes, (subject, own) in zip(panels, subjects, strict=True):
        _rose(axes, own, conditions)
        axes.set_xticks(np.radians(list(PHASE_MARKS)), [])
        axes.set_title(subject[:16])
    plots.legend_below(figure)
    return figure


def condition_roses(stimuli: pd.DataFrame, *, at_a_glance: bool = False) -> Figure:
    groups = list(stimuli.groupby("name", sort=False))
    if at_a_glance:
        count_all, groups = len(groups), groups[:_AT_A_GLANCE]
        figure, (panels,) = plots.small(1.65, len(groups), subplot_kw=_POLAR)
        if count_all > len(groups):
            figure.supxlabel(f"The first {len(groups)} of {count_all} conditions", fontsize=8)
    else:
        figure, panels = plots.wrapped_panels(len(groups), 4, 2.1, subplot_kw=_POLAR)
    for axes, (name, own) in zip(panels, groups, strict=True):
        real = own
        if relative := own["target_deg"].nunique() > 1:
            own = own.assign(phase_deg=(own["phase_deg"] - own["target_deg"]) % 360, target_deg=0.0)
        # Without labels at its rim, a rose of errors would pass for one that is locked to the peak.
        _rose(
            axes, (real if at_a_glance else own).assign(timing=""), list(own["condition"].unique())
        )
        labels = [""] * len(PHASE_MARKS) if at_a_glance else phase_labels(relative=relative)
        axes.set_xticks(np.radians(list(PHASE_MARKS)), labels, fontsize=7)
        mean_deg, sd_deg = circular_mean_deg(own["phase_deg"]), circular_sd_deg(own["phase_deg"])
        if at_a_glance and "expected_error_deg" in own:  # alone, the SD would pass for accuracy
            sd_deg = float(
                np.hypot(sd_deg, np.sqrt((own["expected_error_deg"].fillna(0) ** 2).mean()))
            )
        mean = f"off by {abs(mean_deg):.0f}" if relative else f"{round(mean_deg) % 360}"
        width, lines = (48 // len(groups), max(len(groups) - 1, 2)) if at_a_glance else (30, 2)
        title = textwrap.fill(name, max(width, 13), max_lines=lines)  # "Intervention:" is 13
        axes.set_title(f"{title}\n{mean}° ± {sd_deg:.0f}°", fontsize=8)
        axes.set_xlabel(f"n = {len(own):,}", fontsize=7, labelpad=-6 if at_a_glance else 2)
    return figure


def spectra(found: Sequence[Spectrum], band_hz: tuple[float, float] | None) -> Figure:
    figure, ((axes,),) = plots.panels(1, 1)
    for number, spectrum in enumerate(found):
        for look, name in enumerate(("Source", "Aperiodic part")):
            power_db = 10 * np.log10(spectrum.aperiodic if look else spectrum.power)
            width, label = 1.2 if len(found) == 1 else 0.6, None if number else name
            axes.plot(spectrum.frequencies_hz, power_db, label=label, lw=width, **plots.line(look))
    if band_hz:
        axes.axvspan(*band_hz, color="#eeeeee", zorder=0)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    axes.legend()
    return figure


def snr_by_subject(sessions: pd.DataFrame) -> Figure:
    figure, ((axes,),) = plots.panels(1, 1)
    table = sessions.pivot_table("snr_db", "subject", "visit")
    width = 0.8 / table.shape[1]
    for number, visit in enumerate(table):
        places = np.arange(len(table)) - 0.4 + width * (number + 0.5)
        look = {"color": plots.colour(number), "hatch": "///" * (number % 2), "ec": "white"}
        axes.bar(places, table[visit], width, label=f"Visit {visit}", **look)
    plots.name_places(axes, list(table.index))
    axes.set_ylabel("SNR (dB)")
    plots.legend_below(figure)
    return figure


def sd_against_snr(subjects: pd.DataFrame, fit: dict[str, float]) -> Figure:
    ratios = {"width_ratios": (5, 1), "height_ratios": (1, 3.5)}
    figure, ((top, corner), (axes, side)) = plots.panels(
        2, 2, 1.5, sharex="col", sharey="row", **ratios
    )
    plots.scatter(axes, subjects["snr_db"], subjects["sd_deg"], fit)
    axes.set(xlabel="SNR (dB)", ylabel="Circular SD (°)")
    look = {"bins": 8, "color": plots.colour(5), "ec": "white"}
    top.hist(subjects["snr_db"], **look)
    side.hist(subjects["sd_deg"], orientation="horizontal", **look)
    top.set_ylabel("Subjects")
    side.set_xlabel("Subjects")
    top.locator_params("y", integer=True)
    side.locator_params("x", integer=True)
    corner.set_axis_off()
    return figure


def _rose(axes: Any, markers: pd.DataFrame, conditions: list[str], described: bool = False) -> None:
    """Shares of each condition's markers, so that conditions of any size compare."""
    for condition, rows in markers.groupby("condition"):
        colour, angles = (
            plots.colour(plots.number_of(condition, conditions.index(condition))),
            rows["phase_deg"],
        )
        shares = np.histogram(np.radians(angles), _EDGES)[0] / len(rows)
        aimed = rows["target_deg"].nunique() == 1 and "random" not in rows["timing"].iloc[0]
        label = condition
        if described:
            spread = f"{circular_mean_deg(angles) % 360:.0f}° ± {circular_sd_deg(angles):.0f}°, "
            label += f": {spread * aimed}n = {len(rows):,}"
        filled = {"color": colour, "alpha": 0.55, "ec": "white"}
        look = filled if aimed else {"fill": False, "ec": colour}
        axes.bar(_EDGES[:-1], shares, _EDGES[1], align="edge", label=label, lw=0.8, **look)
        if aimed:
            target, mean = np.radians([rows["target_deg"].iloc[0], circular_mean_deg(angles)])
            axes.plot([target] * 2, [0, shares.max()], color="black", ls="--", lw=0.8)
            axes.plot([mean] * 2, [0, shares.max()], color=colour)
    axes.set_yticklabels([])
    axes.set_theta_zero_location("N")  # as in the console: the peak up, and time clockwise
    axes.set_theta_direction("clockwise")
    axes.set_axisbelow(True)
    axes.grid(color="#dddddd", lw=0.5)
    axes.tick_params(pad=1)
