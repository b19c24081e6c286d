"""A subject's history, and then the study's."""

import html

from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QFrame, QTextBrowser

from thetalock.study.history import Happening, HistoryLine
from thetalock_ui.console import theme


class HistoryView(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        self._own: list[Happening] = []
        self._of_study: list[Happening] = []
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setToolTip("The latest first. Amendments concern the whole study.")
        self.document().setDocumentMargin(0)

    def show_history(self, own: list[Happening], of_study: list[Happening]) -> None:
        self._own, self._of_study = own, of_study
        rows = [*map(_happening, own)]
        if of_study:
            rows.append(_wide(_coloured("<b>THE STUDY</b>", theme.colours().muted), 16))
            rows += map(_happening, of_study)
        self.setHtml(f"<table width='100%' cellspacing='0'>{''.join(rows)}</table>")

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and "_of_study" in vars(self):
            self.show_history(self._own, self._of_study)
        super().changeEvent(event)


def _happening(each: Happening) -> str:
    when = _coloured(html.escape(each.when_words), theme.colours().muted)
    title = _wide(f"<b>{html.escape(each.title)}</b>&nbsp;&nbsp;{when}", 9)
    return title + "".join(map(_line, each.lines))


def _line(line: HistoryLine) -> str:
    colours, text = theme.colours(), html.escape(line.text).replace("\n", "<br>")
    name = _coloured(html.escape(line.label), colours.muted)
    if line.needs_attention:
        name = _coloured(f"<b>{html.escape(line.label)}</b>", colours.caution)
    cell = "<td style='padding-top: 2px'"
    return f"<tr>{cell} width='106'>{name}</td>{cell}>{text}</td></tr>"


def _wide(content: str, above_px: int) -> str:
    return f"<tr><td colspan='2' style='padding-top: {above_px}px'>{content}</td></tr>"


def _coloured(content: str, colour: str) -> str:
    return f"<span style='color: {colour}'>{content}</span>"
