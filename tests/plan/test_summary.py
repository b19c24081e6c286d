"""What is reckoned of a protocol, against what the planner makes of it."""

import pytest

from tests.support.files import ROOT
from thetalock.model import stages
from thetalock.plan.planner import totals
from thetalock.plan.summary import summarise, timeline
from thetalock.session.launch import plan_visit
from thetalock.store.settings_files import load_protocol, shipped


@pytest.mark.parametrize(
    "path", [*shipped("protocol").values(), *ROOT.glob("protocols/*/*.toml")], ids=lambda p: p.stem
)
def test_pulses_and_time_are_those_of_the_plan(path):
    protocol = load_protocol(path).value
    planner = plan_visit(protocol, "s01", 1, None, None)
    steps = [s for s in planner.steps() if type(s.stage) is stages.TaskBlock or s.series]
    planned = totals(planner.protocol, steps)
    spans = [
        span
        for span, stage in zip(timeline(protocol), protocol.stages, strict=True)
        if isinstance(stage, stages.Blocks | stages.Measurement)
    ]
    assert sum(span.tms_pulses for span in spans) == planned.tms_pulses
    assert sum(span.electrical_pulses for span in spans) == planned.electrical_pulses
    usual_s = sum(step.usual_s for step in steps)
    assert sum(span.seconds for span in spans) == pytest.approx(usual_s, rel=0.05)


def test_a_limit_that_the_searches_may_reach_is_doubted():
    protocol = load_protocol("tep-active-sham").value
    for limit, words in ((250, "is 250."), (90, "may be too low"), (79, "is too low")):
        safety = protocol.safety.model_copy(update={"max_tms_pulses": limit})
        assert words in summarise(protocol.model_copy(update={"safety": safety}))
