"""A request comes back from its file with its stimulus."""

import h5py
import pytest

from thetalock.model.events import PlannedStep, Request, Stamped
from thetalock.model.stimulus import NO_STIMULUS, Output, Pulse, Stimulus, train
from thetalock.model.stream import StreamInfo
from thetalock.store.session_file.reader import SessionFile
from thetalock.store.session_file.writer import SessionWriter

_TEST = Pulse(0.025, Output.TMS, 60.0, "", 120.0)
EVEN = {
    "marker": NO_STIMULUS,
    "sham": Stimulus.of(train(Pulse(0.0, Output.ELECTRICAL, 4.0), 3, 0.01)),
    "two coils": Stimulus.of([Pulse(0.0, Output.TMS2, 40.0, site="pmd"), _TEST], _TEST),
    "afferent": Stimulus.of([Pulse(0.0, Output.ELECTRICAL, 9.0), _TEST], _TEST),
    "one edge": Stimulus(
        (Pulse(0.0, Output.TMS, 50.0), Pulse(0.01, Output.TMS, 50.0, has_edge=False))
    ),
}
UNEVEN = Stimulus(
    tuple(Pulse(at_s, Output.TMS, 40.0, "motor", 80.0, 64.0) for at_s in (0, 0.02, 0.2)), 2
)


def written(path, *events):
    writer = SessionWriter(path, StreamInfo(rate_hz=1000.0, channels=("Cz",)), {})
    writer.add_events(Stamped(event, 1.0 + n, 0.0, 0) for n, event in enumerate(events))
    writer.close()
    return path


def request(stimulus, number=1):
    return Request(number, "any", 0.0, 1.0, 2.0, stimulus, test=True, step=3, trial=7)


def read(path, kind=Request):
    with SessionFile(path) as file:
        return file.events(kind)


def as_text(stimulus):
    """NaN equals NaN here."""
    return [
        [str(float(v)) if isinstance(v, int) else str(v) for v in p] for p in stimulus.pulses
    ], stimulus.anchor


def test_each_pulse_is_stored(tmp_path):
    stimuli = [*EVEN.values(), UNEVEN]
    found = read(written(tmp_path / "a.h5", *(request(s, n) for n, s in enumerate(stimuli, 1))))
    assert [as_text(each.stimulus) for each in found] == list(map(as_text, stimuli))
    assert {(each.step, each.trial, each.test) for each in found} == {(3, 7, True)}


@pytest.mark.parametrize("name", EVEN)
def test_format_1_gives_the_same_stimulus_from_its_summary(tmp_path, name):
    with h5py.File(path := written(tmp_path / "a.h5", request(EVEN[name])), "r+") as file:
        del file["planned_pulses"]
        file.attrs["format_version"] = 1
    assert as_text(read(path)[0].stimulus) == as_text(EVEN[name])


@pytest.mark.parametrize("left", [0, 1, 2])
def test_a_request_whose_pulses_were_cut_off_still_counts_them_all(tmp_path, left):
    with h5py.File(path := written(tmp_path / "a.h5", request(UNEVEN)), "r+") as file:
        file["planned_pulses"].resize(left, axis=0)
    assert read(path)[0].stimulus.count(Output.TMS) == 3


def test_the_plan_is_stored(tmp_path):
    step = PlannedStep(
        2,
        "block",
        "1",
        "Block 1",
        1,
        "a",
        "after",
        60.0,
        "sternberg",
        "mep",
        20,
        60,
        0,
        False,
        90.0,
        4.0,
        6.0,
    )
    assert read(written(tmp_path / "a.h5", step), PlannedStep) == [step]
