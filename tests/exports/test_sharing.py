"""Who is who in an export, and what stays in the lab."""

import json
import re
import shutil
import uuid
from datetime import timedelta

import h5py
import mne
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, sessions
from tests.support.exports import brief, only, read_tsv
from thetalock import InputError
from thetalock.exports.bids.participants import Participants
from thetalock.exports.people import Participant
from thetalock.model.events import Message
from thetalock.model.form_events import FormAnswer
from thetalock.study.entries import Demographics, Unblinding
from thetalock.study.study import open_study
from thetalock_ui.cli.main import main

pytestmark = pytest.mark.slow
LATER = "2026-03-31T15:00:30+02:00"
PRIVATE = [
    (Message("note", "migraine " * 70), 1.0),
    (FormAnswer("screening", 1, "medicines", "lithium", by="Okonkwo"), 1.0),
]


def everything(folder):
    """Every name and every byte."""
    found = sorted(filter(lambda path: path.is_file(), folder.rglob("*")))
    return b"\n".join(str(p.relative_to(folder)).encode() + p.read_bytes() for p in found).lower()


def dates(root):
    tables = [pd.read_csv(path, sep="\t") for path in sorted(root.rglob("*_scans.tsv"))]
    return pd.to_datetime(pd.concat(tables)["acq_time"]).tolist()


@pytest.mark.parametrize(
    "to",
    [
        "bids",
        "fif",
        *(pytest.param(to, marks=pytest.mark.thorough) for to in ("brainvision", "csv")),
    ],
)
def test_dates_names_notes_and_answers_leave_only_when_asked_for(tmp_path, to):
    about = {"experimenter": "Okonkwo", "computer": "lab-pc-7", "extra": PRIVATE}
    brief(tmp_path / "in/Anna Meier 1 March.h5", **about)
    written = thetalock.export(tmp_path / "in", to, tmp_path / "out").files
    found = everything(tmp_path / "out")
    for word in ("20260301", "2026-03", "meier", "okonkwo", "lab-pc", "migraine", "lithium"):
        assert word.encode() not in found
    assert str(tmp_path).lower().encode() not in found
    if to != "csv":
        info = mne.io.read_raw(written[0], verbose="error").info
        assert f"{info['meas_date']:%F %T.%f}" == "1910-01-01 09:20:30.000000"
    assert uuid.getnode().to_bytes(6).lower() not in found  # FIF has room for the PC's address

    words = ["export", str(tmp_path / "in"), "--to", to, "--out", str(tmp_path / "all")]
    assert main([*words, "--keep-dates", "--notes", "--answers"]) == 0
    found = everything(tmp_path / "all")
    assert found.count(b"migraine") == 70
    assert b"lithium" in found
    assert (b"2026-03-01t09:20:30.123456z" if to == "bids" else b"anna-meier-1-march") in found
    assert b"okonkwo" not in found


@pytest.mark.thorough
def test_a_real_visits_tables_and_protocol_hold_no_date_path_or_approval(tmp_path):
    safety = {"approved": [{"pulses": 1} | files.APPROVAL | {"approval": "Dr Okonkwo"}]}
    protocol = motor.write_protocol(tmp_path, safety=safety, beamformer={"forward": "Meier/a.fif"})
    protocol.write_text("# ask Okonkwo\n" + protocol.read_text())
    path = sessions.run(protocol, motor.write_rig(tmp_path), tmp_path)
    day = re.search(r"(\d{4})(\d\d)(\d\d)-", path.name)
    for to in ("csv", "bids"):
        thetalock.export(path, to, tmp_path / "shared" / to)
    found = everything(tmp_path / "shared")
    assert b"s01_test_19100101-" in only(tmp_path, "meps.csv").read_bytes()
    for word in ("".join(day.groups()), "-".join(day.groups()), "okonkwo", "meier"):
        assert word.encode() not in found


@pytest.mark.thorough
def test_intervals_survive_separate_calls_and_a_sidecar_tells_no_date(tmp_path):
    first, second = brief(tmp_path / "in/1.h5"), brief(tmp_path / "in/2.h5", started=LATER, visit=2)
    for path in (second, first):
        thetalock.export(path, "bids", tmp_path / "out")
    one, other = dates(tmp_path / "out")
    assert other - one == timedelta(days=30, hours=3, minutes=40)
    # The same visit in another year gives the very same files, so nothing in them can tell.
    same = (
        brief(tmp_path / "a/1.h5"),
        brief(tmp_path / "b/1.h5", started="2031-11-17T10:20:30.123456+01:00"),
    )
    for path in same:
        thetalock.export(path, "bids", path.parent / "out")
    assert everything(tmp_path / "a/out") == everything(tmp_path / "b/out")


def test_a_file_that_was_copied_out_of_its_study_keeps_its_shift(tmp_path):
    path = sessions.run(motor.write_protocol(tmp_path), motor.write_rig(tmp_path), tmp_path)
    (tmp_path / "stick").mkdir()
    with h5py.File(copy := shutil.copy(path, tmp_path / "stick"), "r+") as file:
        started = pd.Timestamp(file.attrs["started"]) + timedelta(days=9)
        file.attrs.update(started=started.isoformat(), visit=2)
    for each in (path, copy):
        thetalock.export(each, "bids", tmp_path / "bids")
    one, other = dates(tmp_path / "bids")
    assert other - one == timedelta(days=9)


@pytest.mark.thorough
def test_dates_that_would_mislead_or_give_others_away_are_not_written(tmp_path):
    first, second = (
        brief(tmp_path / "in/a/1.h5"),
        brief(tmp_path / "in/b/2.h5", started=LATER, visit=2),
    )
    thetalock.export(first, "bids", out := tmp_path / "out")
    with pytest.raises(InputError, match="Leave out --keep-dates"):
        thetalock.export(second, "bids", out, keep_dates=True)
    assert "these have no date" in thetalock.export(second, "bids", out).notes[0]
    assert pd.isna(dates(out)[1])
    thetalock.export(tmp_path / "in", "bids", out)
    assert (dates(out)[1] - dates(out)[0]).days == 30
    thetalock.export(tmp_path / "in", "bids", out, keep_dates=True)
    assert [each.year for each in dates(out)] == [2026, 2026]
    with pytest.raises(InputError, match="Add --keep-dates"):
        thetalock.export(second, "bids", out)


def test_one_person_has_one_label_and_shares_it_with_nobody(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "participants.tsv").write_text("participant_id\tgroup\tage\nsub-s01\tpatient\t31\n")
    people = [
        ("1-12", 1),
        ("11-2", 1),
        ("S01", 1),
        ("s_01", 1),
        ("s01", 1),
        ("11-2", 1),
        ("s01", 0),
    ]
    labels = []
    for subject, simulated in people:
        table = Participants(out)  # as each call does
        label = table.admit(Participant(subject, bool(simulated), None, Demographics(), ""))
        table.write(label)
        labels.append(label.casefold())
    assert [labels.index(label) for label in labels] == [0, 1, 2, 3, 2, 1, 6]
    rows = read_tsv(out, "participants.tsv").set_index("participant_id")
    assert sorted(rows.index) == sorted(path.name for path in out.glob("sub-*"))
    assert rows.loc["sub-s01", ["group", "age", "thetalock_id"]].tolist() == ["patient", 31, "S01"]


@pytest.mark.thorough
def test_labels_hold_within_one_call_and_across_calls(tmp_path):
    for number, subject in enumerate(["1-12", "11-2", "S01", "s01"]):
        brief(tmp_path / f"in/{number}.h5", subject, f"2026-03-0{number + 1}T10:0{number}:00+01:00")
    exported = thetalock.export(tmp_path / "in", "bids", tmp_path / "out")
    labels = [path.parts[-4] for path in exported.files]
    assert [labels.index(label) for label in labels] == [0, 1, 2, 2]
    assert f"11-2 is {labels[1]}" in exported.notes[0]
    again = thetalock.export(tmp_path / "in/1.h5", "bids", tmp_path / "out")
    assert again.files == exported.files[1:2]


def test_those_who_are_out_of_the_study_are_named_and_left_out(tmp_path):
    for subject in ("s01", "s02", "s03"):
        brief(tmp_path / f"in/{subject}.h5", subject)
    study = open_study(tmp_path / "in", keep=True)
    (cohort,) = study.cohorts
    study.set_status(cohort, "s02", "withdrawn", "moved to Leeds", "Okonkwo")
    study.set_status(cohort, "s03", "pilot", "first try", "Okonkwo")
    about = {"protocol": cohort.name, "simulated": True, "subject": "s01"}
    study.add(Demographics(age_years=93, sex="female", handedness="both", **about))
    notes = " ".join(thetalock.export(tmp_path / "in", "bids", out := tmp_path / "out").notes)
    assert "s02 is withdrawn" in notes
    assert "s03 is a pilot" in notes
    (row,) = read_tsv(out, "participants.tsv").values.tolist()
    assert row[:5] == ["sub-s01", 89, "female", "ambidextrous", "active"]
    thetalock.export(tmp_path / "in", "bids", out, include="withdrawn")
    assert read_tsv(out, "participants.tsv")["status"].tolist() == ["active", "withdrawn"]
    assert b"leeds" not in everything(out)
    study.set_status(cohort, "s02", "excluded", "found in Leeds", "Okonkwo")
    before = set(out.rglob("*"))
    notes = thetalock.export(tmp_path / "in", "bids", out).notes
    (note,) = (each for each in notes if "remain" in each)
    assert str(out / "sub-s02") in note
    assert read_tsv(out, "participants.tsv")["status"].tolist() == ["active", "excluded"]
    assert set(out.rglob("*")) == before


def test_an_unblinded_export_is_recorded_and_a_blinded_one_replaces_it(tmp_path):
    protocol = motor.write_protocol(tmp_path, blinded=True)
    path = sessions.run(protocol, motor.write_rig(tmp_path), tmp_path)
    thetalock.export(path, "bids", out := tmp_path / "bids")
    blinded = everything(out)
    assert not open_study(path.parent).own(Unblinding)
    thetalock.export(path, "bids", out, unblind=True, by="Okonkwo", notes=True)
    assert b"pulse/tms/60" in everything(out)
    assert [(e.how, e.by) for e in open_study(path.parent).own(Unblinding)] == [
        ("export", "Okonkwo")
    ]
    thetalock.export(path, "bids", out)
    assert everything(out) == blinded
    assert json.loads(only(out, "*_emg.json").read_text())["ThetaLockArm"] == "n/a"


@pytest.mark.thorough
def test_weights_that_were_fitted_to_an_arms_band_are_withheld_while_blinded(tmp_path):
    arms = {"slow": {"band_hz": [5, 8]}, "fast": {"band_hz": [8, 12]}}
    stages = [{"kind": "stimulation", "seconds": 2.0, "conditions": ["active"]}]
    protocol = files.write_protocol(tmp_path, blinded=True, arms=arms, stages=stages)
    path = sessions.run(protocol, files.write_rig(tmp_path), tmp_path)
    for unblind in (True, False):
        thetalock.export(path, "bids", tmp_path / "bids", unblind=unblind)
        assert any(tmp_path.rglob("*_weights.tsv")) == unblind


@pytest.mark.thorough
def test_a_damaged_data_set_is_refused_before_anything_is_written(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "participants.tsv").write_text("name\nAnna\n")
    with pytest.raises(InputError, match="lacks participant_id"):
        thetalock.export(brief(tmp_path / "in/a.h5"), "bids", out)
    assert len(list(out.iterdir())) == 1
