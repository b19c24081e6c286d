"""Whole sessions on the virtual clock, without windows."""

from thetalock.session.guide import CANCEL, Reply
from thetalock.session.launch import Choices, prepare
from thetalock.session.session import Session


def begin(protocol, rig, folder, subject="s01", attended=False, **choices):
    """An attended session waits for answers, as it does in the console."""
    choices = {"headless": not attended, "arm": not attended, "fast": True} | choices
    return Session(prepare(Choices(str(protocol), str(rig), subject, folder / "out", **choices)))


def run_until(session, condition=lambda: False, answer=None):
    """`answer(prompt)` gives a choice, or None for the first."""
    while not session.over and not condition():
        session.step()
        prompt = session.guide.prompt
        if prompt and prompt.choices != (CANCEL,) and not condition():
            choice = (answer and answer(prompt)) or prompt.choices[0]
            session.answer(Reply(choice, prompt.field.value if prompt.field else 0.0))
    return session


def run(protocol, rig, folder, **choices):
    """Returns the file of a session that ended well."""
    session = run_until(begin(protocol, rig, folder, **choices))
    assert session.error is None
    return session.visit.path


def said(session, kind="warning"):
    return " ".join(notice.text for notice in session.guide.notices if notice.kind == kind)
