"""A sound in the two forms."""

import pytest

from tests.console.start.protocol_form.test_form import open_form
from tests.support import sounds
from thetalock.model.stimulus import Output

pytestmark = pytest.mark.live


def test_a_tone_is_added_drawn_and_held_to_its_limit(desk, tmp_path):
    flash = sounds.ANY_TIME | {"flash": {}}
    safety = {"max_sound_db": None, "max_tms_pulses": 100}
    form, user = open_form(desk, sounds.write_protocol(tmp_path, {"lamp": flash}, safety=safety))
    user.turn_to("Conditions")
    user.add("Tone 100 ms before TMS")
    user.type("Level (dB SPL)", "90")
    drawn = [(pulse.at_s, pulse.output) for pulse in form.page.picture.pulses]
    assert drawn == [(0, Output.SOUND), (0.1, Output.TMS)]
    desk.picture("protocol-sound")
    user.turn_to("Timeline")
    user.select(0)
    user.tick("Conditions", "tone-tms")
    assert "Loudest sound" in form.state.review.problems[0].text
    user.turn_to("Intensity and limits")
    user.type("Loudest sound", "80")
    assert "is 90, above" in form.state.review.problems[0].text
    user.type("Loudest sound", "90")
    assert form.state.review.valid
