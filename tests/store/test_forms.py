"""What forms and tables of impedances accept."""

import pytest

from tests.support import files
from thetalock import InputError
from thetalock.model.channels import Montage
from thetalock.model.forms import SHIPPED_TITLES, FormQuestion
from thetalock.store.answers import checked
from thetalock.store.impedance_table import read_impedances
from thetalock.store.settings_files import load_form, load_protocol

CAP = Montage(["Fp1", "Cz", "O1", "APB"])
HEADER = """[Comment]
Impedance [kOhm] at 12:13:38 :
Fp1:          7
Cz:          Out of Range!
O1:          ???
Gnd:          2

Good level 25
"""


@pytest.mark.parametrize("name", SHIPPED_TITLES)
def test_a_subject_reads_the_same_form_in_german(name):
    english, german = load_form(name), load_form(name, "de")
    assert english.title == SHIPPED_TITLES[name]
    for one, other in zip(english.questions, german.questions, strict=True):
        assert one.text != other.text
        assert bool(other.labels) == (one.answer in ("choice", "rating"))
        assert (one.key, one.options, one.flag) == (other.key, other.options, other.flag)


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"flag": ["Yes"]}, "never the answer"),
        ({"answer": "number", "flag": ["3"]}, "never the answer"),
        ({"flag_above": 1}, "needs a number"),
        ({"answer": "rating", "flag_above": 10}, "can pass it"),
        ({"flag": ["yes"], "optional": True}, "Remove optional"),
        ({"answer": "choice", "choices": ["a", "a"]}, "different choices"),
        ({"answer": "rating", "highest": 1e9}, "whole steps"),
    ],
)
def test_a_flag_that_could_never_be_raised_is_refused(tmp_path, question, cause):
    stage = {"kind": "form", "label": "Own", "questions": [{"key": "a", "text": "A?"} | question]}
    with pytest.raises(InputError, match=rf"stages\[1\].questions\[1\].*{cause}"):
        load_protocol(files.write_protocol(tmp_path, stages=[stage]))


def test_a_number_is_checked_and_flagged():
    hours = FormQuestion(key="h", text="Hours?", answer="number", highest=14, flag_below=5)
    assert [hours.flags(checked(hours, each)) for each in ("4,9", " 5 ")] == [True, False]
    for typed in ("", "nan", "15", "five"):
        with pytest.raises(InputError, match="Give a"):
            checked(hours, typed)


@pytest.mark.parametrize(
    ("table", "below", "expected"),
    [
        ("", "5", {"Fp1": "<5", "Cz": "<5", "O1": "<5"}),
        ("cz 12.5 kΩ", "5", {"Fp1": "<5", "Cz": "12.5", "O1": "<5"}),
        ("Name;kOhm\nFp1;4,5\nO1;<2\n", "", {"Fp1": "4.5", "O1": "<2"}),
        ('"Fp1","4.5"\r\nO1,10\nAPB\t30', "", {"Fp1": "4.5", "O1": "10", "APB": "30"}),
        (HEADER, "10", {"Fp1": "7", "Gnd": "2"}),
    ],
)
def test_impedances_are_read_as_labs_have_them(table, below, expected):
    found = read_impedances(table, below, CAP)
    assert {e.channel: "<" * e.is_bound + f"{e.kohm:g}" for e in found} == expected


@pytest.mark.parametrize(
    ("table", "below", "cause"),
    [
        ("", "", "Give a limit"),
        ("", "-1", "number of kΩ"),
        ("Pz 3", "", "no channel “Pz”"),
        ("Fp1", "5", "not an electrode"),
        ("Cz -3", "", "not an electrode"),
        ("Cz 3\nCZ 4", "", "twice"),
        ("Cz 4500", "", "ohms"),
    ],
)
def test_a_bad_table_of_impedances_is_refused(table, below, cause):
    with pytest.raises(InputError, match=cause):
        read_impedances(table, below, CAP)
