"""What follows each visit: the lab's criteria, the study's refresh, and the copy."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from thetalock.model.errors import InputError
from thetalock.store.record.files import UNREADABLE, describe
from thetalock.store.record.visit_record import open_record
from thetalock.study.copies import copy_missing
from thetalock.study.criteria import criteria
from thetalock.study.study import open_study


class ClosingLine(NamedTuple):
    text: str
    is_good: bool
    is_heading: bool = False
    is_of_copy: bool = False  # so a later entry outdates it


def after_visit(
    path: Path,
    study_folder: Path | None,
    tell: Callable[[ClosingLine], object],
    progress: Callable[[float], None],
) -> None:
    """Tells each result as it comes, and raises no InputError. Without a study it only judges."""
    try:
        judged = criteria(open_record(path))
    except UNREADABLE as error:
        tell(ClosingLine(f"The visit could not be judged. {describe(error)}", False, True))
    else:
        if judged:
            passed = all(each.passed for each in judged)
            text = f"The visit {'passes' if passed else 'fails'} the protocol's criteria."
            tell(ClosingLine(text, passed, True))
        for each in judged:
            tell(ClosingLine(each.words, each.passed))
    for line in refresh_and_copy(study_folder, progress) if study_folder else ():
        tell(line)


def refresh_and_copy(study_folder: Path, progress: Callable[[float], None]) -> list[ClosingLine]:
    """Raises no InputError."""
    said = []
    try:
        study = open_study(study_folder, keep=True)
        said += [(problem, False) for problem in study.problems]
        if folder := study.second_folder:
            count = copy_missing(study, progress)
            files = f"{count} {'file' if count == 1 else 'files'} and " if count else ""
            said.append((f"Copied to {folder}, and read back: {files}the database.", True))
    except InputError as error:
        said.append((f"{error} It is tried again after the next visit.", False))
    return [ClosingLine(text, good, is_heading=True, is_of_copy=True) for text, good in said]
