"""What the views of steps have in common, and the plainest of them."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from thetalock.model.stimulus import Output
from thetalock.session.session import Session
from thetalock.session.steps.navigation import AtSite
from thetalock.session.stimulator_state import stimulator_state
from thetalock_ui.console.large import CENTRE, LargeFigure, LargeText
from thetalock_ui.console.site_picture import SitePicture, place_of
from thetalock_ui.console.widgets import column, row


class StepView(QWidget):
    title = ""
    channel_clicked = Signal(int)

    def refresh(self) -> None:
        """Called a few times a second."""


class WordsView(StepView):
    """What is asked or going on, where the coil goes, and where a search's stimulators stand."""

    title = "This step"

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, step = session, session.current
        self.text = LargeText(40, CENTRE, lines=3, bold=False)
        self._bar = QProgressBar(textVisible=False, maximum=1000)
        self._bar.setFixedHeight(14)
        outputs = step.stage.search.outputs if step and step.stage.search else ()
        self._dials: dict[Output, LargeFigure] = {
            each: LargeFigure(56) for each in outputs if getattr(session.launch.rig, each)
        }
        dials = row(*[(each, 1) for each in self._dials.values()], spacing=20)
        view = session.guide.view
        site = view.site if isinstance(view, AtSite) else step.site if step and step.fires else ""
        place = place_of(session.launch.protocol, site)
        self.site = SitePicture(place) if place else None
        sides = row(
            *[(self.site, 2)] if self.site else [], (column(dials, (self.text, 1)), 3), spacing=32
        )
        self.setLayout(column((sides, 1), self._bar, spacing=16, margin=32))

    def refresh(self) -> None:
        guide = self._session.guide
        self.text.show_text((guide.prompt and guide.prompt.text) or guide.activity)
        self._bar.setVisible(guide.share is not None)
        self._bar.setValue(round(1000 * (guide.share or 0)))
        for output, figure in self._dials.items():
            level, _, how = stimulator_state(self._session, output).rpartition(", ")
            figure.setVisible(bool(level))
            figure.show_figure(level, f"The {output.words} stimulator, {how}")
