"""`thetalock run`"""

import argparse
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING

from thetalock.bus.system import on_signals
from thetalock.model.errors import FaultError
from thetalock_ui.cli import arguments

if TYPE_CHECKING:
    from thetalock.session.session import Session

_TURN_S = 0.01
_PREFIXES = {"step": "", "warning": "  Warning: "}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("protocol", metavar="PROTOCOL", help="a file, or the name of a shipped one")
    add("--rig", default="rehearsal", help="a file, or the name of a shipped one")
    add("--subject", metavar="ID")
    add("--out", type=Path, metavar="DIR", help="default: ThetaLock in your documents")
    add("--headless", action="store_true", help="no windows; accept each proposed setting")
    add("--arm", action="store_true", help="let a headless run fire")
    add(
        "--dial",
        type=_dial,
        action="append",
        default=[],
        metavar="NAME=LEVEL",
        help="in a headless run, the level that a manual stimulator is set to, as in tms=60",
    )
    add("--answers", type=Path, metavar="FILE", help="a headless run's answers to forms, in TOML")
    add("--fast", action="store_true", help="use a virtual clock (simulated rigs only)")
    add("--trials", type=arguments.count, metavar="N", help="cap blocks, shorten timed stages")
    add("--seed", type=arguments.seed, metavar="N", help="default: from subject and visit")
    add("--visit", type=arguments.count, metavar="N", help="default: the subject's next")
    add("--blinded", action="store_true", help="hide active and sham from the experimenter")
    add("--resume", action="store_true", help="go on with the subject's unfinished session")
    add("--experimenter", default="", metavar="NAME", help="who runs it; stored with the visit")
    add("--another-person", action="store_true", help="not the subject whose ID is nearly this")
    add("--amendment", default="", metavar="REASON", help="why the protocol has changed")
    add("--pilot", default="", metavar="REASON", help="keep this subject out of the analysis")
    add("--replaces", default="", metavar="ID", help="take over this dropout's allocation")


def _dial(text: str) -> tuple[str, float]:
    if not (found := re.fullmatch(r"(\w+)=(\d+(?:\.\d+)?)", text)) or not float(found[2]):
        raise argparse.ArgumentTypeError("give a stimulator and its level, as in tms=60")
    return found[1].lower(), float(found[2])


def execute(options: argparse.Namespace) -> int:
    from thetalock.session.launch import Choices, prepare
    from thetalock.store.folders import default_folder

    choices = Choices(
        protocol=options.protocol,
        rig=options.rig,
        subject=options.subject,
        folder=options.out or default_folder(),
        visit=options.visit,
        seed=options.seed,
        trial_cap=options.trials,
        blinded=options.blinded,
        resume=options.resume,
        headless=options.headless,
        arm=options.arm,
        fast=options.fast,
        dials=dict(options.dial),
        experimenter=options.experimenter,
        another_person=options.another_person,
        amendment=options.amendment,
        pilot=options.pilot,
        replaces=options.replaces,
        answers=options.answers,
    )
    if not options.headless:
        from thetalock_ui.console.application import run_console

        return run_console(choices)
    from thetalock.session.session import Session

    session = Session(prepare(choices))
    try:
        _drive(session)
    finally:
        session.close()
        if session.visit:
            _summarise(session)
    if session.error:
        raise session.error
    return 0


def _drive(session: "Session") -> None:
    interrupted = []

    def interrupt(*_: object) -> None:
        session.link.board.session_stops += 1
        interrupted.append(True)

    on_signals(interrupt)
    told = 0
    while not session.over:
        if interrupted:
            session.error = FaultError("Interrupted. Add --resume to go on from here.")
            session.close()
        session.step()
        for notice in session.guide.notices[told:]:
            print(_PREFIXES.get(notice.kind, "  ") + notice.text, flush=True)
        told = len(session.guide.notices)
        if not session.launch.choices.fast:
            time.sleep(_TURN_S)


def _summarise(session: "Session") -> None:
    from thetalock.session.pulse_count import pulse_count

    assert session.visit
    board, landings = session.link.board, session.visit.responses.landings
    count = pulse_count(session.visit).words
    how = "measured" if landings.is_checked else "unmeasured"
    delay = f"{landings.delay_s * 1e3:z.1f} ms ({how})"
    print(f"{count} Lost samples: {board.lost_samples}. Loop delay: {delay}.")
    try:
        _after_visit(session)
    finally:
        print(f"Recorded to {session.visit.path}", flush=True)


def _after_visit(session: "Session") -> None:
    from thetalock.study.after_visit import ClosingLine, after_visit

    def tell(line: ClosingLine) -> None:
        mark = "" if line.is_heading else "  pass  " if line.is_good else "  FAIL  "
        print(mark + line.text, flush=True)

    def progress(_: float) -> None:
        if interrupted:
            raise FaultError("The copy was interrupted. It is tried again after the next visit.")

    assert session.visit
    admission, interrupted = session.launch.admission, list[bool]()
    on_signals(lambda *_: interrupted.append(True))
    folder = admission.study.folder if admission.typed else None
    after_visit(session.visit.path, folder, tell, progress)
