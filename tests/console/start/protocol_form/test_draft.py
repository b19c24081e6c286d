"""Editing a protocol, and what is said about it, without a window."""

import copy
import random
import tomllib

import pytest

from tests.support.files import ROOT
from thetalock.model.keys.tree import Tree
from thetalock.model.protocol import Protocol
from thetalock.plan.summary import timeline
from thetalock.store.settings_files import load_protocol, parse_text, shipped
from thetalock_ui.console.start.form.problems import Review
from thetalock_ui.console.start.protocol_form.draft import PRESETS, ProtocolDraft, ProtocolState

SINGLE = {"phase_deg": "any", "open_loop": True, "tms": {}}
MOTOR = {
    "format": 1,
    "name": "Motor",
    "motor": {"muscles": ["APB"]},
    "safety": {"min_interval_s": 2, "max_tms_pulses": 500, "max_tms_percent": 90},
    "intensity": {"threshold": "motor", "percent_of_threshold": 120},
    "conditions": {"a": SINGLE, "b": SINGLE | {"tms": {"percent_of_threshold": 110}}},
    "arms": {"one": {"condition": "a"}, "two": {"condition": "b"}},
    "stages": [
        {"kind": "motor-threshold"},
        {"kind": "series", "conditions": ["a"], "trials": 5, "when": "before"},
        {"kind": "series", "conditions": ["arm"], "trials": 5, "when": "intervention"},
        {"kind": "series", "conditions": ["a"], "trials": 5, "when": "after", "after_min": 5},
    ],
}
TMS_B, LIMIT = ("conditions", "b", "tms"), ("safety", "max_percent_of_threshold")


@pytest.fixture
def draft(tmp_path):
    return ProtocolDraft(Tree(Protocol, copy.deepcopy(MOTOR)), tmp_path)


def test_every_key_has_a_page_and_no_preset_gives_steps_one_name(draft):
    assert draft.pages.keys() == PRESETS["pages"].keys()
    for stage in PRESETS["stages"].values():
        assert stage.keys() <= draft.key_at(("stages",)).tables[stage["kind"]].model_fields.keys()
        assert "label" not in stage


@pytest.mark.parametrize(
    ("where", "value", "places", "words"),
    [
        (("stages", 1, "trials"), 0, None, "Give 1 or more."),
        (("stages", 1, "trials"), 2.5, None, "Give a whole number."),
        (("stages", 1, "interval_s"), [6, 4], None, "Give the shorter time first."),
        (("stages", 1, "conditions"), None, None, "Choose at least one."),
        (("stages", 1, "conditions"), ["c"], None, "“c” is not among the conditions"),
        (("motor", "mep_ms"), [15, 18], None, "“MEP window (ms)” must span"),
        ((*TMS_B, "pulses"), 3, [(*TMS_B, "rate_hz")], "need a “Rate of the pulses (Hz)”"),
        (("safety", "max_tms_percent"), None, None, "Add “Highest TMS intensity"),
        (LIMIT, 115, [("conditions", "a"), LIMIT], "is 120, above"),
        (
            (*TMS_B, "tms_percent"),
            95,
            [TMS_B[:2], ("safety", "max_tms_percent")],
            "above",
        ),
        (("stages", 0, "name"), "phosphene", None, "is taken"),
        (
            ("stages", 3, "when"),
            "before",
            [("stages", n, "when") for n in (1, 2, 3)],
            "before, intervention, after",
        ),
        (("stages", 1, "read_outs"), ["tep"], [("stages", 1), ("signal",)], "page EEG signal"),
        (("stages", 2, "conditions"), ["a"], [("arms",)], "No stage delivers"),
        (("motor", "muscles"), None, [("stages", 1), ("motor", "muscles")], "EMG"),
    ],
)
def test_a_problem_stands_beside_its_fields(draft, where, value, places, words):
    draft.put(where, value)
    review = Review.of(draft)
    assert review.valid is None
    assert [problem.where for problem in review.problems] == (places or [where])
    assert all(words in problem.text for problem in review.problems)


def test_a_stage_that_comes_too_early_is_the_one_blamed_and_the_rest_is_still_drawn(draft):
    draft.move(("stages", 0), 1)
    assert [problem.where for problem in Review.of(draft).problems] == [("stages", 0)]
    draft.put(("stages", 2, "trials"), "many")
    assert ProtocolState(draft).stage_places == [0, 1, 3]


def test_a_dose_that_the_plan_refuses_stands_at_its_stage_or_its_limit(draft):
    assert ProtocolState(draft).review.problems == []
    draft.put(("stages", 2, "trials"), 900)
    (problem,) = ProtocolState(draft).review.problems
    assert (problem.where, problem.refuses) == (("safety",), True)
    assert "“Most TMS pulses in a visit” is 500" in problem.text
    draft.update(("safety",), {"min_interval_s": 0.04, "max_tms_pulses": 2000})
    draft.put(("stages", 2, "interval_s"), [0.04, 0.04])
    refused = [problem for problem in ProtocolState(draft).review.problems if problem.refuses]
    assert {problem.where for problem in refused} == {("stages", 2)}


def test_a_plan_that_is_too_large_is_a_problem(draft):
    for _ in range(11):
        draft.add(("stages",), {"kind": "series", "conditions": ["a"], "trials": 2000})
    (problem,) = ProtocolState(draft).review.problems
    assert (problem.where, "over 20000 trials" in problem.text) == (("stages",), True)


@pytest.mark.parametrize("name", ["tep-active-sham", "mu-plasticity"])
def test_no_slip_in_any_field_breaks_the_form(name):
    loaded = load_protocol(name)
    draft = ProtocolDraft(loaded.tree(), loaded.folder)
    for where, key in [(where, key) for where, key in draft.fields() if key.holds == "value"]:
        slip = random.Random(str(where)).choice(
            [None, "x", 0, 10**400] if key.takes_numbers else [None]
        )
        if key.name != "kind" and draft.matters(where):
            draft.put(where, [slip] if slip and key.lengths else slip)
            state = ProtocolState(draft)
            assert state.review.valid or any(each.refuses for each in state.review.problems)
            assert len(timeline(state.plans)) == len(state.stage_places)
            assert all(draft.matters(at) in (True, False) for at, _ in draft.fields())
            draft.undo()


def test_a_value_that_an_edit_rules_out_comes_back_with_the_edit_s_reversal(draft):
    draft.put((*TMS_B, "tms_percent"), 60)
    assert draft.stated(TMS_B) == {"tms_percent": 60}
    draft.switch(TMS_B, on=False)
    assert not draft.rename(("conditions", "b"), "c")
    draft.switch(tms := ("conditions", "c", "tms"), on=True)
    draft.put((*tms, "tms_percent"), None)
    assert draft.stated(tms) == {"percent_of_threshold": 110}
    assert draft.stated(("arms", "two", "condition")) == "c"
    while draft.earlier:
        draft.undo()
    assert draft.content == MOTOR


def test_a_second_threshold_takes_nothing_from_the_first(draft):
    second = draft.add(("stages",), {"kind": "motor-threshold", "name": "b"}, after=("stages", 0))
    for name in ("motor", "later"):
        draft.put((*second, "name"), name)
        assert draft.stated(("intensity", "threshold")) == "motor"


def test_a_list_that_was_only_a_default_keeps_its_other_entries(draft):
    draft.put(("analysis", "memory", "signals", 1, "source"), "Fz")
    signals = Review.of(draft).valid.analysis.memory.signals
    assert [signal.source for signal in signals] == ["filter", "Fz", "CP6:CP4,TP8,P6,C6"]


def test_a_copy_in_another_folder_still_finds_its_files(tmp_path):
    content = tomllib.loads(load_protocol("theta-working-memory").text)
    content["signal"]["source"], content["beamformer"]["forward"] = "w.csv", "{subject}/fwd.fif"
    content["stages"].append({"kind": "masking-noise", "click": "click.wav"})
    draft = ProtocolDraft(Tree(Protocol, content), tmp_path)
    assert tomllib.loads(draft.text_for(tmp_path)) == content
    moved = parse_text(Protocol, draft.text_for(tmp_path / "other"), "The copy")
    assert (moved.signal.source, moved.beamformer.forward, moved.stages[-1].click) == tuple(
        str(tmp_path / name) for name in ("w.csv", "{subject}/fwd.fif", "click.wav")
    )


@pytest.mark.parametrize(
    "path", [*shipped("protocol").values(), *ROOT.glob("protocols/*/*.toml")], ids=lambda p: p.stem
)
def test_an_edit_and_its_reversal_leave_the_meaning_as_it_was(path, tmp_path):
    loaded = load_protocol(path)
    draft = ProtocolDraft(loaded.tree(), loaded.folder)
    draft.put(("name",), "Another")
    draft.put(("name",), loaded.value.name)
    assert parse_text(Protocol, draft.text_for(tmp_path), "The copy") == loaded.value
    assert Review.of(draft).problems == []
