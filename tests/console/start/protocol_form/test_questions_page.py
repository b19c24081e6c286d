"""The page of questions, through its widgets alone."""

import pytest

from tests.console.start.protocol_form.test_form import open_form

pytestmark = pytest.mark.live


def test_a_question_is_written_and_follows_a_renamed_condition(desk):
    form, user = open_form(desk, "mu-phase-mep")
    user.turn_to("Questions")
    user.add("One of your own")
    assert "compares nothing" in user.complaint("Conditions")
    user.type("The question", "Is the peak worse than chance?")
    user.tick("Conditions", "peak")
    user.tick("Conditions", "random")
    user.type("Smallest effect", "12")
    assert user.rows()[-1] == [
        "Is the peak worse than chance?",
        "primary",
        "MEP size, peak against random",
    ]
    desk.picture("questions")
    user.turn_to("Conditions")
    user.select(1)
    user.type("Name", "crest")
    asked = form.state.review.valid.questions[-1]
    assert (asked.conditions, asked.smallest_effect) == (("crest", "random"), 12)
