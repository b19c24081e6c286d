"""The rig form's page for outside values: any number, each under a name."""

from collections.abc import Callable

from PySide6.QtWidgets import QLineEdit, QStackedWidget

from thetalock.bench.wiring import Tables
from thetalock_ui.console.start.rig_device import DeviceSection
from thetalock_ui.console.start.rig_fields import Choice
from thetalock_ui.console.start.rig_section import Section
from thetalock_ui.console.widgets import button, label, row


class InputsSection(Section):
    def __init__(self, rig: Tables, make: Callable[[str, Tables], DeviceSection]) -> None:
        super().__init__("Outside values", rig.setdefault("inputs", {}), rig)
        self._make, self.inputs = make, dict[str, DeviceSection]()
        self.which, self._pages = Choice(), QStackedWidget()
        self.which.setToolTip("The input whose settings are shown.")
        self.name = QLineEdit(placeholderText="a new input's name, such as gaze")
        self.name.setToolTip("The name by which a protocol gates on it.")
        self.add = button("Add", "Adds an input of this name.", self._add)
        self.remove = button("Remove", "Removes the input that is shown.", self._remove)
        about = "Slow values from other programs, such as an eye tracker or a decoder."
        self.area.hide()
        self.body.addWidget(label(about, "muted", wrap=True))
        self.body.addLayout(row((self.name, 1), self.add))
        self.body.addLayout(row((self.which, 1), self.remove))
        self.body.addWidget(self._pages, 1)
        self.which.currentIndexChanged.connect(self._pages.setCurrentIndex)
        self.name.textChanged.connect(self.show_rows)
        for name in self.content:
            self._open(name)

    def tidy(self) -> None:
        for section in self.inputs.values():
            section.tidy()
            self.labels |= section.labels

    def show_rows(self) -> None:
        for section in self.inputs.values():
            section.show_rows()
        states = dict.fromkeys(section.state for section in self.inputs.values())
        self.state = ", ".join(filter(None, states))
        self.add.setEnabled(self._new_name not in ("", *self.content))
        for control in (self.which, self.remove):
            control.setVisible(bool(self.inputs))

    @property
    def _new_name(self) -> str:
        return self.name.text().strip().lower()

    def _add(self) -> None:
        self.content[self._new_name] = {"kind": "lsl"}
        self._open(self._new_name)
        self.name.clear()
        self.changed.emit()

    def _open(self, name: str) -> None:
        self.inputs[name] = section = self._make(name, self.content[name])
        section.changed.connect(self.changed)
        self._pages.addWidget(section)
        self._show(name)

    def _remove(self) -> None:
        if not self.inputs[name := self.which.value].busy:
            self._pages.removeWidget(section := self.inputs.pop(name))
            section.deleteLater()
            del self.content[name]
            if self.inputs:
                self._show(next(iter(self.inputs)))
            self.changed.emit()

    def _show(self, name: str) -> None:
        self.which.offer({each: each for each in self.inputs}, name)
        self._pages.setCurrentWidget(self.inputs[name])
