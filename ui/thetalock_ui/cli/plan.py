"""`thetalock plan`"""

import argparse
import csv
import math
import sys

from thetalock.store.text import as_text_cell
from thetalock_ui.cli import arguments

_COLUMNS = "block task condition variant trial site target_deg memory_set probe expected".split()  # noqa: SIM905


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
    from thetalock.session.launch import plan_visit
    from thetalock.store.settings_files import load_protocol
    from thetalock.tasks.cautions import cautions

    protocol = load_protocol(options.protocol).value
    planner = plan_visit(protocol, options.subject, options.visit, options.seed, options.trials)
    steps = planner.steps()
    for caution in cautions(protocol, steps):
        print(f"Warning: {caution}", file=sys.stderr)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for step in steps:
        for trial in step.trials:
            content = trial.content
            target = "" if math.isnan(trial.target_deg) else f"{trial.target_deg:.1f}"
            where = (step.name, trial.task, as_text_cell(trial.condition), content.variant)
            what = (content.memory_set, content.probe, content.expected)
            writer.writerow((*where, trial.number, as_text_cell(step.site), target, *what))
    return 0
