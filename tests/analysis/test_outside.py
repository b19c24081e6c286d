"""The report on outside values, the coil and a lab's own task."""

import numpy as np
import pandas as pd
import pytest

from tests.support import files, motor, sessions
from tests.support.outside import SIMULATED, linked, verified
from thetalock import analyse, open_session
from thetalock.analysis.report.coil import coil_section
from thetalock.analysis.report.outside import inputs_section, task_section
from thetalock.session.guide import Reply
from thetalock.simulate import outside as virtual

CAP = ["Fp1", "Fp2", "FC5", "FC1", "C3", "C4", "CP5", "CP1", "Pz", "APB"]


def rows(section, name):
    return next(block.rows for block in section.blocks if getattr(block, "name", "") == name)


@pytest.mark.slow
def test_the_decoder_design_runs_verifies_and_is_analysed(tmp_path):
    links = {"inputs": {"decoder": SIMULATED}, "navigation": SIMULATED}
    rig = motor.write_rig(tmp_path, CAP, amplifier={"rate_hz": 500, "chunk_ms": 16}, **links)
    session = sessions.begin("decoder-triggered", rig, tmp_path, attended=True, trial_cap=8, seed=1)

    def type_threshold(prompt):
        if prompt.field:
            return Reply(prompt.choices[0], 50.0)
        return next((choice for choice in prompt.choices if choice.startswith("Type")), None)

    path = verified(sessions.run_until(session, answer=type_threshold))
    report = analyse(path, tmp_path / "report", jobs=1)
    page, tables = report.path.read_text("utf-8"), tmp_path / "report" / "tables"
    assert "section failed" not in page
    assert "from forecast to control" in page
    assert "Stimuli of forecast were held unless the outside value" in page
    assert "Virtual target" in page
    conditions = files.table(path, "requests")[["request", "condition"]]
    values = pd.read_csv(tables / "input_values.csv").merge(conditions)
    lowest = values.groupby("condition")["value"].min()
    assert lowest["forecast"] >= 0.75 > lowest["control"]
    assert len(pd.read_csv(tables / "coil_poses.csv")) == sum(values["condition"] != "catch")


def test_the_sections_say_what_happened_and_no_more_while_blinded(tmp_path, monkeypatch):
    monkeypatch.setattr(virtual, "_SLIP_EVERY_S", 3.0)
    stage = {"kind": "outside-task", "conditions": ["active", "sham"], "max_stimuli": 6}
    gates = {"inputs": {"gaze": {"at_most": 0.5, "conditions": ["active"]}}}
    rig = {"inputs": {"gaze": SIMULATED}, "navigation": SIMULATED, "outside_task": SIMULATED}
    protocol = {"gates": gates, "stages": [stage | {"seconds": 60.0}]}
    path = verified(linked(tmp_path, protocol, rig, blinded=True))
    visits, blinded = [open_session(path, unblind=True)], [open_session(path)]

    (coil,) = coil_section(visits)
    stored = files.table(path, "pulse_poses").drop_duplicates("request")
    away = (stored["distance_mm"] > 3).sum()
    assert f"{away} stimuli came with the coil over 3 mm" in coil.warnings[0]
    assert rows(coil, "coil_offsets")["furthest_mm"].item() == stored["distance_mm"].max() > 7
    (gaze,) = rows(inputs_section(visits)[0], "inputs").itertuples()
    assert (gaze.share_missing, gaze.share_open) == pytest.approx((0, 0.5), abs=0.1)
    by_condition = rows(task_section(visits)[0], "task_trials").query("stimulated")
    assert (by_condition["trials"].sum(), set(by_condition["condition"])) == (6, {"active", "sham"})
    assert visits[0].trials["used"].all()

    assert rows(task_section(blinded)[0], "task_trials")["condition"].nunique() == 1
    assert np.isnan(rows(inputs_section(blinded)[0], "inputs")["median_at_stimuli"].item())
