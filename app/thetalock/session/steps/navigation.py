"""Asks how the coil is held on each target, for the record and the methods text."""

from dataclasses import dataclass

from thetalock.model import stages
from thetalock.model.stage import Firing
from thetalock.plan.step import Step
from thetalock.session.guide import ACCEPT, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.registry import run_stage

YES, OTHER, WITHOUT = "Yes", "Name system and target", "No navigation"
SAVED, MARKED = "It is saved", "It is marked"


@dataclass(frozen=True)
class AtSite:
    """The view while a target is asked about."""

    site: str


@run_stage.register(stages.Navigation)
def navigation(stage: stages.Navigation, visit: Visit, step: Step) -> Waiting[None]:
    """The settings' value is 1 if a person answered, and 0 if a headless run assumed it."""
    launch = visit.launch
    if launch.rig.navigation:
        visit.guide.tell("info", "The navigation system itself tells its name and target.")
        return
    proposed = stage.system
    for site in [stage.site] if stage.site else _sites(launch.steps):
        known, visit.guide.view = launch.protocol.sites.get(site), AtSite(site)
        system, target = proposed, known.place_words if known else ""
        where = f"Coil: {target}. " if target else ""
        if system and target:
            text, choices = f"Does {system} hold it on that target?", [YES, OTHER, WITHOUT]
        else:
            text, choices = "Which navigation system and target hold the coil?", [OTHER, WITHOUT]
        prompt = Prompt(where + text, tuple(choices), neutral=True)
        reply = yield from visit.guide.ask(prompt, YES if YES in choices else WITHOUT)
        if reply.choice == OTHER:
            system = yield from _typed(visit, "Type the navigation system's name.", "System")
            text = f"Type the target as {system} has it: its name, or its coordinates."
            target = yield from _typed(visit, text, "Target")
        elif reply.choice == WITHOUT:
            target = ""
        answered = float(not visit.guide.headless)
        visit.remember(f"navigation.target.{site}", answered, target)
        if target:
            visit.remember("navigation.system", answered, proposed := system)


def save_spot(visit: Visit, site: str, requests: list[int]) -> Waiting[None]:
    """While the coil is still where these pulses gave phosphenes."""
    coil, protocol = visit.outside.coil, visit.launch.protocol
    if coil and coil.target and coil.target.roams and requests:
        coil.keep_place(site, map(coil.at_pulses.get, requests), "the phosphene spot")
    if visit.guide.headless or (coil and coil.target and coil.target.pose):
        return
    systems = [stage.system for stage in protocol.stages if isinstance(stage, stages.Navigation)]
    system = next(filter(None, systems), "the navigation")
    text = (
        f"This is the spot for {protocol.sites[site].label}. Before the coil moves, save it as "
        f"the target in {system}, or mark it on the cap."
    )
    reply = yield from visit.guide.ask(Prompt(text, (SAVED, MARKED), neutral=True))
    visit.remember(f"spot.{site}", 1.0, f"saved in {system}" if reply.choice == SAVED else "marked")


def _sites(steps: list[Step]) -> list[str]:
    firing = (step.site for step in steps if isinstance(step.stage, Firing))
    return list(dict.fromkeys(firing)) or [""]


def _typed(visit: Visit, text: str, label: str) -> Waiting[str]:
    prompt = Prompt(text, (ACCEPT,), needs_reason=ACCEPT, reason_label=label)
    return (yield from visit.guide.ask(prompt)).reason.strip()
