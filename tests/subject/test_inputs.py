"""The subject's inputs, with stand-ins for PsychoPy and pyglet. tests/console has the real ones."""

import importlib
import sys
import types
from unittest import mock

import pytest

from thetalock.model.rig import Buttons
from thetalock.plan.scenes import Scene


@pytest.fixture
def psychopy(monkeypatch):
    library = mock.MagicMock()
    library.core.Clock().getTime.return_value = 0.0
    library.event.getKeys.return_value = []
    modules = {
        "psychopy": library,
        "psychopy.hardware": library.hardware,
        "pyglet": mock.MagicMock(),
    }
    monkeypatch.setattr("thetalock.bus.system.allows_real_time", lambda: True)
    with mock.patch.dict(sys.modules, modules):
        library.window = mock.MagicMock()
        inputs = importlib.import_module("thetalock_ui.subject.inputs")
        library.inputs = inputs.Inputs(library.window, Buttons(), 400.0)
        yield library


def press(psychopy, name, *, typing):
    key = types.SimpleNamespace(name=name, rt=0.0)
    psychopy.hardware.keyboard.Keyboard().getKeys.side_effect = [[key], []]
    player = types.SimpleNamespace(
        asking=Scene("probe", 1.0, asks="keys"), showing=types.SimpleNamespace(number=1)
    )
    return [answer.choice for answer in psychopy.inputs.poll(player, typing=typing)]


def test_keys_are_heard_whichever_window_has_the_focus(psychopy):
    assert psychopy.hardware.keyboard.Keyboard.call_args.kwargs["muteOutsidePsychopy"] is False


def test_what_the_experimenter_types_is_no_answer_but_escape_still_stops(psychopy):
    assert (press(psychopy, "j", typing=False), press(psychopy, "j", typing=True)) == (["yes"], [])
    press(psychopy, "escape", typing=True)
    assert psychopy.inputs.take_escape()


def test_a_question_leaves_the_pointer_alone(psychopy):
    psychopy.window.reset_mock()
    psychopy.inputs.rating = 80.0
    psychopy.inputs.reset()
    assert (psychopy.inputs.rating, psychopy.window.mock_calls) == (50.0, [])
