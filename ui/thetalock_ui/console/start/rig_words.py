"""A rig in a lab's words: what its keys are called, and which of them matter just now."""

import re
import sys
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

from thetalock.bench.wiring import Tables
from thetalock.devices.stimulators.ds8r import READ_CODES
from thetalock.model.rig import STIMULATORS
from thetalock.model.table import Table
from thetalock_ui.console.start.table_form import words

_WORDS = tomllib.loads(
    (resources.files("thetalock_resources.hints") / "rig_labels.toml").read_text("utf-8")
)
_RARE = {
    "Table": ("dll", "max_coil_c"),
    "AmplifierSettings": ("not_eeg", "montage", "scale", "rail_uv"),
    "LslAmplifier": ("source_id", "channels", "microvolts_per_unit", "trust_stamps"),
    "NeurOneAmplifier": ("microvolts_per_count", "join"),
    "Scales": ("exg_ac", "exg_dc", "tesla_ac", "tesla_dc"),
    "TurboLinkAmplifier": ("byte_order", "aux_first"),
    "StreamSettings": ("source_id", "trust_stamps"),
    "LocaliteNavigator": ("keep_open",),
    "Lines": ("codes",),
    "SerialTrigger": ("clears_after_ms", "dtr"),
    "LabJackTrigger": ("serial_number",),
    "ResponsePixxButtons": ("device",),
    "Ds8rStimulator": ("enabled_code", "disabled_code"),
    "MagstimStimulator": ("ignore_coil_switch",),
}


def _has_loopback(rig: Tables) -> bool:
    return "loopback" in rig["trigger"].get("lines", {})


def _has_line(name: str) -> Callable[[Tables, Tables], bool]:
    return lambda _, rig: bool(rig.get(name))


def _by_trigger(name: str) -> Callable[[Tables, Tables], bool]:
    return lambda own, _: own.get(name) == "trigger"


# Each is given its own table, and the whole rig.
_NEEDED: dict[str, dict[str, Callable[[Tables, Tables], bool]]] = {
    "Table": {"emulator_port": lambda *_: False},
    "Lines": {name: _has_line(name) for name in STIMULATORS},
    "StimulatorSettings": dict.fromkeys(
        ("burst_mode", "pairs"), lambda own, rig: own is rig.get("tms")
    ),
    "ParallelTrigger": {
        "address": lambda *_: sys.platform == "win32",
        "dll": lambda *_: sys.platform == "win32",
        "device": lambda *_: sys.platform != "win32",
    },
    "Ds8rStimulator": dict.fromkeys(
        ("dwell_us", "recovery_percent"), lambda own, _: own.get("mode") == "biphasic"
    ),
    "MagProStimulator": {"max_rate_hz": lambda own, _: own.get("model") == "xp"},
    "MagstimStimulator": dict.fromkeys(
        ("unlock_code", "ignore_coil_switch"), lambda own, _: own.get("model") == "rapid"
    ),
    "Confirm": {
        **{name: _has_line(name) for name in STIMULATORS},
        **{f"{name}_mask": _by_trigger(name) for name in STIMULATORS},
        "artifact_channel": lambda own, _: own.get("tms") == "artifact",
        "artifact_uv": lambda own, _: own.get("tms") == "artifact",
        "window_ms": lambda own, _: any(map(own.get, STIMULATORS)),
    },
    "Timing": {
        "delay_ms": lambda _, rig: not _has_loopback(rig),
        "loopback_mask": lambda _, rig: _has_loopback(rig),
    },
    "Screen": {"window_px": lambda own, _: not own.get("fullscreen", True)},
}


def _look_up(by_table: Mapping[str, Mapping[str, Any]], table: type[Table], key: str) -> Any:
    found = (by_table.get(base.__name__, {}).get(key) for base in table.__mro__)
    return next(filter(None, found), None)


def stated_label(table: type[Table], key: str) -> str | None:
    """A lab's own driver can give one as the field's title."""
    return table.model_fields[key].title or _look_up(_WORDS["labels"], table, key)


def field_label(table: type[Table], key: str) -> str:
    return stated_label(table, key) or words(key)


def choice_label(key: str, value: str) -> str:
    return str(_WORDS["choices"].get(key, {}).get(value) or value.capitalize() or "Choose…")


def device_name(kind: str) -> str:
    return str(_WORDS["devices"].get(kind, kind))


def preparation(kind: str) -> str:
    return str(_WORDS["preparation"].get(kind, ""))


def example(key: str) -> str:
    return str(_WORDS["examples"].get(key, ""))


def heading(key: str) -> str:
    return str(_WORDS["headings"].get(key) or words(key))


def is_rare(table: type[Table], key: str) -> bool:
    return any(key in _RARE.get(base.__name__, ()) for base in table.__mro__)


def is_needed(table: type[Table], key: str, own: Tables, rig: Tables) -> bool:
    rule = _look_up(_NEEDED, table, key)
    return rule is None or bool(rule(own, rig))


def in_form_words(text: str, titles: dict[str, str], labels: dict[str, dict[str, str]]) -> str:
    """A message about a rig file, for someone who sees the form. Both are by table."""
    parts = re.split(r"In ([a-z][\w.\[\]]*): ", text.removeprefix("The rig: "))
    anywhere = {key: label for own in labels.values() for key, label in own.items()}
    said = [_reword(parts[0], titles, anywhere)]
    for path, problem in zip(parts[1::2], parts[2::2], strict=True):
        table, *keys = re.sub(r"\[\d+\]", "", path).replace("buttons.box", "box").split(".")
        own = anywhere | labels.get(table, {})
        field = [own[key] for key in keys[-1:] if key in own]
        where = ", ".join([titles.get(table, table), *field])
        said.append(f"{where}: {_reword(problem, titles, own)}")
    return "".join(said)


def _reword(text: str, titles: dict[str, str], labels: dict[str, str]) -> str:
    def named(match: re.Match[str]) -> str:
        key = match[1] or match[2] or match[3]
        return f"“{labels[key]}”" if key in labels else match[0]

    text = re.sub(r"\[(?:buttons\.)?(\w+)\]", lambda match: titles.get(match[1], match[0]), text)
    text = re.sub(r'kind = "([\w-]+)"', lambda match: f"“{device_name(match[1])}”", text)
    text = re.sub(r"'(\w+)'(?= is missing)|\blines\.(\w+)|\b([a-z]+2?(?:_[a-z]+)+)\b", named, text)
    text = text.replace(READ_CODES, "Press Read codes.")
    text = text.replace("put bench = true at the top of the rig", "tick bench use under General")
    return text.replace("is missing. Add it.", "is missing.").replace("” = true", "”")
