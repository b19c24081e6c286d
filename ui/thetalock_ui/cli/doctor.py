"""`thetalock doctor`"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rig", default="rehearsal", help="a file, or a shipped rig's name")
    parser.add_argument("--out", type=Path, help="the folder that sessions will go to")
    parser.add_argument(
        "--diagnostics", type=Path, metavar="ZIP", help="also save findings, logs and versions"
    )


def execute(options: argparse.Namespace) -> int:
    from thetalock.bench.device_test import FAILED, WARNING
    from thetalock.bench.diagnostics import save_diagnostics
    from thetalock.bench.doctor import examine
    from thetalock.store.folders import default_folder
    from thetalock.store.settings_files import load_rig
    from thetalock_ui.subject.process import run_subject_screen

    rig, states, lines = load_rig(options.rig).value, [], []
    for name, finding in examine(rig, options.out or default_folder(), run_subject_screen):
        lines.append(f"{finding.state:8}{name:13}{finding.text}")
        print(lines[-1], flush=True)
        states.append(finding.state)
    print(f"Failed: {states.count(FAILED)}. Warnings: {states.count(WARNING)}.")
    if options.diagnostics:
        save_diagnostics(options.diagnostics, rig, lines)
    return int(FAILED in states)
