"""What is asked for the record: navigation, the site's own prompt, and the subject's guess."""

import pytest

from tests.support import files, sessions
from thetalock.plan.shapes import Text, shapes_of
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply

SITES = {"ppc": {"label": "right PPC", "mni": [36, -64, 38], "prompt": "Use the spacer."}}
NAVIGATED = [
    {"kind": "navigation", "system": "Localite"},
    {"kind": "stimulation", "seconds": 1.0, "conditions": ["sham"], "site": "ppc"},
]


def begin(folder, attended=False, **changes):
    rig = files.write_rig(folder, amplifier=files.SLOW_RATE)
    return sessions.begin(files.write_protocol(folder, **changes), rig, folder, attended=attended)


@pytest.mark.parametrize(
    ("choice", "stored"),
    [
        ("Yes", ["Localite", "right PPC (MNI 36, -64, 38)"]),
        ("Name system and target", ["my System", "my Target"]),
        ("No navigation", [""]),
    ],
)
def test_the_navigation_is_recorded_as_the_experimenter_answers(tmp_path, choice, stored):
    session, asked = begin(tmp_path, True, sites=SITES, stages=NAVIGATED), []

    def answer(prompt):
        asked.append(prompt.text)
        if prompt.needs_reason:
            assert prompt.reason_label.lower() in session.guide.objection(Reply(prompt.choices[0]))
            return Reply(prompt.choices[0], reason=f" my {prompt.reason_label} ")
        return choice if choice in prompt.choices else None

    sessions.run_until(session, answer=answer)
    settings = files.table(session.visit.path, "settings")
    rows = settings[settings.name.isin(["navigation.system", "navigation.target.ppc"])]
    assert (rows.sort_values("name").text.tolist(), set(rows.value)) == (stored, {1})
    assert any("(MNI 36, -64, 38). Use the spacer. " in text for text in asked)


@pytest.mark.parametrize(("language", "words"), [("en", "How unpleasant"), ("de", "Wie unangen")])
def test_the_subject_guesses_and_rates_each_stimulus(tmp_path, language, words):
    stage = {"kind": "guess", "trials": 2, "conditions": ["active", "sham"]}
    tasks = {"guess": files.BRIEF["fixation"]}
    session, seen = begin(tmp_path, stages=[stage], tasks=tasks, language=language), {}
    while not session.over:
        session.step()
        if scene := session.link.on_screen.scene:
            shapes = shapes_of(scene, 0.0, 50.0)
            seen[scene.name] = [shape.text for shape in shapes if isinstance(shape, Text)]
    assert session.error is None
    assert len(seen["guess"]) == 3
    assert words in seen["discomfort"][-1]
    trials, rated = (files.table(session.visit.path, name) for name in ("trials", "discomfort"))
    assert set(trials.block) == set(trials.task) == {"guess"}
    assert trials.rating.between(0, 100).all()
    assert rated.request.tolist() == trials.request.tolist()
    assert rated.rating.between(0, 100).all()
    assert verify(session.visit.path).differences == []
