"""`thetalock recover`"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("session", type=Path)


def execute(options: argparse.Namespace) -> int:
    from thetalock.store.session_file.recover import recover

    recovery = recover(options.session)
    state = "has been mended" if recovery.original else "needs no mending"
    print(f"{options.session} {state}. It holds {recovery.seconds:.1f} s.")
    if recovery.original:
        print(f"The crashed file is kept as {recovery.original.name}, and can be deleted.")
    return 0
