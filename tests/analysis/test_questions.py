"""A protocol's questions: how they are written, what they come to, and what the report says."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor
from tests.support.memory_study import Study
from tests.support.sessions import run
from thetalock.analysis.questions.asking import answer, trials_for
from thetalock.analysis.questions.behaviour import outcome_of
from thetalock.analysis.questions.section import outcome_for
from thetalock.analysis.report.findings import TrialValues
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design.question import Question
from thetalock.model.design.question_words import contrast_words
from thetalock.model.design.usual_questions import usual_questions
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.table import parse
from thetalock.model.unusual import unusual
from thetalock.store.settings_files import load_protocol
from thetalock.study.amendments import differences

SETTINGS = AnalysisSettings(shuffles=200)
SHIPPED = sorted(path.stem for path in files.ROOT.glob("protocols/**/*.toml"))
SICI = {"name": "Does it inhibit?", "outcome": "mep", "conditions": ["sici", "single"]}


def asking(name, *questions):
    content = tomllib.loads(load_protocol(name).text) | {"questions": list(questions)}
    return parse(Protocol, content, "The protocol")


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_protocol_asks_one_to_three_primary_questions_that_it_can_answer(name):
    protocol = load_protocol(name).value
    assert 1 <= sum(question.primary for question in protocol.questions) <= 3
    assert not [text for where, text in unusual(protocol) if where == ("questions",)]
    older = protocol.model_copy(update={"questions": ()})
    derived = [each.model_dump(exclude_defaults=True) for each in usual_questions(older)]
    assert not asking(name, *derived).doubts()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mu-phase-mep", "MEP size, trough against peak"),
        ("mu-plasticity", "MEP size, after against before, arm trough against peak"),
        ("mu-power", "MEP size, for each doubling of the rhythm's amplitude"),
        ("pulsed-facilitation", "MEP size, highest against lowest of (peak-sici against peak)"),
        ("theta-working-memory", "Accuracy, (active-trough minus sham-trough) minus (active-r"),
        ("tep-active-sham", "TEP, active minus sham"),
    ],
)
def test_an_older_protocol_is_asked_what_its_design_is_for(name, words):
    assert contrast_words(usual_questions(load_protocol(name).value)[0]).startswith(words)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"conditions": ["trough", "paek"]}, "Did you mean 'peak'"),
        ({"conditions": ["trough"]}, "It compares nothing"),
        ({"conditions": ["trough", "trough"]}, "twice"),
        ({"conditions": ["trough", "peak"], "weights": [1, 1]}, "sum to 0"),
        ({"conditions": ["trough", "peak"], "weights": [1]}, "one weight for each"),
        ({"conditions": ["trough"], "controls": ["peak", "random"]}, "one control for each"),
        ({"controls": ["peak"]}, "one control for each"),
        ({"predictor": "amplitud"}, "Did you mean 'amplitude'"),
        ({"predictor": "phase", "covariates": ["mood"]}, "'mood' in covariates"),
        ({"predictor": "phase", "band": "beta"}, "has no band"),
        ({"predictor": "phase", "covariates": ["none", "drift"]}, "'none' cannot stand"),
        ({"conditions": ["trough", "peak"], "weights": [0, 0]}, "all 0"),
        ({"arms": ["a", "b"]}, "Remove arms"),
    ],
)
def test_a_question_that_means_nothing_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        asking("mu-phase-mep", {"name": "Q", "outcome": "mep"} | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"outcome": "accuracy"}, "no stage measures 'accuracy'"),
        ({"times": ["after", "before"]}, "'after' in times"),
        ({"muscle": "FDI"}, "'FDI' in muscle"),
    ],
)
def test_one_that_the_stages_cannot_answer_is_named_before_the_first_visit(keys, words):
    question = {"name": "Q", "outcome": "mep", "conditions": ["trough", "peak"]} | keys
    assert any(words in text for _, text in unusual(asking("mu-phase-mep", question)))


def test_a_changed_question_does_not_reach_the_subject():
    shipped = load_protocol("mu-phase-mep").value
    changed = differences(shipped, shipped.model_copy(update={"questions": shipped.questions[1:]}))
    assert {difference.reaches_subject for difference in changed} == {False}


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"conditions": ["trough", "peak"]}, 4),
        ({"conditions": ["peak", "trough"]}, 1 / 4),
        ({"conditions": ["trough", "peak", "random"]}, 4),
        ({"conditions": ["trough", "random", "peak"], "weights": [1, 1, -2]}, 8**0.5),
        ({"conditions": ["trough", "random"], "controls": ["peak"]}, 8**0.5),
        ({"conditions": ["trough"], "factor": "variant", "levels": ["Hard", "easy"]}, 3),
        ({"conditions": ["trough", "peak"], "factor": "variant", "levels": ["hard", "easy"]}, 1),
        ({"conditions": ["trough", "peak"], "method": "mixed"}, 4),
    ],
)
def test_each_kind_of_contrast_has_its_size(keys, times):
    rng, sizes = np.random.default_rng(0), {"trough": 4, "random": 2, "peak": 1}
    rows = pd.DataFrame(
        {"condition": rng.choice(list(sizes), 600), "subject": np.arange(600) // 100}
    )
    rows["variant"] = rng.choice(["hard", "easy"], 600)
    rows["value"] = np.log(rows["condition"].map(sizes) * np.where(rows["variant"] == "hard", 3, 1))
    rows["value"] += rng.normal(0, 0.02, 600)
    question = Question(name="Q", outcome="mep", **keys)
    design = load_protocol("mu-phase-mep").value
    found = answer(question, TrialValues("mep", "MEP size", rows), design, SETTINGS).finding
    assert 1 + found.effect.size / 100 == pytest.approx(times, rel=0.02)


@pytest.mark.parametrize(
    ("outcome", "size"), [("accuracy", 24), ("response-time", 0), ("d-prime", 1.8)]
)
def test_the_memory_studys_hypothesis_is_one_test(outcome, size):
    rng, design = np.random.default_rng(0), load_protocol("theta-working-memory").value
    sites = [
        Study(12, 160, uneven=True, aimed_points=(points + 4, 4)).draw(rng)[0].assign(site=site)
        for site, points in (("dmpfc", 12), ("ppc", -12))
    ]
    rows = pd.concat(sites).query("task != 'all tasks' and stimulated").reset_index(drop=True)
    question = design.questions[0].model_copy(update={"outcome": outcome})
    effect = answer(question, outcome_of(question, rows), design, SETTINGS).finding.effect
    assert effect.ci_low < size < effect.ci_high
    assert (effect.p < 0.001) == bool(size)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Its primary question gets another bound after the first subject."""
    folder = tmp_path_factory.mktemp("study")
    further = SICI | {"name": "Is it later?", "outcome": "mep-latency", "primary": False}
    for subject, bound in (("anna", 10), ("bert", 20), ("carl", 20)):
        protocol = motor.write_protocol(
            folder,
            motor.series(6, ["single", "sici"], interval_s=[2.0, 2.1]),
            conditions={"sici": motor.pair(2.5)},
            questions=[SICI | {"smallest_effect": bound}, further],
        )
        run(protocol, motor.write_rig(folder), folder, subject=subject)
    return folder / "out"


@pytest.mark.slow
def test_the_report_says_what_was_fixed_beforehand_and_what_changed(study, tmp_path):
    results = thetalock.analyse(study, tmp_path, jobs=1).results
    findings = pd.read_csv(tmp_path / "tables/findings.csv")
    assert findings.loc[:2, ["main", "status", "bound", "planned"]].fillna(0).values.tolist() == [
        [1, "primary", 20, "changed in smallest effect after 1 of 3 visits"],
        [0, "further", 0, "fixed before the first visit"],
        [0, "further", 10, "was primary for 1 of 3 visits, from the first"],
    ]
    assert set(findings.loc[3:, "status"]) == {"exploratory"}
    assert findings.loc[0, "size"] < -30
    assert findings.loc[2, "question"] == "Does it inhibit? (as written before)"
    assert "Not fixed beforehand: Does it" in (tmp_path / "figures/questions.svg").read_text(
        "utf-8"
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "A contrast within subjects" in page
    assert "Two groups were" not in page
    assert ("found lower" in page) == (findings.loc[0, "verdict"] == "found")
    assert any("changed in smallest effect" in text for text in results["warnings"])
    assert not [text for text in results["warnings"] if "failed" in text]


@pytest.mark.slow
@pytest.mark.parametrize("asked", [False, True])
def test_one_visit_of_a_group_shows_its_results_only_when_asked(study, tmp_path, asked):
    report = thetalock.analyse(next(study.glob("bert*.h5")), tmp_path, jobs=1, results=asked)
    summary = " ".join(report.results["studies"][0]["summary"])
    assert summary.startswith("Did the visit work?")
    assert ("Does it inhibit?" in summary) == asked
    assert ("Show this visit's results" in report.path.read_text(encoding="utf-8")) != asked
    assert pd.read_csv(tmp_path / "tables/findings.csv")["main"].sum() == 1
    sections = report.path.read_text(encoding="utf-8").split("<h2 id=")
    # These describe the conditions without a test.
    for file in ("tables/mep_area.csv", "tables/mep_steps.csv", "figures/meps.svg"):
        (own,) = (section for section in sections[1:] if file in section)
        assert ('class="held"' in own) != asked
    assert 'class="held"' not in sections[-1]  # the methods


@pytest.mark.slow
def test_a_question_finds_its_stage_and_what_its_outcomes_table_lacks(tmp_path):
    """The evoked analysis, for one, keeps neither times nor the trials' columns."""
    stages = [
        motor.series(6, when="before", label="first"),
        motor.series(2, when="intervention"),
        motor.series(7, when="after", label="second"),
    ]
    run(motor.write_protocol(tmp_path, *stages), motor.write_rig(tmp_path), tmp_path)
    visit = thetalock.open_session(next(tmp_path.glob("out/*.h5")))
    rows = visit.stimuli.loc[visit.stimuli["used"], ["step", "sample"]]
    bare = TrialValues("mep", "", rows.assign(subject="s", visit=visit.label, value=1.0), "APB")

    def count(**keys):
        question = Question(name="Q", outcome="mep", **keys)
        outcome = outcome_for(question, visit.protocol, [visit], [bare])
        return len(trials_for(question, outcome.rows, visit.protocol)[0])

    assert count(times=["after", "before"]) == 13
    assert count(stage="second", predictor="wait_s") == 7
