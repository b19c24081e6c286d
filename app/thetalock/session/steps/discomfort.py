"""After the subject's guess, active or sham: how unpleasant the stimulus was."""

from thetalock.model.events import Discomfort, TrialResult
from thetalock.plan.scenes import Answer, StandIn
from thetalock.plan.trials import discomfort_scene
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

_PATIENCE_S = 4.0  # in a rehearsal, before the virtual subject answers for a person


def ask_discomfort(visit: Visit, guess: TrialResult) -> Waiting[None]:
    link, launch = visit.link, visit.launch
    scene = discomfort_scene(launch.protocol.tasks.guess, launch.texts["labels"])
    shown = link.show(scene)
    while scene.name not in shown.onsets_s:
        yield
    if visit.needs_stand_in:
        rating, onset_s = visit.behaviour.discomfort(), shown.onsets_s[scene.name]
        at_s = onset_s + min(1.0 if visit.guide.headless else _PATIENCE_S, 0.9 * scene.seconds)
        link.tell_screen(StandIn(Answer(shown.showing.number, "", rating, at_s, "virtual"), at_s))
    while not shown.finished:
        yield
    if answer := shown.finished.answer:
        link.record(Discomfort(guess.request, answer.rating, answer.by))
