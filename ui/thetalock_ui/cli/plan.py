"""`thetalock plan`"""

import argparse
import csv
import math
import re
import sys
from dataclasses import replace
from pathlib import Path

from thetalock.store.text import as_text_cell
from thetalock_ui.cli import arguments

_COLUMNS = "block task condition variant trial site target_deg memory_set probe expected".split()  # noqa: SIM905
_SERIES_COLUMNS = ["percent_of_threshold", "interval_s"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("protocol", metavar="PROTOCOL", help="a file, or the name of a shipped one")
    add("--subject", required=True, metavar="ID")
    add("--visit", type=arguments.count, default=1, metavar="N")
    add("--seed", type=arguments.seed, metavar="N", help="default: from subject and visit")
    add("--trials", type=arguments.count, metavar="N", help="cap each block")
    add("--rig", help="also check that this rig can deliver it")
    add("--out", type=Path, metavar="DIR", help="the study in which the subject is enrolled")
    add("--unblind", action="store_true", help="show the conditions of a blinded protocol")


def _cell(text: str) -> str:
    return text if re.fullmatch(r"-[\d.]+", text) else as_text_cell(text)


def execute(options: argparse.Namespace) -> int:
    from thetalock.model.design.task_columns import stored_name
    from thetalock.model.dose import Dose
    from thetalock.model.errors import InputError
    from thetalock.plan.cautions import cautions
    from thetalock.plan.summary import summarise
    from thetalock.session.checks import check_rig_serves
    from thetalock.session.launch import check_plan, plan_visit
    from thetalock.session.sound_checks import checked_sounds
    from thetalock.store.settings_files import load_protocol, load_rig
    from thetalock.study.entries import Unblinding
    from thetalock.study.study import folder_of_study, open_study

    protocol = (loaded := load_protocol(options.protocol)).value
    rig = options.rig and load_rig(options.rig).value
    if rig:
        check_rig_serves(protocol, rig)
    planner = plan_visit(protocol, options.subject, options.visit, options.seed, options.trials)
    planner = replace(planner, by_hand=bool(rig and rig.tms and rig.tms.kind == "manual"))
    is_blinded = protocol.blinded
    if options.out:
        study = open_study(folder_of_study(options.out, options.subject))
        kinds = [rig.rehearses] if rig else [False, True]  # real visits, or else rehearsals
        cohorts = [study.cohort(protocol.name, simulated) for simulated in kinds]
        cohort = next((each for each in cohorts if each.subject(options.subject)), cohorts[0])
        if not (known := cohort.subject(options.subject)):
            raise InputError(
                f"{options.subject} is not enrolled for this protocol in {options.out}, and so "
                "has no allocation yet. Check the ID, or leave --out away for an example."
            )
        own = plan_visit(protocol, known.id, options.visit, options.seed, options.trials)
        allocated, arm = (
            cohort.allocation_of(known, protocol),
            cohort.arm_of(known, protocol, own.visit),
        )
        planner = replace(own, by_hand=planner.by_hand, allocated=allocated, other_arm=arm)
        if (
            is_blinded := is_blinded or known.blinded or bool(protocol.arms and cohort.blinded)
        ) and options.unblind:
            about = {"protocol": cohort.name, "subject": known.id}
            study.add(Unblinding(how="plan", simulated=cohort.simulated, **about))
    plans, steps = planner.plans_and_steps()
    check_plan(planner, plans, protocol, Dose(), bool(rig and rig.bench))
    checked_sounds(protocol, plans, loaded.folder, rig or None)
    for caution in cautions(protocol, steps):
        print(f"Warning: {caution.text}", file=sys.stderr)
    if is_blinded and not options.unblind:
        print(summarise(protocol, plans))
        print("The protocol is blinded. Add --unblind to see its trials.", file=sys.stderr)
        return 0
    writer = csv.writer(sys.stdout, lineterminator="\n")
    columns = _COLUMNS + (_SERIES_COLUMNS if any(step.is_series for step in steps) else [])
    tables = (protocol.trial_table(name) for name in protocol.lab_tasks)
    headings = list(dict.fromkeys(heading for table in tables for heading in table.columns))
    writer.writerow([*columns, *map(stored_name, headings)])
    for step, trial in ((each, trial) for each in steps for trial in each.trials):
        content, series = trial.content, ("", "")
        if step.is_series:
            series = content.variant.removesuffix(" %"), f"{content.window.from_s:.2f}"
        which = as_text_cell(step.name), as_text_cell(trial.task), as_text_cell(trial.condition)
        variant = "" if step.is_series else content.variant
        target = "" if math.isnan(trial.aim.target_deg) else f"{trial.aim.target_deg:.1f}"
        where = trial.number, as_text_cell(step.site), target
        shown = content.memory_set, content.probe, content.expected
        row = (*which, variant, *where, *shown, *series)
        facts = content.facts if content.table_row else {}
        writer.writerow([*row[: len(columns)], *(_cell(facts.get(h, "")) for h in headings)])
    return 0
