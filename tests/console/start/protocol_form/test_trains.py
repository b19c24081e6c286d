"""A theta-burst study is built in the form, with its approval."""

import pytest

from tests.console.start.protocol_form.test_form import open_form
from thetalock.model.stimulus import Output

pytestmark = pytest.mark.live


def test_itbs_is_built_from_its_presets_and_saved_only_with_an_approval(desk):
    form, user = open_form(desk, "paired-pulse")
    user.turn_to("Conditions")
    user.add("Train of iTBS (20 of them, 10 s apart)")
    assert user.rows()[-1][2] == "trains of 10 bursts at 5 Hz (3 pulses at 50 Hz each)"
    assert len(form.page.picture.pulses) == 30
    desk.picture("form-itbs")
    user.turn_to("Intensity and limits")
    user.type("Most TMS pulses in a visit", "2000")
    user.type("Most TMS pulses in one stimulus", "3")
    user.turn_to("Timeline")
    user.select(len(user.rows()) - 2)
    user.add("Intervention of trains")
    user.tick("Conditions", "itbs")
    assert "bursts come 0.2 s apart" in form.problem.text()
    assert not form.save.isEnabled()

    user.turn_to("Intensity and limits")
    user.press("Add pattern")
    for words, text in (
        ("Pulses in one stimulus", "3"),
        ("Rate of the pulses", "50"),
        ("Bursts in one stimulus", "10"),
        ("Rate of the bursts", "5"),
        ("Least time between stimuli", "10"),
        ("Most stimuli without", "20"),
        ("Highest intensity (% of resting", "100"),
        ("Approval", "Board, 2026/114"),
    ):
        user.type(words, text)
    assert form.save.isEnabled(), form.problem.text()
    (step,) = (each for each in form.state.plans[0] if each.is_intervention)
    assert step.pulses(Output.TMS) == 600
