"""Errors in a file speak of the file, and not of the library that read it."""

import pytest

from tests.support import files
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.table import parse


def refusal(**changes):
    with pytest.raises(InputError) as caught:
        parse(Protocol, files.merged(files.PROTOCOL, changes), "P")
    return str(caught.value)


def test_a_list_is_too_short_only_if_it_is():
    assert refusal(stages=[]) == "P: In stages: give at least 1."
    assert "at least" not in refusal(stages=[{"kind": "break", "seconds": "long"}])


def test_a_key_is_proposed_for_a_slip_and_not_for_another_key():
    def hint(key):
        return refusal(conditions={"active": {"tms": {"conditioning": {"lead_ms": 3, key: 1}}}})

    assert "Did you mean 'lead_ms'?" in hint("leed_ms")
    assert "The known keys are" in hint("electrical_ma")
