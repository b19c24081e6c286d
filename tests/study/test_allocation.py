"""Sites and arms are balanced whatever the IDs, and stay as they were drawn."""

import zipfile
from collections import Counter

import pytest
import tomli_w

from tests.support import files, motor
from thetalock import InputError
from thetalock.model.protocol import Protocol
from thetalock.plan.arms import Allocation
from thetalock.store.settings_files import parse_text
from thetalock.study.study import open_study

IDS = [f"s{n:02}_2027" for n in range(1, 13)]


def design(arms="", sites="", arms_by="visit", name="Test"):
    content = motor.content(
        motor.series(2, ["arm" if arms else "single"]),
        name=name,
        arms={arm: {"condition": "single"} for arm in arms},
        sites={site: {"label": site} for site in sites},
        visits={"sites": list(sites)} | ({"arms_by": arms_by} if arms else {}),
    )
    return parse_text(Protocol, tomli_w.dumps(content), "It")


def orders(folder, protocol, ids=IDS, **more):
    found = []
    for subject in ids:
        own = open_study(folder).enrol(protocol, subject, False, **more).enrolment.allocation
        visits = range(1, protocol.visit_count + 1)
        found.append("".join(own.arm(protocol, n) + own.site(protocol, n) for n in visits))
    return found


@pytest.mark.parametrize(
    ("protocol", "block", "kinds"),
    [
        (design("ab"), 4, 2),
        (design("abc"), 6, 6),
        (design("abc", arms_by="subject"), 6, 3),
        (design(sites="xy"), 4, 2),
        (design("ab", "xy", "subject"), 4, 4),
    ],
)
def test_each_block_has_every_order_equally_often(tmp_path, protocol, block, kinds):
    found = orders(tmp_path, protocol)
    for start in range(0, 12, block):
        counts = Counter(found[start : start + block])
        assert (len(counts), len(set(counts.values()))) == (kinds, 1)


def test_studies_draw_other_orders_and_each_keeps_its_own(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("study") for _ in range(2)]
    first, second = (orders(folder, design("abc")) for folder in folders)
    assert first != second
    assert orders(folders[0], design("cab", name="TEST"), [s.upper() for s in IDS]) == first


def test_a_pilot_takes_no_place_and_a_dropout_is_replaced(tmp_path):
    protocol = design("abcd", arms_by="subject")
    orders(tmp_path, protocol, ["p1", "p2"], pilot="Trying the coil's arm")
    found = orders(tmp_path, protocol, IDS[:4])
    assert sorted(found) == list("abcd")
    with pytest.raises(InputError, match="neither withdrawn nor excluded"):
        orders(tmp_path, protocol, ["new"], replaces=IDS[2])
    study = open_study(tmp_path)
    study.set_status(study.cohorts[0], IDS[2], "withdrawn", "Moved away", "AB")
    assert orders(tmp_path, protocol, ["new"], replaces=IDS[2]) == [found[2]]
    with pytest.raises(InputError, match="replaced by new already"):
        orders(tmp_path, protocol, ["newer"], replaces=IDS[2])


def test_a_study_under_way_keeps_its_order(tmp_path):
    with zipfile.ZipFile(files.ROOT / "tests/data/format-1/sessions.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if "motor-course" in n])
    study = open_study(tmp_path, keep=True)
    (cohort,) = study.cohorts
    (subject,), protocol = cohort.subjects, cohort.design
    own = cohort.allocation_of(subject, protocol)
    assert [own.arm(protocol, run.visit) for run in subject.runs] == [r.arm for r in subject.runs]
    assert (cohort.status_of(subject), study.notes) == ("complete", [])
    seventh, twin = (study.enrol(protocol, s, True).enrolment.allocation for s in ("s07", "x-7"))
    assert seventh == Allocation.by_number(protocol, "s07")
    assert twin.rank not in (own.rank, seventh.rank)


def test_a_pilot_who_withdraws_leaves_the_draw_alone(tmp_path):
    protocol = design("abcd", arms_by="subject")
    orders(tmp_path, protocol, ["p1"], pilot="Trying it out")
    study = open_study(tmp_path)
    study.set_status(study.cohorts[0], "p1", "withdrawn", "No time", "AB")
    assert sorted(orders(tmp_path, protocol, IDS[:4])) == list("abcd")
    assert open_study(tmp_path).cohorts[0].subject(IDS[0]).enrolment.block == 4
