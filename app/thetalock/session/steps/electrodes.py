"""The signal check."""

from thetalock.calibrate.signal_check import check_signal
from thetalock.model.errors import InputError
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.tasks.plan import Step

MARK, KEEP, AGAIN = "Mark them bad", "Keep them", "Check again"


def signal_check(visit: Visit, step: Step) -> Waiting[None]:
    guide, link, montage = visit.guide, visit.link, visit.tuning.montage
    yield from visit.go_ahead("Ask the subject to sit still, with eyes open.", "Check", fires=False)
    while True:
        yield from guide.wait("Checking the electrodes.", step.seconds)
        stop = link.samples.written
        samples_uv = link.samples.read(
            max(0, stop - round(step.seconds * link.stream.rate_hz)), stop
        )
        guide.view = report = check_signal(samples_uv, link.stream.rate_hz, montage.scalp)
        faults = {index: why for index, why in report.faults.items() if not visit.tuning.bad[index]}
        listed = ", ".join(f"{montage.names[index]} ({why})" for index, why in faults.items())
        prompt = (
            Prompt(f"These channels look bad: {listed}.", (MARK, AGAIN, KEEP))
            if faults
            else Prompt("Every channel in use looks good.", ("Continue", AGAIN))
        )
        choice = (yield from guide.ask(prompt)).choice
        if choice == MARK:
            mark_bad(visit, faults)
        if choice != AGAIN:
            return


def mark_bad(visit: Visit, faults: dict[int, str]) -> None:
    """Marks those that the signal and the gates can do without, and warns of the others."""
    tuning, bad = visit.tuning, visit.tuning.bad.copy()
    for index, why in faults.items():
        try:
            tuning.check_marking(bad, index)
        except InputError as error:
            visit.guide.tell("warning", f"{tuning.montage.names[index]} is {why}. {error}")
        else:
            bad[index] = True
            visit.guide.tell("info", f"{tuning.montage.names[index]} is {why}, and marked bad.")
    tuning.mark({index: True for index in faults if bad[index]})
