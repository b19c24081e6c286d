"""A report sets what a visit delivered against its plan: dose, pace, order and counts."""

import re
import shutil
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, sessions
from tests.support.analysis import first_page
from tests.support.methods import methods_of
from tests.support.motor import SINGLE, series
from thetalock.analysis import jobs
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.analysis.phase.section import phase_section
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.order import misplaced

BURST = SINGLE | {"tms": files.TRIPLET}
TREAT = series(10, ["burst"], when="intervention", read_outs=[], interval_s=[0.4, 0.4])
COURSE = [series(4, when="before"), TREAT, series(4, when="after")]


@pytest.fixture(scope="module")
def mishaps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mishaps")
    with zipfile.ZipFile(files.ROOT / "tests/data/format-1/mishaps.zip") as archive:
        archive.extractall(folder)
    return folder


def begin(folder, *stages, rig=None, **changes):
    changes = files.merged({"conditions": {"burst": BURST}}, changes)
    protocol = motor.write_protocol(folder, *stages, **changes)
    return sessions.begin(protocol, motor.write_rig(folder, **rig or {}), folder, attended=True)


def until_trials(session, step, count):
    def reached():
        return session.visit and len(session.visit.progress.results.get(step, ())) >= count

    return sessions.run_until(session, reached)


def finish(session, *preferred):
    sessions.run_until(
        session, answer=lambda p: next((c for c in preferred if c in p.choices), None)
    )
    assert session.error is None
    return session.visit.path


def table(section, name):
    return next(block.rows for block in section.blocks if getattr(block, "name", "") == name)


def failed(section):
    return {check.name: (check.value, check.limit) for check in section.checks if not check.passed}


def test_a_visit_as_planned_raises_no_doubt_though_it_was_paused(tmp_path):
    session = until_trials(begin(tmp_path, *COURSE), 0, 2)
    session.pause("a question")
    sessions.pass_time(session, 5)
    section = first_page(finish(session))
    assert (section.headline, section.warnings) == ("Yes.", [])
    assert section.summary[:3] == [
        "The visit was finished, with 18 trials; 18 got their stimulus (100 %).",
        "Received: 38 TMS pulses (planned: 38).",
        "Received in the intervention: 30 TMS pulses (planned: 30).",
    ]
    intervals = table(section, "intervals")
    assert intervals["longest_s"].max() < 0.42
    assert list(intervals.iloc[1][["planned_shortest_s", "median_s"]]) == pytest.approx(
        [0.4, 0.4], abs=0.005
    )


def test_an_intervention_given_again_is_too_much(mishaps):
    section = first_page(mishaps / "repeated.h5")
    assert failed(section)["most_tms_pulses.1"] == (54, 30)
    assert section.headline != "Yes."
    assert "Received in the intervention: 54 TMS pulses (planned: 30)." in section.summary
    assert (
        "22 trials; 22 got their stimulus (100 %). With repeats, 30 stimuli" in section.summary[0]
    )


def test_a_blinded_visit_has_its_dose_judged_in_stimuli(mishaps, tmp_path):
    with h5py.File(path := shutil.copy(mishaps / "repeated.h5", tmp_path), "r+") as file:
        file.attrs["blinded"] = 1
    section = first_page(path)
    assert failed(section)["most_stimuli.1"] == (18, 10)
    assert not [name for name in table(section, "dose") if name.endswith("pulses")]
    assert "TMS" not in " ".join(section.summary + section.warnings)


def test_an_intervention_cut_short_is_too_little(tmp_path):
    session = until_trials(begin(tmp_path, *COURSE), 1, 5)
    session.skip("it hurts")
    assert failed(first_page(finish(session)))["least_tms_pulses.1"] == (15, 27)


def test_an_open_loop_series_at_another_rate_is_doubted(mishaps):
    section = first_page(mishaps / "repeated.h5")
    assert [name for name in failed(section) if "intervals" in name] == ["off_intervals.1"]
    assert "were not 0.2 s, but had a median of 0.256 s" in " ".join(section.warnings)
    assert list(table(section, "intervals")["planned_longest_s"]) == [0.4, 0.2, 0.4]


@pytest.mark.parametrize(
    ("name", "time", "words"),
    [
        ("late_baseline", "before", "'MEPs before' went on after the intervention's first"),
        ("early_follow_up", "after", "'MEPs after' began before the intervention's last"),
    ],
)
def test_a_step_out_of_order_is_named_and_gives_no_course(mishaps, tmp_path, name, time, words):
    results = thetalock.analyse(mishaps / f"{name}.h5", tmp_path, jobs=1).results
    assert words in " ".join(results["warnings"])
    assert "mep_course" not in results["studies"][0]["tables"]
    meps = pd.read_csv(tmp_path / "tables/meps.csv")
    assert set(meps.loc[meps["in_order"] == 0, "time"]) == {time}


def test_a_follow_up_without_an_intervention_is_misplaced(mishaps):
    (why,) = misplaced(thetalock.open_session(mishaps / "no_intervention.h5")).values()
    assert "'MEPs after' follows no intervention" in why


def test_a_follow_up_repeated_after_a_later_one_leaves_the_rest_of_the_course(tmp_path):
    after = [series(4, when="after", after_min=minutes) for minutes in (0, 0.1)]
    session = until_trials(begin(tmp_path, *COURSE[:2], *after), 3, 4)
    session.repeat(2, "noisy")
    results = thetalock.analyse(finish(session), tmp_path / "report", jobs=1).results
    assert "'MEPs 0 min after' came after 'MEPs 0.1 min after'" in " ".join(results["warnings"])
    course = results["studies"][0]["tables"]["mep_course"]
    assert {row["time"] for row in course} == {"after 0.1 min"}


def assert_no_plateau(path, out):
    results = thetalock.analyse(path, out, jobs=1).results
    study = results["studies"][0]
    assert "were above the protocol's limit" in " ".join(results["warnings"])
    assert "plateau" not in " ".join(study["summary"])
    assert {row.get("plateau_uv") for row in study["tables"]["mep_curves"]} == {None}
    return pd.read_csv(out / "tables/meps.csv").query("stage == 'input-output'")


def test_a_capped_curve_of_the_release_has_its_real_shares_and_no_plateau(mishaps, tmp_path):
    meps = assert_no_plateau(mishaps / "capped.h5", tmp_path)
    assert set(meps.loc[meps["tms_percent"] == 80, "percent_of_threshold"]) == {121.6}


@pytest.mark.parametrize("choice", ["Use 80 % instead", "Leave those levels out"])
def test_a_capped_curve_has_no_plateau(tmp_path, choice):
    session = begin(
        tmp_path,
        {"kind": "motor-threshold", "pulses": 12, "interval_s": 0.3},
        series(3, kind="input-output", percents_of_threshold=[80, 90, 100, 110, 140, 150]),
        rig={"virtual_subject": {"motor_threshold_percent": 66}},
        safety={"max_tms_percent": 80},
        intensity={"tms_percent": None, "threshold": "motor"},
    )
    meps = assert_no_plateau(finish(session, choice), tmp_path / "report")
    assert meps["percent_of_threshold"].max() < 135


def test_the_methods_state_both_coils_and_the_conditioning_intensity(tmp_path):
    session = begin(
        tmp_path,
        series(2, ["single", "pair"], interval_s=[1.0, 1.1]),
        rig={"tms2": {"kind": "simulated"}, "trigger": {"lines": {"tms": 0, "tms2": 3}}},
        conditions={"pair": motor.pair(10, 45, stimulator="second", site="right")},
        sites={"right": {"label": "right M1", "electrode": "C4"}},
    )
    text = methods_of(thetalock.open_session(finish(session)))
    assert "from the second stimulator at 45 % of output, and 10 ms later a test pulse" in text
    assert "The coil's site was the motor hot spot. The second coil's site was right M1" in text


def test_a_rejected_trial_that_is_run_again_counts_once(tmp_path):
    session = until_trials(begin(tmp_path, series(8, muscle_state="any")), 0, 2)
    until_s = session.link.samples.written / 1000 + 1.0

    def loosen(samples_uv, seconds):
        samples_uv += (900 * np.sin(2 * np.pi * 50 * seconds) * (seconds < until_s))[:, None]

    section = first_page(finish(sessions.spoil(session, loosen)))
    stimuli = files.table(session.visit.path, "pulses")["actual_s"].count()
    assert stimuli > 8
    assert "with 8 trials; 8 got their stimulus (100 %). That took" in section.summary[0]
    assert f"With repeats, {stimuli} stimuli were given" in section.summary[0]


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    """Markers and the second of two blocks are skipped. A long train is only for the guesses."""
    folder = tmp_path_factory.mktemp("blocks")
    train = {"phase_deg": "any", "electrical": {"pulses": 20, "rate_hz": 100.0}}
    block = {"task": "fixation", "trials": 6, "conditions": ["active", "random"]}
    block["catch_each_timing"] = False
    protocol = files.write_protocol(
        folder,
        conditions={
            "m": {"phase_deg": 180},
            "random": {"phase_deg": "any", "tms": {}},
            "train": train,
        },
        tasks=files.BRIEF,
        stages=[
            {"kind": "markers", "seconds": 5.0, "conditions": ["m"]},
            {"kind": "blocks", "blocks": [block], "repeats": 2, "break_s": 0},
            {"kind": "guess", "trials": 4, "conditions": ["active", "train"]},
        ],
    )
    rig = files.write_rig(folder, amplifier=files.SLOW_RATE)
    session = sessions.begin(protocol, rig, folder, attended=True)
    for name in ("markers", "2"):
        sessions.run_until(session, lambda n=name: session.current and session.current.name == n)
        session.skip("no time")
    return finish(session)


def test_a_block_whose_trials_all_ran_is_done_though_skip_ended_it(blocks, tmp_path):
    with h5py.File(path := shutil.copy(blocks, tmp_path), "r+") as file:
        steps = file["steps"][:]
        (ended,) = ((steps["name"] == b"1") & (steps["state"] == b"done")).nonzero()
        steps["state"][ended] = b"skipped"
        file["steps"][:] = steps
    assert len(ended) == 1
    section = first_page(path)
    assert "finished, with 1 of 2 blocks and 6 trials" in section.summary[0]
    skipped = re.findall(r"In '([^']+)': It was skipped", " ".join(section.warnings))
    assert skipped == ["Markers", "Block 2: fixation"]


def test_the_advice_on_missing_markers_fits_their_cause(blocks):
    visit = thetalock.open_session(blocks)
    aimed, random = phase_section([Done(visit, "", analyse_phase(visit))]).warnings
    assert aimed.endswith("The step 'Markers' was skipped. Let it run in the next visits.")
    assert random.endswith("Add such a condition to the markers stage.")


def test_the_evoked_gap_is_that_of_the_longest_stimulus_analysed_in_the_study(blocks):
    def gaps_s(*visits):
        return [job.data.burst_s for job in jobs.plan(*visits) if job.analysis.name == "evoked"]

    visit = thetalock.open_session(blocks)
    singles = replace(visit, subject="s02", stimuli=visit.stimuli.query("condition == 'random'"))
    assert visit.burst_s == pytest.approx(0.19)
    assert gaps_s(singles) == [0.0]
    assert gaps_s(visit, singles) == pytest.approx([0.02, 0.02])
