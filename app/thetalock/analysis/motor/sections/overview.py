"""Every MEP, how many count, and what may be wrong with them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.motor.measures import (
    OF_STATE,
    TRACE_MS,
    MotorResult,
    csv_columns,
    in_window,
    motor_settings,
)
from thetalock.analysis.motor.sections import figures
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Check, Section, counted, number_text, span_text
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.verdicts import MOST_CLIPPED_SHARE
from thetalock.analysis.stats.classical import kruskal
from thetalock.dsp.mep import LEAST_BEFORE_MS, OF_PULSE, RESPONSE_UV
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.reasons import Cause
from thetalock.model.stage import INTERVENTION

_MANY_SHARE = 0.25
_MISSED_RATIO, _MISSED_UV = 1.05, 20.0
_MOST_TRACES = 60
_BY_CHANCE, _MOST_SHIFT = 0.01, 0.1  # of rejections that follow the size
_PLAUSIBLE_UV = 30_000.0


def overview_sections(done: Sequence[Done[MotorResult]], meps: pd.DataFrame) -> list[Section]:
    section, motor = Section("MEPs", about_visit=True), motor_settings(done[0].data)
    # Sizes by condition and by time are results, which one visit of a group study folds away.
    sizes, measured = Section("MEPs through the visit"), meps[~meps["test"]]
    for muscle, own in measured.groupby("muscle", sort=False):
        kept = own[~own["rejected"] & (own["time"] != INTERVENTION)]
        text = f"{muscle}: {counted(len(own), 'stimulus', 'stimuli')}, "
        text += f"{own['rejected'].sum()} rejected"
        if len(sizes_uv := kept["mep_uv"].dropna()):
            text += f"; median size {number_text(sizes_uv.median())} µV"
        if len(latencies_ms := kept["latency_ms"].dropna()):
            text += f", median latency {latencies_ms.median():.1f} ms"
        if clipped := kept["clipped"].eq(True).sum():
            text += f"; {clipped} clipped, and so truly larger"
        if mended := (kept["artifact_uv"] > _MISSED_UV).sum():
            text += f"; an artifact reached into the window of {mended}, and was taken out"
        section.summary.append(f"{text}.")
    for each in done:
        section.warnings += [f"{each.data.label}: {text}" for text in each.result.notes]
        section.check(*_checks(each))
    if motor.muscles and measured.empty:
        section.warnings.append("No MEP was measured, besides those of the searches.")
    elif motor.muscles:
        _figure(sizes, done, motor.muscles[0], motor.mep_ms)
    groups = meps.groupby(["recording", "step", "muscle"], sort=False)
    caption = (
        "Each step. mep is the geometric mean of the trials that count; the others are medians."
    )
    sizes.table("mep_steps", caption, [_step_row(own) for _, own in groups])
    section.table("meps", "", meps[csv_columns(meps, *(each.data for each in done))])
    states = set(meps["muscle_state"])
    text = (
        f"MEP size is peak to peak from {span_text(motor.mep_ms, 'ms')} after the test pulse. "
        "Mains hum was fitted before the stimulus and after that window, and subtracted."
    )
    if motor.muscles and "rest" in states:
        text += " At rest, a trial was rejected if the 100 ms before it spanned over "
        text += f"{motor.rest_uv:g} µV."
    if "active" in states:
        band = motor.contraction_words
        if motor.contraction_percent and not isinstance(done[0].data, StoredVisit):
            band = f"over {motor.rest_uv:g} µV, since its greatest contraction is not known"
        text += f" A contracted muscle had to span {band}."
    if (meps["artifact_uv"] > 0).any():
        text += " The pulse's ringing or decay was fitted as damped waves and subtracted, and "
        text += "spikes of up to 3 ms were bridged."
    if by_review := (meps["rejected"] & (meps["cause"] == Cause.NONE)).sum():
        text += f" {counted(by_review, 'trial')} went by review."
    section.methods.append(text)
    return [section, sizes]


def _checks(done: Done[MotorResult]) -> Iterator[Check]:
    result, motor, label = done.result, motor_settings(done.data), done.data.label
    is_visit = isinstance(done.data, StoredVisit)
    unmatched = sum(sheet.unmatched for sheet in result.sheets)
    doubt = f"{counted(unmatched, 'review decision')} on MEPs no longer matched a trial."
    doubt += " Review them again."
    yield Check.at_most("unmatched_mep_decisions", unmatched, 0, label, doubt)
    rows = result.meps[result.meps["used"].eq(True)]
    for muscle, own in rows.groupby("muscle", sort=False):
        usual = next(iter(own.loc[own["rejected"], "reason"].mode()), "")
        doubt = f"{own['rejected'].sum()} of {len(own)} trials of {muscle} are rejected, "
        doubt += f"mostly as '{usual}'."
        if own.loc[own["reason"] == usual, "cause"].isin(OF_STATE).any():
            doubt += " Check the traces, and the protocol's muscle_state and [motor] limits."
        if own.loc[own["reason"] == usual, "cause"].isin(OF_PULSE).any():
            doubt += " The stimulator's artifact would have added to their sizes. Check the traces"
            doubt += " and the pulses' times, and keep the EMG leads away from the coil's cable."
        if len(lacking := own.index[own["cause"] == Cause.MISSING]):
            doubt += _short_sweeps(result.traces_uv[lacking], motor.mep_ms)
        share = own["rejected"].mean()
        yield Check.at_most(f"rejected_share.{muscle}", share, _MANY_SHARE, label, doubt)

        yield _selection(muscle, own, in_window(result.traces_uv[own.index], motor.mep_ms), label)

        lost = [
            f"{' '.join(key).strip()} ({len(each)}, mostly as '{each['reason'].mode()[0]}')"
            for key, each in own[own["time"] != INTERVENTION].groupby(["condition", "time"])
            if each["rejected"].all() and share < 1
        ]
        doubt = f"{muscle} has lost all trials of {', '.join(lost)}. No result includes them."
        yield Check.at_most(f"lost_conditions.{muscle}", len(lost), 0, label, doubt)

        clipped = own.loc[~own["rejected"] & own["clipped"].eq(True), "mep_uv"]
        doubt = (
            f"{len(clipped)} of {len(own)} responses of {muscle} were clipped by the amplifier, "
            f"from {clipped.min():,.0f} µV on. Their sizes are lower bounds, and meps.csv marks "
            f"them. A comparison is withheld where over {MOST_CLIPPED_SHARE:.0%} of a condition "
            "are clipped. Record with a wider range or less gain."
        )
        yield Check.at_most(f"clipped_meps.{muscle}", len(clipped), 0, label, doubt)

        own = own[(own["time"] != INTERVENTION) & (own["burst_ms"] == 0) & own["mep_uv"].notna()]
        responses = own[own["wide_uv"] > np.maximum(RESPONSE_UV, 2 * own["rest_uv"])]
        missed = responses["wide_uv"] > _MISSED_RATIO * responses["mep_uv"] + _MISSED_UV
        doubt = (
            f"{missed.sum()} of {len(responses)} responses of {muscle} reach outside the "
            f"window of {span_text(motor.mep_ms, 'ms')}, so their sizes are too small. "
            "Check the traces and the marker, and set mep_ms in [analysis.motor]."
        )
        yield Check.at_most(f"cut_off_share.{muscle}", missed.mean(), _MANY_SHARE, label, doubt)

        if canonical(muscle) == canonical(motor.muscles[0]) and len(own):
            doubt = (
                f"{muscle} never shows a response of {RESPONSE_UV:g} µV. Check the channel, its "
                "unit and the pulses' times."
            )
            yield Check.at_least(f"responses.{muscle}", len(responses), 1, label, doubt)

        largest_uv = own["mep_uv"].max()
        doubt = f"{muscle} reaches {largest_uv:,.0f} µV. Check its unit, or take out its "
        doubt += "gain with the rig's scale." if is_visit else "amplifier's gain with --gain."
        yield Check.at_most(f"largest_mep_uv.{muscle}", largest_uv, _PLAUSIBLE_UV, label, doubt)


def _short_sweeps(traces_uv: Floats, window_ms: tuple[float, float]) -> str:
    """The remedy, if most of them begin too late or end too soon."""
    if not len(held_ms := TRACE_MS[np.isfinite(traces_uv).mean(axis=0) > 0.5]):
        return ""
    if held_ms[-1] < window_ms[1] - 1:
        return (
            f" Their samples end at {held_ms[-1]:g} ms, inside the window of "
            f"{span_text(window_ms, 'ms')}. Export longer sweeps, or, if the responses are over by "
            f"then, set mep_ms = [{window_ms[0]:g}, {held_ms[-1]:g}] in [analysis.motor]."
        )
    if held_ms[0] > 1 - LEAST_BEFORE_MS:
        return (
            f" Their samples begin at {held_ms[0]:g} ms. Export {LEAST_BEFORE_MS:g} ms or more "
            "before the pulse, to judge the muscle by."
        )
    return ""


def _selection(muscle: str, own: pd.DataFrame, responses_uv: Floats, label: str) -> Check:
    """Whether the rejections take the large responses or the small ones, and so move a mean."""
    own = own.assign(log=np.log(np.ptp(responses_uv, axis=1).clip(min=1))).dropna(subset="log")
    kept = own.loc[~own["rejected"], "log"]
    lost = own.loc[own["rejected"] & own["cause"].isin([*OF_STATE, *OF_PULSE]), "log"]
    shift = 0.0
    if min(len(kept), len(lost)) > 1 and kruskal([kept, lost])["p"] < _BY_CHANCE:
        shift = float(np.expm1(kept.mean() - pd.concat([kept, lost]).mean()))
    doubt = (
        f"The rejections of {muscle} follow the size of the response: the {len(lost)} rejected "
        f"sweeps span {np.exp(lost.mean()):,.0f} µV, and the others {np.exp(kept.mean()):,.0f} µV. "
        f"Means and curves may be too {'low' if shift < 0 else 'high'}. Check the traces. If the "
        "file was filtered, analyse it as it was recorded."
    )
    return Check.at_most(f"selection.{muscle}", abs(shift), _MOST_SHIFT, label, doubt)


def _step_row(own: pd.DataFrame) -> dict[str, Any]:
    kept, first = own[~own["rejected"]], own.iloc[0]
    reasons = own.loc[own["rejected"], "reason"].value_counts()
    return {
        "recording": first["recording"],
        "step": first["label"] or first["time"] or "all",
        "muscle": first["muscle"],
        "stimuli": len(own),
        "kept": len(kept),
        "tms_percent": kept["tms_percent"].dropna().median(),
        "mep_uv": np.exp(np.log(kept.loc[kept["mep_uv"] > 0, "mep_uv"]).mean()),
        "clipped": int(kept["clipped"].eq(True).sum()),
        "latency_ms": kept["latency_ms"].dropna().median(),
        "rest_uv": kept["rest_uv"].dropna().median(),
        "hum_uv": kept["hum_uv"].dropna().median(),
        "note": ", ".join(f"{count} {reason}" for reason, count in reasons.items()),
    }


def _figure(
    section: Section, done: Sequence[Done[MotorResult]], muscle: str, window_ms: tuple[float, float]
) -> None:
    figure, ((left, right),) = plots.panels(1, 2, 2.4)
    alone, largest_uv = len(done) == 1, 0.0
    for number, each in enumerate(done):
        meps, colour = each.result.meps, plots.colour(number)
        own = meps[(meps["muscle"].map(canonical) == canonical(muscle)) & (meps["mep_uv"] > 0)]
        own = own[own["test"].eq(False)]
        kept = own[~own["rejected"] & (own["time"] != INTERVENTION)].sort_values("mep_uv")
        if len(kept):
            spread = np.linspace(0, len(kept) - 1, min(len(kept), _MOST_TRACES)).round().astype(int)
            traces_uv = each.result.traces_uv[kept.index[spread if alone else [len(kept) // 2]]]
            names = kept["condition"].iloc[spread] if alone else [""]
            for trace_uv, name in zip(traces_uv, names, strict=True):
                line = {"color": plots.colour(plots.number_of(name, number)), "label": name or None}
                left.plot(TRACE_MS, trace_uv, lw=0.4 if alone else 0.7, alpha=0.6, **line)
            largest_uv = max(largest_uv, np.nanmax(np.abs(traces_uv[:, window_ms[0] <= TRACE_MS])))
        dot, cross = {"marker": ".", "mew": 0}, {"marker": "x", "color": "#555555"}
        for (rejected, name), rows in own.groupby(["rejected", "condition"]):
            own_colour = plots.colour(plots.number_of(name, number)) if alone else colour
            look = cross if rejected else dot | {"color": own_colour}
            right.plot(rows["onset_s"] / 60, rows["mep_uv"], ls="", ms=4, alpha=0.7, **look)
        if len(cut := own[own["clipped"].eq(True)]):
            right.plot(cut["onset_s"] / 60, cut["mep_uv"], "^", ms=5, mfc="none", color=colour)
    if not right.lines:
        return
    left.axvspan(*window_ms, color="#eeeeee", lw=0, zorder=0)
    left.set(xlabel="Time from the test pulse (ms)", ylabel="EMG (µV)", xlim=(-50, 100))
    if largest_uv:  # the pulse's artifact may be far larger
        left.set_ylim(-1.1 * largest_uv, 1.1 * largest_uv)
    right.set(xlabel="Time in the recording (min)", ylabel="MEP size (µV)")
    figures.log_scale(right)
    plots.legend_below(figure)
    traces = (
        f"up to {_MOST_TRACES} traces of all sizes" if alone else "each recording's median trial"
    )
    caption = f"{muscle}: {traces} with the window shaded, and every size. Crosses are rejected."
    if any(each.result.meps["clipped"].eq(True).any() for each in done):
        caption += " Triangles are clipped, and truly larger."
    section.figure("meps", caption, figure)
