"""A device's fields, under its make, a picker for its port, and its test."""

from pydantic import BaseModel
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from thetalock.devices.stimulators.ds8r import PANEL_STEPS
from thetalock.model.keys.key import Where, keys_of, kind_words
from thetalock_ui.console.start.form.editors import Choice
from thetalock_ui.console.start.form.fields import Fields, FormState
from thetalock_ui.console.start.form.window import SettingsDialog
from thetalock_ui.console.start.rig_form.check import DeviceCheck
from thetalock_ui.console.start.rig_form.draft import NO_MAKE, RigDraft
from thetalock_ui.console.start.rig_form.editors import EDITORS
from thetalock_ui.console.widgets import button, column, label, row, set_look


class RigState(FormState):
    draft: RigDraft
    label_px = 230

    def __init__(self, draft: RigDraft, form: SettingsDialog) -> None:
        super().__init__(draft)
        self._form, self.editors, self.checks = form, EDITORS, dict[Where, DeviceCheck]()

    def check(self, where: Where) -> DeviceCheck:
        if where not in self.checks:
            self.checks[where] = DeviceCheck(self.draft, where, self._form)
        return self.checks[where]

    def fields_for(self, where: Where, label_px: int) -> Fields:
        return (DeviceFields if self.draft.is_device(where) else Fields)(self, where, label_px)


class DeviceFields(Fields):
    state: RigState

    def __init__(self, state: RigState, where: Where, label_px: int) -> None:
        super().__init__(state, where, label_px)
        self.kind, self.found = Choice(), QListWidget()
        self.kind.setToolTip("The make of device. docs/devices.md gives each one's wiring.")
        self.found.setFixedHeight(84)
        self.found.setToolTip("Click an entry, or press Enter on it, to use it.")
        self.search = button("", "Lists what is there.", lambda: self.check.search())
        tip = "Learns them from the panel. It sends nothing."
        self.read_codes = button("", tip, lambda: self.check.read_codes())
        tip = "Connects and reads. It sends no pulse."
        self.test = button("Test", tip, lambda: self.check.test())
        self._preparation, self.verdict = label("", "muted", wrap=True), label("", wrap=True)
        self.verdict.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        actions = row((self.kind, 1), self.search, self.read_codes, self.test)
        self.column.addLayout(column(actions, self._preparation, self.verdict, self.found))
        self.kind.currentIndexChanged.connect(
            lambda _: state.draft.change_make(self.where, self.kind.value)
        )
        self.found.itemClicked.connect(self._choose)
        self.found.itemActivated.connect(self._choose)

    @property
    def check(self) -> DeviceCheck:
        return self.state.check(self.where)

    def table(self) -> type[BaseModel] | None:
        return super().table() if self.state.draft.stated(self.where) else None

    def refresh(self) -> bool:
        super().refresh()
        draft, news, table = self.state.draft, self.check.verdict, self.table()
        kind, keys = draft.stated((*self.where, "kind")), keys_of(table) if table else {}
        makes = {each: kind_words(own, each) for each, own in draft.makes(self.where).items()}
        order = sorted(makes, key=lambda each: (each in NO_MAKE, makes[each]))
        nothing = {None: "None"} if draft.key_at(self.where).is_optional else {}
        self.kind.offer({**nothing, **{each: makes[each] for each in order}}, kind)
        self.search.setText("Find streams" if kind == "lsl" else "Find ports")
        self.search.setVisible(kind == "lsl" or "port" in keys)
        step = "Read codes" if news.codes is None else PANEL_STEPS[len(news.codes)][1]
        self.read_codes.setText(step)
        self.read_codes.setVisible(kind == "ds8r")
        self.test.setVisible(kind not in (None, *NO_MAKE))
        preparation = keys["kind"].help if kind and kind != "simulated" else ""
        for line, text in ((self._preparation, preparation), (self.verdict, news.text)):
            line.setText(text)
            line.setVisible(bool(text))
        set_look(self.verdict, news.look)
        if self.found.count() != len(news.found or ()):
            self.found.clear()
            self.found.addItems(list(news.found or ()))
        self.found.setVisible(bool(news.found))
        self.setEnabled(not self.check.worker.busy)
        return True

    def _choose(self, item: QListWidgetItem) -> None:
        if found := self.check.verdict.found:
            self.state.draft.update(self.where, found[item.text()])
