"""The manual in a window of its own. It needs no network, and blocks nothing."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from PySide6.QtCore import QEvent, Qt, QTimer, QUrl
from PySide6.QtGui import (
    QColor,
    QDesktopServices,
    QImage,
    QKeySequence,
    QShortcut,
    QTextBlock,
    QTextBlockFormat,
    QTextCharFormat,
    QTextCursor,
    QTextDocument,
    QTextDocumentFragment,
    QTextTable,
)
from PySide6.QtWidgets import QDialog, QLineEdit, QListWidget, QTextBrowser, QWidget

from thetalock.store.manual import anchor_of, manual_folder
from thetalock_ui.console import theme
from thetalock_ui.console.manual_places import FIRST_PAGE, ORDER, PLACES
from thetalock_ui.console.widgets import button, column, label, row

_SIZE_PX, _PICTURE_PX = (1020, 600), 740  # so that it ends before Stop and the next button
_SLICE_S = 0.008  # a page is set in slices, between which Stop is heard


class ManualWindow(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("ThetaLock manual")
        self._folder = manual_folder()
        ranks = {name: rank for rank, name in enumerate(ORDER)}
        self._pages = sorted(
            self._folder.glob("*.md"), key=lambda page: (ranks.get(page.stem, len(ranks)), page)
        )
        self.place = ""  # a page, perhaps with a heading
        self._path: Path | None = None
        self._trail: list[str] = []
        self._unset: list[str] = []  # the page's sections that are still to come
        self._when_set: Callable[[], object] = self._show_place
        self._setter = QTimer(self, singleShot=True, interval=1)
        self._setter.timeout.connect(self._set_slice)
        self.contents = QListWidget()
        self.contents.addItems([_read(page).partition("\n")[0].strip("# ") for page in self._pages])
        self.contents.setToolTip("The manual's pages.")
        self.contents.setFixedWidth(200)
        self.contents.setWordWrap(True)
        self.contents.setSpacing(2)
        self.contents.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.text = QTextBrowser(openLinks=False, searchPaths=[str(self._folder)])
        self.text.document().setUndoRedoEnabled(False)
        self.text.setStyleSheet("QTextBrowser { font-size: 14px; }")
        self.search = QLineEdit(placeholderText="Search the manual")
        self.search.setToolTip("Enter finds the next place, on this page and then on the others.")
        self.note = label("", "muted", shrinks=True)
        self.back = button("Back", "Returns to the page before.", self._go_back, key="Alt+Left")
        self.leave = button("Close", "Closes the manual. In a visit, Esc is Stop.", self.close)
        right = column(row(self.back, (self.note, 1), self.search, self.leave), (self.text, 1))
        self.setLayout(row(self.contents, (right, 1), margin=8))
        self.contents.currentRowChanged.connect(lambda at: self.go_to(self._pages[at].name))
        self.text.anchorClicked.connect(self._follow)
        self.search.returnPressed.connect(self._find)
        QShortcut(QKeySequence.StandardKey.Find, self, self.search.setFocus)
        self.resize(*_SIZE_PX)
        self.move(parent.pos())

    @property
    def is_setting(self) -> bool:
        return bool(self._unset)

    def go_to(self, place: str) -> None:
        name = place.partition("#")[0]
        path = (self._folder / name).resolve()
        if not (path.is_file() and path.is_relative_to(self._folder)):
            self.note.setText(f"{name} is not part of this copy of the manual.")
            return
        self._trail += filter(None, [self.place])
        self.place = place
        self.note.clear()
        self.back.setEnabled(bool(self._trail))
        self.contents.blockSignals(True)
        self.contents.setCurrentRow(self._pages.index(path) if path in self._pages else -1)
        self.contents.blockSignals(False)
        self._when_set = self._show_place
        if path != self._path:
            self._begin(path)
        elif not self.is_setting:
            self._show_place()

    def _begin(self, path: Path) -> None:
        self._path, text = path, _read(path)
        self._unset = _sections(text) if path.suffix == ".md" else [f"````\n{text}````"]
        self.text.viewport().setUpdatesEnabled(False)  # until it stands at its heading
        self.text.clear()
        self.text.document().setDocumentMargin(16)
        self._setter.start()

    def _set_slice(self) -> None:
        until_s, document = time.perf_counter() + _SLICE_S, self.text.document()
        while self._unset and time.perf_counter() < until_s:
            section, cursor = self._typeset(self._unset.pop(0)), QTextCursor(document)
            cursor.movePosition(cursor.MoveOperation.End)
            cursor.beginEditBlock()
            if cursor.block().length() > 1:
                cursor.insertBlock(QTextBlockFormat(), QTextCharFormat())
            cursor.setBlockFormat(section.begin().blockFormat())  # which a fragment leaves out
            cursor.insertFragment(QTextDocumentFragment(section))
            cursor.endEditBlock()
            document.pageCount()  # which lays it out now, rather than all at once later
        if self._unset:
            self._setter.start()
        else:
            self._when_set()
            self.text.viewport().setUpdatesEnabled(True)

    def _show_place(self) -> None:
        anchor = self.place.partition("#")[2]
        self.text.moveCursor(QTextCursor.MoveOperation.Start)
        blocks = _blocks(self.text.document()) if anchor else ()
        headings = (block for block in blocks if block.blockFormat().headingLevel())
        if heading := next((each for each in headings if anchor_of(each.text()) == anchor), None):
            self.text.setTextCursor(QTextCursor(heading))
            top = self.text.document().documentLayout().blockBoundingRect(heading).top()
            self.text.verticalScrollBar().setValue(round(top) - 8)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and (path := vars(self).get("_path")):
            if not self.is_setting:
                bar = self.text.verticalScrollBar()
                self._when_set = partial(bar.setValue, bar.value())
            self._begin(path)
        super().changeEvent(event)

    def _go_back(self) -> None:
        if self._trail:
            place, self.place = self._trail.pop(), ""
            self.go_to(place)

    def _follow(self, url: QUrl) -> None:
        if url.scheme() in ("http", "https"):
            QDesktopServices.openUrl(url)
        else:
            self.go_to(f"{url.path() or self.place.partition('#')[0]}#{url.fragment()}")

    def _find(self) -> None:
        words, after = self.search.text().strip(), self.contents.currentRow() + 1
        if self.is_setting:
            self._when_set = self._find
        elif words and not self.text.find(words):
            self._find_on(self._pages[after:] + self._pages[:after], words)

    def _find_on(self, pages: list[Path], words: str) -> None:
        def look() -> None:
            self._show_place()
            if not self.text.find(words):  # it stood in a link's address, say
                self._find_on(pages, words)

        while pages:
            if words.casefold() in _read(page := pages.pop(0)).casefold():
                self.go_to(page.name)
                self._when_set = look
                self._setter.start()
                return
        self.note.setText(f"The manual does not have “{words}”.")

    def _typeset(self, markdown: str) -> QTextDocument:
        """Qt sets Markdown tightly, with pictures at their full size."""
        document = QTextDocument(defaultFont=self.text.font())
        document.setMarkdown(markdown)
        colours, cursor = theme.colours(), QTextCursor(document)
        for frame in document.rootFrame().childFrames():
            if isinstance(frame, QTextTable):
                table = frame.format()
                table.setCellPadding(5)
                table.setBorderCollapse(True)
                table.setBorderBrush(QColor(colours.line))
                frame.setFormat(table)
        for block in _blocks(document):
            look = block.blockFormat()
            cursor.setPosition(block.position())
            if look.headingLevel():
                look.setTopMargin(18)
                look.setBottomMargin(8)
            elif look.nonBreakableLines():
                look.setBackground(QColor(colours.window))
                look.setNonBreakableLines(False)
            elif not (cursor.currentTable() or block.textList()):
                look.setTopMargin(8)
                look.setBottomMargin(8)
            cursor.setBlockFormat(look)
            for span in block.textFormats():
                if own := self._restyled(QTextCharFormat(span.format)):
                    cursor.setPosition(start := block.position() + span.start)
                    cursor.setPosition(start + span.length, cursor.MoveMode.KeepAnchor)
                    cursor.setCharFormat(own)
        return document

    def _restyled(self, look: QTextCharFormat) -> QTextCharFormat | None:
        if look.isImageFormat():
            picture, document = look.toImageFormat(), self.text.document()
            image = QImage(str(self._folder / picture.name()))
            picture.setWidth(width_px := min(image.width(), _PICTURE_PX))
            if not image.isNull():
                pixels = round(width_px * self.devicePixelRatio())
                image = image.scaledToWidth(pixels, Qt.TransformationMode.SmoothTransformation)
                document.addResource(document.ResourceType.ImageResource, picture.name(), image)
            return picture
        if look.isAnchor():
            look.setForeground(QColor(theme.colours().accent))
            return look
        return None


def open_manual(window: QWidget, topic: str) -> ManualWindow:
    """It belongs to `window`, so that a dialog does not block it."""
    own = Qt.FindChildOption.FindDirectChildrenOnly
    manual = window.findChild(ManualWindow, options=own) or ManualWindow(window)
    manual.show()
    manual.raise_()
    manual.activateWindow()
    manual.go_to(PLACES.get(topic, FIRST_PAGE))
    return manual


def put_manual_away(window: QWidget) -> bool:
    """If it lies over its window. Returns whether it did."""
    manual = window.findChild(ManualWindow, options=Qt.FindChildOption.FindDirectChildrenOnly)
    covers = manual and manual.isVisible() and manual.geometry().intersects(window.geometry())
    return bool(manual and covers and manual.close())


def offer_manual(dialog: QDialog) -> None:
    """F1, in a dialog that blocks the menu."""
    QShortcut(QKeySequence("F1"), dialog, lambda: open_manual(dialog, type(dialog).__name__))


def _sections(markdown: str) -> list[str]:
    """Cut before each heading and each picture, but not within a block of code."""
    sections = [""]
    for part in re.split(r"(?<=\n\n)(?=#+ |!\[)", markdown):
        if sections[-1] and sections[-1].count("```") % 2 == 0:
            sections.append("")
        sections[-1] += part
    return sections


def _blocks(document: QTextDocument) -> Iterator[QTextBlock]:
    block = document.begin()
    while block.isValid():
        yield block
        block = block.next()


def _read(path: Path) -> str:
    return path.read_text("utf-8", "replace")
