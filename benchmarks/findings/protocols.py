"""Each shipped motor and memory protocol's primary questions, with no effect and a stated one."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.findings import drawn_studies as studies
from benchmarks.findings.drawn_studies import Effect, Shape, Study
from benchmarks.findings.rehearsals import rehearsals
from thetalock.analysis.report.findings import FOUND
from thetalock.model.design.question import PERCENT
from thetalock.model.design.usual_questions import smallest_effect
from thetalock.model.stage import AFTER
from thetalock.store.settings_files import designs, load_protocol, shipped

OF_THE_EEG_STUDIES = (
    *("phosphene", "phosphene-alpha-locked", "tep-active-sham"),
    *("decoder-triggered", "frontal-alpha", "prefrontal-theta"),
)
KEPT_PERCENT = 80, 125  # of a planted size


def at_trough(rows):
    """1 more at the true trough than at the true peak."""
    return -np.cos(np.radians(rows["true_deg"])) / 2


def is_pair(rows):
    return rows["lead_ms"] > 0


def is_after(rows):
    return rows["time"].str.startswith(AFTER)


def curve(rows):
    return np.log(0.01 + 3 / (1 + np.exp((120 - rows["percent_of_threshold"]) / 6)))


def inhibition(rows):
    return np.log(0.4) * is_pair(rows)


def memory_by_site(rows):
    """TMS at the true trough helps over one site, and harms over the other."""
    signs = np.where(rows["site"] == "dmpfc", 1, -1)
    return signs * (rows["stimulation"] == "active") * at_trough(rows)


def after_troughs(rows):
    """In one arm, and as far as its intervention really met the trough."""
    return is_after(rows) * (rows["arm"] == "trough") * rows["true_troughs"]


def pairs_in_phase(rows):
    return is_pair(rows) * rows["true_in_phase"] / 2


def times(factor, words, shape, questions=(0,)):
    return Effect(f"×{factor:g} {words}", np.log(factor), shape, questions)


BY_PHASE = times(1.2, "from the true peak to the trough", at_trough)
WHILE_LOCKED = times(1.2, "while truly locked", lambda rows: rows["true_locking"] > 0)


@dataclass(frozen=True)
class Proof:
    """Without effects, each question's first cell gets twice its smallest effect of interest."""

    people: int = 1  # who are rehearsed
    trials: int = 60  # in each step
    effects: tuple[Effect, ...] = ()
    besides: Shape = Study.besides
    kept_percent: tuple[float, float] = KEPT_PERCENT


PROOFS = {
    "demo": Proof(3, 6),
    "theta-working-memory": Proof(
        3, 16, (Effect("±5 points by the true phase and the site", 10, memory_by_site, (0, 1)),)
    ),
    "input-output": Proof(
        1, 96, (times(1.2, "for each 10 %", lambda rows: rows["percent_of_threshold"] / 10 - 11),)
    ),
    "paired-pulse": Proof(1, 80),
    **dict.fromkeys(["itbs", "ctbs", "pas"], Proof(1, 10)),
    "alpha-trains": Proof(2, 10),
    "silent-period": Proof(1, 20),
    "go-cue": Proof(1, 30),
    "oddball": Proof(2, 100),
    "motor-map": Proof(1, 147, (times(0.8, "for each cm", lambda r: r["map_distance_mm"] / 10),)),
    "mu-phase-mep": Proof(6, 60, (BY_PHASE,)),
    "mu-plasticity": Proof(3, 10, (times(1.3, "after true troughs", after_troughs, (0, 1)),)),
    # The 80 % are promised for a phase. A live state is on the wrong side in a tenth of trials.
    "connectivity": Proof(12, 60, (WHILE_LOCKED,), kept_percent=(-np.inf, np.inf)),
    "motor-imagery": Proof(1, 28, besides=curve),
    "mu-against-beta": Proof(3, 48, (replace(BY_PHASE, questions=(0, 1)),)),
    "mu-power": Proof(
        3, 60, (times(1.1, "for each true doubling", lambda rows: rows["true_doublings"]),)
    ),
    "phase-locked-curve": Proof(2, 56, (BY_PHASE,), curve),
    "pulsed-facilitation": Proof(
        3,
        80,
        (
            times(1.2, "in truly strong mu", lambda rows: rows["true_doublings"] > 0),
            replace(BY_PHASE, questions=(1,)),
            times(1.4, "in pairs at the trough", lambda r: is_pair(r) * at_trough(r), (2,)),
        ),
        inhibition,
    ),
    "two-hemispheres": Proof(
        6, 48, (times(0.7, "in pairs truly in phase", pairs_in_phase, (0, 1)),), inhibition
    ),
}


def names():
    """Of those that ask a question."""
    every = [name for name in (*shipped("protocol"), *designs()) if name not in OF_THE_EEG_STUDIES]
    return [name for name in every if load_protocol(name).value.questions]


def prepared(run, name):
    """Its rehearsals, and a study of it without an effect."""
    proof = PROOFS.get(name, Proof())
    rehearsed = rehearsals(run.data, run.scratch, name, proof.people, proof.trials)
    settings, effects = rehearsed.visit.settings, []
    for place, question in enumerate(studies.primary_questions(rehearsed)):
        size = 2 * (smallest_effect(question, settings) or np.nan)
        scaled = np.log1p(size / 100) if question.unit == PERCENT else size
        effects.append(Effect(f"{size:g} {question.unit}", scaled, first_cell(question), (place,)))
    return rehearsed, Study(proof.effects or tuple(effects), besides=proof.besides)


def first_cell(question):
    def shape(rows):
        inside = is_after(rows) if question.times else np.ones(len(rows), bool)
        for column in ("condition", "arm", "site"):
            if levels := getattr(question, f"{column}s"):
                inside = inside & (rows[column] == levels[0])
        if question.factor:
            inside = inside & (rows[question.factor] == question.levels[0])
        return inside

    return shape


def asked(run, rng, rehearsed, study, questions=None):
    """The findings of one drawn study. An effect is planted in the outcomes of its questions."""
    primary, outcomes = studies.primary_questions(rehearsed), []
    questions = questions or primary
    for name in dict.fromkeys(question.outcome for question in questions):
        own = study.effects
        if len({question.outcome for question in questions}) > 1:
            own = tuple(each for each in own if questions[each.questions[0]].outcome == name)
        outcomes.append(studies.drawn(rng, rehearsed, name, replace(study, effects=own), run.data))
    return studies.findings(rehearsed, questions, outcomes)


def is_found(finding):
    assert np.isfinite(finding.effect.p), f"'{finding.question}' was not tested"
    return finding.verdict == FOUND


def prove(run, tally, name):
    rehearsed, null = prepared(run, name)
    for rng in run.draws(name):
        tally.null(name, "no effect", any(map(is_found, asked(run, rng, rehearsed, null))))
    planted = [(effect, place) for effect in null.effects for place in effect.questions]
    for rng in run.draws(f"{name} planted", run.studies // 4):
        found = asked(run, rng, rehearsed, replace(null, share=1.0))
        for effect, place in planted:
            tally.power(name, f"{effect.words} (question {place + 1})", is_found(found[place]))
    questions, kept = studies.primary_questions(rehearsed), PROOFS.get(name, Proof()).kept_percent
    for effect in null.effects:
        # Of right and wrong answers only a great many tell a size, and of a joint test none.
        places = [at for at in effect.questions if questions[at].outcome != "accuracy"]
        places = [at for at in places if _has_one_size(questions[at])]
        quiet = replace(null, effects=(effect,), share=1.0, differ=0.0, noise=0.02)
        for rng in run.draws(f"{name} size", bool(places)):
            found = asked(run, rng, rehearsed, quiet)
            for place in places:
                percent = 100 * studies.in_scale_of_values(found[place]) / effect.size
                tally.within(f"{name}, question {place + 1}: size found", percent, *kept)


def _has_one_size(question):
    is_joint = len(question.conditions) > 2 and len(set(question.controls)) != 1
    return bool(question.predictor or question.weights or not is_joint)


def measure(run, tally):
    for name in names():
        prove(run, tally, name)
