"""A reason's code, its words, and what an earlier release's words stand for."""

import pytest

from tests.support.files import ROOT
from thetalock.model.gates import Hold
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.store.session_file.older import reason_of

WORDED = [
    ("", "", ""),
    ("disarmed", "disarmed", "disarmed"),
    ("late by 2.5 ms", "late 2.5", "late"),
    ("late: the write to the box was slow", "slow_write", "late: the write to the box was slow"),
    ("blink, wrong phase locking", "held 134217729", "blink, wrong phase locking"),
    ("held by weak rhythm 90%, blink 5%", "held_throughout 8 0.9 1 0.05", "weak rhythm"),
]


@pytest.mark.parametrize(("words", "code", "brief"), WORDED)
def test_words_and_codes_give_each_other(words, code, brief):
    assert reason_of(words).code == code
    reason = Reason.stored(code, "")
    assert (str(reason), reason.brief, bool(reason)) == (words, brief, bool(words))


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("the muscle was too tense (420 µV, besides 3 µV of hum)", "tense 420 3"),
        ("APB was railed by the pulse", "railed_by_pulse"),
        ("APB was picking up 900 µV of mains hum, as a loose lead does", "loose"),
        ("The limit of 20 TMS pulses is reached (19 were sent). End the stimulation.", "limit"),
        ("The stage is paused.", "ask_refused"),
        ("held by something else 100%", "other"),
    ],
)
def test_an_earlier_releases_words_are_kept_beside_their_code(words, code):
    assert (reason_of(words).code, str(reason_of(words))) == (code, words)


def test_an_unknown_code_is_still_a_reason():
    assert Reason.stored("from_a_later_release 3", "its words").brief == "its words"
    assert Reason.stored("late soon", "its words") != NO_REASON


def test_every_cause_is_documented_and_every_hold_has_words():
    page = (ROOT / "docs" / "files.md").read_text("utf-8")
    assert [cause for cause in Cause if cause and f"`{cause}`" not in page] == []
    assert all(Reason(Cause.HELD, (hold,)).brief for hold in Hold)
