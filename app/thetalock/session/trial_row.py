"""A trial under way, and its row in the table of trials."""

import math
from dataclasses import dataclass, replace

from thetalock.model.design.conditions import CATCH
from thetalock.model.events import UNCONFIRMED, WHOLE, SceneAnswer, TrialResult
from thetalock.model.lab_task import NO_KEY
from thetalock.plan.scenes import Scene
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.session.link import OnScreen, Ticket
from thetalock.session.mep_watch import MeasuredMep


@dataclass(eq=False)
class RunningTrial:
    step: Step
    trial: Trial
    requeued: bool = False
    ticket: Ticket | None = None
    shown: OnScreen | None = None
    measured: MeasuredMep | None = None
    answer: str = ""  # to a question that is not on the subject's screen
    interrupted: bool = False  # before its stimulus

    @property
    def row(self) -> TrialResult:
        """As far as it is known."""
        trial, content = self.trial, self.trial.content
        row = TrialResult(
            self.step.number,
            self.step.name,
            trial.number,
            task=trial.task,
            condition=trial.condition,
            variant=content.variant,
            site=trial.site or self.step.site,
            memory_set=content.memory_set,
            probe=content.probe,
            expected=content.expected,
            answer=self.answer,
            requeued=self.requeued,
            table_row=content.table_row,
        )
        row = self._with_stimulus(row, self.ticket) if self.ticket else row
        return self._with_scenes(row, self.shown) if self.shown else row

    def _with_stimulus(self, row: TrialResult, ticket: Ticket) -> TrialResult:
        request, outcome, measured = ticket.request, ticket.outcome, self.measured
        delivery = "" if request.is_marker else ticket.delivery
        happened = outcome is not None and outcome.happened and delivery != UNCONFIRMED
        row = replace(
            row,
            start_s=request.earliest_s,
            request=request.request,
            stimulated=happened and row.condition != CATCH,
            reason=outcome.reason if outcome else row.reason,
            completed=outcome is not None and not self.interrupted,
            delivery=delivery,
            level=request.stimulus.test.level,
            unsent=outcome.unsent if outcome else 0,
        )
        if measured and measured.mep and not measured.rejection:
            return replace(row, response_uv=measured.mep.size_uv, clipped=measured.mep.clipped)
        rejects = measured and self.step.repeats_rejected and delivery == WHOLE
        return replace(row, reason=measured.rejection) if measured and rejects else row

    def reply(self, question: Scene) -> SceneAnswer | None:
        shown = self.shown
        if not (shown and shown.finished and (answer := shown.finished.answers.get(question.name))):
            return None
        choice, rating = answer.choice, answer.rating
        if question.asks == "rating" and (points := len(question.keys)):
            rating = float(choice or min(int(rating / 100 * points), points - 1) + 1)
        seconds = answer.press_s - shown.onsets_s[question.name]
        return SceneAnswer(shown.showing.number, question.name, choice, rating, seconds)

    def _with_scenes(self, row: TrialResult, shown: OnScreen) -> TrialResult:
        """The trial's answer is that to its first keys, and its rating the first."""
        content, finished = self.trial.content, shown.finished
        main = next(iter(content.questions), None)
        row = replace(
            row,
            showing=shown.showing.number,
            start_s=shown.onsets_s.get(content.scenes[0].name, math.nan),
            probe_flip_s=shown.onsets_s.get(main.name, math.nan) if main else math.nan,
            cue_s=shown.onsets_s.get(content.cue, math.nan),
            dropped_frames=finished.dropped_frames if finished else 0,
            completed=finished is not None,
        )
        if finished and main and (reply := self.reply(main)):
            answer = finished.answers[main.name]
            row = replace(
                row,
                answer=reply.answer,
                answered_by=answer.by,
                press_s=answer.press_s,
                response_time_s=reply.response_time_s,
            )
        scale = next((each for each in content.questions if each.asks == "rating"), None)
        if scale and (rated := self.reply(scale)):
            row = replace(row, rating=rated.rating)
        scored = finished and row.expected
        return (
            replace(row, correct=float((row.answer or NO_KEY) == row.expected)) if scored else row
        )
