"""`thetalock plan`"""

import argparse
import csv
import math
import sys

from thetalock.store.text import as_text_cell
from thetalock_ui.cli import arguments

_COLUMNS = "block task condition variant trial site target_deg memory_set probe expected".split()  # noqa: SIM905
_SERIES_COLUMNS = ["percent_of_threshold", "interval_s"]


def add_command(commands: arguments.Commands) -> None:
    parser = commands.add_parser("plan", help="check a protocol, and print its trials as CSV")
    add = parser.add_argument
    add("protocol", metavar="PROTOCOL", help="a file, or the name of a shipped one")
    add("--subject", required=True, metavar="ID")
    add("--visit", type=arguments.count, default=1, metavar="N")
    add("--seed", type=arguments.seed, metavar="N", help="default: from subject and visit")
    add("--trials", type=arguments.count, metavar="N", help="cap each block")
    parser.set_defaults(execute=_execute)


def _execute(options: argparse.Namespace) -> int:
    from thetalock.model.events import SERIES_TASK
    from thetalock.plan.cautions import cautions
    from thetalock.session.launch import plan_visit
    from thetalock.store.settings_files import load_protocol

    protocol = load_protocol(options.protocol).value
    planner = plan_visit(protocol, options.subject, options.visit, options.seed, options.trials)
    steps = planner.steps()
    for caution in cautions(planner.protocol, steps):
        print(f"Warning: {caution}", file=sys.stderr)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    more = _SERIES_COLUMNS * any(step.series for step in steps)
    writer.writerow(_COLUMNS + more)
    for step in steps:
        for trial in step.trials:
            content = trial.content
            target = _cell(trial.target_deg, ".1f")
            where = (step.name, trial.task, as_text_cell(trial.condition), content.variant)
            what = (content.memory_set, content.probe, content.expected, *[""] * len(more))
            writer.writerow((*where, trial.number, as_text_cell(step.site), target, *what))
        for each in step.series:
            which = (as_text_cell(step.name), SERIES_TASK, as_text_cell(each.condition), "")
            target = _cell(each.aim["target_deg"], ".1f")
            own = (_cell(each.percent_of_threshold, "g"), _cell(each.interval_s, ".2f"))
            writer.writerow((*which, each.number, as_text_cell(step.site), target, *[""] * 3, *own))
    return 0


def _cell(value: float, shape: str) -> str:
    return "" if math.isnan(value) else format(value, shape)
