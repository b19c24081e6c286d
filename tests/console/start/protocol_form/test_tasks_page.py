"""A task is built and previewed, and factors are crossed, through the form's widgets alone."""

import pytest
from PIL import Image
from PySide6.QtWidgets import QPlainTextEdit

from tests.console.start.protocol_form.test_form import open_form
from tests.support import files
from thetalock.plan import shapes
from thetalock.plan.summary import first_visit
from thetalock.store.settings_files import load_protocol

pytestmark = pytest.mark.live


def test_a_task_is_built_and_its_conditions_are_crossed(desk, tmp_path):
    limits = {"max_tms_percent": 90, "min_interval_s": 3}
    conditions = {"active": None, "sham": None, "test": {"phase_deg": "any", "tms": {}}}
    stages = [{"kind": "motor-threshold"}, files.blocks("fixation", 16, ["test"])]
    protocol = files.write_protocol(
        tmp_path,
        safety=limits,
        conditions=conditions,
        stages=stages,
        intensity={"threshold": "motor"},
    )
    form, user = open_form(desk, protocol)
    user.turn_to("Your own tasks")
    user.add("Choice reaction")
    preview = form.page.preview
    user.press("Later")
    user.press("Later")
    assert "“go” lasts at most 1.5 s" in preview.caption.text()
    (left,) = preview.view.shapes
    preview.row.setValue(2)
    assert preview.view.shapes[0].corners == tuple((-x, y) for x, y in left.corners)

    rows = user.field("Or the table").findChild(QPlainTextEdit)
    rows.setPlainText("side\tright_key\tface\nleft\tno\tface.png\nright\tyes\t\n")
    user.type("Lasts", "2,5", "3")
    user.type("Stimulus, earliest", "0.1", "0,4", nth=1)
    user.type("Height", "3", nth=1)
    user.type("Picture", "{face}", nth=-2)  # the last is that of the instructions
    assert "face.png cannot be used" in form.problem.text()
    assert not form.save.isEnabled()
    Image.new("RGB", (30, 40), "orange").save(tmp_path / "face.png")
    user.type("Picture", "{face}", nth=-2)
    preview.row.setValue(1)
    preview.show_scene("rest")
    assert preview.view.shapes == (shapes.Image(0, 0, "face.png", 8.0),)
    preview.show_scene("go")
    form.path.setText("my-protocol.toml")
    desk.picture("task-form")
    preview.show_scene("rest")
    user.press("Play", preview)
    desk.until(lambda: "“go”" in preview.caption.text())

    user.turn_to("Conditions")
    user.press("Cross factors")
    phase, interval, _, intensity, _ = (dialog := form.page.crossing).lines.values()
    for line, text in ((phase, "0; 180"), (interval, "0, 2,5"), (intensity, "110 130")):
        line.setText(text)
    assert dialog.said.text().startswith("8 conditions: peak-alone-110pct, peak-alone-130pct")
    user.press("Add them", dialog)
    user.turn_to("Timeline")
    user.select(1)
    user.choose("Task", "choice")
    form.path.setText(str(saved := tmp_path / "elsewhere" / "built.toml"))
    assert form.save.isEnabled(), form.problem.text()
    user.press("Save and use")

    trials = first_visit(load_protocol(saved).value)[0][-1].trials
    assert len({(trial.condition, trial.content.expected) for trial in trials}) == 16
    assert all(2.5 < trial.content.scenes[-1].seconds < 3 for trial in trials)
    assert {(t.content.window.until_s, t.content.scenes[1].content.size_deg) for t in trials} == {
        (0.4, 3)
    }
