"""Says why pulses do not come, and names an electrode that holds them."""

import math

import numpy as np

from thetalock.calibrate.signal_check import check_signal
from thetalock.model import stages
from thetalock.model.arrays import Indices
from thetalock.model.errors import InputError
from thetalock.model.gates import CHANNEL_FAULTS, RHYTHM_HOLDS, Hold
from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit

_RECENT_S, _LOOK_S = 3.0, 1.0
_PATIENCE_S, _AGAIN_S = 8.0, 60.0
_LASTING = 0.9
_HEADLESS_PATIENCE_S, _MOST_BAD_SHARE = 3.0, 0.25
_ADVICE = " Mend it, or click it to go on without it."


def _share(holds: Indices, which: Hold) -> float:
    return np.count_nonzero(holds & int(which)) / len(holds) if len(holds) else 0.0


class HoldExplainer:
    """For a stage that waits for its next stimulus without a trial's end to tell of it."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self._warned_s = visit, -math.inf
        self.restart()

    def restart(self) -> None:
        self._since_s: float | None = None
        self._words, self._looked_s = "", -math.inf

    def words(self, step: Step) -> str:
        """Why nothing comes, once that has lasted. A long wait is also warned of."""
        visit, now_s = self._visit, self._visit.link.now()
        self._since_s = now_s if self._since_s is None else self._since_s
        interval_s = min(visit.launch.protocol.safety.min_interval_s, _AGAIN_S)
        overdue_s = now_s - self._since_s - interval_s
        if overdue_s > _RECENT_S and now_s > self._looked_s + _LOOK_S:
            self._looked_s, why = now_s, self._why(step)
            self._words = f" None for {now_s - self._since_s:.0f} s: {why}."
            if overdue_s > _PATIENCE_S and now_s > self._warned_s + _AGAIN_S:
                self._warned_s = now_s
                visit.guide.tell("warning", f"{step.label}:{self._words}")
        return self._words

    def _why(self, step: Step) -> str:
        holds = self._visit.feed.recent_holds(_RECENT_S)
        heeded = ~RHYTHM_HOLDS if step.stage.search else ~Hold(0)  # a search aims at nothing
        shares = sorted(((_share(holds, hold), hold) for hold in heeded), reverse=True)[:3]
        listed = ", ".join(f"{hold.words()} {share:.0%}" for share, hold in shares if share)
        if listed:
            return f"held by {listed}"
        if self._visit.launch.disclosure.blinded:
            return "waiting for min_interval_s, or for something that blinding hides"
        return "waiting out min_interval_s"


class ElectrodeTrouble:
    """A headless run goes on without an electrode that the signal can spare."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self._looked_s = visit, visit.link.now()
        self._since_s: dict[int, float] = {}
        variants = (each for step in visit.launch.steps for each in step.of_any_arm)
        self._has_trains = any(each.stimulus.is_train for each in variants)

    def poll(self, step: Step | None) -> None:
        visit, now_s = self._visit, self._visit.link.now()
        if now_s < self._looked_s + _LOOK_S:
            return
        self._looked_s = now_s
        watching = step and not isinstance(step.stage, stages.SignalCheck | stages.Break)
        in_train = self._has_trains and now_s < visit.link.last_pulse_s + _RECENT_S
        ailing = self._ailing() if watching and not in_train else {}  # its artifacts are no noise
        self._since_s = {index: self._since_s.get(index, now_s) for index in ailing}
        for index, state in ailing.items():
            name, since_s = visit.tuning.montage.names[index], self._since_s[index]
            if since_s == now_s:
                advice = "" if visit.guide.headless else _ADVICE
                visit.guide.tell("warning", f"{name} is {state}, which holds pulses.{advice}")
            elif visit.guide.headless and now_s >= since_s + _HEADLESS_PATIENCE_S:
                self._leave_out(index)

    def _ailing(self) -> dict[int, str]:
        link, tuning = self._visit.link, self._visit.tuning
        holds, faulty = self._visit.feed.recent_holds(_RECENT_S), link.board.faulty_channel
        for hold, state in CHANNEL_FAULTS.items():
            if faulty >= 0 and not tuning.bad[faulty] and _share(holds, hold) > _LASTING:
                return {faulty: state}
        if _share(holds, Hold.NOISE | Hold.BLINK) < 1.0:
            return {}
        return check_signal(link.newest(1.5), link.stream.rate_hz, tuning.setup.watched).faults

    def _leave_out(self, index: int) -> None:
        tuning = self._visit.tuning
        if tuning.bad.sum() + 1 > max(1, _MOST_BAD_SHARE * tuning.montage.scalp.sum()):
            return
        try:
            tuning.mark({index: True})
        except InputError:
            return  # it has been named, and the step will fall short
        self._visit.guide.tell("warning", f"{tuning.montage.names[index]} is marked bad.")
