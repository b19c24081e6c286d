"""Which line a cable carries, its bursts, and stray edges. Pure functions of recordings."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from thetalock.bench.check.edges import Input, share_out
from thetalock.bench.check.recording import BenchRecording
from thetalock.model.stimulus import Output
from thetalock.store.certificates import Result

WORDS = {output.value: output.words for output in Output}
OPENED, CLOSED = "opened", "closed"  # marks in a recording of the box's port
SWAP_ADVICE = "Swap the plugs at the box, or correct lines in the rig's [trigger]."
_SPACING_TOLERANCE_MS = 1.0  # what the guard allows a pulse; a sample's length comes on top
_LEAST_PROBES = 3


def line_name(role: str, what: str) -> str:
    """As on the certificate."""
    return f"{WORDS[role][0].upper()}{WORDS[role][1:]} {what}"


def judge_cable(
    role: str, recording: BenchRecording, inputs: Sequence[Input]
) -> tuple[Result, Input | None]:
    """All lines fired in turn, with this cable alone plugged in. Also returns where it is seen."""
    result = partial(Result.of, line_name(role, "cable"))
    own, ours, theirs = WORDS[role], dict[Input, int](), dict[Input, str]()
    for each in inputs:
        owned, stray = share_out(recording, each.edges(recording))
        if len(stray) >= _LEAST_PROBES:
            text = f"{len(stray)} edges came on {each} while nothing was sent. Find their source."
            return result("failed", text), None
        for burst, edges in owned.items():
            if len(edges) and burst.stimulator == role:
                ours[each] = ours.get(each, 0) + len(edges)
            elif len(edges):
                theirs[each] = WORDS[burst.stimulator]
    if theirs and not ours:
        other = next(iter(theirs.values()))
        text = f"The lines are swapped: the {own} cable carries the {other} line. {SWAP_ADVICE}"
        return result("failed", text), None
    if not ours:
        text = (
            "No edge arrived. The line sticks high or low, the cable is broken or on another "
            "line, or the amplifier's input is switched off."
        )
        return result("failed", text), None
    seen = max(ours, key=lambda each: ours[each])
    if seen in theirs:
        other = theirs[seen]
        text = f"The {own} cable carries the {other} line too. Look for a short between the two."
        return result("failed", text), None
    if theirs:
        text = (
            "Both lines reach the amplifier, so it cannot tell which is on this cable. Take the "
            "other wires off its trigger inputs."
        )
        return result("not measured", text), seen
    return result("passed", f"It carries the {own} line alone, seen on {seen}."), seen


def judge_probes(
    role: str, probing: BenchRecording, inputs: Sequence[Input], innocent: Sequence[Input]
) -> Result | None:
    """Only the loopback was pulsed. `innocent` inputs are known to be on its own cable."""
    for each in inputs:
        if each not in innocent and len(each.edges(probing)) >= _LEAST_PROBES:
            text = (
                f"The lines are swapped or joined: the {WORDS[role]} cable carries the loopback's "
                f"probes, which would fire it ten times a second, armed or not. {SWAP_ADVICE}"
            )
            return Result(name=line_name(role, "cable"), state="failed", text=text)
    return None


def judge_bursts(role: str, recording: BenchRecording, seen: Input) -> Result:
    result = partial(Result.of, line_name(role, "bursts"))
    owned = share_out(recording, seen.edges(recording))[0]
    pairs = [(burst, edges) for burst, edges in owned.items() if burst.stimulator == role]
    sent, came = [len(b.samples) for b, _ in pairs], [len(edges) for _, edges in pairs]
    counts = f"Of {sum(sent)} pulses in {len(sent)} bursts, {sum(came)} arrived."
    if sent != came:
        if recording.lost_share and sum(came) < sum(sent) and all(came) and max(came) > 1:
            return result("not measured", f"{counts} Samples were lost meanwhile. Repeat it.")
        return result("failed", f"{counts} {_miscount(sent, came)}")
    if role == "tms2":
        return result("passed", f"{counts} This line only ever carries single pulses.")
    gaps = np.concatenate([np.diff(edges) for _, edges in pairs])
    if not len(gaps):
        return result("not measured", f"{counts} No burst was sent whole.")
    gaps_ms, asked_ms = gaps * recording.in_ms(1), 1e3 * pairs[0][0].spacing_s
    errors_ms = np.abs(gaps_ms - asked_ms) - _SPACING_TOLERANCE_MS - recording.in_ms(1)
    text = (
        f"{len(sent)} bursts of {max(sent)} arrived whole, with pulses {gaps_ms.min():.1f} to "
        f"{gaps_ms.max():.1f} ms apart ({asked_ms:g} asked for)."
    )
    if (errors_ms <= 0).all():
        return result("passed", text)
    advice = "The spacing is off. Check the box, and its USB port's latency timer."
    return result("failed" if (errors_ms > 0).mean() > 0.25 else "caution", f"{text} {advice}")


def judge_stray_edges(
    role: str,
    seen: Input,
    port: BenchRecording,
    firing: BenchRecording,
    replug: BenchRecording | None,
) -> Result:
    """`seen` has been shown to pass this cable's pulses, so its silence means something."""
    result = partial(Result.of, line_name(role, "stray edges"))
    edges, opened, closed = seen.edges(port), port.marks[OPENED], port.marks[CLOSED]
    moments = {
        "before the port opened": np.sum(edges < opened),
        "when the port opened": np.sum((edges >= opened) & (edges < closed)),
        "when the port closed": np.sum(edges >= closed),
        "between bursts": len(share_out(firing, seen.edges(firing))[1]),
    }
    if found := [f"{count} {when}" for when, count in moments.items() if count]:
        advice = "Each would fire an enabled stimulator. Use another box or cable."
        return result("failed", f"Stray edges: {', '.join(found)}. {advice}")
    if port.lost_share or (replug and replug.lost_share):
        return result("not measured", "Samples were lost, and an edge could have gone with them.")
    text = "None when the port opened or closed, or between bursts."
    if replug is None:
        return result("passed", f"{text} Plugging the box in was not tried.")
    if count := len(seen.edges(replug)):
        advice = "Plug the box in before any stimulator is enabled, and never during a visit."
        return result("caution", f"{text} But {count} when the box was plugged in. {advice}")
    return result("passed", f"{text} None when the box was plugged in.")


def _miscount(sent: list[int], came: list[int]) -> str:
    if any(arrived > left for left, arrived in zip(sent, came, strict=True)):
        return "Each extra edge would be a pulse. Check the box's mode, and the cable for ringing."
    advice = "Check the box and the cable."
    last = max(place for place, count in enumerate(came) if count)
    if last < len(came) - 1 and came[:last] == sent[:last]:
        return f"The line sticks: it rose, and never rose again. {advice}"
    if set(came) == {1}:
        return f"The line sticks: it stays high through each burst. {advice}"
    return "The line sticks at times, or pulse_ms is too short for the amplifier to see."
