"""Whether a rig has the links that a protocol needs."""

import difflib

from thetalock.model import stages
from thetalock.model.errors import InputError
from thetalock.model.moment.outside_links import SIMULATED, SimulatedNavigator
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output

_REHEARSE = "The shipped rig rehearsal-outside simulates one."


def with_virtual_coil(protocol: Protocol, rig: Rig) -> Rig:
    """The virtual subject comes with a tracked coil, if a stage must follow one."""
    if rig.navigation or not rig.simulated or not any(map(stages.zone_of, protocol.stages)):
        return rig
    return rig.model_copy(update={"navigation": SimulatedNavigator(kind="simulated")})


def check_links(protocol: Protocol, rig: Rig) -> None:
    for name in protocol.gates.inputs:
        if name not in rig.inputs:
            near = difflib.get_close_matches(name, list(rig.inputs), 1)
            raise InputError(
                f"The protocol gates on the input '{name}', which the rig lacks. "
                + (f"Did you mean '{near[0]}'?" if near else f"Add [inputs.{name}] to the rig.")
            )
    if protocol.gates.coil and not with_virtual_coil(protocol, rig).navigation:
        raise InputError(
            "The protocol holds pulses while the coil is off target, and the rig has no navigation "
            f"system. Add [navigation] to the rig. {_REHEARSE}"
        )
    for place, stage in enumerate(protocol.stages, 1):
        if stages.zone_of(stage) and not with_virtual_coil(protocol, rig).navigation:
            instead = "hands_free = false" if stage.search else "navigated = false in a grid"
            raise InputError(
                f"Stage {place} fires only while the coil is seen to rest in place, and the rig "
                f"has no navigation system. Add [navigation] to the rig, or set {instead}."
            )
        if isinstance(stage, stages.OutsideTask):
            _check_task(protocol, stage, rig)


def _check_task(protocol: Protocol, stage: stages.OutsideTask, rig: Rig) -> None:
    if not rig.outside_task:
        raise InputError(
            "The protocol has an outside-task stage, and the rig names no task. Add "
            f"[outside_task] to the rig. {_REHEARSE}"
        )
    levels = {s.dial(Output.TMS) for s in protocol.stimuli(stage) if s.count(Output.TMS)}
    if len(levels) > 1 and rig.tms and rig.tms.kind == "manual":
        raise InputError(
            "The outside task chooses among intensities, and nobody can turn a dial within its "
            "trials. Link the stimulator, or give each intensity a stage of its own."
        )


def check_keeps_virtual_time(rig: Rig) -> None:
    real = [name for name, link in rig.outside.items() if link.kind != SIMULATED]
    if rig.outlets.names:
        real.append("outlets")
    if real:
        raise InputError(
            f"--fast runs on a virtual clock, and [{real[0]}] in the rig leads to a program on the "
            "real one. Leave --fast out."
        )
