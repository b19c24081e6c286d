"""The report's section on ERPs: a figure for each window, and the trials for the questions."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from thetalock.analysis.cleaning import erp, ongoing
from thetalock.analysis.cleaning.ongoing import LACKS
from thetalock.analysis.motor.erps import ERP_MS, FOLLOWS, GROUP, PULSED, Erps, measure_words
from thetalock.analysis.motor.sections.readouts import comparable
from thetalock.analysis.report import plots, withholding
from thetalock.analysis.report.cleaning import report_cleaning
from thetalock.analysis.report.findings import Section, TrialValues, span_text
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats
from thetalock.model.design.design import Design
from thetalock.model.design.timing import locks_to_eeg

_ONGOING = "the ongoing EEG that timed the stimuli stays in the average"
_OTHER_PULSES = "its trials differ in their TMS or electrical pulses, whose own response is in it"
_MOST_CURVES = 12
_SAME_SHARE = 0.2


def erp_sections(done: Sequence[Done[Erps]]) -> list[Section]:
    cleaning = Section("Cleaning of the ERPs", about_visit=True)
    cleaning.warnings += [f"{d.data.label}: {note}" for d in done for note in d.result.notes]
    if not (done := [each for each in done if len(each.result.trials)]):
        cleaning.blocks += cleaning.warnings
        return [cleaning]
    report_cleaning(cleaning, "erp_cleaning", [s for each in done for s in each.result.sheets])
    data, section = done[0].data, Section("ERPs")
    rows, left_out = comparable(pd.concat([each.result.trials for each in done], ignore_index=True))
    section.warnings += left_out
    for window in data.settings.erp.windows:
        own = rows[rows["measure"] == (name := measure_words(window))]
        if cut := int(own["value"].isna().sum()):
            text = f"{cut} of {len(own)} trials have no {name}, since a pulse was cut out there."
            section.warnings.append(text)
        doubt, which = partial(_doubt, data.protocol), span_text(window.ms, "ms")
        section.outcomes.append(TrialValues("erp", name, own.dropna(subset="value"), which, doubt))
    _figure(section, done)
    caption = "Each window's mean over subjects. The protocol's questions test them."
    section.table("erp_means", caption, _means(rows))
    section.table("erp_trials", "", rows.dropna(axis="columns", how="all"))
    section.methods.append(_methods(done))
    return [cleaning, section]


def _doubt(protocol: Design, rows: pd.DataFrame) -> str:
    """Why a test on these trials gets no verdict."""
    shares = pd.crosstab(rows["condition"], rows[PULSED], normalize="index")
    if (shares.max() - shares.min()).max() > _SAME_SHARE:
        return _OTHER_PULSES
    keeps = rows.loc[rows[LACKS] | rows[FOLLOWS], "condition"].unique()
    over_time = rows["time"].nunique() > 1 or rows["arm"].nunique() > 1
    if over_time and any(locks_to_eeg(protocol, name) for name in keeps):
        return f"{_ONGOING}, with no catch trials to subtract"
    if len(keeps) and withholding.are_timed_apart(protocol, rows["condition"].unique()):
        return f"the conditions were timed differently, and {_ONGOING}"
    return ""


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    cell = ["measure", *(name for name in ("arm", "time") if rows[name].nunique() > 1), GROUP]
    each = rows.groupby([*cell, "subject"], sort=False)["value"].agg(["mean", "count", "sem"])
    means = each.groupby(cell, sort=False).agg(
        subjects=("mean", "count"),
        trials=("count", "sum"),
        mean_uv=("mean", "mean"),
        error_uv=("mean", "sem"),
        own_error_uv=("sem", "first"),
    )
    means["error_uv"] = means["error_uv"].fillna(means.pop("own_error_uv"))
    return means.reset_index()


def _figure(section: Section, done: Sequence[Done[Erps]]) -> None:
    settings = done[0].data.settings.erp
    figure, panels = plots.wrapped_panels(len(settings.windows), 3, 2.4)
    shown = np.flatnonzero(max(erp.end_ms(done[0].data) + 100, 500) >= ERP_MS)
    for axes, window in zip(panels, settings.windows, strict=True):
        lines: dict[str, dict[str, list[Floats]]] = {}
        for each in done:
            arm = each.result.trials["arm"].iloc[0]
            for (name, time, group), curve in each.result.curves.items():
                if name == window.name:
                    own = lines.setdefault(", ".join(filter(None, (arm, time, group))), {})
                    own.setdefault(each.data.subject, []).append(curve)
        for number, (label, subjects) in enumerate(sorted(lines.items())[:_MOST_CURVES]):
            values = np.array([np.mean(curves, axis=0) for curves in subjects.values()])
            plots.band(axes, ERP_MS[shown], values[:, shown], number, label or None)
        axes.axvspan(*window.ms, color="#eeeeee", lw=0, zorder=0)
        plots.zero_line(axes)
        channels = ", ".join(done[0].result.channels[window.name])
        axes.set(title=f"{window.name} at {channels}", xlabel="Time from the onset (ms)")
    panels[0].set_ylabel("ERP (µV)")
    plots.legend_below(figure)
    caption = (
        f"ERPs by {settings.by or 'condition'}, locked to {_zero_words(done)}. Grey is the window "
        "that is measured. A group's bands are standard errors."
    )
    section.figure("erp_curves", caption, figure)


def _zero_words(done: Sequence[Done[Erps]]) -> str:
    scene = done[0].data.settings.erp.scene
    return f"the onset of the scene '{scene}'" if scene else "the stimulus"


def _methods(done: Sequence[Done[Erps]]) -> str:
    settings = done[0].data.settings
    own, first = settings.erp, done[0].result
    windows = (f"{measure_words(w)} ({', '.join(first.channels[w.name])})" for w in own.windows)
    reference = ", ".join(own.reference or ["the average"])
    said = [
        f"ERPs were locked to {_zero_words(done)}. A visit's epochs were cleaned together: "
        f"resampled to {erp.RATE_HZ:g} Hz, filtered at {span_text(own.band_hz, 'Hz')} "
        f"(Butterworth, forwards and backwards), freed of eye components by ICA, rejected at "
        f"{own.reject_uv:g} µV, and referenced to {reference}, with "
        f"{span_text(own.baseline_ms, 'ms')} as the baseline. Each trial gave its mean in each "
        f"window: {'; '.join(windows)}."
    ]
    if any(each.result.has_gaps for each in done):
        gap = span_text(settings.evoked.gap_ms, "ms")
        said.append(f"Around each TMS or electrical pulse, {gap} was replaced by a cubic.")
    if any(each.result.subtracted for each in done):
        said.append(ongoing.METHODS.replace("a pulse", "a stimulus").replace("pulses", "stimuli"))
    return " ".join(said)
