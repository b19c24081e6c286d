"""How the moment was chosen: the rising limit's limits, and whether pulses met their state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data import state_before
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import BLOCK, is_main
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted, span_text
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.loop.states.awaited_state import replaced_gates
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.gates import PATIENT_SETTING, Hold, RisingLimit
from thetalock.model.moment.states import STATE_COLUMNS
from thetalock.model.motor.arms import ARM

_PLACE = ("onset_s", "block", "kind", "condition")  # of a stimulus in the visit
_PANELS = {
    Hold.POWER: ("amplitude_uv", "Amplitude (µV)"),
    Hold.SECOND_POWER: ("second_amplitude_uv", "Second amplitude (µV)"),
    Hold.LOCKING: ("locking", "Phase locking"),
    Hold.PHASE_DIFFERENCE: ("phase_difference_deg", "Phase difference (°)"),
}
_NOTABLE_WAIT_S, _LEAST_WAITS = 1.0, 15


def moment_sections(visits: Sequence[StoredVisit]) -> list[Section]:
    """None for a protocol that has neither the rising limit nor brain states."""
    section = Section("Choice of the moment", about_visit=True)
    _patient_gate(section, visits)
    if measured := [visit for visit in visits if visit.protocol.measures_states]:
        section.methods.append(_state_methods(measured[0].protocol))
        _states(section, measured)
    return [section] if section.methods else []


def _patient_gate(section: Section, visits: Sequence[StoredVisit]) -> None:
    rows = []
    for visit in visits:
        changes = visit.changes[visit.changes["name"] == PATIENT_SETTING].dropna(subset="value")
        if changes.empty:
            continue
        last = changes[changes["moment_s"] == changes["moment_s"].max()]  # a long text has rows
        rule = RisingLimit.from_setting(last["value"].iloc[0], "".join(last["text"]))
        trials = visit.trials[is_main(visit.trials)]
        asked = trials[trials["used"] & (trials["request"] > 0) & (trials["condition"] != CATCH)]
        ceiling_deg = visit.latest("gates.expected_error_deg")  # NaN while that gate is off
        first_deg, last_deg = np.fmin(
            [rule.limit_deg(s) for s in (rule.longest_s, 0.0)], ceiling_deg
        )
        rows.append(
            {"session": visit.label, "longest_window_s": rule.longest_s}
            | {"first_limit_deg": first_deg}
            | {"last_limit_deg": last_deg, "aim_percent": 100 * rule.served_share}
            | {"trials": len(asked), "served_percent": 100 * asked["stimulated"].mean()}
        )
    caption = (
        "The rising limit as it was last set: the expected error that it allowed at the start of "
        "the longest window and at the end, and the trials of the main blocks that got a stimulus."
    )
    if (table := section.table("patient_gate", caption, rows)).empty:
        return
    usual = table.median(numeric_only=True)
    if table["trials"].sum():
        section.summary.append(
            f"The rising limit aimed to serve {usual['aim_percent']:.0f} % of trials."
        )
    section.methods.append(
        "The limit on the expected phase error rose as each trial's window ran out, from "
        f"{usual['first_limit_deg']:.0f}° to {usual['last_limit_deg']:.0f}° (medians of the "
        "sessions). It was derived from each subject's calibration by optimal stopping, to serve "
        f"{usual['aim_percent']:.0f} % of trials. Controls at a random phase passed the same gate, "
        "and no other gate was relaxed."
    )


def _states(section: Section, visits: Sequence[StoredVisit]) -> None:
    parts = []
    for visit in visits:
        stimuli = visit.stimuli[visit.stimuli["used"]].dropna(subset="sample")
        stimuli = stimuli[stimuli["condition"].isin(visit.protocol.conditions)]  # none if blinded
        before = state_before.states_before(visit, stimuli).add_prefix("before_")
        live = stimuli.reindex(columns=[*_PLACE, "wait_s", *STATE_COLUMNS])
        parts.append(pd.concat([live, before], axis=1).assign(session=visit.label))
    if (pulses := pd.concat(parts, ignore_index=True).dropna(axis=1, how="all")).empty:
        section.blocks.append("No stimulus of a known condition came, so no state is shown.")
        return
    protocol = visits[0].protocol
    groups = {n: rows for n in protocol.conditions if len(rows := pulses[pulses["condition"] == n])}
    section.table("states_of_stimuli", "", pulses)
    section.table(
        "brain_states",
        "Medians by condition; circular means of angles. The columns named 'before' are measured "
        f"anew from the raw EEG, over the {state_before.SPAN_S:g} s before the stimulus. The "
        "others are what the loop saw, so they cannot vouch for it.",
        [_row(name, rows, protocol) for name, rows in groups.items()],
    )
    states = [state for name in groups if (state := protocol.conditions[name].state)]
    if states:
        waited = sum(len(rows) for name, rows in groups.items() if protocol.conditions[name].state)
        section.summary.append(
            f"{counted(waited, 'stimulus', 'stimuli')} waited for a brain state, of "
            f"{counted(len(set(states)), 'kind')}."
        )
        _warn_of_waits(section, pulses, protocol)
    asked = [panel for hold, panel in _PANELS.items() if any(hold in s.holds for s in states)]
    if shown := [(f"before_{key}", title) for key, title in asked if f"before_{key}" in pulses]:
        _figure(section, groups, shown)


def _row(name: str, rows: pd.DataFrame, protocol: Design) -> dict[str, Any]:
    state = protocol.conditions[name].state
    found = {"condition": name, "state": state.words() if state else "any", "stimuli": len(rows)}
    for column, values in rows.drop(columns=[*_PLACE, "session"]).items():
        if not column.endswith("_deg"):
            found[column] = values.dropna().median()
            continue
        found[column] = circular_mean_deg(values.dropna()) % 360
        found[column.replace("_deg", "_sd_deg")] = circular_sd_deg(values.dropna())
    return found


def _warn_of_waits(section: Section, pulses: pd.DataFrame, protocol: Design) -> None:
    """A rarer state means a longer wait, which by itself changes MEPs."""
    gated = [name for name, each in protocol.conditions.items() if not each.open_loop]
    free = pulses[pulses["condition"].isin(gated) & (pulses["kind"] != BLOCK)]
    waits_s = free.groupby("condition")["wait_s"]
    medians_s = waits_s.median()[waits_s.count() >= _LEAST_WAITS]
    if medians_s.max() - medians_s.min() > _NOTABLE_WAIT_S:
        section.warnings.append(
            f"The states were waited for unequally long: {medians_s.idxmax()} for "
            f"{medians_s.max():.1f} s and {medians_s.idxmin()} for {medians_s.min():.1f} s "
            "(medians). An effect of state may be one of the interval."
        )


def _figure(
    section: Section, groups: dict[str, pd.DataFrame], shown: list[tuple[str, str]]
) -> None:
    figure, (row,) = plots.panels(1, len(shown), 0.9 + 0.22 * max(len(groups), 4), sharey=True)
    for axes, (column, title) in zip(row, shown, strict=True):
        for place, rows in enumerate(groups.values()):
            values = rows[column].dropna().to_numpy(float)
            middle = np.median(values) if len(values) else np.nan
            if column.endswith("_deg"):  # so that neither 0° nor 180° is cut in two
                values, middle = ((v + 90) % 360 - 90 for v in (values, circular_mean_deg(values)))
                axes.set(xlim=(-90, 270), xticks=range(-90, 271, 90))
            spread = np.linspace(-0.25, 0.25, len(values))
            axes.plot(values, place + spread, "o", ms=2.5, mew=0, alpha=0.5, color=plots.colour(0))
            axes.plot([middle, middle], [place - 0.35, place + 0.35], color="black")
        axes.set_xlabel(title)
    row[0].set_yticks(range(len(groups)), list(groups))
    row[0].invert_yaxis()
    caption = "The state before each stimulus, from the raw EEG. Lines: medians, or circular means."
    section.figure("brain_states", caption, figure)


def _state_methods(protocol: Design) -> str:
    settings, sentences = protocol.states, []
    states = {name: each.state for name, each in protocol.conditions.items() if each.state}
    if protocol.arms:  # its own copy of an arm's condition would tell which arm this is
        states.pop(ARM, None)
    if second := protocol.second_signal:
        sentences.append(
            f"A second signal, {span_text(second.band_hz, 'Hz')} activity in {second.source}, was "
            f"followed with the estimator '{second.estimator}'. Phase locking was the length of "
            f"the mean vector of the two signals' phase difference over {settings.locking_s:g} s."
        )
    sentences.append(
        f"Amplitude was the estimator's envelope, averaged over {settings.amplitude_s:g} s. "
        f"Quantiles were those of the last {settings.history_s:g} s of artifact-free EEG, "
        "beginning with the calibration's."
    )
    if states:
        listed = "; ".join(f"{name}, {state.words()}" for name, state in states.items())
        sentences.append(f"Conditions waited for these states: {listed}.")
    if any(replaced_gates(state, protocol.gates) for state in states.values()):
        sentences.append("A window of amplitude replaced the automatic gates on signal quality.")
    return " ".join(sentences)
