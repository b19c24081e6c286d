"""Hears a lab's own task at all times, and answers it. Only an open stage takes its asks."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from thetalock.devices.inputs.source import Heard
from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import InputError
from thetalock.model.events import UNCONFIRMED
from thetalock.model.moment import task_speech as speech
from thetalock.model.moment.outside_events import TaskMessage
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.session.disclosure import Disclosure
from thetalock.session.guide import Guide
from thetalock.session.link import Link, Ticket, Waiting
from thetalock.session.outside.task_trials import TaskTrial, TaskTrials

WAITING, READY, PAUSED, ENDED = "waiting", "ready", "paused", "ended"
STALE_S = 1.0  # how far an ask's time stamp may lie from the present
_REMIND_S = 1.0
_MOST_WARNINGS = 5


@dataclass
class OpenStage:
    """What the step and the desk share while the task may ask."""

    conditions: tuple[str, ...]
    min_interval_s: float
    trials: TaskTrials
    served: set[int]  # the trials that have had their stimulus
    left: int  # stimuli
    is_halted: Callable[[], bool]  # by a pause, Stop or a fault
    ready_s: float = math.inf  # since when it has been armed and serving
    asked: TaskTrial | None = None  # taken, and without an outcome yet
    window_s: tuple[float, float] = (0.0, 0.0)
    withdrawn: Reason = NO_REASON  # why the present ask must end
    ended: bool = False  # by the task
    tried: set[int] = field(default_factory=set)


class TaskDesk:
    def __init__(
        self, link: Link, guide: Guide, say: Callable[[str, float], None], disclosure: Disclosure
    ) -> None:
        self._link, self._guide, self._say, self._disclosure = link, guide, say, disclosure
        self.stage: OpenStage | None = None
        self.problem = ""  # of the link
        self._idle = self._announced = WAITING
        self._announced_s = -math.inf
        self._following: list[Waiting[None]] = []
        self._warnings = 0

    @property
    def state(self) -> str:
        if not (stage := self.stage):
            return self._idle
        if stage.ended or stage.left <= 0:
            return ENDED
        return PAUSED if stage.is_halted() or stage.ready_s == math.inf else READY

    def begin(self, stage: OpenStage | None) -> None:
        """Without a stage, it tells the task that one is being prepared."""
        self.stage, self._idle, self._warnings = stage, WAITING, 0

    def end(self) -> None:
        if stage := self.stage:
            if stage.asked and not stage.asked.ticket:
                self.give_up(stage, Reason(Cause.STAGE_ENDED))
            stage.trials.close()
        self.stage, self._idle = None, ENDED
        self.poll()

    def poll(self) -> None:
        self._following = [work for work in self._following if next(work, True) is None]
        state, now_s = self.state, self._link.now()
        if state != self._announced or now_s > self._announced_s + _REMIND_S:
            news: dict[str, Any] = {"state": state}
            if stage := self.stage:
                news |= {"conditions": stage.conditions, "min_interval_s": stage.min_interval_s}
                news["next_trial"] = stage.trials.next_number
            self._answer(news, now_s, recorded=state != self._announced)
            self._announced, self._announced_s = state, now_s

    def note_problem(self, problem: str) -> None:
        """A task that cannot be heard cannot withdraw its ask, so that is done for it."""
        if problem and self.stage:
            self.stage.withdrawn = Reason(Cause.TASK_UNHEARD)
            if not self.problem:
                self._warn(problem)
        self.problem = problem

    def hear(self, heard: Heard) -> None:
        try:
            said = speech.understand(heard.text)
        except InputError as error:
            trial = speech.trial_in(heard.text)
            self._link.record(TaskMessage("malformed", trial or 0, heard.sent_s, heard.text))
            self._refuse(trial, str(error), "malformed")
            return
        kind, trial = type(said).__name__.lower(), getattr(said, "trial", None) or 0
        self._link.record(TaskMessage(kind, trial, heard.sent_s, heard.text))
        if isinstance(said, speech.Ask):
            self._take_ask(said, heard.sent_s)
        elif self.stage:
            self._take(self.stage, said, heard.sent_s)

    def follow(self, stage: OpenStage, ticket: Ticket) -> None:
        """The step has passed the ask on. The task hears its outcome, even if the step ends."""
        assert stage.asked
        stage.asked.ticket = ticket
        self._following.append(self._tell_outcome(stage.asked, ticket))

    def give_up(self, stage: OpenStage, reason: Reason) -> None:
        """For an ask that was taken, and never reached the engine."""
        trial, stage.asked = stage.asked, None
        assert trial
        trial.waits, trial.reason = False, reason
        self._answer({"trial": trial.number, "status": "cancelled", "reason": str(reason)})

    def _take(self, stage: OpenStage, said: speech.Speech, sent_s: float) -> None:
        if isinstance(said, speech.End):
            if stage.tried or stage.trials.next_number > 1:  # or it was meant for the stage before
                stage.ended, stage.withdrawn = True, Reason(Cause.TASK_ENDED)
        elif isinstance(said, speech.Cancel):
            if stage.asked and said.trial in (None, stage.asked.number):
                stage.withdrawn = Reason(Cause.WITHDRAWN)
        elif trial := stage.trials.find(said.trial, sent_s):
            if isinstance(said, speech.Marker):
                trial.markers.append((said.marker, sent_s))
            elif isinstance(said, speech.Response) and not trial.response:
                self._take_response(trial, said, sent_s)
        elif isinstance(said, speech.Response):
            self._warn("A response came for no open trial, so it is only among the messages.")

    def _take_response(self, trial: TaskTrial, said: speech.Response, sent_s: float) -> None:
        trial.response, trial.press_s = said, sent_s if said.response else math.nan
        if too_long := abs(said.rt_s or 0) > speech.LONGEST_RT_S:
            self._warn(
                f"The task gave an rt_s of over {speech.LONGEST_RT_S:g} s, so it is only among the "
                "messages. If it counts milliseconds, divide by 1000."
            )
        if too_long or not said.response:  # E-Prime times a miss as 0
            trial.response = said.model_copy(update={"rt_s": None})

    def _take_ask(self, ask: speech.Ask, sent_s: float) -> None:
        if not (stage := self.stage):
            self._refuse(ask.trial, "No outside-task stage is running.")
            return
        if ask.trial in stage.served or (stage.asked and stage.asked.number == ask.trial):
            self._refuse(ask.trial, "This trial has been served, or is being served.", "repeated")
            return
        objection = self._objection(stage, ask, sent_s)
        if self.state == READY:
            stage.tried.add(ask.trial)
        elif self.state == ENDED or not stage.tried:  # no trial of this stage
            self._refuse(ask.trial, objection)
            return
        trial = stage.trials.find(ask.trial, sent_s, again=True)
        assert trial
        trial.ask = ask if ask.ask in (*stage.conditions, CATCH) else None
        trial.ticket, trial.reason = None, NO_REASON
        if objection:
            trial.reason = Reason(Cause.ASK_REFUSED, words=objection)
            self._refuse(ask.trial, objection)
            return
        trial.waits, stage.asked, stage.withdrawn = True, trial, NO_REASON
        stage.window_s = sent_s + ask.from_s, sent_s + ask.until_s
        self._answer({"trial": ask.trial, "status": "accepted"})

    def _objection(self, stage: OpenStage, ask: speech.Ask, sent_s: float) -> str:
        now_s, known = self._link.now(), ask.ask in (*stage.conditions, CATCH)
        objections = {
            f"The stage is {self.state}.": self.state != READY,
            f"Choose among: {', '.join(stage.conditions)}.": not known,
            f"Its time stamp is over {STALE_S:g} s off. Stamp by LSL's own clock, and send at "
            "once.": not abs(now_s - sent_s) <= STALE_S,
            "It was sent before the arming.": sent_s < stage.ready_s,
            "Its window has passed.": sent_s + ask.until_s <= now_s,
            "Another ask is open. Wait for its outcome, or cancel it.": bool(stage.asked),
        }
        return next((text for text, holds in objections.items() if holds), "")

    def _tell_outcome(self, trial: TaskTrial, ticket: Ticket) -> Waiting[None]:
        outcome = yield from self._link.outcome(ticket)
        delivery = yield from self._link.delivery(ticket)
        trial.waits = False
        request, reason = ticket.request, str(outcome.reason)
        status = delivery if delivery == UNCONFIRMED else self._disclosure.status(request, outcome)
        if status != "cancelled":  # which is the doing of the task or the experimenter
            reason = self._disclosure.reason(request.step, reason)
        answer = {"trial": trial.number, "status": status, "reason": reason}
        self._answer(answer, outcome.onset_s if outcome.happened else None)

    def _refuse(self, trial: int | None, reason: str, status: str = "refused") -> None:
        self._answer({"trial": trial, "status": status, "reason": reason})
        if self.state != PAUSED:
            self._warn(f"The task's message was refused. {reason}")

    def _warn(self, text: str) -> None:
        self._warnings += 1
        if self._warnings <= _MOST_WARNINGS:
            last = " Later ones are only in the file." if self._warnings == _MOST_WARNINGS else ""
            self._guide.tell("warning", text + last)

    def _answer(
        self, answer: dict[str, Any], at_s: float | None = None, *, recorded: bool = True
    ) -> None:
        text, at_s = json.dumps(answer), at_s or self._link.now()
        self._say(text, at_s)
        if recorded:
            self._link.record(TaskMessage("answer", answer.get("trial") or 0, at_s, text))
