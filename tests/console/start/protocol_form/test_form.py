"""The protocol form, through its widgets alone."""

import tomllib
from collections import Counter

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMessageBox, QWidget

from tests.support.console.form_user import FormUser
from thetalock.model.protocol import Protocol
from thetalock.model.table import parse
from thetalock.session.launch import plan_visit
from thetalock.store.settings_files import load_protocol
from thetalock_ui.console.start.form.fields import NameField
from thetalock_ui.console.start.protocol_form.form import ProtocolForm

pytestmark = pytest.mark.live

TRIPLET = {"pulses": 3, "rate_hz": 100, "percent_of_threshold": 80}
MEASURE = {"kind": "series", "conditions": ["test", "sici"], "trials": 30}
PLASTICITY = {
    "format": 1,
    "name": "Ours",
    "signal": {"source": "C3:FC1,FC5,CP1,CP5", "band_hz": [8.5, 13]},
    "motor": {"muscles": ["APB", "FDI"]},
    "intensity": {"threshold": "rmt", "percent_of_threshold": 120},
    "safety": {"min_interval_s": 1, "max_tms_pulses": 1200, "max_tms_percent": 90},
    "conditions": {
        "test": {"phase_deg": "any", "open_loop": True, "tms": {"threshold": "1mv"}},
        "sici": {
            "phase_deg": "any",
            "open_loop": True,
            "tms": {"threshold": "1mv", "conditioning": {"lead_ms": 2, "percent_of_threshold": 80}},
        },
        "trough": {"phase_deg": 180, "tms": TRIPLET},
        "peak": {"phase_deg": 0, "tms": TRIPLET},
    },
    "arms": {"arm-1": {"condition": "trough"}, "control": {"condition": "peak"}},
    "stages": [
        {"kind": "signal-check"},
        {"kind": "hot-spot"},
        {"kind": "motor-threshold", "name": "rmt"},
        {"kind": "motor-threshold", "name": "1mv", "criterion": "1mV"},
        {"kind": "calibration", "seconds": 180},
        MEASURE | {"when": "before"},
        {
            "kind": "series",
            "when": "intervention",
            "conditions": ["arm"],
            "trials": 200,
            "interval_s": [1, 1.2],
            "read_outs": [],
        },
        MEASURE | {"when": "after", "after_min": 0},
        MEASURE | {"when": "after", "after_min": 15},
    ],
}


def open_form(desk, protocol):
    page = desk.window.start_page
    page.protocol.choose(str(protocol))
    desk.click(page.edit)
    desk.until(lambda: page.form and page.form.isVisible())
    page.form.setGeometry(desk.window.geometry())
    return page.form, FormUser(page.form)


def add_conditions(user):
    user.turn_to("Conditions")
    user.add("Single pulse, at any time")
    user.type("Name", "test")
    assert user.offered("Threshold to follow")[1:] == [
        "motor (resting threshold)",
        "1mv (1mV threshold)",
    ]
    user.choose("Threshold to follow", "1mv")
    user.press("Copy")
    user.type("Name", "sici")
    user.press("Make it a pair")
    user.type("Ahead of test", "2")
    user.add("100 Hz triplet at the trough")
    user.type("Name", "trough")
    user.press("Copy")
    user.type("Name", "peak")
    user.choose("Phase", "Peak")


def test_a_plasticity_design_is_built_from_nothing_and_planned(desk, tmp_path):
    form, user = open_form(desk, "demo")
    user.press("Start empty")
    user.turn_to("Study")
    assert user.complaint("Study's name") == "⚠ Fill this in."
    user.type("Study's name", "Ours")
    user.turn_to("Muscles")
    user.type("Muscles' channels", "APB, FDI")
    user.turn_to("EEG signal")
    user.press("Record EEG")
    user.type("Rhythm's band", "8,5", "")
    assert user.complaint("Rhythm's band") == "⚠ Fill this in."
    user.type("Rhythm's band", "8,5", "13")
    user.turn_to("Timeline")
    for stage in ("Hot-spot search", "Resting motor threshold", "Intensity for 1 mV"):
        user.add(stage)
    add_conditions(user)

    user.turn_to("Arms")
    for condition in ("trough", "peak"):
        user.press("Add arm")
        user.choose("Condition", condition)
    user.type("Name", "control")
    user.turn_to("Timeline")
    user.select(3)
    user.add("Measurement before")
    user.tick("Conditions", "test")
    user.tick("Conditions", "sici")
    user.add("Intervention")
    user.tick("Conditions", "that of the arm")
    user.select(4)
    user.press("Copy")
    user.press("Down")
    assert "Starts after (min)" not in user.labels()
    user.choose("Part of the design", "After")
    user.type("Starts after", "0")
    user.press("Copy")
    user.type("Starts after", "15")

    user.turn_to("Intensity and limits")
    user.choose("Threshold to follow", "motor")
    user.type("Least time between", "1")
    user.type("Most TMS pulses in a visit", "1200")
    assert "A stage uses conditions before any calibration" in form.problem.text()
    user.press("Show")
    assert form.page.title.text() == "6. Series"
    user.select(3)
    user.add("Calibration of the EEG")
    user.select(2)
    user.type("Stored as", "RMT")
    assert not form.save.isEnabled()
    user.press("Show")
    assert "sets a TMS intensity" in user.complaint("Highest TMS intensity (% of output)")
    user.type("Highest TMS intensity (% of output)", "90")

    user.turn_to("Conditions")
    user.select(1)
    assert user.rows()[1:3] == [
        [
            "sici",
            "any time",
            "pairs (80 % of the rmt threshold, then the test 2 ms later)",
            "100 % of the 1 mV threshold",
        ],
        [
            "trough",
            "trough, 180°",
            "bursts of 3 pulses at 100 Hz",
            "80 % of the rmt threshold",
        ],
    ]
    assert [pulse.at_s for pulse in form.page.picture.pulses] == [0, 0.002]
    desk.picture("protocol-conditions")
    user.turn_to("Timeline")
    strip = form.page.strip
    QTest.mouseClick(
        strip, Qt.MouseButton.LeftButton, pos=strip.box(strip.bars[8]).center().toPoint()
    )
    assert form.page.title.text() == "9. Series"
    assert [row[2:5] for row in user.rows()[5:]] == [
        ["10 min", "5 min", "90"],
        ["15 min", "at least 4 min", "600"],
        ["19 min", "5 min", "90"],
        ["34 min", "5 min", "90"],
    ]
    form.path.setText("my-protocol.toml")
    desk.picture("protocol-form")
    form.path.setText(str(tmp_path / "ours"))
    user.press("Save and use")

    assert desk.window.start_page.protocol.currentText() == str(tmp_path / "ours.toml")
    assert "2 visits, one for each arm" in desk.window.start_page.about.text()
    ours = load_protocol(tmp_path / "ours.toml").value
    assert ours == parse(Protocol, PLASTICITY, "The design")
    planners = [plan_visit(ours, "s01", visit, None, None) for visit in (1, 2)]
    assert {planner.protocol.conditions["arm"].phase_deg for planner in planners} == {0, 180}
    counts = Counter(trial.condition for step in planners[0].steps() for trial in step.trials)
    assert counts == {"test": 90, "sici": 90, "arm": 200}


def test_an_older_study_is_changed_and_nothing_is_lost_by_a_slip(desk, tmp_path):
    form, user = open_form(desk, "tep-active-sham")
    user.turn_to("Conditions")
    user.choose("Phase", "A fixed value")
    user.type("Phase", "sideways")
    assert "degrees from 0 to 360" in user.complaint("Phase")
    assert user.rows()[0][0] == "⚠ active"
    assert not form.save.isEnabled()
    user.type("Phase", "22,5")
    user.type("Name", "sham")
    assert [row[0] for row in user.rows()] == ["active", "sham"]
    desk.type_into(form.page.area.findChild(NameField).line, "real")
    desk.type_into(user.field("Intensity (% of threshold)").editor.line, "110")
    desk.until(lambda: user.rows()[0][::3] == ["real", "110 % of the motor threshold"])
    user.press("Remove")
    assert "“real” is not among the conditions" in form.problem.text()
    user.press("Undo")

    user.turn_to("Timeline")
    kinds = [stage.kind for stage in load_protocol("tep-active-sham").value.stages]
    user.select(kinds.index("masking-noise"))
    user.press("Remove")
    user.type("Trials, of all", "3000")
    assert "cannot end within its limits" in form.problem.text()
    assert not form.save.isEnabled()
    user.type("Trials, of all", "30")
    assert "120 trials (60 catch, 30 real, 30 sham)" in form.summary.text()
    assert "30 TMS and 60 electrical" in form.summary.text()
    user.press("Add block")
    user.tick("Conditions", "sham")
    user.press("Up", form.page.area)
    desk.picture("protocol-blocks")

    QTest.keyClick(form, Qt.Key.Key_Escape)
    form.question.button(QMessageBox.StandardButton.No).click()
    assert form.isVisible()
    form.path.setText(str(tmp_path / "mine.toml"))
    user.press("Save and use")
    mine = load_protocol(tmp_path / "mine.toml").value
    assert mine.conditions["real"].phase_deg == 22.5
    assert mine.analysis.evoked.contrast == ("real", "sham")
    assert [block.trials for block in mine.stages[-2].blocks] == [40, 30]
    assert "masking-noise" not in [stage.kind for stage in mine.stages]
    assert mine.safety == load_protocol("tep-active-sham").value.safety


@pytest.mark.parametrize("name", ["theta-working-memory", "mu-plasticity"])
def test_looking_at_everything_changes_nothing(qtbot, tmp_path, name):
    qtbot.addWidget(parent := QWidget())
    form = ProtocolForm(original := load_protocol(name), None, parent)
    form.rare.setChecked(True)
    for title in form.draft.pages:
        form.show_page(title)
        for row in range(form.page.table.rowCount() if hasattr(form.page, "table") else 0):
            form.page.select(row)
    form.path.setText(str(tmp_path / "copy.toml"))
    form.save.click()
    assert tomllib.loads((tmp_path / "copy.toml").read_text("utf-8")) == tomllib.loads(
        original.text
    )


def test_brain_states_outside_values_and_the_coil_have_their_fields(qtbot):
    qtbot.addWidget(parent := QWidget())
    form = ProtocolForm(load_protocol("mu-phase-mep"), None, parent)
    form.show()
    user = FormUser(form)
    user.turn_to("Conditions")
    user.press("Wait for a brain state")
    assert "Phase difference (°)" not in user.labels()
    user.turn_to("EEG signal")
    user.press("Follow a second signal")
    user.turn_to("Conditions")
    user.type("Phase difference", "180")
    user.type("Tolerance", "45")
    user.turn_to("Gates")
    user.press("Hold pulses while the coil")
    user.press("Add input")
    user.type("Name", "gaze")
    user.tick("Only for the conditions", "peak")
    user.turn_to("Analysis")
    user.tick("Analyses", "Evoked")
    user.type("Windows to test", "20 - 40,5; 60-90")
    made = form.state.review.valid
    form.hide()
    state = next(iter(made.conditions.values())).state
    assert (state.amplitude_quantiles, state.phase_difference_deg, state.within_deg) == (
        (0.8, 1),
        180,
        45,
    )
    assert made.gates.coil.max_mm == 3
    assert made.gates.inputs["gaze"].conditions == ("peak",)
    assert made.analysis.evoked.windows_ms == ((20, 40.5), (60, 90))


def test_an_approved_pattern_is_added_and_a_doubt_stands_beside_its_value(qtbot):
    qtbot.addWidget(parent := QWidget())
    form = ProtocolForm(load_protocol("mu-phase-mep"), None, parent)
    form.show()
    user = FormUser(form)
    user.add("Resting motor threshold")
    user.press("Copy")
    assert len({stage.get("name") for stage in form.draft.stages("motor-threshold")}) == 3
    user.type("First intensity", "0,4")
    assert "Is it a share" in user.complaint("First intensity")
    assert form.save.isEnabled()
    user.turn_to("Intensity and limits")
    user.press("Add pattern")
    assert not form.save.isEnabled()
    user.type("Pulses in one stimulus", "3")
    user.type("Rate of the pulses", "50")
    user.type("Least time between stimuli", "0.2")
    user.type("Most stimuli", "10")
    user.type("Highest intensity (% of resting", "80")
    user.type("Approval", "Ethics board, 12/34")
    form.hide()
    assert form.state.review.valid.safety.approved[-1].interval_s == 0.2
