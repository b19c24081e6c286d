"""The cables that a rig implies, by the names on its devices' sockets.

It reads the plain tables of a rig that is being edited, and so may not be valid yet.
"""

from typing import Any, NamedTuple

from thetalock.model.keys.key import keys_of, kind_words
from thetalock.model.rig import STIMULATORS, Rig

Tables = dict[str, Any]
TRIGGER, DATA, MISSING = "trigger", "data", "missing"
_NEURONE_INPUTS = {2: "Port A", 8: "Port B", 32: "SyncBox button", 64: "SyncBox external input"}
_UNLINKED = ("manual", "simulated")


class Cable(NamedTuple):
    source: str  # the name of a table, "computer" or "box"
    target: str
    words: str
    carries: str  # MISSING: it is needed, and the rig does not say where it is


def outputs(box_kind: str) -> dict[int, str]:
    """A trigger box's lines."""
    names = {
        "pulse-pal": [f"Output {n + 1}" for n in range(4)],
        "labjack": [*(f"FIO{n}" for n in range(4, 8)), *(f"EIO{n}" for n in range(4))],
        "parallel": [f"Pin {n + 2}" for n in range(8)],
    }
    return dict(enumerate(names.get(box_kind, [f"Line {n}" for n in range(8)])))


def inputs(amplifier_kind: str) -> dict[int, str]:
    """An amplifier's trigger inputs, by their masks."""
    if amplifier_kind == "neurone":
        return _NEURONE_INPUTS | {256 << n: f"Parallel port, bit {n}" for n in range(8)}
    if amplifier_kind == "rda":
        stimuli = {1 << n: f"Marker S {1 << n}" for n in range(8)}
        return stimuli | {256 << n: f"Marker R {1 << n}" for n in range(8)}
    return {1 << n: f"Trigger bit {n}" for n in range(16)}


def can_fire(rig: Tables) -> bool:
    return bool(rig["trigger"]["kind"] != "simulated")


def firing_words(rig: Tables) -> str:
    """From its devices alone: a description can outlive them."""
    kinds = (
        (name, rig[name]["kind"])
        for name in ("amplifier", "emg", "trigger", *STIMULATORS)
        if name in rig
    )
    keys = keys_of(Rig)
    makes = {name: kind_words(keys[name].tables[kind], kind) for name, kind in kinds}
    if can_fire(rig):
        listed = (f"{keys[name].label}: {make}." for name, make in makes.items())
        return f"This rig can fire real pulses. {' '.join(listed)}"
    return f"Nothing real can fire: the trigger box is simulated. Signal: {makes['amplifier']}."


def wires(rig: Tables) -> list[Cable]:
    amplifier, trigger = rig.get("amplifier", {}), rig.get("trigger", {})
    confirm, box = rig.get("confirm", {}), rig.get("buttons", {}).get("box", {})
    usual = {"tms": 0, "electrical": 1, "tms2": 2} if trigger.get("kind") == "simulated" else {}
    lines, sockets = trigger.get("lines") or usual, outputs(trigger.get("kind", ""))

    def input_name(mask: Any) -> str:
        return inputs(amplifier.get("kind", "")).get(mask, f"Trigger bits {mask}")

    found = [_link("amplifier", "computer", amplifier), _link("computer", "trigger", trigger)]
    if emg := rig.get("emg"):
        found.append(_link("emg", "computer", emg))
    for name in (name for name in STIMULATORS if rig.get(name)):
        socket = sockets.get(lines.get(name, -1))
        words = f"{socket} to trigger in" if socket else "No output chosen"
        found.append(Cable("trigger", name, words, TRIGGER if socket else MISSING))
        if rig[name].get("kind") not in _UNLINKED:
            found.append(_link("computer", name, rig[name]))
        if confirm.get(name) == "trigger":
            mask = confirm.get(f"{name}_mask")
            words = f"Trigger out to {input_name(mask)}" if mask else "No input chosen"
            found.append(Cable(name, "amplifier", words, TRIGGER if mask else MISSING))
    if socket := sockets.get(lines.get("loopback", -1)):
        mask = rig.get("timing", {}).get("loopback_mask")
        target = input_name(mask) if mask else "any free input"
        found.append(Cable("trigger", "amplifier", f"Loopback: {socket} to {target}", TRIGGER))
    return found + [_link("box", "computer", box)] * bool(box)


def _link(source: str, target: str, device: Tables) -> Cable:
    kind = device.get("kind", "")
    fixed = {"virtual": "No cable", "simulated": "No cable", "file": "No cable"}
    fixed |= {"labjack": "USB", "ds8r": "USB", "responsepixx": "USB", "parallel": "Built in"}
    where = (device.get(key) for key in ("port", "listen", "server", "stream", "inputs"))
    if words := fixed.get(kind) or next(filter(None, where), None):
        return Cable(source, target, str(words), DATA)
    return Cable(source, target, "Not set", MISSING)
