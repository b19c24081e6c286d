"""Someone at a form, who finds everything by the words on the screen."""

from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit

from thetalock_ui.console.start.form.fields import Complaint, Field, NameField
from thetalock_ui.console.start.rig_form.device import DeviceFields

LEFT = Qt.MouseButton.LeftButton


class FormUser:
    def __init__(self, form):
        self.form = form

    def turn_to(self, title):
        titles = self.form.list
        (item,) = titles.findItems(title, Qt.MatchFlag.MatchStartsWith)
        QTest.mouseClick(titles.viewport(), LEFT, pos=titles.visualItemRect(item).center())

    def select(self, row):
        table = self.form.page.table
        at = table.visualItemRect(table.item(row, 1)).center()
        QTest.mouseClick(table.viewport(), LEFT, pos=at)

    def press(self, words, within=None):
        """A button or a tick box; of several, the last."""
        found = [b for b in self._seen(QAbstractButton, within) if b.text().startswith(words)]
        assert found[-1].isEnabled()
        QTest.keyClick(found[-1], Qt.Key.Key_Space)

    def add(self, words):
        self.press("Add a")
        menu = QApplication.activePopupWidget()
        (action,) = (each for each in menu.actions() if each.text() == words)
        QTest.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())

    def field(self, words, nth=-1):
        return [f for f in self._seen(Field) if f.key.label.startswith(words)][nth]

    def device(self):
        return next(iter(self._seen(DeviceFields)), None)

    def names(self):
        return [field.key.name for field in self._seen(Field)]

    def labels(self):
        return [field.key.label for field in self._seen(Field)]

    def type(self, words, *texts, nth=-1):
        place = self._seen(NameField)[nth] if words == "Name" else self.field(words, nth)
        for line, text in zip(self._seen(QLineEdit, place), texts, strict=True):
            line.selectAll()
            QTest.keyClick(line, Qt.Key.Key_Delete)
            QTest.keyClicks(line, text)
            QTest.keyClick(line, Qt.Key.Key_Return)

    def offered(self, words):
        choice = self.field(words).findChild(QComboBox)
        return [choice.itemText(index) for index in range(choice.count())]

    def choose(self, words, entry, nth=-1):
        choice = self.field(words, nth).findChild(QComboBox)
        wanted = choice.findText(entry, Qt.MatchFlag.MatchStartsWith)
        assert wanted >= 0
        choice.setCurrentIndex(wanted)

    def tick(self, words, entry):
        self.press(entry, self.field(words))

    def complaint(self, words):
        return "".join(each.text() for each in self._seen(Complaint, self.field(words)))

    def rows(self):
        table = self.form.page.table
        return [
            [table.item(row, at).text().strip() for at in range(table.columnCount())]
            for row in range(table.rowCount())
        ]

    def _seen(self, kind, within=None):
        QApplication.processEvents()
        return [each for each in (within or self.form).findChildren(kind) if each.isVisible()]
