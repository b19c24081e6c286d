"""The phase that each phase-locked condition met, as far as the EEG before its pulses shows it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.phase_before import phase_methods
from thetalock.analysis.phase import figures
from thetalock.analysis.phase.measures import PhaseResult
from thetalock.analysis.report.findings import Check, Section, counted
from thetalock.analysis.report.group import Done
from thetalock.dsp.circular import (
    POOR_BIAS_DEG,
    POOR_SD_DEG,
    circular_mean_deg,
    circular_sd_deg,
    wrap_deg,
)
from thetalock.model.motor.arms import ARM

_LEAST_JUDGED = 5
_KEY = ["intervention", "arm", "condition"]
_LIMITS = (
    "A pulse spoils the EEG after it, so its phase is estimated from the EEG before it, for the "
    "moment at which it landed. That shows a pulse that came late or at the wrong phase. But the "
    "filter that aimed a pulse cannot see its own error, so the true phases scatter more than "
    "these: by about the expected error. Only markers measure that."
)


def pulse_section(done: Sequence[Done[PhaseResult]]) -> list[Section]:
    own = [d.result.stimuli.assign(session=d.data.label) for d in done if len(d.result.stimuli)]
    if not own:
        return []
    section = Section("The phase at the pulses", about_visit=True)
    stimuli = pd.concat(own, ignore_index=True)
    stimuli = stimuli.sort_values(_KEY, ascending=[False, True, True], kind="stable")
    # Arms may differ in band or target under one condition's name.
    by_arm = stimuli["condition"] + (" (" + stimuli["arm"] + ")").where(stimuli["arm"] != "", "")
    by_arm = by_arm.mask(stimuli["condition"] == ARM, "arm " + stimuli["arm"])
    stimuli["name"] = by_arm.mask(stimuli["intervention"], "Intervention: " + by_arm)
    rows = [_row(each) for _, each in stimuli.groupby("name", sort=False)]
    for (session, name), each in stimuli.groupby(["session", "name"], sort=False):
        _check(section, session, name, _row(each))
    section.summary += [_sentence(row) for row in rows if row["intervention"] and row["estimated"]]
    section.blocks.append(_LIMITS)
    if len(known := stimuli.dropna(subset="phase_deg")):
        known = known.assign(
            condition=known["condition"].mask(known["condition"] == ARM, known["arm"])
        )
        caption = (
            "The estimated phase of each phase-locked condition, as mean ± circular SD. The peak "
            "is up, the target dashed and the mean solid. Where each trial drew its own target, "
            "the error is shown, with the target up."
        )
        section.figure("phase_at_pulses", caption, figures.condition_roses(known))
        figure = figures.condition_roses(known, at_a_glance=True)
        title = "The estimated phase at the pulses (peak up). The SD includes the estimate's error"
        section.glance("rose", title, figure)
        section.methods.append(phase_methods(known["phase_by"]))
    caption = (
        "Each phase-locked condition. Bias and SD are those of the estimate about the target; "
        "the expected error is that of the estimate itself."
    )
    section.table("phase_at_pulses", caption, rows)
    section.table("pulse_phases", "", stimuli.drop(columns="name"))
    return [section]


def _row(stimuli: pd.DataFrame) -> dict[str, Any]:
    known = stimuli.dropna(subset="phase_deg")
    errors_deg = known["phase_deg"] - known["target_deg"]
    target_deg = stimuli["target_deg"].iloc[0] if stimuli["target_deg"].nunique() == 1 else np.nan
    bias_deg = circular_mean_deg(errors_deg)
    return stimuli[_KEY].iloc[0].to_dict() | {  # type: ignore[no-any-return]
        "stimuli": len(stimuli),
        "estimated": len(known),
        "target_deg": target_deg,
        "mean_deg": (target_deg + bias_deg) % 360,
        "bias_deg": float(wrap_deg(bias_deg)),
        "sd_deg": circular_sd_deg(errors_deg),
        "expected_error_deg": np.sqrt((known["expected_error_deg"] ** 2).mean()),
    }


def _sentence(row: dict[str, Any]) -> str:
    arm, error_deg = f" ({row['arm']})" * bool(row["arm"]), row["expected_error_deg"]
    return (
        f"By the EEG before them, {counted(row['estimated'], 'stimulus', 'stimuli')} of the "
        f"intervention '{row['condition']}'{arm} fell {row['bias_deg']:+z.0f}° from their target "
        f"with a circular SD of {row['sd_deg']:.0f}°."
        + f" That estimate has an expected error of {error_deg:.0f}°."
        * bool(error_deg > 0)
    )


def _check(section: Section, session: str, name: str, row: dict[str, Any]) -> None:
    if row["estimated"] < _LEAST_JUDGED:
        return
    sd_deg = float(np.hypot(row["sd_deg"], np.nan_to_num(row["expected_error_deg"])))
    wide = (
        f"'{name}' hit its phase poorly: with the estimate's own error, its stimuli scatter by "
        f"about {sd_deg:.0f}° (SD). An effect of phase would come out too small."
    )
    off = f"'{name}' missed its target phase by {row['bias_deg']:+.0f}° on average."
    section.check(
        Check.at_most("pulse_phase_sd_deg", sd_deg, POOR_SD_DEG, session, wide),
        Check.at_most("pulse_phase_bias_deg", abs(row["bias_deg"]), POOR_BIAS_DEG, session, off),
    )
