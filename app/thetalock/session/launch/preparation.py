"""From what the experimenter chose to a launch: the checks, the plan and the enrolment."""

import math
import tomllib
import unicodedata
from dataclasses import replace
from typing import Any

from thetalock.bus.system import unfit_processor
from thetalock.dsp.masking import SOUND_RATE_HZ, cut_click
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.dose import Dose
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.signal import Signal
from thetalock.model.stimulus import Output
from thetalock.model.table import normalised
from thetalock.plan.arms import Allocation, default_seed
from thetalock.plan.cautions import Caution, cautions
from thetalock.plan.dose import electrical_allowance, past_earlier_threshold, refusals
from thetalock.plan.planner import Planner
from thetalock.plan.step import Step
from thetalock.session import checks
from thetalock.session.launch.launch import Choices, Launch, with_electrical_limit
from thetalock.session.outside_needs import check_keeps_virtual_time
from thetalock.session.sound_checks import checked_sounds
from thetalock.session.visit_forms import headless_answers
from thetalock.store.record.files import SAME_SITTING, VisitFile
from thetalock.store.record.progress import Progress, read_progress
from thetalock.store.settings_files import Loaded, load_protocol, load_rig, load_texts
from thetalock.store.sounds import read_wav
from thetalock.store.weights import read_signal
from thetalock.study.admission import Admission
from thetalock.study.ids import REHEARSAL
from thetalock.study.past_visits import PastVisits
from thetalock.study.runs import Run


def plan_visit(
    protocol: Protocol,
    subject: str,
    visit: int,
    seed: int | None,
    cap: int | None,
    allocated: Allocation | None = None,
) -> Planner:
    checks.check_subject(subject)
    seed = default_seed(protocol, subject, visit) if seed is None else seed
    labels = load_texts(protocol.language)["labels"]
    return Planner(protocol, subject, visit, seed, labels, cap, allocated=allocated)


def check_plan(
    planner: Planner, plans: list[list[Step]], protocol: Protocol, so_far: Dose | None, bench: bool
) -> None:
    """Raises InputError. Without `so_far`, counts are left to each step's own check."""
    problems = refusals(protocol, plans, so_far, bench=bench)
    if planner.trial_cap:  # a short run is no way around a pattern's refusal
        whole = replace(planner, trial_cap=None).steps_of_each_arm()
        problems += refusals(protocol, whole, None, bench=bench)
    if problems:
        raise InputError(f"The protocol {protocol.name}: {problems[0].text}")


def admit(choices: Choices) -> Admission:
    """So that the console can ask what `prepare` would refuse without an answer."""
    return _admission(choices, load_protocol(choices.protocol).value, load_rig(choices.rig).value)


def prepare(choices: Choices) -> Launch:
    """Checks all that can be checked without the devices, and then enrols. Raises InputError."""
    protocol_file, rig_file = load_protocol(choices.protocol), load_rig(choices.rig)
    protocol, rig = protocol_file.value, rig_file.value
    admission = _admission(choices, protocol, rig)
    signal: Signal = dict.fromkeys(protocol.muscles[:1], 1.0)  # the loop must follow something
    if protocol.has_eeg:
        signal = read_signal(protocol.signal.source, protocol_file.folder)
    clicks = {
        stage.click: cut_click(read_wav(protocol_file.folder / stage.click, SOUND_RATE_HZ))
        for stage in protocol.stages
        if isinstance(stage, stages.MaskingNoise) and stage.click
    }
    checks.check_folder(choices.folder)
    if choices.another_person:
        admission.declare_another_person(choices.experimenter)

    launch = _checked(choices, protocol_file, rig_file, admission, signal, clicks)
    if admission.typed and not choices.resume:
        admission.enter(
            protocol_file.text,
            choices.experimenter,
            launch.planner.visit,
            amendment=choices.amendment,
            pilot=choices.pilot,
            replaces=choices.replaces,
        )
    return _as_allocated(launch)


def _as_allocated(launch: Launch) -> Launch:
    """A rank is drawn only at enrolment, after the checks. It orders what those have passed."""
    admission, planner = launch.admission, launch.planner
    if planner.allocated == admission.allocation:
        return launch
    planner = replace(
        planner, allocated=admission.allocation, other_arm=admission.arm(planner.visit)
    )
    plans, steps = _plans(planner, launch.progress)
    return replace(launch, planner=planner, plans=plans, steps=steps)


def _plans(planner: Planner, progress: Progress) -> tuple[list[list[Step]], list[Step]]:
    """Of each arm, and the visit's own, in which a repeated step has new trials."""
    plans, own = planner.plans_and_steps()
    steps = [planner.with_trials(s, n) if (n := progress.attempts[s.number]) else s for s in own]
    return plans, steps


def _checked(
    choices: Choices,
    protocol_file: Loaded[Protocol],
    rig_file: Loaded[Rig],
    admission: Admission,
    signal: Signal,
    clicks: dict[str, Floats],
) -> Launch:
    protocol, rig, past = protocol_file.value, rig_file.value, admission.past
    subject, allocation = admission.id, admission.allocation
    resumed = _to_resume(past, choices, subject) if choices.resume else None
    admission.check(resumed)
    progress, to_read, changed = Progress(), list[Caution](), list[Output]()
    # One open visit would unblind the others.
    earlier_runs = past.runs if choices.subject else [resumed] if resumed else []
    blinded = choices.blinded or protocol.blinded or any(run.blinded for run in earlier_runs)
    blinded |= bool(choices.subject and protocol.arms and admission.cohort.blinded)
    files = _resumable_files(resumed, protocol_file) if resumed else ()
    if resumed:
        header = files[-1].attributes
        progress, cap = read_progress(files), int(header["trial_cap"]) or None
        planner = plan_visit(
            protocol, resumed.subject, resumed.visit, resumed.seed, cap, allocation
        )
        planner = replace(planner, other_arm=resumed.arm)
        stimulators = (output for output in Output if output.is_stimulator)
        changed = [o for o in stimulators if _device(header["rig"], o) != _device(rig_file.text, o)]
        if choices.subject and not (resumed.last_pulse or resumed.intervention_stimuli):
            # It may never have been armed, so nobody need have read them.
            to_read += admission.cautions(resumed.visit)
        else:
            to_read += admission.barred_elsewhere()
    else:
        visit, cap = choices.visit or past.next_visit, choices.trial_cap
        planner = plan_visit(protocol, subject, visit, choices.seed, cap, allocation)
        planner = replace(planner, other_arm=admission.arm(visit))
        if choices.subject:
            if not rig.bench:
                admission.check_new_start(visit, choices.amendment)
            to_read += admission.cautions(visit)
    if blinded:
        checks.check_dials_keep_blind(protocol, rig)
    # It orders the trials, which a resume knows only by their numbers.
    first_rig = files[0].attributes["rig"] if resumed else rig_file.text
    by_hand = _device(first_rig, Output.TMS).get("kind") == "manual"
    planner = replace(planner, keeps_pace=rig.real_port, by_hand=by_hand)
    plans, steps = _plans(planner, progress)
    if resumed and any(s.is_intervention and s.number not in progress.ever_done for s in steps):
        admission.check_not_treated_elsewhere()
    recent = admission.recent_dose(resumed)
    dose = recent.dose
    visits_today = len({run.visit for run in earlier_runs if run.in_sitting} | {planner.visit})
    electrical = protocol.safety.max_electrical_pulses or visits_today * electrical_allowance(plans)
    enforced = with_electrical_limit(protocol, electrical)
    check_plan(planner, plans, enforced, None if resumed else dose, rig.bench)
    sounds = checked_sounds(protocol, plans, protocol_file.folder, rig)
    if math.isfinite(recent.resting_percent) and not (rig.bench or protocol.resting_thresholds):
        of_any_arm = [step for plan in plans for step in plan]
        if why := past_earlier_threshold(protocol, of_any_arm, recent.resting_percent):
            raise InputError(f"The protocol {protocol.name}: {why}")
    damaged = "is damaged, so some of its pulses may not be counted. Check the total yourself."
    doubtful, hidden = recent.doubtful.union(admission.unreadable), blinded or recent.blinded
    to_read += [Caution(f"{name} {damaged}", True) for name in sorted(doubtful)]
    to_read += [*map(Caution, _dose_words(dose, protocol, hidden)), *cautions(protocol, steps)]
    if choices.arm and not rig.bench and (open_ := [c.text for c in to_read if c.needs_decision]):
        raise InputError(f"{open_[0]} A person must decide on that: run without --headless.")
    answers = {}
    if choices.headless:
        by = choices.experimenter
        answers = headless_answers(choices.answers, by, protocol, steps, progress, admission)
    return Launch(
        choices,
        protocol_file,
        rig_file,
        planner,
        steps,
        load_texts(protocol.language),
        signal,
        clicks,
        blinded,
        dose,
        progress,
        admission,
        [caution.text for caution in to_read],
        electrical,
        plans,
        changed,
        resumed,
        answers,
        frozenset(caution.text for caution in to_read if caution.needs_decision),
        sounds,
    )


def _device(rig_text: str, output: Output) -> dict[str, Any]:
    """From the text, since an earlier rig need not load today. Another port is no other device."""
    table = normalised(Rig, tomllib.loads(rig_text), "The rig").get(output, {})
    return {key: value for key, value in table.items() if "port" not in key}


def _dose_words(dose: Dose, protocol: Protocol, blinded: bool) -> list[str]:
    found, safety = [], protocol.safety
    if dose.tms_pulses or dose.electrical_pulses:
        counts = f"{dose.tms_pulses} TMS pulses and {dose.electrical_pulses} electrical ones"
        found.append(
            f"{'Stimuli' if blinded else counts} from earlier in this sitting count towards the "
            f"limit of {safety.max_tms_pulses} TMS pulses."
        )
    if dose.other_tms_pulses:
        daily = safety.max_tms_pulses_per_day
        count = "" if blinded else f"{dose.other_tms_pulses} "
        found.append(
            f"This subject has had {count}TMS pulses under other protocols today. "
            + (f"The day's limit is {daily}." if daily else "This protocol has no limit for a day.")
        )
    return found


def _admission(choices: Choices, protocol: Protocol, rig: Rig) -> Admission:
    if choices.subject is None and not rig.simulated:
        raise InputError("A session on a real rig needs a subject ID. Give one, such as s01.")
    subject = choices.subject and unicodedata.normalize("NFC", choices.subject)
    checks.check_subject(REHEARSAL if subject is None else subject)
    if rig.real_port and (unfit := unfit_processor()):
        raise InputError(unfit)
    checks.check_rig_serves(protocol, rig)
    if choices.fast and not rig.simulated:
        raise InputError(
            "--fast needs a simulated rig: a virtual or file amplifier and a simulated trigger. "
            "Leave --fast out."
        )
    if choices.fast:
        check_keeps_virtual_time(rig)
    if choices.arm and not choices.headless:
        raise InputError("--arm is for --headless runs. In the console, press Arm.")
    if choices.headless:
        checks.check_unattended(protocol, rig, choices.dials, choices.arm)
    elif choices.dials:
        raise InputError("--dial is for --headless runs. The console asks for each dial.")
    elif choices.answers:
        raise InputError("--answers is for --headless runs. The console asks each form.")
    return Admission.to(choices.folder, protocol, subject, simulated=rig.rehearses, bench=rig.bench)


def _to_resume(past: PastVisits, choices: Choices, subject: str) -> Run:
    for run in past.resumable:
        wanted = choices.resume_file and choices.resume_file.absolute()
        if wanted in (None, run.paths[-1]) and choices.visit in (None, run.visit):
            return run
    hours = SAME_SITTING.total_seconds() / 3600
    raise InputError(
        f"{subject} has no unfinished session of this protocol from the last {hours:g} hours "
        "in this folder. Check the folder, or start a new session."
    )


def _resumable_files(run: Run, protocol_file: Loaded[Protocol]) -> tuple[VisitFile, ...]:
    files = run.record().files
    if name := files[0].continues:
        raise InputError(f"{name}, the visit's earlier part, is missing. Put it back to resume.")
    if files[-1].attributes["protocol"] != protocol_file.text:
        before, now = run.record().protocol.files_read, protocol_file.value.files_read
        changed = [name for name in now if before.get(name, now[name]) != now[name]]
        what = f"The task's file {changed[0]}" if changed else "The protocol"
        raise InputError(
            f"{what} has changed since {files[-1].path.name} began. "
            "Undo the change to resume, or start a new session."
        )
    return files
