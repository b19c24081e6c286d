"""`thetalock bench`"""

import argparse
import contextlib
import queue
import sys
import textwrap
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from thetalock.bus.system import on_signals
from thetalock.model.errors import FaultError, InputError
from thetalock.store.text import decode

if TYPE_CHECKING:
    from thetalock.bench.check.procedure import BenchCheck
    from thetalock.bench.check.rehearsal import Technician
    from thetalock.bench.check.sitting import BenchQuestion
    from thetalock.store.certificates import Result

_TURN_S = 0.005
_WIDTH = 100
_ARM = "arm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rig", required=True, help="a file, or a shipped rig's name")
    add("--out", type=Path, metavar="DIR", help="for the recordings; default: in your documents")
    add("--status", action="store_true", help="only say how the rig stands with its last check")
    add("--emulate", action="store_true", help="rehearse on emulators, with a virtual technician")
    add("--fault", action="append", default=[], metavar="NAME", help="plant one in the emulators")
    add("--arm", action="store_true", help="let the virtual technician arm the emulators")


def execute(options: argparse.Namespace) -> int:
    from thetalock.bench.check.certificate_page import summary
    from thetalock.bench.check.procedure import BenchCheck, default_out
    from thetalock.bench.check.rehearsal import rehearse
    from thetalock.store import certificates
    from thetalock.store.settings_files import load_rig

    if (options.arm or options.fault) and not options.emulate:
        raise InputError("--arm and --fault go with --emulate. On a real rig, you arm each step.")
    rig_file, technician = load_rig(options.rig), None
    if options.status:
        standing = certificates.standing(rig_file, options.rig)
        print(standing.text + (f"\nCertificate: {standing.path}" if standing.path else ""))
        return int(bool(standing.warnings))
    with contextlib.ExitStack() as stack:
        if options.emulate:
            rig_file, technician = stack.enter_context(rehearse(rig_file, options.fault))
        name, out = certificates.rig_name(options.rig), options.out or default_out()
        check = BenchCheck(rig_file, name, out, emulated=options.emulate)
        stack.callback(check.close)
        _Terminal(check, technician, technician_arms=options.arm).drive()
    if check.certificate:
        print(f"\n{_wrap(summary(check.certificate))}")
    if check.page:
        print(f"Certificate: {check.page}")
    if check.error:
        raise check.error
    return int(not check.certificate or check.certificate.verdict != "passed")


class _Terminal:
    """Lines are read on a thread, since the check's heartbeat must go on while it waits."""

    def __init__(
        self, check: "BenchCheck", technician: "Technician | None", *, technician_arms: bool
    ) -> None:
        self._check, self._technician, self._technician_arms = check, technician, technician_arms
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._typed_by_hand = bool(sys.stdin and sys.stdin.isatty())
        self._asked: BenchQuestion | None = None
        self._shown: dict[str, Result] = {}
        self._title = self._activity = ""
        self._warnings = 0
        self._interrupted = False

    def drive(self) -> None:
        check = self._check
        on_signals(self._interrupt)
        if not self._technician_arms:
            threading.Thread(target=self._read, daemon=True).start()
        print("While pulses are sent, Enter is Stop. Ctrl+C stops, and ends the check.")
        while not check.over:
            if self._interrupted:
                self._end("Interrupted.")
            check.step()
            self._report()
            if check.question:
                self._serve(check.question)
            elif self._typed_by_hand and not self._lines.empty():  # never an answer typed ahead
                self._interrupted |= self._lines.get() is None
                if check.armed:
                    check.stop()
            time.sleep(_TURN_S)

    def _interrupt(self, *_: object) -> None:
        if session := self._check.sitting.session:
            session.link.board.session_stops += 1
        self._interrupted = True

    def _end(self, why: str) -> None:
        self._check.close()
        self._check.error = self._check.error or FaultError(f"{why} The check is not finished.")

    def _read(self) -> None:
        """Unbuffered, since at exit this thread would still hold a buffer's lock."""
        with (
            contextlib.suppress(OSError, ValueError),
            open(0, "rb", buffering=0, closefd=False) as source,
        ):
            while line := source.readline():
                self._lines.put(decode(line).strip())
        self._lines.put(None)

    def _report(self) -> None:
        check, sitting = self._check, self._check.sitting
        for result in sitting.results.values():
            if self._shown.get(result.name) is not result:
                self._shown[result.name] = result
                print(_wrap(f"{result.state.upper():14}{result.name}: {result.text}", 14))
        for warning in sitting.warnings[self._warnings :]:
            print(_wrap(f"Warning: {warning}"))
        self._warnings = len(sitting.warnings)
        if check.current and check.current.title != self._title:
            self._title, number = check.current.title, check.steps.index(check.current) + 1
            print(f"\n== {number} of {len(check.steps)}: {self._title} ==")
        if sitting.activity != self._activity:
            self._activity = sitting.activity
            if self._activity:
                print(f"  {self._activity}")
        sys.stdout.flush()

    def _serve(self, question: "BenchQuestion") -> None:
        if question is not self._asked:
            self._asked = question
            print(f"\n{_wrap(question.text)}\n{_wrap(_ways_to_answer(question))}", flush=True)
        if self._technician and (self._technician_arms or not question.arms):
            choice, typed = self._technician.do(question)
            print(f"> {typed or choice}")
            self._check.answer(question, choice, typed)
        elif not self._lines.empty():
            if (line := self._lines.get()) is None:
                self._end("The input has ended.")
                return
            try:
                self._check.answer(question, *read_answer(question, line))
            except InputError as error:
                print(_wrap(str(error)), flush=True)


def read_answer(question: "BenchQuestion", line: str) -> tuple[str, str]:
    """The choice, and what was typed for it. No bare Enter or digit arms, or says what was seen."""
    first, word = question.choices[0], line.casefold()
    by_word = {choice.casefold(): choice for choice in question.choices[question.arms :]}
    if question.arms:
        by_word[_ARM] = first
    elif question.entry:
        if word in by_word and by_word[word] != first:
            return by_word[word], ""
        return first, line or question.entry.proposed
    else:
        by_word |= {str(number): choice for number, choice in enumerate(question.choices, 1)}
        by_word |= {} if question.neutral else {"": first}
    if word not in by_word:
        raise InputError(_ways_to_answer(question))
    return by_word[word], ""


def _ways_to_answer(question: "BenchQuestion") -> str:
    others = "".join(f", or {choice.lower()}" for choice in question.choices[1:])
    if question.arms:
        return f"Type {_ARM} to arm and send{others}."
    if entry := question.entry:
        proposal = f" Enter takes {entry.proposed}." if entry.proposed else ""
        return f"Type: {entry.label}{others}.{proposal}"
    listed = "   ".join(f"[{number}] {words}" for number, words in enumerate(question.choices, 1))
    return listed if question.neutral else f"{listed}   (Enter takes 1)"


def _wrap(text: str, indent: int = 0) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=" " * indent)
