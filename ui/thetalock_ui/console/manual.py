"""The manual in a window of its own. It needs no network, and blocks nothing."""

from collections.abc import Iterator
from pathlib import Path

from PySide6.QtCore import QEvent, Qt, QTimer, QUrl
from PySide6.QtGui import (
    QColor,
    QDesktopServices,
    QImage,
    QKeySequence,
    QShortcut,
    QTextBlock,
    QTextCharFormat,
    QTextCursor,
    QTextTable,
)
from PySide6.QtWidgets import QDialog, QLineEdit, QListWidget, QTextBrowser, QWidget

from thetalock.store.manual import anchor_of, manual_folder
from thetalock_ui.console import theme
from thetalock_ui.console.manual_places import FIRST_PAGE, ORDER, PLACES
from thetalock_ui.console.widgets import button, column, label, row

_SIZE_PX, _PICTURE_PX = (1020, 600), 740  # so that it ends before Stop and the next button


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
        self.contents = QListWidget()
        self.contents.addItems([_read(page).partition("\n")[0].strip("# ") for page in self._pages])
        self.contents.setToolTip("The manual's pages.")
        self.contents.setFixedWidth(200)
        self.contents.setWordWrap(True)
        self.contents.setSpacing(2)
        self.contents.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.text = QTextBrowser(openLinks=False, searchPaths=[str(self._folder)])
        self.text.setStyleSheet("QTextBrowser { font-size: 14px; }")
        self.search = QLineEdit(placeholderText="Search the manual")
        self.search.setToolTip("Enter finds the next place, on this page and then on the others.")
        self.note = label("", "muted", shrinks=True)
        self.back = button("Back", "Returns to the page before.", self._go_back, key="Alt+Left")
        right = column(row(self.back, (self.note, 1), self.search), (self.text, 1))
        self.setLayout(row(self.contents, (right, 1), margin=8))
        self.contents.currentRowChanged.connect(lambda at: self.go_to(self._pages[at].name))
        self.text.anchorClicked.connect(self._follow)
        self.search.returnPressed.connect(self._find)
        QShortcut(QKeySequence.StandardKey.Find, self, self.search.setFocus)
        self.resize(*_SIZE_PX)
        self.move(parent.pos())

    def go_to(self, place: str) -> None:
        name, _, anchor = place.partition("#")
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
        if path != self._path:
            self._path, text = path, _read(path)
            self.text.document().setDocumentMargin(16)
            self.text.setMarkdown(text if path.suffix == ".md" else f"````\n{text}````")
            self._typeset()
        self.text.moveCursor(QTextCursor.MoveOperation.Start)
        headings = (block for block in self._blocks() if block.blockFormat().headingLevel())
        if heading := next((each for each in headings if anchor_of(each.text()) == anchor), None):
            self.text.setTextCursor(QTextCursor(heading))
            top = self.text.document().documentLayout().blockBoundingRect(heading).top()
            self.text.document().pageCount()  # which lays the rest out, for the scroll bar
            self.text.verticalScrollBar().setValue(round(top) - 8)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and vars(self).get("place"):
            QTimer.singleShot(0, self, self._typeset)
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
        if not words or self.text.find(words):
            return
        for page in self._pages[after:] + self._pages[:after]:
            if words.casefold() in _read(page).casefold():
                self.go_to(page.name)
                if self.text.find(words):
                    return
        self.note.setText(f"The manual does not have “{words}”.")

    def _blocks(self) -> Iterator[QTextBlock]:
        block = self.text.document().begin()
        while block.isValid():
            yield block
            block = block.next()

    def _typeset(self) -> None:
        """Qt sets Markdown tightly, with pictures at their full size."""
        colours, cursor = theme.colours(), QTextCursor(self.text.document())
        cursor.beginEditBlock()
        for frame in self.text.document().rootFrame().childFrames():
            if isinstance(frame, QTextTable):
                table = frame.format()
                table.setCellPadding(5)
                table.setBorderCollapse(True)
                table.setBorderBrush(QColor(colours.line))
                frame.setFormat(table)
        for block in self._blocks():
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
        cursor.endEditBlock()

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


def offer_manual(dialog: QDialog) -> None:
    """F1, in a dialog that blocks the menu."""
    QShortcut(QKeySequence("F1"), dialog, lambda: open_manual(dialog, type(dialog).__name__))


def _read(path: Path) -> str:
    return path.read_text("utf-8", "replace")
