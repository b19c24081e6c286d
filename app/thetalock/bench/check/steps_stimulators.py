"""The last steps: each stimulator is plugged back in, read back, and fired with nobody near."""

import math
from functools import partial
from typing import NamedTuple

from thetalock.bench.check.judge_cables import WORDS, line_name
from thetalock.bench.check.listening import listen
from thetalock.bench.check.patterns import choose_source
from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.sitting import (
    DONE,
    NO,
    YES,
    BenchQuestion,
    Sitting,
    SkippedError,
    number_entry,
)
from thetalock.bench.check.takes import BenchPattern, Plan, Take, open_take
from thetalock.engine.pulse_confirmation import MISSING, NOT_SENT
from thetalock.model.device import SINGLE
from thetalock.model.errors import ThetaLockError
from thetalock.model.rig import role_of
from thetalock.services.stimulator_link import SAME_LEVEL
from thetalock.session.link import Waiting
from thetalock.store.certificates import Result, State

NO_DISPLAY = "It has no display"
LEVELS = {"tms": (15.0, 20.0), "tms2": (15.0, 20.0), "electrical": (2.0, 3.0)}
UNITS = {"tms": "%", "tms2": "%", "electrical": "mA"}
_PULSES, _INTERVAL_S = 3, 2.0
_CONFIRMING_S = 1.0
_LOADS = {
    "tms": "Lay the coil away from people, metal and cards, and hold its switch if it has one.",
    "electrical": "Connect its output to a resistor of 1 kΩ, and to no electrode.",
}


class ReadBack(NamedTuple):
    levels: list[float]  # what it answered to each of LEVELS
    panel: float | None  # what its display showed at the last
    enabled_after_stop: bool | None  # by its panel


def stimulator(sitting: Sitting, role: str) -> Waiting[None]:
    checks = ("cable", "bursts", "stray edges")
    if any(sitting.state(line_name(role, check)) == "failed" for check in checks):
        raise SkippedError("Its cable failed, so it was not plugged in.")
    rig, remote = sitting.rig, role in sitting.rig.remote_stimulators
    if getattr(getattr(rig, role), "needs_panel_check", False):  # disarming might enable it
        raise SkippedError("Its enable codes have not been read. Read them under Set up… first.")
    text = (
        f"Plug the {WORDS[role]} cable back into its stimulator, and wire all as for a session. "
        f"Keep any other stimulator disabled. {_LOADS[role_of(role)]}"
    )
    if getattr(rig.confirm, role) == "artifact":
        text += f" Lay the lead of {rig.confirm.artifact_channel} over the coil, to see it fire."
    if not remote:
        text += f" Set it to {LEVELS[role][-1]:g} {UNITS[role]}, and enable it."
    yield from sitting.ask(BenchQuestion("stimulator", text, about=role))
    heard = yield from listen(sitting, "inputs", 1.0, "Listening.")
    source, _ = choose_source(sitting, heard, avoid=rig.confirm.artifact_channel or "")
    pattern = BenchPattern("single", role, _PULSES, level=LEVELS[role][-1] if remote else math.nan)
    interval_s = max(_INTERVAL_S, getattr(rig, role).least_repeat_s(SINGLE, LEVELS[role][-1]))
    plan = Plan(f"{role}-firing", source, [pattern], interval_s=interval_s, stimulator=role)
    blamed = "read-back" if remote else "firing"
    with open_take(sitting, plan) as take:
        slot = take.link.board.stimulator(role)
        try:
            levels, panel = yield from _arm_and_set(sitting, take, role, remote, interval_s)
            blamed = "firing"
            yield from take.send(pattern, pattern.level)
            yield from take.link.sleep(_CONFIRMING_S)
            recording = yield from take.finish()
        except ThetaLockError as error:
            own = MISSING, NOT_SENT, slot.problem.decode(errors="ignore")
            if not str(error).startswith(tuple(filter(None, own))):
                raise  # another device's fault says nothing of this one
            sitting.find(line_name(role, blamed), "failed", str(error))
            return
    counted = None
    if not getattr(rig.confirm, role):
        text = "How many pulses did the stimulator give, by its counter, lamp or sound?"
        question = BenchQuestion("fired", text, entry=number_entry("Pulses", 0, 10_000), about=role)
        counted = (yield from sitting.ask(question)).value
    sitting.note(judge_firing(role, recording, counted))
    if remote:
        enabled = yield from _enabled(sitting, role)
        sitting.note(judge_read_back(role, ReadBack(levels, panel, enabled)))
    else:
        text = f"Disable the {WORDS[role]} stimulator on its panel."
        yield from sitting.ask(BenchQuestion("disable", text, (DONE,), about=role))


def judge_firing(role: str, recording: BenchRecording, counted: float | None) -> Result:
    """`counted` is the experimenter's count, where the rig confirms no pulse."""
    sent = sum(len(burst.samples) for burst in recording.bursts)
    fired, how = (recording.confirmed, "confirmed") if counted is None else (counted, "counted")
    text = f"{sent} pulses were sent, and {fired:g} were {how}."
    state: State = "passed" if counted is None else "seen by eye"
    if fired != sent:
        state = "failed"
        text += " Set it to give one pulse for each rising edge, and check its trigger cable."
    return Result(name=line_name(role, "firing"), state=state, text=text)


def judge_read_back(role: str, seen: ReadBack) -> Result:
    result = partial(Result.of, line_name(role, "read-back"))
    wanted, unit = LEVELS[role], UNITS[role]
    asked, answered = (" and ".join(f"{n:g}" for n in each) for each in (wanted, seen.levels))
    text = f"Set to {asked} {unit}, it read back {answered}."
    if any(not abs(a - b) <= SAME_LEVEL for a, b in zip(wanted, seen.levels, strict=True)):
        return result("failed", f"{text} Check its model and port in the rig.")
    if seen.panel is not None and abs(seen.panel - wanted[-1]) > SAME_LEVEL:
        return result("failed", f"{text} But its panel showed {seen.panel:g}. Do not use it so.")
    if seen.enabled_after_stop:
        return result("failed", f"{text} But Stop left it enabled. Check its keys in the rig.")
    if seen.panel is None or seen.enabled_after_stop is None:
        return result("caution", f"{text} No panel was there to compare with.")
    return result("passed", f"{text} Its panel agreed, and showed it disabled after Stop.")


def _arm_and_set(
    sitting: Sitting, take: Take, role: str, remote: bool, interval_s: float
) -> Waiting[tuple[list[float], float | None]]:
    (low, high), unit = LEVELS[role], UNITS[role]
    yield from take.connect()
    if remote:
        yield from take.set_level(role, low)
    strength = f"{high:g} {unit}" + ", as you have set it" * (not remote)
    text = (
        f"The {WORDS[role]} stimulator WILL FIRE: {_PULSES} single pulses, {interval_s:g} s "
        f"apart, at {strength}. Count them. Nobody may be at its coil or electrodes."
    )
    yield from take.arm(text, role)
    if not remote:
        return [], None
    slot, levels = take.link.board.stimulator(role), []
    for level in (low, high):
        yield from take.set_level(role, level)
        while not (slot.ready and slot.arming):  # if it never is, the engine ends the take
            yield
        take.mark(f"read_back.{role}", slot.level)
        levels.append(slot.level)
    text = "Which intensity does the stimulator's own panel show? The pulses follow your answer."
    entry = number_entry(unit, 0, 1000)
    question = BenchQuestion("panel", text, (DONE, NO_DISPLAY), entry, role)
    return levels, (yield from sitting.ask(question)).value


def _enabled(sitting: Sitting, role: str) -> Waiting[bool | None]:
    text = "The check has pressed Stop. Does the stimulator's panel show it armed or enabled?"
    question = BenchQuestion("enabled", text, (YES, NO, NO_DISPLAY), about=role, neutral=True)
    choice = (yield from sitting.ask(question)).choice
    return None if choice == NO_DISPLAY else choice == YES
