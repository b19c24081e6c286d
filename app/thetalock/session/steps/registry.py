"""Each kind of stage registers the generator that runs it."""

from functools import singledispatch

from thetalock.model.stage import Part
from thetalock.plan.step import Step
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit


@singledispatch
def run_stage(stage: Part, visit: Visit, step: Step) -> Waiting[None]:
    raise TypeError(f"Nothing runs a {stage.traits.kind} stage.")
