"""Asks how the coil is held on each target, for the record and the methods text."""

from thetalock.model import stages
from thetalock.model.stage import Firing
from thetalock.plan.step import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.registry import run_stage

YES, OTHER, WITHOUT, ACCEPT = "Yes", "Name system and target", "No navigation", "Accept"


@run_stage.register(stages.Navigation)
def navigation(stage: stages.Navigation, visit: Visit, step: Step) -> Waiting[None]:
    """The settings' value is 1 if a person answered, and 0 if a headless run assumed it."""
    launch = visit.launch
    if launch.rig.navigation:
        visit.guide.tell("info", "The navigation system itself tells its name and target.")
        return
    proposed = stage.system
    for site in [stage.site] if stage.site else _sites(launch.steps):
        known = launch.protocol.sites.get(site)
        system, target = proposed, known.place_words if known else ""
        where = f"The coil goes over {target}. " if target else ""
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


def _sites(steps: list[Step]) -> list[str]:
    firing = (step.site for step in steps if isinstance(step.stage, Firing))
    return list(dict.fromkeys(firing)) or [""]


def _typed(visit: Visit, text: str, label: str) -> Waiting[str]:
    prompt = Prompt(text, (ACCEPT,), needs_reason=ACCEPT, reason_label=label)
    return (yield from visit.guide.ask(prompt)).reason.strip()
