"""A small seeded part of the benchmark of the phosphene and evoked reports, on real EEG."""

import pytest

from benchmarks.findings import evoked, phosphene, phosphene_maps
from benchmarks.findings.frame import RANGE_OF_ALL, Run, Tally, most_false_positives
from tests.support.files import SHARED, needs_shared

pytestmark = [
    pytest.mark.slow,
    pytest.mark.thorough,
    needs_shared,
]
PEOPLE = sorted(SHARED.glob("data/eegmat/*_1.edf"))[:6]


def test_phosphene_tests_keep_their_level(tmp_path):
    run, tally = Run(SHARED / "data", tmp_path, 1), Tally()
    people = phosphene.recordings(run, PEOPLE, 48, cleaning={"components": 3})
    phosphene_maps.measure_studies(run, tally, people, draws=1)
    assert len(tally.nulls) == 13
    # So small a pool holds one study of each null, so the tests are counted together.
    hits = [hit for cases in tally.nulls.values() for of in cases.values() for hit in of]
    assert sum(hits) <= most_false_positives(len(hits), 0.05, RANGE_OF_ALL)


def test_an_artifact_in_fewer_trials_of_a_separate_file_is_no_finding(tmp_path):
    run, tally = Run(SHARED / "data", tmp_path, 4), Tally()
    # At F7, where the muscle lies, the verdicts would be withheld.
    settings = {"cleaning": {"components": 2}, "evoked": {"site_channels": ["F3"]}}
    evoked.measure_case(run, tally, evoked.TWO_FILES, PEOPLE, trials=20, **settings)
    assert len(tally.nulls) == 6
    assert not tally.failures()
