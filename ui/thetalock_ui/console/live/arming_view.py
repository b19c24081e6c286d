"""The card that is read before an arming."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QLayout, QScrollArea, QSizePolicy, QWidget

from thetalock.model.protocol import Protocol
from thetalock.model.stimulus import Output
from thetalock.plan.step import Step
from thetalock.plan.words import short_level_words
from thetalock.session.arming_card import ArmingCard, Shape
from thetalock_ui.console.large import LargeFigure, LargeText
from thetalock_ui.console.site_picture import SitePicture, place_of
from thetalock_ui.console.stimulus_picture import StimulusPicture
from thetalock_ui.console.widgets import Panel, column, label, row, set_look

_MOST_PICTURES, _MOST_WITH_WAVE = 4, 2
_SITE_PX = 130
_ONE_LINE = 80  # letters


class ArmingView(QScrollArea):
    """Warnings come first, so that none lies beneath the edge of a card that has to scroll."""

    def __init__(self, card: ArmingCard, step: Step, protocol: Protocol) -> None:
        super().__init__(widgetResizable=True)
        self.card = card
        self.cautions = [label(f"⚠ {text}", "caution", wrap=True) for text in card.cautions]
        where = " ".join(card.places) or step.label
        self.place = LargeText(22, lines=2) if len(where) > _ONE_LINE else LargeText(28)
        self.place.show_text(where)
        self.figures = [LargeFigure(60) for _ in card.figures]
        for widget, figure in zip(self.figures, card.figures, strict=True):
            widget.show_figure(figure.value, figure.caption, "muted" if figure.is_limit else "text")
        shapes = card.shapes[:_MOST_PICTURES]
        lanes = {output for each in shapes for output in each.stimuli[0].outputs}
        self.pictures = [_picture(each, len(shapes) <= _MOST_WITH_WAVE, lanes) for each in shapes]
        for picture in self.pictures:
            picture.coloured = protocol.coloured
        self.details = label(" ".join(card.details), "details", wrap=True)
        parts: list[QWidget | QLayout | tuple[QLayout, int]] = [self.place]
        if card.cautions:
            parts.insert(0, box := Panel(column(*self.cautions, spacing=3, margin=6)))
            set_look(box, "cautions")
        if self.figures:
            parts.append(row(*[(Panel(column(each, margin=8)), 1) for each in self.figures]))
        if self.pictures:
            pictures = row(*[(Panel(column(each, margin=8)), 1) for each in self.pictures])
            if card.places and (place := place_of(protocol, step.site)):
                site = Panel(column(label("WHERE", "caption"), (SitePicture(place), 1), margin=6))
                site.setFixedWidth(_SITE_PX if shapes[1:] else 2 * _SITE_PX)
                pictures.insertWidget(0, site)
            if more := len(card.shapes) - len(shapes):
                pictures.addWidget(label(f"and {more}\nmore", "caption"))
            parts.append((pictures, 1000))
        page = QWidget()
        page.setLayout(column(*parts, self.details, None, spacing=6, margin=10))
        self.setWidget(page)
        page.setAutoFillBackground(False)
        self.viewport().setAutoFillBackground(False)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def read_on(self) -> bool:
        """Turns the page until its last words, which can bear on the dose, are in sight."""
        last, bar = self.details, self.verticalScrollBar()
        if last.mapTo(self.viewport(), last.rect().center()).y() <= self.viewport().height():
            return True
        bar.setValue(bar.value() + round(0.8 * bar.pageStep()))
        return False


def _picture(shape: Shape, has_room: bool, lanes: set[Output]) -> StimulusPicture:
    picture = StimulusPicture(short_level_words)
    is_timed = not all(each.open_loop for each in shape.conditions)
    conditions = shape.conditions if has_room and is_timed else ()
    picture.show_stimuli(shape.stimuli, conditions, shape.names)
    picture.lanes = lanes
    picture.setMinimumHeight(max(122 if conditions else 0, 62 + 38 * len(lanes)))
    set_look(picture, "large")
    picture.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
    return picture
