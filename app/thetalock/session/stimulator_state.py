"""A stimulator's intensity and state, in a few words."""

import math

from thetalock.bus.stimulator_slot import read_mode
from thetalock.model.device import Mode
from thetalock.model.gates import Hold
from thetalock.model.stimulus import Output
from thetalock.session.session import Session


def stimulator_state(session: Session, name: str) -> str:
    board, settings = session.link.board, getattr(session.launch.rig, name)
    launch, slot = session.launch, board.stimulator(name)
    hidden = not launch.disclosure.shows_dial(Output(name), launch.rig)
    if not settings.remote:
        level = session.visit.dials.get(name, math.nan) if session.visit else math.nan
        known = session.visit.progress.settings.get(f"mode.{name}") if session.visit else None
        how = "by hand" if settings.kind == "manual" else "simulated"
        dial = _dial_words(name, level, Mode(round(known.value) if known else 1))
        return how if hidden or math.isnan(level) else f"{dial}, {how}"
    if slot.problem or not slot.asked_s:
        return "fault" if slot.problem else "no link yet"
    armed = "armed"
    if Hold.STIMULATOR in launch.disclosure.holds:
        armed = "ready" if slot.ready else "not ready"
    state = armed if board.armed and slot.joins(board.armings) else "standby"
    return state if hidden else f"{_dial_words(name, slot.level, read_mode(slot.mode))}, {state}"


def _dial_words(name: str, level: float, mode: Mode) -> str:
    if name == "electrical":
        return f"{level:g} mA"
    if mode.is_pair:
        return f"{mode.first_level:g} + {level:g} %"
    return f"{level:g} %, {mode.pulses} pulses" if mode.pulses > 1 else f"{level:g} %"
