"""The methods say what was given, mark what the lab must add, and tell nothing while blinded."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, sessions
from tests.support.methods import methods_of
from tests.support.motor import SINGLE, series
from thetalock.analysis.report.conditions_text import found_thresholds, threshold_means
from thetalock.analysis.report.findings import Section

SICI = {"lead_ms": 2.5, "threshold": "active", "percent_of_threshold": 80}
MARKER = {"phase_deg": "any", "open_loop": True}
SEARCH = {"kind": "motor-threshold", "pulses": 10, "interval_s": 0.3}
CHANGES = {
    "intensity": {"tms_percent": None, "threshold": "resting", "percent_of_threshold": 120},
    "conditions": {
        "sici": SINGLE | {"tms": {"conditioning": SICI}},
        "burst": SINGLE | {"tms": files.TRIPLET | {"percent_of_threshold": 80}},
        "unused": SINGLE | {"tms": {"percent_of_threshold": 133}},
    },
}
STAGES = [
    SEARCH | {"name": "resting"},
    SEARCH | {"name": "active", "criterion": "active"},
    series(3, ["single", "sici"], when="before", interval_s=[1.0, 1.0]),
    series(5, ["burst"], when="intervention", read_outs=[], interval_s=[1.0, 1.0]),
    series(4, when="after", after_min=0.25, interval_s=[1.0, 1.0]),
    series(7, ["unused"]),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """The visit ends two trials into its follow-up."""
    folder = tmp_path_factory.mktemp("methods")
    protocol = motor.write_protocol(folder, *STAGES, **CHANGES)
    session = sessions.begin(protocol, motor.write_rig(folder), folder)
    sessions.run_until(
        session, lambda: session.visit and len(session.visit.progress.results.get(4, ())) >= 2
    )
    session.end("The subject had to leave")
    return sessions.run_until(session).visit.path


@pytest.fixture(scope="module")
def visit(path):
    return thetalock.open_session(path)


def with_threshold(visit, percent, **changes):
    rows = visit.changes
    values = rows["value"].mask(rows["name"] == "threshold.resting", percent)
    return replace(visit, changes=rows.assign(value=values), **changes)


def test_each_condition_has_its_share_of_a_named_threshold(visit):
    text = methods_of(visit)
    resting, active = (visit.latest(f"threshold.{name}") for name in ("resting", "active"))
    test = f"120 % of the resting threshold ({round(1.2 * resting)} % of output)"
    assert f"'single' (any time) gave TMS in single pulses at {test}" in text
    assert (
        f"conditioning pulse at 80 % of the active threshold ({round(0.8 * active)} % of output), "
        f"and 2.5 ms later a test pulse at {test}"
    ) in text
    assert "bursts of 3 pulses at 100 Hz at 80 % of the resting threshold" in text
    assert "from 10 pulses, counting a response in APB, contracted, of at least 200 µV" in text
    assert "unused" not in text


def test_a_level_that_missed_its_share_is_stated_as_it_was(visit):
    level = round(1.2 * visit.latest("threshold.resting"))
    text = methods_of(with_threshold(visit, level / 1.05))
    assert "single pulses at 105 % of the resting threshold" in text
    assert "120 %" not in text


def test_each_stage_has_its_real_count_and_time(visit):
    text = methods_of(visit)
    assert "before the intervention (6 stimuli: 3 each of 'sici' and 'single', over 5 s)" in text
    assert "(5 stimuli of 'burst', over 4 s)" in text
    found = re.search(r"begun (\d+) s after the intervention's last stimulus, 2 stimuli", text)
    onsets_s = visit.stimuli.groupby("step")["onset_s"]
    assert int(found[1]) == round(onsets_s.min()[4] - onsets_s.max()[3]) < 15  # a rehearsal hurries
    assert "(6)" not in text


@pytest.mark.thorough
def test_a_blinded_text_names_no_condition_level_or_length(tmp_path):
    arms = {name: {"condition": name} for name in ("burst", "faint")}
    conditions = {"burst": SINGLE | {"tms": files.TRIPLET}, "faint": MARKER}
    stage = series(3, ["arm"], when="intervention", read_outs=[], interval_s=[1.0, 1.0])
    protocol = motor.write_protocol(tmp_path, stage, arms=arms, conditions=conditions)
    rig = motor.write_rig(tmp_path)
    paths = [sessions.run(protocol, rig, tmp_path, blinded=True, visit=n) for n in (1, 2)]
    opened = [methods_of(thetalock.open_session(each, unblind=True)) for each in paths]
    assert sorted("bursts of 3" in text for text in opened) == [False, True]
    first, second = (methods_of(thetalock.open_session(each)) for each in paths)
    assert first == second
    assert "withheld until the study is unblinded" in first


@pytest.mark.thorough
def test_the_checklist_and_the_text_ask_for_the_same(path, tmp_path, monkeypatch):
    monkeypatch.setattr(Section, "figure", lambda *_: None)
    report = thetalock.analyse(path, tmp_path, jobs=1)
    table = pd.DataFrame(report.results["studies"][0]["tables"]["checklist"]).fillna("")
    assert (table["checklist"] == "Chipchase").sum() == 30
    status = table.set_index("item")["status"]
    assert status["the coil's orientation"] == status["age"] == "to fill in"
    assert status["the stimulator"] == "partly stated"
    assert status["impedances"] == status["the gates"] == "does not apply"
    for name in ("the threshold's method", "the number of MEPs", "the unconditioned MEP's size"):
        assert status[name] == "stated"
    page = report.path.read_text(encoding="utf-8").replace("&#39;", "'").replace("&#x27;", "'")
    marked = {each for own in re.findall(r"TO FILL IN: (.*?)\.]", page) for each in own.split("; ")}
    assert marked == set(table["to_fill_in"]) - {""} | {"ethical approval and consent"}


def test_a_threshold_is_averaged_over_subjects_and_not_visits(visit):
    given = [("a", 38), ("a", 42), ("b", 50), ("c", 60)]
    visits = [with_threshold(visit, percent, subject=who) for who, percent in given]
    row = threshold_means(found_thresholds(visits)).iloc[0]
    assert (row.subjects, row.mean_percent, row.sd_percent) == (3, 50, 10)
    assert "50.0 % of output on average (SD 10.0, 3 subjects)" in methods_of(*visits)
