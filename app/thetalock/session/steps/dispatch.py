"""Runs a step, with what goes around a stage of any kind."""

import functools
import importlib
import pkgutil

from thetalock.model.motor.muscles import MAXIMUM
from thetalock.plan.step import Step
from thetalock.session import steps
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.motor import course
from thetalock.session.steps.motor.feedback import with_gauge
from thetalock.session.steps.motor.maximum import require_maximum
from thetalock.session.steps.registry import run_stage


def run_step(visit: Visit, step: Step) -> Waiting[None]:
    _import_steps()
    yield from require_maximum(visit, step)
    visit.meps.begin(step, visit.progress.number(MAXIMUM))
    visit.guide.aside = visit.last.beside(step.finds) if step.finds else ""
    if step.when:
        yield from course.await_time(visit, step)
    work = run_stage(step.stage, visit, step)
    yield from with_gauge(visit, step, work) if step.contracts else work


@functools.cache
def _import_steps() -> None:
    """By name, as drivers are: no list exists that a new one would have to join."""
    for module in pkgutil.walk_packages(steps.__path__, f"{steps.__name__}."):
        importlib.import_module(module.name)
