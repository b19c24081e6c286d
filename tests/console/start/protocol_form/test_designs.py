"""Shipped designs are built from an empty form, with only the controls that are in sight."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QCheckBox, QLineEdit, QPlainTextEdit, QWidget

from tests.support.console.form_user import FormUser
from tests.support.files import ROOT
from thetalock.store.settings_files import load_protocol
from thetalock_ui.console.start.form.editors import Choice, SomeOf
from thetalock_ui.console.start.form.fields import Collection, Field, Inner, KeyPart, NameField
from thetalock_ui.console.start.form.pages import ListPage
from thetalock_ui.console.start.form.text import to_text
from thetalock_ui.console.start.protocol_form.draft import PRESETS
from thetalock_ui.console.start.protocol_form.form import ProtocolForm


class Copyist(FormUser):
    """Makes each control say what the design's file says."""

    def __init__(self, form, design):
        super().__init__(form)
        self.design = design

    def go_through(self):
        for title in self.form.draft.pages:
            self.form.show_page(title)
            page = self.form.page
            if not isinstance(page, ListPage):
                self.fill_in()
                continue
            entries = self.design.stated(page.where) or ()
            for place, entry in enumerate(entries):
                if place == page.table.rowCount():
                    self.add(self.preset(page.where[0], entry))
                page.table.setCurrentCell(place, 0)
                if isinstance(entry, str):
                    write(self._seen(NameField)[0].line, entry)
                self.fill_in()

    def preset(self, name, entry):
        if name == "stages":
            return next(w for w, own in PRESETS[name].items() if own["kind"] == entry["kind"])
        return "One of your own" if name == "questions" else next(iter(PRESETS[name]))

    def fill_in(self):
        done = set()
        while part := next((p for p in self._seen(KeyPart) if p.where not in done), None):
            done.add(part.where)
            wanted, stated = (of.stated(part.where) for of in (self.design, self.form.draft))
            if isinstance(part, Collection):
                self.count_out(part, wanted or (), stated or ())
            elif isinstance(part, Inner) and part.box:
                tick(part.box, wanted is not None)
            elif isinstance(part, Field) and wanted != stated:
                self.enter(part.editor, wanted)

    def count_out(self, part, wanted, stated):
        for _ in range(len(wanted) - len(stated)):
            part.add.click()
        for _ in range(len(stated) - len(wanted)):
            (*_, remove) = (b for b in self._seen(type(part.add), part) if b.text() == "Remove")
            remove.click()
        for name, field in zip(wanted, self._seen(NameField, part), strict=False):
            write(field.line, name)

    def enter(self, editor, value):
        meant = editor.key.default if value is None else value
        choices, lines = self._seen(Choice, editor), self._seen(QLineEdit, editor)
        if isinstance(editor, SomeOf):
            for each, box in list(editor.boxes.items()):
                tick(box, each in (meant or ())[:1])
            for each in meant or ():
                if each in editor.boxes:  # otherwise a later page defines it
                    tick(editor.boxes[each], True)
        elif boxes := self._seen(QCheckBox, editor):
            tick(boxes[0], bool(meant))
        elif texts := self._seen(QPlainTextEdit, editor):
            texts[0].setPlainText(value or "")
        elif choices:
            for choice, own in zip(choices, meant if choices[1:] else [meant], strict=True):
                if own in (offered := list(choice._entries)):
                    choice.setCurrentIndex(offered.index(own))
                elif hasattr(editor, "line"):
                    choice.setCurrentText("A fixed value:")
                    write(editor.line, to_text(own))
        else:
            values = value if lines[1:] and isinstance(value, list) else [value, None, None]
            for line, own in zip(lines, values, strict=False):
                write(line, to_text(own))


def write(line, text):
    line.selectAll()
    line.insert(text)
    QTest.keyClick(line, Qt.Key.Key_Return)


def tick(box, on):
    if box.isChecked() != on:
        box.click()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name",
    ["itbs", "ctbs", "alpha-trains", "silent-period", "pas", "go-cue", "oddball", "motor-map"],
)
def test_a_design_is_built_from_an_empty_form(qtbot, tmp_path, name):
    design = load_protocol(ROOT / "protocols" / "designs" / f"{name}.toml")
    qtbot.addWidget(parent := QWidget())
    (form := ProtocolForm(load_protocol("demo"), None, parent)).show()
    user = Copyist(form, design.tree())
    user.press("Start empty")
    user.press("Remove")
    form.rare.setChecked(True)
    for _ in range(3):  # a page may refer to what a later one defines
        user.go_through()
    form.path.setText(str(tmp_path / "built.toml"))
    assert form.save.isEnabled(), form.problem.text()
    form.save.click()
    assert load_protocol(tmp_path / "built.toml").value.model_dump() == design.value.model_dump()
