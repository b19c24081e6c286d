"""The signal check."""

from thetalock.calibrate.signal_check import check_signal
from thetalock.model import stages
from thetalock.model.errors import InputError
from thetalock.plan.step import Step
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.muscle import lead_problems
from thetalock.session.steps.registry import run_stage
from thetalock.session.trials.arming import go_ahead

MARK, KEEP, AGAIN = "Mark them bad", "Keep them", "Check again"


@run_stage.register(stages.SignalCheck)
def signal_check(stage: stages.SignalCheck, visit: Visit, step: Step) -> Waiting[None]:
    guide, link, montage = visit.guide, visit.link, visit.tuning.montage
    yield from go_ahead(visit, "Ask the subject to sit still, with eyes open.", "Check")
    while True:
        yield from guide.wait("Checking the electrodes.", step.seconds)
        samples_uv = link.newest(step.seconds)
        in_use = montage.measured & visit.launch.protocol.has_eeg
        guide.view = report = check_signal(samples_uv, link.stream.rate_hz, in_use)
        faults = {index: why for index, why in report.faults.items() if not visit.tuning.bad[index]}
        listed = ", ".join(f"{montage.names[index]} ({why})" for index, why in faults.items())
        if leads := lead_problems(visit):
            guide.tell("warning", leads)
        text = f"These channels look bad: {listed}. {leads}".strip() if faults else leads
        text = text or "Every channel in use looks good."
        if visit.launch.admission.reaches_person and in_use.any() and not visit.impedances:
            text += " To record the impedances, press Impedances."
        prompt = Prompt(text, (MARK, AGAIN, KEEP) if faults else ("Continue", AGAIN))
        choice = (yield from guide.ask(prompt)).choice
        if choice == MARK:
            yield from mark_bad(visit, faults)
        if choice != AGAIN:
            return


def mark_bad(visit: Visit, faults: dict[int, str]) -> Waiting[None]:
    """Only the experimenter lets a neighbour stand in for an electrode of the signal."""
    tuning, bad = visit.tuning, visit.tuning.bad.copy()
    for index, why in faults.items():
        state = f"{tuning.montage.names[index]} is {why}"
        try:
            other = tuning.stand_in_for(index, bad)
        except InputError as error:
            visit.guide.tell("warning", f"{state}. {error}")
            continue
        if other:
            text, use = f"{state}, and carries the signal.", f"Use {other} in its place"
            if (yield from visit.guide.ask(Prompt(text, ("Keep it", use)))).choice != use:
                visit.guide.tell("warning", f"{text} Mend the electrode.")
                continue
        bad[index] = True
        visit.guide.tell("info", f"{state}, and marked bad.")
    tuning.mark({index: True for index in faults if bad[index]}, stand_in=True)
