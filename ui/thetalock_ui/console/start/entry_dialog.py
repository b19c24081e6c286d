"""A small window that asks for a few things, and for who gives them."""

from collections.abc import Callable, Mapping

from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QComboBox, QDialog, QFormLayout, QLayout, QLineEdit, QWidget

from thetalock_ui.console.forms import SideDialog
from thetalock_ui.console.widgets import button, column, label, row

_WIDTH_PX = 560


class NameBox(QComboBox):
    """An experimenter, chosen or typed."""

    def __init__(self, names: list[str], chosen: str) -> None:
        super().__init__(editable=True)
        self.setToolTip("Who you are. It is stored with each visit and entry.")
        self.setInsertPolicy(self.InsertPolicy.NoInsert)
        self.setCompleter(None)  # type: ignore[arg-type]  # which would lengthen a name
        self.setFixedWidth(170)
        self.offer(names, chosen)

    @property
    def name(self) -> str:
        return " ".join(self.currentText().split())

    @property
    def names(self) -> list[str]:
        return [self.itemText(place) for place in range(self.count())]

    def offer(self, names: list[str], chosen: str) -> None:
        self.clear()
        self.addItems(list(dict.fromkeys(names)))
        self.setCurrentIndex(self.findText(chosen))
        self.setEditText(chosen)


def text_field(tip: str, text: str = "") -> QLineEdit:
    field = QLineEdit(text)
    field.setToolTip(tip)
    return field


class EntryDialog(SideDialog):
    """`store` gets the author's name. If it raises InputError, the window stays and says why."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        about: str,
        fields: Mapping[str, QWidget | QLayout],
        experimenter: NameBox,
        verb: str,
        store: Callable[[str], object],
    ) -> None:
        super().__init__(title, parent)
        self.fields, self.by = fields, NameBox(experimenter.names, experimenter.name)
        self.about = label(about, "muted", wrap=True)
        self.save = button(
            verb,
            "Stores this with your name.",
            lambda: self.attempt(lambda: store(self.by.name)),
            "primary",
        )
        self.save.setDefault(True)
        self.cancel = button("Cancel", "Stores nothing.", self.reject, "choice")
        self.form = QFormLayout()
        self.form.setSpacing(8)
        for words, field in fields.items():
            self.form.addRow(words, field)
        self.form.addRow("Your name", self.by)
        heading, buttons = label(title, "figure", wrap=True), row(None, self.cancel, self.save)
        self.setLayout(
            column(heading, self.about, self.form, self.error, buttons, spacing=10, margin=16)
        )
        self.setMinimumWidth(_WIDTH_PX)
        self.accepted.connect(
            lambda: experimenter.setEditText(experimenter.name or self.by.name),
        )

    def attempt(self, action: Callable[[], object]) -> None:
        super().attempt(action)
        self.resize(self.width(), max(self.height(), self.heightForWidth(self.width())))

    def keyPressEvent(self, event: object) -> None:
        """No session runs, so Esc cancels and Enter stores."""
        assert isinstance(event, QKeyEvent)
        QDialog.keyPressEvent(self, event)
