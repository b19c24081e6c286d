"""The study on the start page, and the questions before a visit."""

from dataclasses import replace

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QLineEdit

from tests.support import small_study
from tests.support.small_study import ARMS, HEADACHE, SITES
from thetalock.session.launch import Choices, admit
from thetalock.study.changes import SubjectEditor
from thetalock.study.entries import StatusChange, Unblinding
from thetalock.study.overview import COLUMNS
from thetalock.study.study import open_study
from thetalock_ui.cli.main import main
from thetalock_ui.console import application
from thetalock_ui.console.start.questions import Doubt, first_doubt

pytestmark = pytest.mark.live


class StudyDesk:
    """Visits get as far as their checked plan, which is kept in `launches`."""

    def __init__(self, desk, folder):
        self.folder, self.protocol, self.rig = small_study.small_study(folder)
        self.desk, self.page, self.launches = desk, desk.window.start_page, []
        self.panel = self.page.study
        self.choices = Choices(str(self.protocol), str(self.rig), None, self.folder)
        desk.window.begin = self.launches.append
        self.page.take(replace(self.choices, experimenter="E01"))
        self.page.short.setChecked(False)
        self.settle()

    def refresh(self):
        self.page.refresh.click()
        self.settle()

    def settle(self):
        self.desk.until(lambda: not self.panel.is_reading)

    def cells(self, heading):
        self.settle()
        model, place = self.panel.table.model(), [c.heading for c in COLUMNS].index(heading)
        return [model.index(line, place).data() for line in range(model.rowCount())]

    def pick(self, subject):
        self.panel.table.selectRow(self.cells("Subject").index(subject))

    def sees(self, names):
        words = [self.panel.history.toPlainText(), *self.cells("Next")]
        words += [each.text() for each in self.page.findChildren(QLabel) if each.isVisible()]
        words.remove(self.page.about.text())  # the protocol's own
        return any(name in each for name in names for each in words)

    def answer(self, words):
        next(b for b in self.desk.window.question.buttons() if b.text() == words).click()

    def enter(self, **texts):
        """Returns the dialog's objection."""
        dialog = self.panel.dialog
        for name, text in texts.items():
            field = dialog.fields[name]
            (field.setText if hasattr(field, "setText") else field.setCurrentText)(text)
        dialog.save.click()
        objection = dialog.error.text() if dialog.isVisible() else ""
        self.settle()
        return objection


@pytest.fixture
def lab(desk, tmp_path):
    return StudyDesk(desk, tmp_path)


def test_the_list_tells_what_is_next_and_one_button_starts_it(lab, desk, tmp_path, monkeypatch):
    study, page = open_study(lab.folder), lab.page
    monkeypatch.chdir(tmp_path)  # for the manual's picture
    page.folder.setText("study")
    page.protocol.choose("protocol.toml")
    page.rig.choose("rehearsal")
    cohort = study.cohorts[0]
    SubjectEditor(study, cohort, cohort.subject("s02")).add_form(small_study.headache())
    lab.refresh()
    assert lab.cells("Subject") == ["s01", "s02", "s03", "s04", "s10"]
    assert lab.cells("Visits") == ["2 of 2", "1 of 2", "0 of 2", "1 of 2", "0 of 2"]
    desk.click(lab.panel.table.viewport(), x=20, y=10)
    desk.xdotool("key", "Down")
    assert (page.subject.text(), page.start.text()) == ("s02", "Start visit 2 for s02")
    assert "Not before" in page.next_visit.text()
    for words in ("by E01", "coil slipped", "Headache in the evening", "Too few MEPs"):
        assert words in lab.panel.history.toPlainText()
    desk.picture("study")
    desk.window._set_theme("light")
    desk.picture("study-light")
    desk.xdotool("key", "Return")
    (launch,) = lab.launches
    assert (launch.planner.visit, launch.choices.experimenter) == (2, "E01")
    assert f"at {launch.planner.site}" in page.next_visit.text()

    lab.panel.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert lab.cells("Subject") == ["s01", "s02", "s04", "s03", "s10"]
    assert [index.data() for index in lab.panel.table.selectionModel().selectedRows()] == ["s02"]
    lab.panel.search.setText("RESUME")
    lab.pick("s03")
    assert (lab.cells("Subject"), page.start.text()) == (["s03"], "Resume visit 1 for s03…")
    page.start.click()
    assert desk.window.question.isModal()  # or Blinded could be ticked in vain meanwhile
    lab.answer("Resume")
    assert lab.launches[1].resumed.paths[-1].name.startswith("s03_")


def test_arms_are_seen_only_when_asked_for_or_by_a_recorded_unblinding(lab, desk):
    lab.pick("s02")
    assert (lab.sees(SITES), lab.sees(ARMS)) == (True, False)
    lab.panel.arms.click()
    assert lab.sees(ARMS)
    lab.page.blinded.click()
    assert not lab.panel.table.model().rowCount()  # not even until the list is made anew
    assert not (lab.sees([*SITES, *ARMS]))
    assert not (lab.panel.arms.isVisible())
    lab.page.blinded.click()
    arm = small_study.blind(lab.folder, "s03")
    lab.refresh()
    lab.pick("s03")
    assert not (lab.sees(ARMS))
    assert not (lab.panel.arms.isVisible())
    lab.panel.unblind.click()
    assert ("reason" in lab.enter(), lab.sees(ARMS)) == (True, False)
    assert not lab.enter(Reason="Fainted")
    assert lab.sees([arm])
    assert [(e.by, e.reason) for e in open_study(lab.folder).own(Unblinding)] == [
        ("E01", "Fainted")
    ]
    lab.pick("s02")
    assert not lab.sees(ARMS)


def test_what_happens_between_visits_is_entered_on_the_page(lab, desk, tmp_path):
    lab.pick("s04")
    assert "<b>Shoulder</b> hurts" in lab.panel.history.toPlainText()
    lab.panel.new.click()
    assert "nearly s01" in lab.enter(ID="s1", Sex="male", Replaces="s04 (withdrawn)")
    desk.picture("study-new")
    assert not lab.enter(ID="s5")
    assert lab.cells("Subject")[3:] == ["s04", "s5", "s10"]
    assert (lab.page.subject.text(), lab.panel.person.text()) == ("s5", "active, male")
    assert "Replaces\ns04" in lab.panel.history.toPlainText()
    lab.panel.details.click()
    assert not lab.enter(Handedness="left")
    assert lab.panel.person.text() == "active, male, left-handed"

    lab.panel.event_form.click()
    dialog = lab.panel.dialog
    for key, answer in HEADACHE.items():
        if key in dialog.fields.lines:
            dialog.fields.lines[key].setText(answer)
        else:
            dialog.fields.options[key][answer].click()
    dialog.by.clear()
    assert "your name" in lab.enter()
    dialog.by.setText("E02")
    assert (lab.enter(), lab.cells("Adverse")[4]) == ("", "1")

    (second := tmp_path / "second").mkdir()
    lab.page.second.click()
    lab.panel.dialog.fields["Folder"].itemAt(0).widget().setText(str(second))
    assert not lab.enter()
    desk.until(lambda: lab.cells("Copied").count("yes") == 4)
    assert len(list(second.glob("*.h5"))) == 5


def test_the_window_asks_what_a_headless_run_would_be_refused_for(lab, desk, tmp_path):
    page = lab.page
    page.subject.setText("s-4")
    page.start.click()
    lab.answer("It is s04")
    assert "Could not bear the site" in desk.window.question.text()
    lab.answer("Make active again…")
    assert "reason" in lab.enter()
    assert not (lab.enter(Reason="Will try a lower level"))
    assert not (lab.launches)
    assert open_study(lab.folder).own(StatusChange)[-1].status == "active"

    small_study.write_protocol(tmp_path, trials=6)
    assert page.subject.text() == "s04"
    page.subject.setText("s-4")
    page.start.click()
    lab.answer("Another person")
    table = lab.panel.dialog.fields["Changes"]
    assert [table.item(0, n).text() for n in range(3)] == ["stages[2].trials", "4", "6"]
    desk.picture("study-amendment")
    assert not (lab.launches)
    assert not (lab.enter(Reason="More MEPs"))
    (launch,) = lab.launches
    assert (launch.planner.subject, launch.choices.amendment) == ("s-4", "More MEPs")


def test_a_rig_that_can_fire_needs_a_name_and_an_amendments_reason(lab, tmp_path, monkeypatch):
    def as_if_real(choices):
        admission = admit(choices)
        admission.simulated, admission.reaches_person = False, True
        admission.study.cohort = lambda name, _: open_study(lab.folder).cohort(name, True)
        return admission

    monkeypatch.setattr("thetalock_ui.console.window.admit", as_if_real)
    small_study.write_protocol(tmp_path, trials=6)
    lab.pick("s10")
    lab.page.experimenter.setEditText("")
    lab.page.start.click()
    assert "your name" in lab.enter()
    lab.panel.dialog.by.setCurrentText("E02")
    assert not lab.enter()
    assert ("Give the reason" in lab.enter(), lab.launches) == (True, [])
    assert not lab.enter(Reason="More MEPs")
    assert lab.launches[0].choices.experimenter == "E02"


def test_run_in_the_console_reaches_the_same_questions(lab, desk, monkeypatch):
    asked = []
    monkeypatch.setattr(application, "run_console", lambda choices: asked.append(choices) or 0)
    words = ["run", lab.protocol, "--rig", lab.rig, "--out", lab.folder, "--subject", "s1"]
    assert main(list(map(str, words))) == 0
    assert first_doubt(asked[0], admit(asked[0])) is Doubt.NEAR_ID
    desk.window.offer(asked[0], None)
    assert "s1 is nearly s01" in desk.window.question.text()


def test_each_folder_keeps_its_protocol_and_another_protocols_subject_is_not_started(lab, desk):
    page = lab.page
    lab.pick("s10")
    page.start.click()
    page.protocol.choose("demo")
    lab.pick("s02")
    assert (page.subject.text(), lab.panel.mismatch.isVisible()) == ("", True)
    assert lab.panel.title.text() == "s02"
    for folder in (lab.folder.with_name("other"), lab.folder):
        page.folder.setText(str(folder))
        page.folder.editingFinished.emit()
    assert (page.protocol.currentText(), page.subject.text()) == (str(lab.protocol), "s10")


def test_an_entry_in_the_list_is_copied_at_once(lab, tmp_path):
    (second := tmp_path / "second").mkdir()
    lab.page.second.click()
    lab.panel.dialog.findChildren(QLineEdit)[0].setText(str(second))
    assert not lab.enter()
    lab.desk.until(lambda: "yes" in lab.cells("Copied"))
    lab.pick("s02")
    lab.panel.status.click()
    lab.panel.dialog.fields["New status"].setCurrentIndex(0)
    assert not lab.enter(Reason="Moved away")
    lab.desk.until(lambda: "yes" in lab.cells("Copied"))
    assert open_study(second).cohorts[0].subject("s02").standing.reason == "Moved away"


def test_no_resume_is_offered_under_a_changed_protocol(lab, tmp_path):
    small_study.write_protocol(tmp_path, trials=5)
    lab.pick("s03")
    lab.page.start.click()
    lab.desk.until(lambda: lab.desk.window.question)
    assert "protocol has changed" in lab.desk.window.question.text()
    assert "Resume" not in [each.text() for each in lab.desk.window.question.buttons()]
