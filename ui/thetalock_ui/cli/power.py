"""`thetalock power`"""

import argparse
import json
from pathlib import Path

from thetalock_ui.cli import arguments

_ASSUMED = {
    "trial_sd": ("--trial-sd", "SD", "between trials; of the natural log where the unit is %%"),
    "subject_sd": ("--subject-sd", "SD", "of the true effect between subjects, likewise"),
    "accuracy_percent": ("--accuracy", "PERCENT", "of answers that are right"),
    "yield_percent": ("--yield", "PERCENT", "of planned trials that count"),
    "phase_error_deg": ("--phase-error", "DEG", "the SD of the true phase around its estimate"),
    "predictor_sd": ("--predictor-sd", "SD", "of a slope's predictor; in doublings for amplitude"),
}
_BAR = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, arguments.number
    add("protocol", metavar="PROTOCOL", help="a file, or the name of a shipped one")
    add("--subjects", type=arguments.count, metavar="N", help="default: those that it plans")
    add(
        "--effect",
        type=number,
        metavar="SIZE",
        help="in the question's unit; default: its smallest",
    )
    add(
        "--question", metavar="WHICH", help="its number, or words of it; default: the first primary"
    )
    add("--pilot", type=Path, metavar="PATH", help="a session or a folder, to measure the scatter")
    add("--preregistration", type=Path, metavar="FILE", help="write a draft, in Markdown")
    add("--seed", type=arguments.seed, default=0, metavar="N")
    add("--json", action="store_true", help="print it for scripts")
    group = parser.add_argument_group("in place of the pilots' figures and the defaults")
    for name, (flag, shown, words) in _ASSUMED.items():
        group.add_argument(flag, dest=name, type=number, metavar=shown, help=words)


def execute(options: argparse.Namespace) -> int:
    from thetalock.analysis.power.estimate import power
    from thetalock.model.errors import InputError, writing

    with writing(draft := options.preregistration):
        if draft and draft.exists():  # it may hold what the lab has filled in
            raise InputError(f"{draft} exists, and is left as it is. Choose another name.")
    names = "question", "pilot", "seed", *_ASSUMED
    keywords = {name: getattr(options, name) for name in names}
    result = power(options.protocol, options.subjects, options.effect, **keywords)
    if draft:
        result.write_preregistration(draft)
    if options.json:
        print(json.dumps(result.as_json(), indent=2, ensure_ascii=False))
        return 0
    print(result.question.name, f"{result.headline} {result.needed_words}", "", sep="\n")
    print("Subjects  Power")
    for subjects, share in result.curve.items():
        print(f"{subjects:8}  {100 * share:3.0f} %  {'#' * round(_BAR * share)}".rstrip())
    print("\nAssumed:")
    for name, line in zip(result.assumptions, result.assumption_lines, strict=True):
        print(f"  {_ASSUMED[name][0]:15} {line}")
    print("", result.method_words, *result.notes, sep="\n")
    if draft:
        print(f"The draft preregistration is {draft}.")
    else:
        print("--pilot PATH measures the assumptions. --preregistration FILE writes a draft.")
    return 0
