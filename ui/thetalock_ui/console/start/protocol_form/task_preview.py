"""A lab's task as its subject will see it: scene by scene, or played in real time."""

from pathlib import Path

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QSpinBox, QWidget

from thetalock.model.design.design import Design
from thetalock.model.rig import Buttons
from thetalock.plan.instructions import instruction_pages
from thetalock.plan.scenes import Scene
from thetalock.plan.shapes import UNMOVED, shapes_of
from thetalock.plan.tasks import make_content
from thetalock.plan.trials import Content
from thetalock.store.settings_files import load_texts
from thetalock_ui.console.scene_view import SceneView
from thetalock_ui.console.widgets import button, column, label, row

_HEIGHT_DEG, _LONGEST_PLAYED_S = 16.0, 3.0  # an answer is not waited for any longer


class TaskPreview(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.view, self.caption = SceneView("What the subject will see.", _HEIGHT_DEG), label()
        self.view.setMinimumHeight(150)
        self.caption.setWordWrap(True)
        self.caption.setFixedHeight(2 * self.caption.fontMetrics().lineSpacing())
        self.row = QSpinBox(prefix="Row ", minimum=1)
        self.row.setToolTip("The row of the table of trials that fills the scenes.")
        self.row.valueChanged.connect(self._fill)
        self.back = button("Earlier", "Shows the scene before.", lambda: self._turn(-1))
        self.on = button("Later", "Shows the next scene.", lambda: self._turn(1))
        self.play = button("Play", "Plays this trial's scenes in real time, unheard.", self._play)
        controls = row(self.back, self.on, self.play, self.row, None)
        self.setLayout(column((self.view, 1), self.caption, controls))
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(lambda: self._turn(1, plays=True))
        self._design: Design | None = None
        self._task, self._folder, self._place, self._pages = "", Path(), 0, 0
        self._slides: list[tuple[Scene, str]] = []

    def show_task(self, design: Design, task: str, folder: Path) -> None:
        """`design` holds only the tasks that have passed their checks."""
        self._design, self._task, self._folder = design, task, folder
        self.row.setMaximum(max(len(design.trial_table(task).rows), 1))
        self._fill()

    def show_scene(self, name: str) -> None:
        names = [scene.name for scene, _ in self._slides]
        self._turn(names.index(name) - self._place if name in names else 0)

    def _fill(self) -> None:
        self._slides, design = [], self._design
        if design and (task := design.lab_tasks.get(self._task)):
            texts, rows = load_texts(design.language), design.trial_table(self._task).rows or ({},)
            pages = instruction_pages(design, self._task, texts, Buttons().labels)
            self._slides = [(Scene("", 0.0, page), "Instructions.") for page in pages]
            self._pages, facts = len(pages), rows[min(self.row.value(), len(rows)) - 1]
            content = make_content(task, facts, np.random.default_rng(0))
            self._slides += [(scene, _words(scene, content)) for scene in content.scenes]
        for control in (self.back, self.on, self.play, self.row):
            control.setEnabled(bool(self._slides))
        self._turn(0)

    def _play(self) -> None:
        self._turn(self._pages - self._place, plays=True)

    def _turn(self, by: int, *, plays: bool = False) -> None:
        self._timer.stop()
        wanted = self._place + by
        if not self._slides:
            self.view.show_shapes((), self._folder)
            self.caption.setText("The preview shows a task once it has no problems.")
            return
        self._place = max(0, min(wanted, len(self._slides) - 1))
        scene, words = self._slides[self._place]
        self.view.show_shapes(shapes_of(scene, 0.0, UNMOVED), self._folder)
        self.caption.setText(f"{self._place + 1} of {len(self._slides)}. {words}")
        if plays and wanted == self._place:
            seconds = min(scene.seconds, _LONGEST_PLAYED_S if scene.asks else 60.0)
            self._timer.start(round(1e3 * seconds))


def _words(scene: Scene, content: Content) -> str:
    ends = "at most " if scene.asks and scene.ends_on_answer else ""
    said, window = [f"“{scene.name}” lasts {ends}{scene.seconds:.3g} s."], content.window
    if content.has_window and window.after == scene.name:
        until = "" if window.is_set else f" to {window.until_s:.3g}"
        said.append(f"The stimulus comes {window.from_s:.3g}{until} s after its onset.")
    if scene.asks == "keys":
        is_scored = content.expected and scene.question == content.questions[0].name
        right = f"; right is {content.expected}" if is_scored else ""
        said.append(f"Keys: {', '.join(scene.keys)}{right}.")
    return " ".join(said)
