"""A question before something that cannot be taken back."""

from collections.abc import Callable

from PySide6.QtWidgets import QMessageBox, QWidget


def confirm(parent: QWidget, text: str, action: str, then: Callable[[], object]) -> None:
    """Returns at once. `then` is called only if the button named `action` is pressed."""
    box = QMessageBox(QMessageBox.Icon.Question, action, text, parent=parent)
    box.addButton(action, QMessageBox.ButtonRole.AcceptRole).clicked.connect(lambda: then())
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.finished.connect(box.deleteLater)
    box.open()
