"""Forms, a decision, impedances and adverse events, by pointer and keys."""

import pytest

from tests.support.files import write_protocol, write_rig
from thetalock.session.launch import Choices, prepare
from thetalock.session.steps.forms import SAVE
from thetalock.store.record.impedances import impedances
from thetalock.study.changes import name_second_folder
from thetalock.study.study import open_study

pytestmark = pytest.mark.live
FIRES = {"kind": "stimulation", "seconds": 300.0, "conditions": ["active"]}


def begin(desk, folder, *stages, **protocol):
    path = write_protocol(folder, stages=list(stages), **protocol)
    choices = Choices(str(path), str(write_rig(folder)), "s01", folder / "out", experimenter="Ada")
    desk.window.begin(prepare(choices))


def fill(fields, **answers):
    for key, answer in answers.items():
        if key in fields.lines:
            fields.lines[key].setText(answer)
        else:
            fields.options[key][answer].click()


def save_event(desk, dialog):
    fill(dialog.fields, what="<b>Dizzy", severity="mild", serious="no", related="possibly")
    dialog.save.click()
    assert "What was done?" in dialog.error.text()
    fill(dialog.fields, action="Rest")
    desk.picture("adverse-event-behind")
    dialog.save.click()
    assert not dialog.isVisible()


def test_a_visit_with_a_flag_impedances_and_adverse_events(desk, tmp_path):
    screening = {"kind": "form", "form": "screening"}
    begin(desk, tmp_path, screening, {"kind": "signal-check"}, FIRES)
    desk.await_choice(SAVE)
    desk.until(lambda: desk.page.live and desk.page.live.step_view)
    fields, bar, session = desk.page.live.step_view.fields, desk.page.forms, desk.session
    answers = dict.fromkeys(fields.options, "no") | {"sex": "female", "handedness": "left"}
    fill(fields, **answers | {"age_years": "27", "medicines": "yes", "details": "Cetirizine"})
    desk.picture("form")
    desk.choose(SAVE)
    desk.until(lambda: bar.dialog and bar.impedances.isVisible())
    bar.dialog.by.setText("Dr Roth")
    bar.dialog.choices["go on"].click()
    assert "reason" in bar.dialog.error.text()
    desk.picture("decision")
    bar.dialog.reason.setText("No risk")
    desk.click(bar.dialog.choices["go on"])
    desk.until(bar.banner.isHidden)

    desk.click(bar.impedances)
    (tmp_path / "z.csv").write_text("Cz;12,5", "utf-8")
    bar.impedance_dialog.load(str(tmp_path / "z.csv"))
    bar.impedance_dialog.all_below.setText("5")
    desk.picture("impedances")
    bar.impedance_dialog.save.click()
    session.skip("done")

    desk.choose("Arm and start")
    desk.until(lambda: session.link.board.armed)
    desk.click(bar.adverse.button)
    assert not session.link.board.armed
    desk.xdotool("windowfocus", int(bar.adverse.dialog.winId()), "key", "Escape")
    assert bar.adverse.dialog.isVisible()
    save_event(desk, bar.adverse.dialog)
    desk.until(lambda: bar.dialog)
    bar.dialog.by.setText("Dr Roth")
    bar.dialog.reason.setText("Enough for today")
    bar.dialog.choices["end"].click()
    desk.until(lambda: not desk.page)

    later = desk.window.pages.currentWidget().adverse
    verdict = desk.window.pages.currentWidget().verdict
    desk.until(lambda: verdict.job.done)
    (second := tmp_path / "second").mkdir()
    name_second_folder(open_study(tmp_path / "out"), second, "Ada")
    later.button.click()
    save_event(desk, later.dialog)
    desk.until(lambda: any(line.text.startswith("Copied") for line in verdict.lines))
    assert len(open_study(second).cohorts[0].subjects[0].adverse_events) == 2
    subject = open_study(tmp_path / "out").cohorts[0].subjects[0]
    assert [(e.by, e.decision) for e in subject.adverse_events] == [("Ada", "end"), ("Ada", "")]
    assert (subject.demographics.age_years, subject.demographics.handedness) == (27, "left")
    found = impedances(subject.runs[0].record())
    assert (found["Cz"].kohm, found["Fz"].kohm, found["Fz"].is_bound) == (12.5, 5, True)


@pytest.mark.thorough
def test_the_subject_answers_on_their_own_screen(desk, tmp_path, monkeypatch):
    monkeypatch.setattr("thetalock.session.steps.forms.PATIENCE_S", 1e3)
    stage = {"kind": "form", "form": "day-state", "asks": "subject"}
    begin(desk, tmp_path, stage, FIRES, language="de")

    def at(number, marked=-1):
        def is_shown():
            scene, prompt = desk.session.link.on_screen.scene, desk.session.guide.prompt
            return scene and scene.asks and scene.content.marked == marked and prompt

        desk.until(lambda: is_shown() and f" {number} of" in desk.session.guide.prompt.text)

    for number in (1, 2, 3):
        at(number)
        desk.subject_presses("f")
        at(number, 0)
        desk.picture(f"subject-form-{number}", subject=True)
        desk.subject_presses("j")
    for number in range(4, 9):
        at(number)
        if number == 5:
            desk.picture("subject-form-yes-no", subject=True)
        desk.subject_presses("f")
    at(9)
    size = desk.picture("subject-form-rating", subject=True).size()
    desk.subject_clicks(size.width() - 3, size.height() // 2)
    desk.until(lambda: desk.page.forms.dialog)
    (form,) = desk.session.visit.forms.barring
    assert (form.flagged, form.answers["tiredness"], form.by) == (("sleep_h",), "10", "subject")
