"""A cable that the amplifier cannot see: the experimenter watches an oscilloscope and is asked."""

from thetalock.bench.check.judge_cables import SWAP_ADVICE, WORDS, line_name
from thetalock.bench.check.judge_timing import AIMED, PHASE, TARGET_DEG
from thetalock.bench.check.listening import listen_to_port
from thetalock.bench.check.patterns import (
    AIMED_PULSES,
    PULSES,
    UNPLUGGED,
    burst_plan,
    choose_source,
    send_bursts,
)
from thetalock.bench.check.sitting import NO, SKIP, YES, BenchQuestion, Sitting, number_entry
from thetalock.bench.check.takes import BenchPattern, Plan, open_take
from thetalock.bench.check.waves import Wave
from thetalock.session.link import Waiting

TROUGH, PEAK, ELSEWHERE = "At the trough", "At the peak", "Elsewhere"
_PROBING_S = 1.0


def cable(sitting: Sitting, role: str) -> Waiting[None]:
    text = (
        f"Show the {WORDS[role]} cable on the oscilloscope, and the generator on a second channel "
        "if you have one. Set it to catch a single rising edge. Nothing should come yet."
    )
    yield from sitting.ask(BenchQuestion("scope", text, about=role))
    source, wave = choose_source(sitting, (yield from listen_to_port(sitting, role)))
    if probes := sitting.rig.trigger.lines.loopback is not None:
        with open_take(sitting, Plan(f"{role}-probes", source, probes=True)) as take:
            yield from take.connect()
            yield from take.link.sleep(_PROBING_S)
    done = "The port was opened and closed" + ", and the loopback was pulsed" * probes
    text = f"{done}. Did the oscilloscope catch an edge? Afterwards, let it trigger on every one."
    question = BenchQuestion("caught", text, (YES, NO, SKIP), about=role, neutral=True)
    if (yield from sitting.ask(question)).choice == YES:
        advice = (
            "It would fire an enabled stimulator. Check the box, and which line the cable is on."
        )
        sitting.find(line_name(role, "stray edges"), "failed", f"A stray edge was seen. {advice}")
        return
    if (yield from _bursts(sitting, role, source)):  # only now does the silence mean something
        sitting.find(line_name(role, "stray edges"), "seen by eye", f"{done}, with no edge.")
        if wave and sitting.generator_uv and sitting.falls_to(role, PHASE):
            yield from _phase(sitting, role, wave)


def _bursts(sitting: Sitting, role: str, source: str) -> Waiting[bool]:
    """Returns whether the cable carries its own line. What is right is not proposed."""
    plan = burst_plan(sitting, role, source)
    with open_take(sitting, plan) as take:
        yield from send_bursts(take, plan, role)
        yield from take.finish()
    text = "How many pulses did the last burst on the oscilloscope have? Type 0 if none came."
    entry = number_entry("Pulses", 0, 1000)
    count = (yield from sitting.ask(BenchQuestion("count", text, entry=entry, about=role))).value
    name, own = line_name(role, "cable"), PULSES[role]
    if count != own:
        others = [each for each in sitting.roles if PULSES[each] == count]
        cause = (
            f"The lines are swapped or joined: that is the {WORDS[others[0]]} line. {SWAP_ADVICE}"
            if others
            else "The line sticks or rings, or the cable is broken or on another line."
        )
        sitting.find(name, "failed", f"Bursts of {count:g} were seen, not of {own}. {cause}")
        return False
    sitting.find(name, "seen by eye", f"It carries the {WORDS[role]} line's bursts of {own}.")
    if own == 1:
        sitting.find(line_name(role, "bursts"), "seen by eye", "Each pulse came alone.")
        return True
    entry = number_entry("ms", 0, 10_000)
    text = "How far apart were their rising edges?"
    question = BenchQuestion("spacing", text, entry=entry, about=role)
    seen_ms = (yield from sitting.ask(question)).value
    asked_ms = plan.patterns[0].spacing_ms
    text = f"Pulses were {seen_ms:g} ms apart ({asked_ms:g} asked for)."
    if abs(seen_ms - asked_ms) <= 1.0:
        sitting.find(line_name(role, "bursts"), "seen by eye", text)
    else:
        sitting.find(line_name(role, "bursts"), "failed", f"{text} Check the box.")
    return True


def _phase(sitting: Sitting, role: str, wave: Wave) -> Waiting[None]:
    aimed = BenchPattern(AIMED, role, AIMED_PULSES, target_deg=TARGET_DEG)
    text = (
        f"{aimed.bursts} single pulses on the {WORDS[role]} line. Watch where on the generator's "
        f"wave they fall. {UNPLUGGED}"
    )
    plan = Plan(f"{role}-phase", wave.channel, [aimed], wave.frequency_hz)
    with open_take(sitting, plan) as take:
        yield from take.connect()
        yield from take.arm(text, role)
        yield from take.send(aimed)
        yield from take.finish()
    slack_ms = 1e3 / wave.frequency_hz / 24
    text = f"Where on the generator's wave did the pulses rise, to within {slack_ms:.0f} ms?"
    question = BenchQuestion(
        "phase", text, (PEAK, TROUGH, ELSEWHERE, SKIP), about=role, neutral=True
    )
    choice = (yield from sitting.ask(question)).choice
    text = f"Aimed at the trough of {wave.frequency_hz:.1f} Hz, the pulses fell {choice.lower()}."
    if choice == TROUGH:
        sitting.find(PHASE, "seen by eye", text)
    elif choice == PEAK:
        sitting.find(PHASE, "failed", f"{text} The polarity is inverted.")
    else:
        sitting.find(PHASE, "failed", f"{text} Add their lag to delay_ms in the rig's [timing].")
