"""The picture that confirms how measured electrodes fit the scalp."""

import numpy as np
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QWidget

from thetalock.head.align import STRAY_MM, ElectrodeFit
from thetalock.head.picture import VIEWS, HeadPicture, render
from thetalock.model.cap.naming import recognise
from thetalock.model.channels import canonical
from thetalock_ui.console.source_filter.surface import BLACK, BLUE, ORANGE, Marks, SurfaceView
from thetalock_ui.console.widgets import column, label, row

_NAMED = {"FPZ", "FZ", "CZ", "PZ", "OZ", "C3", "C4", "T7", "T8"}
_CAPTIONS = ("From above", "From the front", "From the left", "From the right")


def render_scalp(fit: ElectrodeFit) -> list[HeadPicture]:
    return [render(fit.scalp, view) for view in VIEWS]


class FitDialog(QDialog):
    def __init__(
        self, fit: ElectrodeFit, pictures: list[HeadPicture], parent: QWidget, *, ask: bool
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Electrode fit")
        self.resize(1040, 430)
        strays = np.flatnonzero(fit.gaps_mm > STRAY_MM)
        meant = recognise(fit.names).means_place
        labels = [name if canonical(name) in _NAMED and meant(name) else "" for name in fit.names]
        marks = [
            Marks(fit.aligned_mm, "ring", BLUE, 4.5, show_hidden=False),
            Marks(fit.projected_mm, "dot", BLACK, 1.6, labels, show_hidden=False),
            Marks(fit.aligned_mm[strays], "ring", ORANGE, 6, [fit.names[i] for i in strays], False),
            Marks(fit.fiducials_mm, "cross", ORANGE, 9, ["Nasion", "LPA", "RPA"], False),
        ]
        surfaces = [SurfaceView() for _ in VIEWS]
        for surface, picture, view, words in zip(surfaces, pictures, VIEWS, _CAPTIONS, strict=True):
            surface.show_picture(picture, view, words)
            surface.show_marks(marks)
        text = label(
            f"{fit.summary}\nRings are the measured places, dots their projections on the scalp, "
            "and crosses the fiducials. The cap should sit evenly, with C3 on the left.",
            wrap=True,
        )
        buttons = QDialogButtonBox()
        roles = QDialogButtonBox.ButtonRole
        if ask:
            self.use = buttons.addButton("Use these positions", roles.AcceptRole)
        buttons.addButton("Cancel" if ask else "Close", roles.RejectRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.setLayout(column((row(*surfaces), 1), text, buttons, margin=11))
