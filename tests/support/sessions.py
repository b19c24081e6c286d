"""Whole sessions on the virtual clock, without windows."""

import numpy as np

from thetalock.session.guide import CANCEL, Reply
from thetalock.session.launch import Choices, prepare
from thetalock.session.session import Session


def begin(protocol, rig, folder, subject="s01", attended=False, **choices):
    """An attended session waits for answers, as it does in the console."""
    choices = {"headless": not attended, "arm": not attended, "fast": True} | choices
    return Session(prepare(Choices(str(protocol), str(rig), subject, folder / "out", **choices)))


def run_until(session, condition=lambda: False, answer=None):
    """`answer(prompt)` gives a choice, a whole reply, or None for the first."""
    while not session.over and not condition():
        session.step()
        prompt = session.guide.prompt
        if prompt and prompt.choices != (CANCEL,) and not condition():
            reply = (answer and answer(prompt)) or prompt.choices[0]
            if not isinstance(reply, Reply):
                reply = Reply(reply, prompt.field.value if prompt.field else 0.0)
            assert not session.guide.objection(reply), prompt
            session.answer(reply)
    return session


def run(protocol, rig, folder, **choices):
    """Returns the file of a session that ended well."""
    session = run_until(begin(protocol, rig, folder, **choices))
    assert session.error is None, session.error
    return session.visit.path


def next_prompt(session):
    """The open question, or the one that comes next. None if the session ends first."""
    return (
        run_until(session, lambda: session.guide.prompt).guide.prompt if not session.over else None
    )


def answer_until(session, choice, typed=None):
    """Takes the first choice of each question up to the one with this. Returns all of them."""
    asked = []
    while choice not in (prompt := next_prompt(session)).choices:
        asked.append(prompt)
        value = prompt.field.value if prompt.field and typed is None else typed
        session.answer(Reply(prompt.choices[0], value))
    return [*asked, prompt]


def pass_time(session, seconds):
    end_s = session.link.now() + seconds
    while session.link.now() < end_s and not session.over:
        session.step()
    return session


def spoil(session, change):
    """From now on, `change(samples_uv, seconds)` edits what the amplifier delivers."""
    while session.backend.host is None:
        session.step()
    amplifier = session.backend.host._amplifier
    make = type(amplifier)._make

    def spoilt(count, arrival_s):
        seconds = (amplifier._position + np.arange(count)) / amplifier._rate_hz
        block = make(amplifier, count, arrival_s)
        change(block.samples_uv, seconds)
        return block

    amplifier._make = spoilt
    return session


def said(session, kind="warning"):
    return " ".join(notice.text for notice in session.guide.notices if notice.kind == kind)
