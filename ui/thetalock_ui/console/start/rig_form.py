"""Rig set-up: edit a copy of a rig, test its devices, and save it."""

import re
from pathlib import Path

import tomli_w
from PySide6.QtGui import QTextDocumentFragment
from PySide6.QtWidgets import (
    QApplication,
    QListWidget,
    QStackedWidget,
    QWidget,
)

from thetalock.bench.rig_copies import movable_tables
from thetalock.bench.wiring import Tables
from thetalock.model import device as roles
from thetalock.model import rig as tables
from thetalock.model.errors import InputError
from thetalock.model.moment import outside_links as links
from thetalock.model.rig import Rig
from thetalock.model.table import Table, parse
from thetalock.session.launch import default_folder
from thetalock.store.settings_files import Loaded
from thetalock_ui.console.start.file_form import FileForm
from thetalock_ui.console.start.rig_device import DeviceSection, tables_for
from thetalock_ui.console.start.rig_inputs import InputsSection
from thetalock_ui.console.start.rig_picture import WiringPicture
from thetalock_ui.console.start.rig_section import Section, without_empty
from thetalock_ui.console.start.rig_words import in_form_words
from thetalock_ui.console.widgets import Panel, button, column, label, row

_DEVICES: dict[str, tuple[str, type[roles.Device]]] = {
    "amplifier": ("Amplifier", roles.AmplifierSettings),
    "trigger": ("Trigger box", roles.TriggerSettings),
    "tms": ("TMS stimulator", roles.StimulatorSettings),
    "tms2": ("Second TMS stimulator", roles.StimulatorSettings),
    "electrical": ("Electrical stimulator", roles.StimulatorSettings),
    "box": ("Button box", roles.ButtonBoxSettings),
    "navigation": ("Navigation", links.NavigatorSettings),
    "outside_task": ("The lab's own task", links.TaskLinkSettings),
}
_OTHERS: dict[str, tuple[str, type[Table]]] = {
    "confirm": ("Pulse confirmation", tables.Confirm),
    "timing": ("Timing", tables.Timing),
    "screen": ("Subject's screen", tables.Screen),
    "buttons": ("Keys", tables.Buttons),
    "sound": ("Sound", tables.Sound),
    "markers": ("Markers", tables.MarkerStream),
    "outlets": ("LSL outlets", links.Outlets),
    "": ("General", Rig),
}
_CAUTION = (
    "Switch the stimulators to standby, with nobody under the coil. A test sends no pulse, but "
    "commands sent to the wrong port can raise a trigger box's lines."
)


class RigForm(FileForm):
    def __init__(self, rig: Loaded[Rig], parent: QWidget) -> None:
        super().__init__(default_folder() / "my-rig.toml", parent)
        self.setWindowTitle("Set up the rig")
        self._content = movable_tables(rig)
        self._content.setdefault("buttons", {})
        self.valid_rig: Rig | None = None
        self.devices = {name: self._device(name) for name in _DEVICES}
        self.inputs = InputsSection(self._content, self._input)
        others = {"inputs": self.inputs} | {name: self._other(name) for name in _OTHERS}
        self.sections: dict[str, Section] = {**self.devices, **others}
        self._titles = {name: section.title for name, section in self.sections.items()}
        self.list, self._pages = QListWidget(), QStackedWidget()
        self.list.setFixedWidth(200)
        self.list.setSpacing(3)
        self.list.setToolTip("The parts of the rig, and how each device's last test went.")
        self.picture = WiringPicture(self._content, self._titles)
        self.help = label("", "muted", wrap=True)
        self.help.setContentsMargins(12, 0, 12, 8)
        self.test_all = button("Test all", "Tests every device. It sends no pulse.", self._test_all)
        for section in self.sections.values():
            self.list.addItem(section.title)
            self._pages.addWidget(section)
            section.changed.connect(self._refresh)
        self.list.setCurrentRow(0)
        self.list.currentRowChanged.connect(self._turn_page)
        self.picture.clicked.connect(self.show_section)
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._explain)
        parts = row(
            column(self.list, self.test_all),
            (Panel(column((self._pages, 1), self.help)), 1),
            Panel(column(None, self.picture, None, spacing=0)),
        )
        self.setLayout(
            column(
                label(_CAUTION, "warning", wrap=True),
                (parts, 1),
                self.problem,
                self.foot,
                spacing=8,
                margin=12,
            )
        )
        self.resize(1300, 690)
        self._refresh()

    def show_section(self, name: str) -> None:
        self.list.setCurrentRow(list(self.sections).index(name))

    def text_for(self, path: Path) -> str:
        return tomli_w.dumps(without_empty(self._content))

    def other_ports(self, but: DeviceSection) -> set[str]:
        others = (section.content for section in self.devices.values() if section is not but)
        return {content["port"].lower() for content in others if "port" in content}

    def in_its_words(self, text: str, section: Section | None = None) -> str:
        """`section` is the one that the text is about, if its paths start there."""
        labels = {name: each.labels for name, each in self.sections.items()}
        for name in (name for name, each in self.sections.items() if each is section):
            text = re.sub(r"In (?=[a-z][\w.\[\]]*: )", f"In {name}.", text)
            labels = {name: labels[name]}
        return in_form_words(text, self._titles, labels)

    def _device(self, name: str) -> DeviceSection:
        title, role = _DEVICES[name]
        under = self._content["buttons"] if name == "box" else self._content
        content, optional = under.setdefault(name, {}), name not in ("amplifier", "trigger")
        return DeviceSection(
            title, content, self._content, tables_for(role, name), self, optional=optional
        )

    def _input(self, name: str, content: Tables) -> DeviceSection:
        kinds = tables_for(links.InputSettings, name)
        return DeviceSection(name, content, self._content, kinds, self, optional=False)

    def _other(self, name: str) -> Section:
        title, table = _OTHERS[name]
        content = self._content.setdefault(name, {}) if name else self._content
        section = Section(title, content, self._content)
        section.show_fields(table)
        return section

    def _turn_page(self, index: int) -> None:
        self._pages.setCurrentIndex(index)
        self.help.clear()
        self.picture.show_rig(list(self.sections)[index])

    def _explain(self, _left: QWidget | None, entered: QWidget | None) -> None:
        section = list(self.sections.values())[self._pages.currentIndex()]
        for editor in section.editors.values() if entered else ():
            if entered in (editor, editor.focusProxy()):
                self.help.setText(QTextDocumentFragment.fromHtml(editor.toolTip()).toPlainText())

    def _refresh(self) -> None:
        for section in self.sections.values():
            section.tidy()
        for index, section in enumerate(self.sections.values()):
            section.show_rows()
            self.list.item(index).setText(
                section.title + f":  {section.state}" * bool(section.state)
            )
        try:
            self.valid_rig = parse(Rig, without_empty(self._content), "The rig")
            self.problem.clear()
        except InputError as error:
            self.valid_rig = None
            self.problem.setText(self.in_its_words(str(error)))
        self.picture.show_rig(list(self.sections)[self._pages.currentIndex()])
        busy = any(section.busy for section in self.devices.values())
        self.save.setEnabled(bool(self.valid_rig) and not busy)
        self.test_all.setEnabled(not busy)

    def _test_all(self) -> None:
        for section in (*self.devices.values(), *self.inputs.inputs.values()):
            section.start_test()
