"""The steps that move the lines, with the stimulators unplugged."""

import math

from thetalock.bench.check import by_eye, judge_cables, judge_signal, judge_timing
from thetalock.bench.check.edges import Input, find_inputs
from thetalock.bench.check.judge_cables import WORDS, line_name
from thetalock.bench.check.judge_timing import AIMED, PHASE, STOP, STOPPED, TARGET_DEG, TRAIN
from thetalock.bench.check.listening import listen, listen_during, listen_to_port
from thetalock.bench.check.patterns import (
    AIMED_PULSES,
    PULSES,
    UNPLUGGED,
    burst_plan,
    choose_source,
    send_bursts,
    spacing_ms,
)
from thetalock.bench.check.recording import BenchRecording
from thetalock.bench.check.sitting import DONE, SKIP, BenchQuestion, Sitting
from thetalock.bench.check.takes import SPARE_BURSTS, BenchPattern, Plan, Take, open_take
from thetalock.bench.check.waves import Wave
from thetalock.model.events import PulseResult, Stamped
from thetalock.session.link import Waiting

TRIGGER_INPUT, EEG_INPUT, SCOPE = "A trigger input", "An EEG input", "An oscilloscope"
NOT_NOW = "Leave it out"
_PROBING_S = 1.5  # on top of the time that a take needs to settle
_TRAIN_MS = 400.0


def loopback(sitting: Sitting) -> Waiting[None]:
    text = f"Leave the loopback wired as for a session. Its line will be pulsed. {UNPLUGGED}"
    yield from sitting.ask(BenchQuestion("loopback", text))
    source, _ = choose_source(sitting, (yield from listen(sitting, "inputs", 1.0, "Listening.")))
    recording = yield from _probe(sitting, "loopback", source, "")
    result, sitting.loopback_ms = judge_timing.judge_loopback(recording, sitting.rig)
    sitting.loopback_inputs = find_inputs(recording, "", 0.0)
    sitting.note(result)


def cable(sitting: Sitting, role: str) -> Waiting[None]:
    """One at a time, so that one free input is enough, and nobody has to know its number."""
    rig = sitting.rig
    places = (TRIGGER_INPUT,) * rig.amplifier.has_trigger_input + (EEG_INPUT, SCOPE, SKIP)
    text = (
        f"The {WORDS[role]} cable is the one that belongs in that stimulator's trigger input. "
        "Where can you plug its free end?"
    )
    place = (yield from sitting.ask(BenchQuestion("place", text, places, about=role))).choice
    if place == SCOPE:
        return (yield from by_eye.cable(sitting, role))
    channel = yield from _plug_in(sitting, role, place)
    pulse_s = rig.trigger.pulse_ms / 1e3

    port = yield from listen_to_port(sitting, role)
    source, wave = choose_source(sitting, port, avoid=channel)
    plan = burst_plan(sitting, role, source, keep=[channel] if channel else [])
    with open_take(sitting, plan) as take:
        yield from send_bursts(take, plan, role)
        firing = yield from take.finish()
    result, seen = judge_cables.judge_cable(role, firing, find_inputs(firing, channel, pulse_s))
    if rig.trigger.lines.loopback is not None:
        probing = yield from _probe(sitting, f"{role}-probes", source, channel)
        innocent = [each for each in sitting.loopback_inputs if each != seen]
        inputs = find_inputs(probing, channel, pulse_s)
        if crossed := judge_cables.judge_probes(role, probing, inputs, innocent):
            result, seen = crossed, None
    sitting.note(result)
    if seen is None:
        return None
    sitting.show(firing, channel or source, seen.edges(firing))
    if channel and sitting.falls_to(role, judge_signal.POLARITY):
        sitting.note(judge_signal.polarity_of_pulses(channel, seen.step_uv))
    sitting.note(
        judge_cables.judge_bursts(role, firing, seen),
        judge_timing.judge_delay(role, firing, seen, rig, sitting.allowed_ms),
        judge_cables.judge_stray_edges(role, seen, port, firing, None),
    )
    if sitting.state(line_name(role, "bursts")) == "failed":
        if sitting.state(stray := line_name(role, "stray edges")) == "passed":
            sitting.find(stray, "not measured", "A line that fails its pulses may hide an edge.")
        return None
    has_trains = PULSES[role] > 1
    if has_trains and (sitting.falls_to(role, STOP) or (wave and sitting.falls_to(role, PHASE))):
        yield from _phase_and_stop(sitting, role, seen, source, wave)
    if rig.trigger.kind != "parallel":
        text = "Pull the trigger box's USB plug, plug it in again, and wait until it has started."
        question = BenchQuestion("replug", text, (DONE, NOT_NOW), about=role)
        replug = yield from listen_during(sitting, f"{role}-replug", question, plan.keep)
        sitting.note(judge_cables.judge_stray_edges(role, seen, port, firing, replug))
    return None


def _plug_in(sitting: Sitting, role: str, place: str) -> Waiting[str]:
    """Returns the EEG channel that the cable is on, if it is on one."""
    if place == TRIGGER_INPUT:
        text = (
            f"Plug the {WORDS[role]} cable into a trigger input of the amplifier. Take all other "
            "wires off those inputs; only the loopback may stay. Have the sine or the test signal "
            "on, if you have one."
        )
        yield from sitting.ask(BenchQuestion("trigger input", text, about=role))
        return ""
    text = (
        f"Connect the {WORDS[role]} cable to a free EEG input through a divider of 1000 to 1, such "
        "as 100 kΩ and 100 Ω, with its ground on the reference. Never without the divider: 5 V can "
        "destroy an input. Leave the sine on its electrode, but switch a test signal off."
    )
    entry = sitting.channel_entry("That input's channel", "")
    answer = yield from sitting.ask(BenchQuestion("eeg input", text, entry=entry, about=role))
    return str(answer.value)


def _probe(sitting: Sitting, name: str, source: str, channel: str) -> Waiting[BenchRecording]:
    plan = Plan(name, source, probes=True, keep=[channel] if channel else [])
    with open_take(sitting, plan) as take:
        yield from take.connect()
        sitting.activity = "Pulsing the loopback line."
        yield from take.link.sleep(_PROBING_S)
        return (yield from take.finish())


def _phase_and_stop(
    sitting: Sitting, role: str, seen: Input, source: str, wave: Wave | None
) -> Waiting[None]:
    """Only on a cable that has been seen at the amplifier, and so is in no stimulator."""
    apart_ms = spacing_ms(sitting)
    train = BenchPattern(TRAIN, role, 1, max(8, round(_TRAIN_MS / apart_ms)), apart_ms)
    aimed = BenchPattern(AIMED, role, AIMED_PULSES, target_deg=TARGET_DEG)
    plan = Plan(
        f"{role}-timing",
        source,
        [aimed, train] if wave else [train],
        wave.frequency_hz if wave else Plan.frequency_hz,
        max(Plan.interval_s, train.pulses * apart_ms / 1e3 + 0.1),
        keep=[seen.channel] if seen.channel else [],
    )
    text = (
        f"On the {WORDS[role]} line: "
        + f"{aimed.bursts} single pulses at the wave's trough, then " * bool(wave)
        + f"a train of {train.pulses} pulses {apart_ms:g} ms apart, which the check cuts short. "
        + UNPLUGGED
    )
    with open_take(sitting, plan) as take:
        yield from take.connect()
        yield from take.arm(text, role)
        if wave:
            yield from take.send(aimed)
        sitting.activity = "Stopping a train."
        yield from _stop_a_train(take, train)
        yield from take.link.sleep(train.pulses * apart_ms / 1e3)  # as long as it could run on
        recording = yield from take.finish()
    sitting.show(recording, source, seen.edges(recording))
    if sitting.falls_to(role, STOP):
        sitting.note(judge_timing.judge_stop(recording, seen))
    if wave and sitting.falls_to(role, PHASE):
        polarity = sitting.state(judge_signal.POLARITY)
        filter_ms = sitting.rig.timing.filter_delay_ms
        sitting.note(judge_timing.judge_phase(recording, seen, wave, polarity, filter_ms))
    elif sitting.state(PHASE) == "not measured":
        sitting.find(PHASE, "not measured", "No channel had a steady wave of 4 to 40 Hz to aim at.")


def _stop_a_train(take: Take, train: BenchPattern) -> Waiting[None]:
    """By the call that the Stop button and Esc make."""
    sent: list[int] = []

    def count(message: object) -> None:
        match message:
            case Stamped(PulseResult(request, actual_s=actual_s)) if not math.isnan(actual_s):
                sent.append(request)

    take.link.listeners.append(count)
    for _ in range(1 + SPARE_BURSTS):
        ticket = take.request(train)
        while ticket.outcome is None:
            if sent.count(ticket.request.request) >= train.pulses / 4:
                take.mark(STOPPED)
                take.session.stop()
                return
            yield
        if ticket.outcome.status in ("expired", "cancelled"):
            return
