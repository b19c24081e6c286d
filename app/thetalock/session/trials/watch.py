"""Watches how a step's trials turn out, and speaks up or stops when they keep failing."""

from thetalock.model.design.conditions import CATCH
from thetalock.model.errors import FaultError
from thetalock.model.events import TrialResult, reached_head
from thetalock.model.gates import Hold, Scope, holds_of
from thetalock.model.reasons import Cause
from thetalock.plan.sources import counts
from thetalock.plan.step import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

MOST_FAILURES = 8  # in a row, of stimuli that were given, before somebody must mend the cause
_DRY_TRIALS, _HEADLESS_MISSES = 4, 12  # in a row
_YIELD_TRIALS, _LEAST_YIELD = 20, 0.5
_SILENT_TRIALS, _SILENT_REHEARSED = 4, 2  # in a row, without an answer
_RIG_HOLDS = holds_of(Scope.RIG)


def is_unanswered(result: TrialResult) -> bool:
    """Where holding back is right, silence is scored as correct."""
    return result.correct == 0 and not result.answer


class TrialWatch:
    def __init__(self, visit: Visit, step: Step) -> None:
        self._visit, self._step = visit, step
        self._misses = self._failures = self._silences = 0
        self._recent: list[TrialResult] = []
        self.why = ""  # the latest trial that failed did
        self._rig_holds = False  # and whether the rig, rather than a gate, held it

    @property
    def is_hopeless(self) -> bool:
        """Nobody is going to mend the cause."""
        visit = self._visit
        return visit.guide.headless and (
            self._misses >= _HEADLESS_MISSES or (self._misses > 0 and not visit.link.board.armed)
        )

    def note(self, result: TrialResult) -> None:
        self._note_answer(result)
        if not (result.request and result.completed) or result.condition == CATCH:
            return
        if counts(result):
            self._misses = self._failures = 0
        else:
            self.why = str(result.reason) or f"the stimulus was {result.delivery}"
            was_held = result.reason.cause in (Cause.HELD, Cause.HELD_THROUGHOUT)
            self._rig_holds = was_held and Hold(int(result.reason.numbers[0])) in _RIG_HOLDS
            self._misses = 0 if result.stimulated else self._misses + 1
            self._failures += reached_head(result.delivery) or bool(self._step.stage.search)
        if self._visit.interrupted(fires=self._step.fires) or not self._visit.can_fire(self._step):
            return
        self._recent = [*self._recent, result][-_YIELD_TRIALS:]
        missed = sum(not each.stimulated for each in self._recent)
        if self._misses == _DRY_TRIALS:
            self._warn(f"The last {_DRY_TRIALS} trials")
        elif len(self._recent) == _YIELD_TRIALS and missed > (1 - _LEAST_YIELD) * _YIELD_TRIALS:
            self._warn(f"{missed} of the last {_YIELD_TRIALS} trials")
            self._recent = []

    def mend(self) -> Waiting[None]:
        """Waits for the experimenter, if that is called for."""
        if self._failures < MOST_FAILURES:
            return
        self._failures = 0
        what = "pulses in a row gave no usable trial"
        if self._misses >= MOST_FAILURES:
            what = "trials in a row got no pulse"
        text = f"{MOST_FAILURES} {what}{self.because}. Mend that first."
        if self._visit.guide.headless:
            raise FaultError(text)
        yield from self._visit.guide.ask(Prompt(text, ("Go on",)))

    @property
    def because(self) -> str:
        why = self._visit.launch.disclosure.reason(self._step.number, self.why)
        return f" ({why})" if why else ""

    def _note_answer(self, result: TrialResult) -> None:
        visit = self._visit
        if result.answer or is_unanswered(result):
            self._silences = 0 if result.answer else self._silences + 1
        if visit.needs_stand_in or not is_unanswered(result):
            return
        if not visit.launch.rig.live_eeg and self._silences >= _SILENT_REHEARSED:
            visit.somebody_answers = False
            visit.guide.tell("info", "Nobody answers, so the virtual subject does.")
        elif self._silences == _SILENT_TRIALS:
            text = (
                f"The last {_SILENT_TRIALS} trials got no answer. Check the subject's keys or "
                "button box, and that the subject is awake."
            )
            visit.guide.tell("warning", text)

    def _warn(self, which: str) -> None:
        advice = "Check the electrodes, or open the gates."
        if self._rig_holds and self.because:
            advice = "Check the rig's devices and cables."
        self._visit.guide.tell("warning", f"{which} got no stimulus{self.because}. {advice}")
