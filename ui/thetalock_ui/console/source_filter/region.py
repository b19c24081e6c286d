"""The beamformer's controls: the cortex to click on, MNI coordinates, dipole count and λ."""

import numpy as np
from PySide6.QtCore import QLocale, QSignalBlocker, Signal
from PySide6.QtGui import QValidator
from PySide6.QtWidgets import QDoubleSpinBox, QGridLayout, QPushButton, QSpinBox, QWidget

from thetalock.calibrate.spatial.search import BeamformerChoice
from thetalock.head.mesh import Mesh
from thetalock.head.picture import HeadPicture, hemisphere, render
from thetalock.model.arrays import Floats
from thetalock.model.head_settings import MAX_DIPOLES, MAX_REGULARISATION
from thetalock.session.background import Progress
from thetalock_ui.console.source_filter.surface import BLUE, ORANGE, Marks, SurfaceView
from thetalock_ui.console.widgets import column, label

Pictures = dict[tuple[str, int], HeadPicture]  # by view, and hemisphere (0 for both)
_AXES = ("x: left is negative", "y: the back is negative", "z: down is negative")


def render_cortex(cortex: Mesh, progress: Progress) -> Pictures:
    wanted = [("top", 0), ("front", 0), ("left", -1), ("right", -1), ("left", 1), ("right", 1)]
    pictures: Pictures = {}
    for view, side in wanted:
        progress(len(pictures) / len(wanted))
        pictures[view, side] = render(hemisphere(cortex, side), view)
    return pictures


class _NumberBox(QDoubleSpinBox):
    """Takes a decimal point or comma, and shows no trailing zeros."""

    def __init__(self, low: float, high: float, decimals: int, tip: str) -> None:
        super().__init__()
        self.setLocale(QLocale.c())
        self.setDecimals(decimals)
        self.setRange(low, high)
        self.setToolTip(tip)

    def validate(self, text: str, position: int) -> tuple[QValidator.State, str, int]:
        return super().validate(text.replace(",", ".").replace("−", "-"), position)

    def textFromValue(self, value: float) -> str:
        return f"{value:g}"


class RegionControls(QWidget):
    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._pictures: Pictures = {}
        self.views = [SurfaceView(clickable=True) for _ in range(4)]
        self.mni = [_NumberBox(-150, 150, 1, f"MNI {axis}. In millimetres.") for axis in _AXES]
        self.dipoles = QSpinBox()
        self.dipoles.setRange(1, MAX_DIPOLES)
        self.dipoles.setToolTip("How many of the nearest dipoles make up the region.")
        tip = (
            "Regularisation, as a share of the mean channel variance. Less rejects more noise;\n"
            "more forgives an inexact head model."
        )
        self.regularisation = _NumberBox(0, MAX_REGULARISATION, 4, tip)
        self.regularisation.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        self.search = QPushButton("Search nearby")
        self.search.setToolTip(
            "Tries regions, dipole counts and λ near the beamformer as set, on held-out EEG.\n"
            "Refuses patterns that look like blinks or posterior alpha."
        )
        self._boxes: list[QSpinBox | QDoubleSpinBox] = [
            *self.mni,
            self.dipoles,
            self.regularisation,
        ]
        pictures, controls = QGridLayout(), QGridLayout()
        pictures.setSpacing(0)
        for number, view in enumerate(self.views):
            view.setToolTip(
                "Click to move the region. Orange dots are its dipoles, and the blue cross is\n"
                "the protocol's target. Faint marks lie beneath the surface."
            )
            view.picked.connect(self._move_to)
            pictures.addWidget(view, *divmod(number, 2))
        pictures.setRowStretch(0, 6)
        pictures.setRowStretch(1, 5)
        controls.setVerticalSpacing(2)
        names = ("MNI x", "y", "z", "Dipoles", "Regularisation λ")
        for number, (name, box) in enumerate(zip(names, self._boxes, strict=True)):
            down, across = divmod(number, 3)
            box.setKeyboardTracking(False)
            box.setAccessibleName(name)
            box.valueChanged.connect(self.edited)
            controls.addWidget(label(name), 2 * down, across)
            controls.addWidget(box, 2 * down + 1, across)
            controls.setColumnStretch(across, 1)
        controls.addWidget(self.search, 3, 2)
        self.setLayout(column((pictures, 1), controls))

    @property
    def setting(self) -> BeamformerChoice:
        x, y, z = (box.value() for box in self.mni)
        return BeamformerChoice((x, y, z), self.dipoles.value(), self.regularisation.value())

    def show_setting(self, setting: BeamformerChoice) -> None:
        values = (*setting.mni, setting.dipoles, setting.regularisation)
        for box, value in zip(self._boxes, values, strict=True):
            with QSignalBlocker(box):
                box.setProperty("value", value)

    def set_pictures(self, pictures: Pictures) -> None:
        self._pictures = pictures
        self._turn_views()

    def show_region(self, dipoles_mm: Floats, target_mm: Floats) -> None:
        self._turn_views()
        for view in self.views:
            view.show_marks(
                [Marks(target_mm[None], "cross", BLUE, 11), Marks(dipoles_mm, "dot", ORANGE, 1.6)]
            )

    def _turn_views(self) -> None:
        side = 1 if self.mni[0].value() > 0 else -1
        near, far = ("right", "left") if side > 0 else ("left", "right")
        shown = [("top", 0, "From above"), ("front", 0, "From the front")]
        shown += [(near, side, f"{near.title()}, lateral"), (far, side, f"{near.title()}, medial")]
        for widget, (view, half, caption) in zip(self.views, shown, strict=True):
            if self._pictures:
                widget.show_picture(self._pictures[view, half], view, caption)

    def _move_to(self, place_mm: Floats) -> None:
        x, y, z = map(float, np.round(place_mm, 1))
        self.show_setting(self.setting._replace(mni=(x, y, z)))
        self.edited.emit()
