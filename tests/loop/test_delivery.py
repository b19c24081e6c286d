"""Edges, dials and refusals follow from a stimulus's pulses."""

import pytest

from tests.support import files
from thetalock.loop.delivery import Dial, dials_of, on_rig, refusal
from thetalock.model.device import Mode
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.model.table import parse

TMS, TMS2 = Output.TMS, Output.TMS2
RIG = parse(Rig, files.merged(files.RIG, {"tms2": {"kind": "simulated"}}), "rig")


def pulses(*rows, anchor=0):
    return Stimulus(tuple(Pulse(*row) for row in rows), anchor)


@pytest.mark.parametrize(
    ("stimulus", "edges", "dials"),
    [
        (pulses(), [], {}),
        (pulses((0, TMS2, 40)), [True], {TMS2: Dial(40)}),
        (pulses((0, TMS, 40), (0.01, TMS, 40)), [True, True], {TMS: Dial(40)}),
        (
            pulses((0, TMS, 30), (0.01, TMS, 60), anchor=1),
            [True, False],
            {TMS: Dial(60, Mode(2, 10.0, 30))},
        ),
        (
            pulses((0, TMS2, 30), (0.01, TMS, 60), anchor=1),
            [True, True],
            {TMS: Dial(60), TMS2: Dial(30)},
        ),
    ],
)
def test_edges_and_dials(stimulus, edges, dials):
    rigged = on_rig(stimulus, RIG)
    assert [pulse.has_edge for pulse in rigged.pulses] == edges
    assert on_rig(rigged, RIG) == rigged
    assert dials_of(rigged) == dials
    assert refusal(rigged, RIG) is None


@pytest.mark.parametrize(
    ("stimulus", "words"),
    [
        (pulses((0, TMS, 40), (0.1, TMS, 50), (0.2, TMS, 40)), "even and alike"),
        (pulses((0, TMS, 40), (0.1, TMS, 40), (0.101, TMS, 40)), "would merge"),
        (pulses((0, TMS, 30), (0.01, TMS, 60), anchor=1), "one edge for a pair"),
    ],
)
def test_what_one_setting_or_one_line_cannot_give_is_refused(stimulus, words):
    assert words in refusal(stimulus, RIG)
