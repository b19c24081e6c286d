"""What follows from the keys' descriptions: spelling, bounds, doubts and the manual's page."""

import runpy
import unicodedata

import pytest
import tomli_w
from pydantic import TypeAdapter, ValidationError

from tests.support import files
from tests.support.files import ROOT
from thetalock.model.errors import InputError
from thetalock.model.keys.key import keys_of
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import parse
from thetalock.model.unusual import unusual
from thetalock.store.settings_files import load_protocol, parse_text

SINGLE = {"phase_deg": "any", "open_loop": True, "tms": {}}
MOTOR = {
    "format": 1,
    "name": "Motor",
    "motor": {"muscles": ["APB"]},
    "safety": {"min_interval_s": 2, "max_tms_pulses": 500, "max_tms_percent": 90},
    "intensity": {"threshold": "motor"},
    "conditions": {"a": SINGLE},
    "stages": [{"kind": "motor-threshold"}, {"kind": "series", "conditions": ["a"], "trials": 5}],
}


def all_keys(table):
    for key in keys_of(table).values():
        yield key
        for inner in key.tables.values():
            yield from all_keys(inner)


KEYS = list(dict.fromkeys([*all_keys(Protocol), *all_keys(Rig)]))


def test_the_manuals_page_of_keys_is_current():
    page = runpy.run_path(str(ROOT / "docs/keys.py"))["page"]()
    assert page == (ROOT / "docs/keys.md").read_text("utf-8"), "Run `python docs/keys.py`."
    assert [key.name for key in KEYS if f"`{key.name}`" not in page and key.name != "kind"] == []


def test_a_fields_own_words_count_over_those_of_its_type_and_its_bases():
    lsl = keys_of(keys_of(Rig)["amplifier"].tables["lsl"])
    assert lsl["channels"].label == "Replace its names by"
    assert (lsl["channels"].about.editor, lsl["rail_uv"].help) == (
        "channels",
        "Pulses are held there.",
    )
    assert lsl["rail_uv"].label == "Inputs saturate at (µV)"


@pytest.mark.parametrize("huge", [2**33, 1e300, -1e300])
def test_every_number_has_bounds(huge):
    numbers, unbounded = [key for key in KEYS if key.takes_numbers], []
    assert len(numbers) > 250
    for key in numbers:
        value = huge
        for length in reversed(key.lengths):
            value = [value] * (length or 4)
        try:
            TypeAdapter(key.table.model_fields[key.name].rebuild_annotation()).validate_python(
                value
            )
            unbounded.append((key.table.__name__, key.name))
        except ValidationError:
            pass
    assert unbounded == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_tms_pulses = 500", "max_tms_pulses = " + "9" * 400, "'max_tms_pulses' has too many"),
        ('"motor-threshold"', '"motor-threshold", pulses = 1000000000', "or equal to 200"),
        ("[safety]", "[" + ".".join(["x"] * 50_000) + "]\n[safety]", "nested over 100 deep"),
        ("format = 1", ".".join(['"x"'] * 50_000) + " = 1", "nested over 100 deep"),
        ("format = 1", "format = " + "[" * 50 + "]" * 50, "'format' is nested over 20 deep"),
        ("format = 1", "format = " + "[" * 50_000 + "]" * 50_000, "not valid TOML"),
        ("[safety]", "[visits]\nsites = [" + '"a",' * 1001 + "]\n[safety]", "over 1000 entries"),
    ],
    ids=["digits", "search", "table", "key", "list", "deep list", "long list"],
)
def test_what_is_too_large_is_bad_input(old, new, words):
    stages = '{ kind = "motor-threshold" }, { kind = "series", conditions = ["a"], trials = 5 }'
    text = f"stages = [{stages}]\n" + tomli_w.dumps({k: MOTOR[k] for k in MOTOR if k != "stages"})
    assert parse_text(Protocol, text, "It")
    with pytest.raises(InputError, match=words):
        parse_text(Protocol, text.replace(old, new), "It")


def test_a_name_is_the_same_in_either_unicode_form_and_a_path_stays_as_it_is():
    def spelt(defining, referring):
        name, reference = (unicodedata.normalize(form, "Crête") for form in (defining, referring))
        stages = [
            {"kind": "motor-threshold", "name": name},
            {"kind": "masking-noise", "click": unicodedata.normalize("NFD", "clé.wav")},
            {"kind": "series", "conditions": [reference], "trials": 5, "site": reference},
        ]
        own = {"name": name, "conditions": {name: SINGLE}, "sites": {name: {"label": "M1"}}}
        own |= {"intensity": {"threshold": reference}, "stages": stages}
        return parse(Protocol, MOTOR | own, "It")

    assert spelt("NFC", "NFC") == spelt("NFD", "NFC") == spelt("NFC", "NFD") == spelt("NFD", "NFD")
    assert spelt("NFD", "NFD").name == "Cr\u00eate"
    assert spelt("NFC", "NFC").stages[1].click == "cle\u0301.wav"
    with pytest.raises(InputError, match="differ only in case or encoding"):
        parse(Protocol, MOTOR | {"conditions": {"\u00e9": SINGLE, "e\u0301": SINGLE}}, "It")


def test_case_matters_in_names_and_text_but_not_in_keys_and_keywords():
    stage = {"KIND": "Motor-Threshold", "Criterion": "1MV", "name": "RMT", "muscle": "APB"}
    loud = {"Stages": [stage], "Conditions": {"Kind": SINGLE | {"phase_deg": " ANY"}}}
    rest = {key: MOTOR[key] for key in ("format", "name", "motor", "safety")}
    protocol = parse(Protocol, rest | loud | {"beamformer": {"forward_unit": "MM"}}, "It")
    assert (protocol.stages[0].criterion, protocol.stages[0].name) == ("1mV", "rmt")
    assert (list(protocol.conditions), protocol.beamformer.forward_unit) == (["Kind"], "mm")
    own = {"tms": {"kind": "MagPro", "port": "COM4", "model": "X100", "Waveform": "Biphasic"}}
    own |= {"trigger": {"kind": "serial-ttl", "port": "COM3", "lines": {"TMS": 0}}, "bench": True}
    rig = parse(Rig, files.RIG | own | {"inputs": {"Gaze": {"kind": "Simulated"}}}, "It")
    assert (rig.tms.port, rig.tms.model, list(rig.inputs)) == ("COM4", "x100", ["gaze"])


def test_an_unusual_value_comes_with_its_place_and_the_likely_slip():
    assert list(unusual(load_protocol("mu-plasticity").value)) == []
    slips = {
        "conditions": {"a": {"phase_deg": "any", "open_loop": True, "tms": {"tms_percent": 0.5}}},
        "stages": [{"kind": "motor-threshold", "mep_uv": 0.05, "interval_s": 4000}],
    }
    found = dict(unusual(parse(Protocol, MOTOR | slips, "It")))
    assert {where: text.partition("far outside custom. ")[2] for where, text in found.items()} == {
        ("conditions", "a", "tms", "tms_percent"): "Is it a share, not a percentage?",
        ("stages", 0, "interval_s"): "Is it in ms, not seconds?",
        ("stages", 0, "mep_uv"): "Is it in mV or V, not µV?",
    }
