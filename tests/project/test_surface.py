"""Names, arguments, flags and keys that a release has offered stay as they were."""

import pytest

from tests.project import surface


@pytest.fixture(scope="module")
def today():
    return surface.facts()


def test_nothing_that_was_offered_is_gone(today):
    assert sorted(surface.pinned() - today) == []


def test_nothing_that_was_offered_demands_more(today):
    pinned = surface.pinned()
    demands = [fact for fact in today - pinned if surface.DEMAND in fact]
    assert [fact for fact in demands if fact.partition(surface.DEMAND)[0] in pinned] == []


def test_what_is_new_has_been_pinned(today):
    assert sorted(today - surface.pinned()) == [], "Run: python -m tests.project.surface"
