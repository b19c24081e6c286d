import pytest

from thetalock.study.ids import is_near, skeleton

ONE = [
    "s01 s1",
    "s01 S-01",
    "s01 s_001",
    "s01 sO1",
    "1-12 11-2",
    "p1_1 P01-01",
    "José jose",
    "1 01",
]
TWO = ["s01 s10", "s01 s02", "s1 s100", "s01 p01", "s101 s11", "s01_2027 s02_2027", "ab abo"]


@pytest.mark.parametrize("pair", ONE)
def test_ids_that_may_be_one_persons(pair):
    one, other = pair.split()
    assert is_near(one, other)
    assert skeleton(one) == skeleton(other)


@pytest.mark.parametrize("pair", TWO)
def test_ids_of_two_people(pair):
    assert not is_near(*pair.split())
