"""The check from its first question to its certificate. The console and the command drive this."""

import dataclasses
import socket
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from thetalock import __version__
from thetalock.bench.check import steps_cables, steps_senses, steps_signal, steps_stimulators
from thetalock.bench.check.certificate_page import render
from thetalock.bench.check.judge_cables import line_name
from thetalock.bench.check.judge_signal import ORDER, POLARITY, SCALE
from thetalock.bench.check.judge_timing import LOOPBACK, PHASE, STOP
from thetalock.bench.check.listening import listen
from thetalock.bench.check.sitting import (
    BenchAnswer,
    BenchQuestion,
    Entry,
    Sitting,
    SkippedError,
    StoppedError,
)
from thetalock.bus import logs
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.model.rig import Rig
from thetalock.session.checks import check_folder
from thetalock.session.link import Waiting
from thetalock.store import certificates
from thetalock.store.certificates import Certificate
from thetalock.store.folders import default_folder
from thetalock.store.settings_files import Loaded

READY, REPEAT, GO_ON, END = "All that is so", "Repeat the step", "Go on", "End the check"
_NOT_REACHED = "The check did not get this far."
_NO_CABLE = "This is measured only through a working cable whose pulses the amplifier records."


@dataclasses.dataclass(frozen=True)
class BenchStep:
    title: str
    run: Callable[[Sitting], Waiting[None]]
    names: tuple[str, ...]  # of its lines on the certificate
    otherwise: str = "The step ended before this."  # for a line that it leaves out


def default_out() -> Path:
    """Not among the sessions, where an analysis would take the recordings for a subject's."""
    return default_folder().with_name("ThetaLock bench checks")


def plan_steps(sitting: Sitting) -> list[BenchStep]:
    steps = [
        BenchStep(SCALE, steps_signal.scale, (SCALE,)),
        BenchStep(POLARITY, steps_signal.polarity, (POLARITY,)),
        BenchStep(ORDER, steps_signal.channel_order, (ORDER,)),
    ]
    if sitting.rig.trigger.lines.loopback is not None:
        steps.append(BenchStep(LOOPBACK, steps_cables.loopback, (LOOPBACK,)))
    for role in sitting.roles:
        names = tuple(line_name(role, w) for w in ("cable", "bursts", "delay", "stray edges"))
        steps.append(BenchStep(names[0], partial(steps_cables.cable, role=role), names, _NO_CABLE))
    for role in sitting.roles:
        checks = ("read-back",) * (role in sitting.rig.remote_stimulators) + ("firing",)
        names = tuple(line_name(role, check) for check in checks)
        run = partial(steps_stimulators.stimulator, role=role)
        steps.append(BenchStep(line_name(role, "stimulator"), run, names))
    for output in steps_senses.outputs_of(sitting.rig):
        name = line_name(output, "lag")
        steps.append(BenchStep(name, partial(steps_senses.lag, output=output), (name,)))
    return steps


class BenchCheck:
    """Call `step` every few milliseconds until `over`; `close` in any case.

    The certificate of an `emulated` check stays with its recordings, and counts for no rig.
    """

    def __init__(
        self, rig_file: Loaded[Rig], rig_name: str, out: Path, *, emulated: bool = False
    ) -> None:
        if not (rig_file.value.live_eeg and rig_file.value.real_port):
            raise InputError(
                f"The rig {rig_name} has no real amplifier or no real trigger box, so there is "
                "nothing to check. Choose your lab's rig."
            )
        self._name, self._emulated = rig_name, emulated
        folder = out / f"{rig_name}_{datetime.now():%Y%m%d-%H%M%S}"
        check_folder(out)
        logs.conceal(out)
        self.sitting = Sitting(rig_file, folder)
        self.steps = plan_steps(self.sitting)
        self.current: BenchStep | None = None
        self.certificate: Certificate | None = None
        self.page: Path | None = None  # the certificate, to read and print
        self.error: ThetaLockError | None = None
        self.over = False
        self._checked_by = ""
        self._stopped = False
        self._script = self._run()

    @property
    def question(self) -> BenchQuestion | None:
        return self.sitting.question

    @property
    def armed(self) -> bool:
        return bool(self.sitting.session and self.sitting.session.link.board.armed)

    def step(self) -> None:
        if self.over:
            return
        try:
            if trouble := self._trouble():
                self._script.throw(trouble)
            else:
                next(self._script)
            return
        except StopIteration:
            pass
        except ThetaLockError as error:
            self.error = error
        except Exception as error:
            self.error = FaultError(f"The bench check failed. {logs.log_defect(error)}")
        self.close()

    def answer(self, question: BenchQuestion, choice: str, typed: str = "") -> None:
        """Raises InputError if what was typed will not do; the question then stays open."""
        if question is not self.question or choice not in question.choices:
            return
        entry = question.entry if choice == question.choices[0] else None
        self.sitting.answer = BenchAnswer(choice, entry.read(typed.strip()) if entry else None)
        self.sitting.question = None

    def stop(self) -> None:
        """Disarms at once, and ends the step that has the engine running."""
        if session := self.sitting.session:
            session.stop()
            self._stopped = True

    def close(self) -> None:
        """An unfinished check leaves a certificate only if it found a failure. That must stand."""
        if self.over:
            return
        self.over = True
        self._script.close()
        failed = any(result.state == "failed" for result in self.sitting.results.values())
        if failed and not self.certificate:
            try:
                self._certify()
            except ThetaLockError as error:
                self.error = error

    def _trouble(self) -> ThetaLockError | None:
        stopped, self._stopped = self._stopped, False
        if not (session := self.sitting.session):
            return None
        if stopped:
            return StoppedError()
        session.step()
        faults = (FaultError(each.text) for each in session.guide.notices if each.kind == "fault")
        ended = FaultError("The recording ended early. Repeat the step.") if session.over else None
        return next(faults, session.error or ended)

    def _run(self) -> Waiting[None]:
        sitting = self.sitting
        text = (
            "Nobody may wear the cap or the electrodes, or be near the coil. Disable every "
            "stimulator, and pull the trigger cables out of them. Leave the cables in the trigger "
            "box, and have the amplifier measuring."
        )
        question = BenchQuestion("ready", text, (READY,), Entry("Your name", _read_name))
        self._checked_by = (yield from sitting.ask(question)).value
        check_folder(sitting.folder)
        while not sitting.stream:
            try:
                yield from listen(sitting, "inputs", 0.2, "Connecting to the amplifier.")
            except ThetaLockError as error:
                sitting.stream = None
                question = BenchQuestion("connect", str(error), ("Try again", END))
                if (yield from sitting.ask(question)).choice == END:
                    raise
        for step in self.steps:
            self.current = step
            while (yield from self._attempt(step)):
                pass
        self.current = None
        self._certify()

    def _attempt(self, step: BenchStep) -> Waiting[bool]:
        """Returns whether the step is to be repeated."""
        sitting, before = self.sitting, dict(self.sitting.results)
        why, open_ended = step.otherwise, False
        try:
            yield from step.run(sitting)
        except ThetaLockError as error:
            why = str(error)
            open_ended = not isinstance(error, SkippedError) or isinstance(error, StoppedError)
        for name in step.names:  # a failure stands until it is measured again
            if sitting.results.get(name) is before.get(name) and sitting.state(name) != "failed":
                sitting.find(name, "not measured", why)
        fresh = [each for name, each in sitting.results.items() if each is not before.get(name)]
        failed = [each.name for each in fresh if each.state == "failed"]
        unclear = [each.text for each in fresh if each.state == "not measured" and each.text != why]
        if not (failed or open_ended or unclear):
            return False
        text = why if open_ended else f"Failed: {', '.join(failed)}." if failed else unclear[0]
        question = BenchQuestion("repeat", f"{text} Repeat the step, or go on?", (REPEAT, GO_ON))
        return (yield from sitting.ask(question)).choice == REPEAT

    def _certify(self) -> None:
        sitting, stream = self.sitting, self.sitting.stream
        assert stream
        reasons = {name: _NOT_REACHED for step in self.steps for name in step.names}
        if sitting.roles or not steps_senses.outputs_of(sitting.rig):
            reasons |= {PHASE: _NO_CABLE, STOP: _NO_CABLE}
        for name, why in reasons.items():
            if name not in sitting.results:
                sitting.find(name, "not measured", why)
        self.certificate = certificate = Certificate(
            rig=self._name,
            date=datetime.now().astimezone(),
            checked_by=self._checked_by,
            computer=socket.gethostname(),
            version=__version__,
            emulated=self._emulated,
            settings=certificates.checked_settings(sitting.rig),
            rate_hz=stream.rate_hz,
            channels=stream.channels,
            recordings=str(sitting.folder.absolute()),
            results=tuple(sitting.results.values()),
        )
        places = [sitting.folder] if self._emulated else certificates.folders(sitting.rig_file)
        self.page = certificates.save(certificate, render(certificate, sitting.warnings), places)


def _read_name(typed: str) -> str:
    if not (0 < len(typed) <= 80 and typed.isprintable()):
        raise InputError("The certificate names who did the check. Type a name or initials.")
    return typed
