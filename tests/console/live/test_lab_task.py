"""A lab's own task on the real subject screen, with real keys and pointer."""

import pytest
from PIL import Image

import thetalock
from tests.support import files, lab_task
from thetalock.session.launch import Choices, prepare

pytestmark = pytest.mark.live
SHAPES = ("cross", "frame", "circle", "ring", "triangle", "diamond", "arrow-left", "arrow-up")
ASKS = {"seconds": 60, "keys": ["left", "space"]}
SCENES = [
    {"name": "picture", "picture": "{bild}", "size_deg": 6, "text": "{wort}"} | ASKS,
    {"name": "blank", "seconds": 0.1},
    {"name": "shapes", "shape": "square", "colour": "#0000ff", "y_deg": -4, "seconds": 60}
    | {"keys": ["yes"], "also": [{"shape": s, "x_deg": 2.6 * n - 9} for n, s in enumerate(SHAPES)]},
    {"name": "line", "seconds": 60, "text": "How sure?", "rating": {"low": "no", "high": "yes"}},
    {"name": "points", "seconds": 60, "text": "How nice?", "rating": {"points": 5, "low": "not"}},
]


def test_each_kind_of_scene_is_drawn_and_answered(desk, tmp_path):
    task = {"scenes": SCENES, "instructions": [{"text": "Look at this.", "picture": "red.png"}]}
    table = "wort;bild;right_key\nMüll;halves.png;left\n"
    protocol = lab_task.write(tmp_path, table, 1, task, {"conditions": []})
    halves = Image.new("RGB", (40, 20), "#00ff00")
    halves.paste("#ff0000", (0, 0, 20, 10))
    halves.save(tmp_path / "halves.png")
    rig = files.write_rig(tmp_path, amplifier=files.SLOW_RATE, timing={"max_sample_age_ms": 100})
    desk.window.begin(prepare(Choices(str(protocol), str(rig), "s01", tmp_path / "out")))

    def seen(scene, *points):
        desk.until(lambda: desk.scene() == scene)
        image = desk.picture(f"task-{scene}", subject=True)
        return [image.pixelColor(x, y).name() for x, y in points]

    desk.until(desk.offered)
    desk.choose(next(iter(desk.offered())))
    assert seen("instructions", (400, 300)) == ["#ff0000"]
    desk.subject_presses("space")
    assert seen("picture", (300, 240), (500, 240), (300, 360)) == ["#ff0000", "#00ff00", "#00ff00"]
    desk.subject_presses("Left")
    assert seen("shapes", (400, 440), (267, 300), (358, 300)) == ["#0000ff", "#e6e6e6", "#000000"]
    desk.subject_presses("j")
    seen("line")
    desk.subject_clicks(522, 300)
    seen("points")
    desk.subject_presses("4")
    desk.until(lambda: desk.session.visit.progress.results.get(0))
    path = desk.session.visit.path
    desk.window.end_session()

    (row,) = thetalock.open_session(path).trials.itertuples()
    assert (row.answer, row.correct, row.shapes_answer, row.points_rating) == ("left", 1, "yes", 4)
    assert row.rating == row.line_rating == pytest.approx(75, abs=1)
