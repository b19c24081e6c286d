"""A small part of the proof that protocols answer their questions, on replayed real EEG."""

import pytest

from benchmarks.findings import protocols, whole_path
from benchmarks.findings.frame import Run, Tally
from tests.support import files


@files.needs_shared
@pytest.mark.thorough
def test_an_effect_of_the_true_phase_comes_back_from_the_files(tmp_path, monkeypatch):
    name, run, tally = "mu-phase-mep", Run(files.SHARED / "data", tmp_path, studies=20), Tally()
    monkeypatch.setitem(protocols.PROOFS, name, protocols.Proof(2, 24, (protocols.BY_PHASE,)))
    protocols.prove(run, tally, name)
    whole_path.compare(run, tally, name)
    assert len(tally.ranges) == 3
    assert not tally.failures()
    (found,) = tally.powers[name].values()
    assert sum(found) >= 4
