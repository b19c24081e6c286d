"""`thetalock power`: its output, its draft, its refusals, and pilots."""

import json

import numpy as np
import pytest

import thetalock
from tests.analysis.power.test_simulation import TWO, _briefly, protocol  # noqa: F401
from tests.support import motor
from tests.support.rehearsed import rehearsed
from thetalock_ui.cli.main import main


def run(capsys, *words):
    status = main(["power", *map(str, words)])
    return status, *capsys.readouterr()


def test_it_takes_the_protocols_figures_and_repeats_itself(tmp_path, capsys):
    path = protocol(tmp_path, questions=[TWO | {"smallest_effect": 12}], analysis={"subjects": 9})
    first, again, other = (run(capsys, path, "--json", "--seed", n)[1] for n in (1, 1, 2))
    assert first == again != other
    found = json.loads(first)
    assert (found["subjects"], found["effect"], found["unit"]) == (9, 12, "%")
    assert {"subjects": 9, "power": found["power"]} in found["curve"]
    assert found["assumptions"]["trial_sd"]["source"] == "default"


def test_the_draft_keeps_text_as_text_and_replaces_no_file(tmp_path, capsys):
    question = TWO | {"name": "Is <b>a</b>\n# [it](x)?", "smallest_effect": 12}
    path, draft = protocol(tmp_path, questions=[question]), tmp_path / "new" / "draft.md"
    words = path, "--subjects", 8, "--effect", -15, "--trial-sd", "0,4", "--preregistration", draft
    status, out, _ = run(capsys, *words)
    assert status == 0
    assert "SD between trials: 0.4 log units (given)" in out
    text = draft.read_text("utf-8")
    for part in (
        r"Is \<b\>a\</b\> \# [it]\(x)?",
        "The smallest effect of interest: 12 %",
        "With 8 subjects and a true effect of -15 %",
        "75 trials; a, b, c",
        "An MEP is rejected if",
        "[TO FILL IN: the protocol plans no number of subjects",
    ):
        assert part in text
    draft.write_text("Filled in", "utf-8")
    assert run(capsys, *words)[0] == 2
    assert draft.read_text("utf-8") == "Filled in"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("mu-phase-mep --effect -100", "above -100"),
        ("mu-phase-mep --subjects 1001", "from 1 to 1,000"),
        ("mu-phase-mep --question 4", "(3) Are MEPs larger at the trough than"),
        ("mu-phase-mep --question trough", "Several questions fit"),
        ("mu-phase-mep --trial-sd 60", "natural logs"),
        ("mu-phase-mep --yield 0", "from 1 up to 100"),
        ("mu-phase-mep --yield 1", "too few trials count"),
        ("mu-phase-mep --pilot nowhere", "does not exist"),
        ("demo --effect 70", "does not fit around 80 %"),
    ],
)
def test_bad_input_is_named(capsys, words, said):
    status, out, error = run(capsys, *words.split())
    assert (status, out) == (2, "")
    assert said in error


def test_a_protocol_that_asks_nothing_or_measures_nothing_is_refused(tmp_path, capsys):
    assert "asks no question" in run(capsys, motor.write_protocol(tmp_path))[2]
    assert "cannot be answered" in run(capsys, protocol(tmp_path, motor.series(9, "a")))[2]


@pytest.mark.slow
@pytest.mark.parametrize("blinded", [False, True])
def test_a_pilot_gives_its_scatter_and_stays_blinded(tmp_path, blinded):
    path = protocol(tmp_path, motor.series(20, "ab"), blinded=blinded)
    (folder := tmp_path / "pilots").mkdir()
    session = rehearsed(path, motor.write_rig(tmp_path), folder)
    before = sorted(folder.iterdir())
    result = thetalock.power(path, 8, 20, pilot=folder, yield_percent=90)
    assert sorted(folder.iterdir()) == before
    assert ("are blinded" in " ".join(result.notes)) == blinded
    sources = {name: own.source for name, own in result.assumptions.items()}
    assert sources == {
        "trial_sd": "from the pilots",
        "subject_sd": "default",
        "yield_percent": "given",
    }
    live = np.log(motor.meps(session)["mep_uv"])
    assert result.assumptions["trial_sd"].value == pytest.approx(live.std(), rel=0.1)
