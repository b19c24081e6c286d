"""What a visit did, read back from files that were resumed, rescued or cut off."""

import math
import shutil
import unicodedata
import zipfile
from datetime import UTC, datetime, timedelta

import h5py
import pytest
import tomli_w

import thetalock
from tests.support import files, motor
from thetalock.analysis.motor.timeline import steps_of
from thetalock.model.errors import InputError
from thetalock.model.events import (
    UNCONFIRMED,
    Decision,
    Message,
    Outcome,
    PlannedStep,
    Request,
    Stamped,
    StepChange,
    TrialResult,
)
from thetalock.model.reasons import Reason
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.model.stream import StreamInfo
from thetalock.store.record.dose import dose_so_far
from thetalock.store.record.progress import read_progress
from thetalock.store.record.visit_record import open_record
from thetalock.store.session_file.reader import SessionFile
from thetalock.store.session_file.writer import SessionWriter
from thetalock.store.settings_files import designs, load_protocol, shipped, stored_protocol
from thetalock.study.study import open_study

STORED = files.ROOT / "tests" / "data" / "format-1"
SINGLE = Stimulus((Pulse(0.0, Output.TMS, 60.0),))
PLAN = PlannedStep(0, "series", "series", "Intervention", 0, when="intervention", trials=4)
STARTED, CLOSED = StepChange(0, "series", "started"), Message("closed")


def write(folder, name, *events, first_s=1.0, **attributes):
    header = {
        "subject": "s01",
        "visit": 1,
        "seed": 1,
        "site": "",
        "started": datetime.now(UTC).isoformat(),
        "started_s": 0.0,
        "protocol": tomli_w.dumps(motor.content(motor.series(4, when="intervention"))),
        "protocol_name": "Test",
        "rig": "",
        "simulated": 1,
        "tms_pulses_before": 0,
        "electrical_pulses_before": 0,
    }
    path = folder / f"s01_{name}.h5"
    writer = SessionWriter(path, StreamInfo(1000.0, ("APB", "FDI")), header | attributes)
    writer.add_events(Stamped(event, first_s + n, 0.0, 0) for n, event in enumerate(events))
    writer.close()
    return path


def asked(number, trial):
    return Request(number, "single", math.nan, 0.0, 9.0, SINGLE, step=0, trial=trial)


def released(number):
    return Decision(number, 1.0, True, Reason(), 0.0)


def row(number, trial, **more):
    cells = {"request": number, "completed": True, "delivery": "whole"} | more
    return TrialResult(0, "series", trial, **cells)


def given(number, trial):
    return asked(number, trial), released(number), Outcome(number, "fired"), row(number, trial)


def results(path):
    progress = read_progress(open_record(path).files)
    return [(each.trial, each.delivery) for each in progress.results.get(0, [])]


def runs(folder, name="Test"):
    return open_study(folder).cohort(name, True).runs


CUT_SHORT = row(2, 2, completed=False, delivery="none")


@pytest.mark.parametrize(
    ("ending", "counts"),
    [
        ([], True),
        ([CLOSED], False),
        ([released(2)], True),
        ([released(2), CLOSED], True),
        ([Outcome(2, "expired")], False),
        ([CUT_SHORT, released(2)], True),
        ([released(2), Outcome(2, "dropped"), CUT_SHORT], False),
    ],
)
def test_a_stimulus_without_its_trials_row_is_not_given_again(tmp_path, ending, counts):
    path = write(tmp_path, "a", PLAN, STARTED, *given(1, 1), asked(2, 2), *ending)
    assert results(path) == [(1, "whole"), (2, UNCONFIRMED)][: 1 + counts]


def test_request_numbers_start_again_in_each_file(tmp_path):
    first = write(tmp_path, "a", PLAN, STARTED, asked(1, 1), released(1))
    write(tmp_path, "b", PLAN, STARTED, *given(1, 2), CLOSED, continues=first.name)
    assert results(first) == [(1, UNCONFIRMED), (2, "whole")]
    assert [run.intervention_stimuli for run in runs(tmp_path)] == [2]


@pytest.mark.parametrize(("state", "kept"), [("reopened", [1, 2]), ("repeated", [2])])
def test_only_a_repeat_sets_earlier_stimuli_aside(tmp_path, state, kept):
    again = StepChange(0, "series", state)
    path = write(tmp_path, "a", PLAN, STARTED, *given(1, 1)[:3], again, STARTED, *given(2, 2))
    assert [trial for trial, _ in results(path)] == kept
    assert list(thetalock.open_session(path).stimuli.query("~superseded").request) == kept


@pytest.mark.parametrize(
    ("ending", "crashes"),
    [([], {0: 1}), ([CLOSED], {}), ([StepChange(0, "series", "paused")], {})],
)
def test_a_crash_counts_against_the_step_that_ran(tmp_path, ending, crashes):
    path = write(tmp_path, "a", PLAN, STARTED, *ending)
    assert read_progress(open_record(path).files).crashes == crashes


def test_what_a_rescue_repeats_counts_once(tmp_path):
    path = write(tmp_path, "a", PLAN, STARTED, *given(1, 1))
    write(tmp_path, "a_rescue", *given(1, 1), *given(2, 2), first_s=3.0, rescues=path.name)
    assert results(path) == [(1, "whole"), (2, "whole")]
    assert files.pulses_received(path) == (2, 0)


def test_a_damaged_rescue_costs_the_analysis_only_its_own_moments(tmp_path):
    path = write(tmp_path, "a", PLAN, STARTED, *given(1, 1))
    (tmp_path / "s01_a_rescue.h5").write_bytes(path.read_bytes()[:5000])
    visit = thetalock.open_session(path)
    assert (list(visit.trials.kind), "was left out" in visit.notes[0]) == (["series"], True)


def test_a_visit_that_ended_before_its_plan_was_stored_has_empty_tables(tmp_path):
    path = write(tmp_path, "a", CLOSED)
    assert thetalock.open_session(path).plan.empty
    with pytest.warns(UserWarning, match="It holds no EEG|It ended before"):
        assert thetalock.read_meps(path).empty
    assert "damaged" not in runs(tmp_path)[0].words


def test_a_skip_after_a_crash_does_not_move_the_interventions_end(tmp_path):
    stages = motor.series(4, when="intervention"), motor.series(1, when="after")
    protocol, start = tomli_w.dumps(motor.content(*stages)), datetime.now(UTC)
    plan = PLAN, PlannedStep(1, "series", "series", "MEPs after", 1, when="after", trials=1)
    first = write(
        tmp_path, "a", *plan, STARTED, *given(1, 1), protocol=protocol, started=start.isoformat()
    )
    later = StepChange(0, "series", "skipped"), StepChange(1, "series", "started"), *given(1, 1)[:3]
    resumed = (start + timedelta(minutes=20)).isoformat()
    write(tmp_path, "b", *plan, *later, protocol=protocol, continues=first.name, started=resumed)
    steps = steps_of(thetalock.open_session(first))
    assert steps.minutes[1] == pytest.approx(20, abs=0.1)


def test_a_visit_whose_later_part_is_blinded_is_blinded_as_a_whole(tmp_path):
    first = write(tmp_path, "a", PLAN, STARTED, *given(1, 1), blinded=0)
    assert not runs(tmp_path)[0].blinded
    write(tmp_path, "b", PLAN, blinded=1, continues=first.name)
    visit = thetalock.open_session(first)
    assert (runs(tmp_path)[0].blinded, set(visit.stimuli.condition)) == (True, {"hidden"})
    assert visit.plan.tms_pulses.isna().all()


def test_a_steps_plan_is_that_of_the_file_that_ran_it(tmp_path):
    def step(number, seconds):
        return PlannedStep(number, "series", "series", "MEPs", 0, seconds=seconds)

    first = write(tmp_path, "a", step(0, 1.0), step(1, 1.0), STARTED, step(0, 2.0))
    later = StepChange(1, "series", "started")
    write(tmp_path, "b", step(0, 1.0), step(1, 1.0), later, step(1, 3.0), continues=first.name)
    assert [each.seconds for each in open_record(first).plan.values()] == [2.0, 3.0]


def test_a_protocols_name_is_the_same_in_either_unicode_form(tmp_path):
    decomposed = unicodedata.normalize("NFD", "Thêta")
    write(tmp_path, "a", PLAN, STARTED, *given(1, 1), protocol_name=decomposed)
    assert len(runs(tmp_path, "Thêta")) == len(runs(tmp_path, decomposed)) == 1
    dose, _ = dose_so_far(runs(tmp_path, "Thêta")[0].record().files, "Thêta")
    assert (dose.tms_pulses, dose.other_tms_pulses) == (1, 0)


def test_opening_a_visit_checks_no_other(tmp_path, monkeypatch):
    first = write(tmp_path, "a", PLAN)
    second, checked = write(tmp_path, "b", PLAN, continues=first.name), set()
    write(tmp_path, "c", PLAN)
    monkeypatch.setattr(SessionFile, "check", lambda file: checked.add(file.path))
    assert {file.path for file in open_record(first).files} == checked == {first, second}


def test_a_stored_protocol_need_not_keep_todays_rules_or_bounds():
    def read(**changes):
        text = tomli_w.dumps(motor.content(motor.series(50_000), **changes))
        return stored_protocol({"protocol": text, "arm": ""}, "It")

    fast = motor.SINGLE | {"tms": {"pulses": 1500, "rate_hz": 25.0}}
    design = read(conditions={"single": fast})
    assert (design.stages[0].trials, design.stimuli()[0].count(Output.TMS)) == (50_000, 1500)
    with pytest.raises(InputError, match="min_interval_s"):
        read(safety={"min_interval_s": "soon"})


@pytest.mark.parametrize("name", [*shipped("protocol"), *designs()])
def test_a_stored_protocol_reads_as_it_was_loaded(name):
    loaded = load_protocol(name)
    assert dict(stored_protocol({"protocol": loaded.text, "arm": ""}, "It")) == dict(loaded.value)


def test_the_first_files_have_todays_tables_and_attributes():
    with SessionFile(STORED / "two-trials.h5") as file:
        assert (file.attributes["arm"], file.montage.scalp.sum()) == ("", 4)
        assert (file.rows("meps"), set(file.table("requests")["first_by"])) == (0, {""})
        assert math.isnan(file.table("ticks")["locking"][0])
        assert file.rows("planned_pulses") == file.rows("pulses") > 0
        (step,) = file.events(PlannedStep)
    assert (step.kind, step.name, step.trials) == ("block", "1", 2)


def test_an_early_files_scalp_says_which_channels_are_eeg(tmp_path):
    with h5py.File(path := shutil.copy(STORED / "two-trials.h5", tmp_path), "r+") as file:
        file.attrs["scalp"] = "1011"
    with SessionFile(path) as file:
        assert file.montage.scalp.tolist() == [True, False, True, True]


@pytest.fixture
def course(tmp_path):
    with zipfile.ZipFile(STORED / "sessions.zip") as archive:
        name = next(name for name in archive.namelist() if name.startswith("motor-course/"))
        return tmp_path / archive.extract(name, tmp_path)


def test_format_1s_plan_agrees_with_what_its_steps_gave(course):
    visit = thetalock.open_session(course, unblind=True)
    plan, stimuli = visit.plan.set_index("step"), visit.stimuli
    listed = plan[plan.trials > 0]
    assert dict(listed.trials) == dict(visit.trials.groupby("step").trial.nunique())
    dose = listed.query("when == 'intervention'").squeeze()
    own = visit.pulses[visit.pulses.block == dose["name"]].merge(
        stimuli.query("step == @dose.name").request
    )
    assert dose.tms_pulses + dose.electrical_pulses == len(own)
    assert dose.last_pulse_s - dose.first_pulse_s == pytest.approx(
        own.actual_s.max() - own.actual_s.min()
    )
    assert open_record(course).given().in_interventions == dose.trials


def test_format_1s_capped_pulses_get_the_share_that_they_were(course):
    before = thetalock.open_session(course, unblind=True)
    curve = before.stimuli.query("kind == 'input-output'")
    threshold, cap = before.latest("threshold.resting"), sorted(set(curve.tms_percent))[-2]
    with h5py.File(course, "r+") as file:
        requests, settings = file["requests"][:], file["settings"][:]
        requests["tms_percent"] = requests["tms_percent"].clip(max=cap)
        settings["name"][settings["name"] == b"hot_spot.place"] = b"capped.threshold.resting"
        file["requests"][:], file["settings"][:] = requests, settings
    shares = curve.percent_of_threshold.mask(curve.tms_percent > cap, 100 * cap / threshold)
    after = thetalock.open_session(course, unblind=True).stimuli.loc[curve.index]
    meps = thetalock.read_meps(course, unblind=True).query("stage == 'input-output'")
    assert list(after.percent_of_threshold) == pytest.approx(list(shares), abs=0.05)
    assert (
        set(meps.percent_of_threshold)
        == set(after.percent_of_threshold)
        != set(curve.percent_of_threshold)
    )
