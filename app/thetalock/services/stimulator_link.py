"""The process that sets, arms and reads the stimulators, so that the engine waits for none."""

import contextlib
import multiprocessing
import threading
import time
from collections.abc import Callable, Sequence

from thetalock.bus import system
from thetalock.bus.shared import Board, Shared
from thetalock.bus.stimulator_slot import read_mode
from thetalock.devices.stimulator import PATIENCE_S, Status, Stimulator
from thetalock.model.device import SINGLE, Mode
from thetalock.model.errors import FaultError, ThetaLockError
from thetalock.model.rig import WORDS, Rig

SAME_LEVEL = 0.01
_POLL_S, _LISTEN_S = 0.05, 0.005
_OBEY_S = 3.0
_ENGINE_GONE_S = 2.5


class Keeper:
    """Keeps one stimulator as the board says: at the ordered level, and armed with the engine.

    `modes` are the pairs and bursts that the visit needs. Without any, the mode is left alone.
    """

    def __init__(
        self, name: str, driver: Stimulator, board: Board, modes: Sequence[Mode] = ()
    ) -> None:
        self._what, self._driver, self._modes = WORDS[name], driver, modes
        self._board, self._slot = board, board.stimulator(name)
        self._served = (0, 0)  # the order, and the arming or 0
        self._last_arming = 0
        self._level, self._mode = 0.0, SINGLE
        self._obey_by_s: float | None = None
        self._problem = self._caution = ""

    def run(self, ending: Callable[[], bool]) -> None:
        try:
            self._driver.open()
        except ThetaLockError as error:
            self._driver.close()
            self._slot.safe = True  # as far as we are concerned: it was never armed
            self._report(str(error))
            return
        try:
            self._driver.set_armed(False)
            self._driver.prepare()
            self._try_modes()
            while not ending():
                self.turn()
        except ThetaLockError as error:
            self._report(str(error))
        except Exception as error:  # a defect of ours must not leave it armed
            self._report(f"The link to the {self._what} failed ({error!r}). Restart the session.")
        finally:
            self._slot.ready = False
            self._slot.safe = disarm(self._driver, to_single=self._slot.sets_mode)
            self._driver.close()

    def turn(self) -> None:
        try:
            if (wanted := self._wanted()) != self._served:
                self._serve(*wanted)
            asked_s = time.perf_counter()
            status = self._driver.read()
            self._hear(0.0)
            self._pass_on_cautions()
            self._judge(status, asked_s)
            if status.armed and not self._wanted()[1]:
                self._driver.set_armed(False)
            while time.perf_counter() < asked_s + _POLL_S and self._wanted() == self._served:
                self._hear(_LISTEN_S)
        except ThetaLockError as error:
            self._report(str(error))
            time.sleep(_POLL_S)

    def _try_modes(self) -> None:
        """So that one which it cannot make shows before anybody sits under the coil."""
        for mode in (*self._modes, SINGLE) if self._modes else ():
            self._slot.sets_mode = True
            self._driver.set_mode(mode, mode.first_level)

    def _wanted(self) -> tuple[int, int]:
        board, order = self._board, self._slot.order
        engine_runs = time.perf_counter() - board.engine_beat_s < _ENGINE_GONE_S
        armed = board.armed and engine_runs and not self._problem
        return order, board.armings if armed and self._slot.joins(board.armings) else 0

    def _serve(self, order: int, arming: int) -> None:
        driver, is_new = self._driver, order != self._served[0]
        self._slot.ready = False
        if not arming:
            driver.set_armed(False)
        if is_new:
            self._level, self._mode = self._slot.wanted_level, read_mode(self._slot.wanted_mode)
        arms = arming not in (0, self._last_arming)  # once for each time the experimenter arms
        if is_new or arming:
            arms |= self._set_mode(armed=bool(arming) and not arms)
            driver.set_level(self._level)
        if arms and self._wanted()[1] == arming:  # Stop may have come in the meantime
            self._last_arming = arming
            driver.set_armed(True)
            if not driver.keeps_level_disarmed:
                driver.set_level(self._level)
        self._served, self._obey_by_s = (order, arming), time.perf_counter() + _OBEY_S

    def _set_mode(self, *, armed: bool) -> bool:
        """Returns whether it was disarmed for this, and so is to be armed again."""
        driver = self._driver
        self._slot.sets_mode |= self._mode != SINGLE
        if not self._slot.sets_mode:
            return False
        if stands_by := driver.needs_standby(self._mode, self._level):
            if armed and not driver.read().armed:  # by somebody else, which must stand
                raise FaultError(self._disarmed_words)
            driver.set_armed(False)
        driver.set_mode(self._mode, self._level)
        return armed and stands_by

    def _judge(self, status: Status, asked_s: float) -> None:
        slot, (order, arming), problem = self._slot, self._served, status.problem
        settling = self._obey_by_s is not None
        is_new = order != slot.answered and self._driver.keeps_level_disarmed
        as_set = abs(status.level - self._level) <= SAME_LEVEL and status.mode == self._mode
        obeys = status.armed == bool(arming) and (as_set or not (arming or is_new))
        if obeys:
            self._obey_by_s = None
        elif not problem and asked_s > (self._obey_by_s or 0.0):
            problem = self._disobedience(status, bool(arming), settling)
            self._obey_by_s = asked_s + _OBEY_S if status.armed and not problem else self._obey_by_s
        self._report(problem, answering=True)
        slot.level, slot.mode[:], slot.arming = status.level, status.mode, arming
        slot.ready = obeys and status.ready and not self._problem
        slot.answered = order if obeys else slot.answered
        slot.asked_s = asked_s

    def _disobedience(self, status: Status, armed: bool, settling: bool) -> str:
        what = self._what
        if status.armed and not armed:  # by a hand on its panel, which the next command undoes
            return f"The {what} does not disarm. Disable it on its panel." if settling else ""
        if settling:
            return f"The {what} does not take its intensity or does not arm. Check its panel."
        if not status.armed:
            return self._disarmed_words
        changed = "intensity" if status.mode[:2] == self._mode[:2] else "mode"
        return f"The {what}'s {changed} was changed on its panel. Arm again to restore it."

    @property
    def _disarmed_words(self) -> str:
        advice = self._driver.disarmed_advice
        return f"The {self._what} disarmed itself, or was disarmed on its panel. {advice}"

    def _report(self, problem: str, *, answering: bool = False) -> None:
        """A problem stands until the engine has disarmed, however briefly it showed."""
        if problem:
            self._slot.ready = False
        may_change = not self._problem or (answering and not self._board.armed)
        if may_change and problem != self._problem:
            self._problem, self._slot.problem = problem, problem.encode()[:1000]

    def _pass_on_cautions(self) -> None:
        if (caution := " ".join(self._driver.cautions)) and caution != self._caution:
            self._slot.caution = caution.encode()[:500]
            self._slot.cautions += 1
        self._caution = caution

    def _hear(self, seconds: float) -> None:
        slot = self._slot
        for time_s in self._driver.listen(seconds):
            slot.reports_s[slot.reports % len(slot.reports_s)] = time_s
            slot.reports += 1


def disarm(driver: Stimulator, *, to_single: bool = False) -> bool:
    """Returns whether the stimulator says that it is disarmed."""
    give_up_s = time.perf_counter() + PATIENCE_S  # a silent one would use up the session's wait
    for _ in range(3):
        try:
            driver.set_armed(False)
            if not driver.read().armed:
                if to_single:
                    with contextlib.suppress(ThetaLockError):  # the next session would see it
                        driver.set_mode(SINGLE, 0.0)
                return True
        except ThetaLockError:
            if time.perf_counter() > give_up_s:
                break
    return False


def disarm_orphans(rig: Rig, board: Board) -> None:
    """For the session to call if the keepers' process was killed."""
    for name, settings in rig.remote_stimulators.items():
        with contextlib.closing(settings.driver()) as driver, contextlib.suppress(ThetaLockError):
            driver.open()
            slot = board.stimulator(name)
            slot.safe = disarm(driver, to_single=slot.sets_mode)


def run_keepers(rig: Rig, shared: Shared, modes: Sequence[Mode] = ()) -> None:
    """`modes` are those that `[tms]` must make."""
    system.ignore_signals()
    system.leave_process_group()  # so that it disarms them after a kill of the whole program
    board, parent, ending = shared.board, multiprocessing.parent_process(), threading.Event()
    assert parent
    keepers = [
        Keeper(name, settings.driver(), board, modes if name == "tms" else ())
        for name, settings in rig.remote_stimulators.items()
    ]
    threads = [threading.Thread(target=each.run, args=(ending.is_set,)) for each in keepers]
    for thread in threads:
        thread.start()
    while parent.is_alive() and not board.stimulators_end:
        parent.join(_POLL_S)
    ending.set()
    for thread in threads:
        thread.join()
