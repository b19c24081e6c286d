"""What a report says of the visit itself: its controls, its blinding and its methods."""

import json
from dataclasses import replace
from itertools import combinations

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import thetalock
from tests.support import analysis as support
from tests.support import files, sessions
from tests.support.methods import methods_of
from thetalock.analysis.data.to_mne import annotations
from thetalock.analysis.memory.measures import analyse_memory
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.analysis.phase.section import evenness, phase_section
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Chapter, Check, Finding, Section
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.guesses import guess_section
from thetalock.analysis.report.page import write_report
from thetalock.analysis.report.timing import report_conditions
from thetalock.analysis.stats.effects import Effect
from thetalock.model.events import Setting


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Blinded, with a control that fires at once."""
    folder = tmp_path_factory.mktemp("recorded")
    times = {"fixation_s": [0.1, 0.2], "set_s": 0.1, "retention_s": 0.7, "answer_s": 0.2}
    protocol = files.write_protocol(
        folder,
        blinded=True,
        conditions={
            "at-once": {"phase_deg": "any", "electrical": files.PAIR},
            "m": {"phase_deg": "any"},
        },
        tasks={"sternberg": times | {"stimulus_from_s": 0.2}, "guess": files.BRIEF["fixation"]},
        stages=[
            {"kind": "markers", "seconds": 5.0, "conditions": ["m"]},
            files.blocks("sternberg", 24, ["active", "at-once"]),
            {"kind": "guess", "trials": 4, "conditions": ["active", "sham"]},
        ],
    )
    return sessions.run(protocol, files.write_rig(folder, amplifier=files.SLOW_RATE), folder)


@pytest.fixture(scope="module")
def unblinded(recorded):
    return thetalock.open_session(recorded, unblind=True)


def telling(table, aimed):
    """The columns, and the differences of two, that part the conditions."""
    numbers = table.select_dtypes("number")
    candidates = {
        name: pd.Series(table[name].factorize()[0], table.index)
        for name in table.columns.drop(numbers.columns)
    }
    candidates |= dict(numbers.items())
    candidates |= {f"{a} - {b}": numbers[a] - numbers[b] for a, b in combinations(numbers, 2)}
    known = pd.DataFrame(candidates).astype(float).round(4).dropna(axis=1)
    known = known.loc[:, known.nunique() > 1]
    return set(known.columns[stats.mannwhitneyu(known[aimed], known[~aimed]).pvalue < 1e-4])


@pytest.mark.slow
def test_no_column_of_a_blinded_table_tells_the_condition(recorded, unblinded):
    blinded = thetalock.open_session(recorded)
    for name in ("trials", "stimuli"):
        shown, hidden = (
            getattr(visit, name).query("block == '1'") for visit in (unblinded, blinded)
        )
        aimed = shown.condition == "active"
        assert {"condition", "wait_s"} <= telling(shown, aimed)
        assert telling(hidden, aimed) == set()
    assert not annotations(blinded, blinded.chain).name.str.startswith("scene/").any()
    assert blinded.trials.rating.isna().all()
    assert "hidden" in guess_section([blinded])[0].summary[0]


@pytest.mark.slow
def test_a_control_that_comes_earlier_is_warned_of_and_a_matched_one_is_not(unblinded):
    report_conditions(section := Section(""), [unblinded])
    assert "delays differ" in section.warnings[0]
    assert section.blocks[0].rows[["planned", "kept"]].to_numpy().tolist() == [[12, 12]] * 2
    alike = unblinded.trials.assign(pulse_delay_s=0.3 + 0.001 * (unblinded.trials.index % 5))
    report_conditions(section := Section(""), [replace(unblinded, trials=alike)])
    assert section.warnings == []
    assert "delays match within ±50 ms" in section.summary[0]


@pytest.mark.slow
def test_markers_at_any_phase_are_measured_and_tested(unblinded):
    markers = analyse_phase(unblinded).markers.assign(session="a")
    assert len(markers) >= 4
    locked = pd.concat([markers.assign(phase_deg=90.0)] * 2)
    assert evenness(markers).markers.tolist() == [len(markers)]
    assert evenness(locked).p_holm[0] < 0.01


@pytest.mark.slow
def test_a_condition_that_neither_fires_nor_waits_has_no_phase(unblinded):
    protocol = unblinded.protocol
    plain = protocol.conditions["m"].model_copy(update={"open_loop": True})
    protocol = protocol.model_copy(update={"conditions": protocol.conditions | {"m": plain}})
    visit = replace(
        unblinded, protocol=protocol, trials=unblinded.trials.assign(stimulation="none")
    )
    assert phase_section([Done(visit, "", analyse_phase(visit))]) == []
    assert analyse_memory(visit).phases.empty
    assert set(analyse_memory(unblinded).phases.timing) == {"180 deg", "random"}


@pytest.mark.slow
def test_guesses_are_scored_apart_from_the_trials(unblinded):
    guessed = unblinded.trials.task == "guess"
    assert not unblinded.trials.used[guessed].any()
    assert not unblinded.stimuli.query("block == 'guess'").used.any()
    sure = np.where(unblinded.trials.stimulation == "active", 90.0, 20.0)
    trials = pd.concat([unblinded.trials.assign(rating=sure)] * 4, ignore_index=True)
    (section,) = guess_section([replace(unblinded, trials=trials)])
    assert section.summary[0].startswith("100 % of the guesses were right (95 % CI")
    assert "Sham could be told from active" in section.warnings[0]
    assert section.blocks[0].rows.discomfort.notna().all()


def visit_with(folder, name, *settings):
    extra = [(setting, 0.0) for setting in settings]
    return thetalock.open_session(
        support.write_session(folder / f"{name}.h5", 1, markers=0, extra=extra)
    )


def recipe(kind, name, mni=(-4, 52, 36)):
    return Setting("filter.recipe", 1, json.dumps({"kind": kind, "name": name, "mni": mni}))


@pytest.mark.slow
def test_the_methods_name_what_each_visit_really_used(tmp_path):
    navigated = (
        Setting("navigation.system", 1, "Localite"),
        Setting("navigation.target.ppc", 1, "T1"),
    )
    visits = [
        visit_with(tmp_path, "a", recipe("beamformer", "Beamformer", (-7, 50, 36)), *navigated),
        visit_with(tmp_path, "b", recipe("ssd", "Data-driven (SSD)")),
        visit_with(tmp_path, "c", recipe("fixed", "Laplacian Fz:F3,F4")),
        visit_with(tmp_path, "d"),
    ]
    sources = ["LCMV beamformer at MNI −7, 50, 36", "(SSD)", "'Laplacian Fz:F3,F4'", "electrode Fz"]
    for visit, own in zip(visits, sources, strict=True):
        text = methods_of(visit)
        assert [source for source in sources if source in text] == [own]
        assert "active-random" in text
        assert "sham-trough" not in text  # planned, and never given
    assert "No use of a navigation system was recorded." in methods_of(*visits[1:])
    mixed = methods_of(*visits, replace(visits[1], label="e"))
    assert (
        "−7, 50, 36 (1 visit) or a filter from spatio-spectral decomposition (SSD) (2 visits)"
        in mixed
    )
    assert "Localite, with the target T1 (1 visit); not recorded (4 visits)" in mixed


def test_the_opening_answers_in_the_readers_order(tmp_path):
    effect = Effect.of_differences([4.0, 5.0, 6.0])
    findings = [Finding("<a>", effect, "ms", main=True, planned="fixed")]
    other = Section("Other", findings=[Finding("other", Effect(1.0, 0.5, 3))])
    quality = Section("Did the visit work?", ["Finished."], about_visit=True, headline="Yes.")
    chapter = Chapter(
        "Pilot", [other, Section("Study", findings=findings, is_planned=True), quality]
    )
    write_report(tmp_path, [chapter], ["s1: Weak.", "s2: Weak."], {}, False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    wanted = ["Yes.", "1 thing to", "found in 1 of 1", "What to distrust", "s1; s2: Weak."]
    wanted += ["&lt;a&gt;", "5 ms (2.52 to 7.48)", "p = 0.013", "1 inconclusive"]
    places = [page.index(text) for text in wanted]
    assert places == sorted(places)


def test_users_text_stays_text_wherever_it_stands_in_a_report(tmp_path):
    text = '"><script>{{ 7 * 7 }}'
    finding = Finding(text, Effect.of_differences([4.0, 5.0, 6.0]), text, question=text)
    sections = [
        Section(
            text,
            [text],
            [text],
            blocks=[text],
            findings=[finding],
            about_visit=visit,
            headline=text,
        )
        for visit in (True, False)
    ]
    sections[0].table("rows", text, [{text: text}])
    sections[0].figure("figure", text, Figure())
    write_report(tmp_path, [Chapter(text, sections)], [text], {text: text}, False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.count("&#34;&gt;&lt;script&gt;{{ 7 * 7 }}") == page.count("script") > 20


def test_checks_are_data_and_only_a_failed_one_is_a_doubt(tmp_path):
    section = Section("Quality")
    section.check(
        Check.at_most("faults", 2, 0, "s1", "It had 2 faults."),
        Check.at_least("snr_db", 3.0, 3.0, "s1", "Weak."),
        Check.at_least("snr_db", np.nan, 3.0, "s2", "Weak."),
    )
    results = write_report(tmp_path, [Chapter("Pilot", [section])], [], {}, False)
    assert results["warnings"] == ["s1: It had 2 faults."]
    checks = [list(check.values())[:5] for check in results["studies"][0]["checks"]]
    assert checks == [
        ["faults", 2, 0, False, "s1"],
        ["snr_db", 3, 3, True, "s1"],
        ["snr_db", None, 3, True, "s2"],
    ]
    assert list(pd.read_csv(tmp_path / "tables/checks.csv")["passed"]) == [0, 1, 1]


def test_sites_have_their_labels_and_conditions_their_colours(tmp_path):
    sites = {"ppc": "left parietal", "pfc": "left frontal"}
    section = Section("T", ["Accuracy, site pfc minus ppc, arm x."], blocks=["A paragraph (ppc)."])
    section.table("t", "A caption (pfc).", [{"n": 1}])
    write_report(tmp_path, [Chapter("C", [section], names=sites)], [], {}, False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "site left frontal minus left parietal, arm x" in page
    assert ("ppc" in page, "pfc" in page) == (False, False)
    with plots.naming(["a", "b", "c"], sites):
        _, ((axes,),) = plots.panels(1, 1)
        plots.paired_dots(axes, np.ones((2, 2)), places=[0, 0.2], conditions=["c", "a"])
        assert plots.titled("Recall", "ppc") == "Recall\nleft parietal"
    assert [line.get_color() for line in axes.lines[-2:]] == [plots.colour(2), plots.colour(0)]


def test_a_session_cut_off_before_its_first_event_gets_a_report(tmp_path):
    with h5py.File(path := support.write_session(tmp_path / "s.h5", 0, markers=1), "r+") as file:
        for table in file.values():
            if isinstance(table, h5py.Dataset) and table.dtype.names:
                table.resize(0, 0)
    results = thetalock.analyse(path, tmp_path / "report", jobs=1).results
    assert "failed with" not in " ".join(results["warnings"])
    assert "No pulse was sent." in results["studies"][0]["summary"]
