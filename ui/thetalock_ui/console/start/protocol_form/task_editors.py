"""Controls for the keys of a task: text of several lines, and one time or two."""

from typing import Any

from PySide6.QtWidgets import QPlainTextEdit

from thetalock.model.keys.key import Key
from thetalock_ui.console.start.form.editors import Editor, Put
from thetalock_ui.console.start.form.text import from_text, to_text
from thetalock_ui.console.widgets import column, label, row


class LinesEditor(Editor):
    """It grows with its text, up to a few lines."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.box = self._named(QPlainTextEdit(tabChangesFocus=True))
        self.box.textChanged.connect(self._typed)
        self.setLayout(row(self.box))

    def _show(self, value: Any) -> None:
        self.box.blockSignals(True)
        self.box.setPlainText(str(value or ""))
        self.box.blockSignals(False)
        self._fit()

    def _typed(self) -> None:
        self._fit()
        self._edited(self.box.toPlainText() or None)

    def _fit(self) -> None:
        text = self.box.toPlainText()
        lines = min(max(text.count("\n") + 1, len(text) // 32 + 1), 7)
        self.box.setFixedHeight(lines * self.box.fontMetrics().lineSpacing() + 16)


class Span(Editor):
    """Each of its two boxes takes a number, or a column's name in braces."""

    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.lines = first, second = self._line(narrow=True), self._line(narrow=True)
        second.setPlaceholderText("the same")
        for line in self.lines:
            line.textEdited.connect(self._typed)
        self.setLayout(column(row(first, label("to", "muted"), second, None)))

    def _show(self, value: Any) -> None:
        for line, own in zip(
            self.lines, value if isinstance(value, list) else [value, None], strict=False
        ):
            line.setText(to_text(own))

    def _typed(self) -> None:
        first, second = (from_text(line.text(), [float]) for line in self.lines)
        self._edited(first if second is None else ["" if first is None else first, second])


class NumberOrColumn(Editor):
    def __init__(self, key: Key, put: Put) -> None:
        super().__init__(key, put)
        self.line = self._line()
        self.line.setPlaceholderText(to_text(key.default) or key.about.empty)
        self.line.textEdited.connect(lambda text: self._edited(from_text(text, [float])))
        self.setLayout(row(self.line))

    def _show(self, value: Any) -> None:
        self.line.setText(to_text(value))


EDITORS = {"lines": LinesEditor, "span": Span, "number-or-column": NumberOrColumn}
