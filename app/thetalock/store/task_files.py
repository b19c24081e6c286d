"""The tables, pictures and sounds that a protocol names: read, checked and summed."""

import hashlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from thetalock.model.design import question_rules
from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.model.keys.key import Where
from thetalock.model.lab_task import CONDITION, MIRROR_RULE, RIGHT_KEY, InstructionPage, LabTask
from thetalock.model.sensory import Sound
from thetalock.model.table import RuleError
from thetalock.model.trial_table import MOST_FILES, FileRead, TrialTable
from thetalock.plan import task_rules
from thetalock.plan.shapes import Image, shapes_of
from thetalock.store.pictures import read_picture
from thetalock.store.sounds import load_sounds
from thetalock.store.tables import read_table

D = TypeVar("D", bound=Design)


def with_task_files(design: D, folder: Path) -> D:
    """With `files_read`, once each task has passed its checks. Raises RuleError."""
    read: dict[str, FileRead] = {}
    for name, task in design.lab_tasks.items():
        if task.table:
            read[task.table] = _table(task, folder, ("lab_tasks", name, "table"))
    design = design.model_copy(update={"files_read": dict(read)})
    wanted, sounds = dict(_instruction_pictures(design)), set[str]()
    for name, condition in design.conditions.items():
        if condition.sound and (file := condition.sound.file):
            wanted.setdefault(file, ("conditions", name, "sound", "file"))
            sounds.add(file)
    for name, task in design.lab_tasks.items():
        task_rules.check_blocks(design, name, trials := task_rules.contents(design, name))
        places = {scene.name: place for place, scene in enumerate(task.scenes)}
        for scene in dict.fromkeys(scene for content in trials for scene in content.scenes):
            at = ("lab_tasks", name, "scenes", places[scene.name])
            if scene.sound and (file := scene.sound.file):
                wanted.setdefault(file, (*at, "sound", "file"))
                sounds.add(file)
            for shape in shapes_of(scene, 0.0, 50.0):
                if isinstance(shape, Image):
                    wanted.setdefault(shape.path, (*at, "picture"))
    if len(wanted) + len(read) > MOST_FILES:
        raise RuleError(f"The tasks name over {MOST_FILES} files. Use fewer", "lab_tasks")
    faults: list[tuple[str, Where]] = []
    for path, where in wanted.items():
        try:
            reader = _read_sound if path in sounds else read_picture
            read[path] = FileRead(sha256=_checksum(folder / path, reader))
        except InputError as error:
            faults.append((str(error), where))
    if faults:
        names = [path for path in wanted if path not in read][1:]
        more = f" Nor can {', '.join(names[:10])}{', and more' * (len(names) > 10)}."
        raise RuleError(faults[0][0] + more * bool(names), faults[0][1])
    question_rules.check(design)  # now that the tables' columns are known
    return design.model_copy(update={"files_read": read})


def _table(task: LabTask, folder: Path, at: Where) -> FileRead:
    path, known = folder / task.table, {name for _, name in task.columns_named()}
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise RuleError(f"{path.name} is a workbook. Save its sheet as CSV, and name that", at)
    try:
        found = read_table(path, "table of trials", known | {CONDITION, RIGHT_KEY}, of_words=True)
        cells = [row for _, row in found.rows]
        table = TrialTable.of(found.headings, cells)
        return FileRead(sha256=_checksum(path, Path.stat), cells=table.as_text())
    except InputError as error:
        raise RuleError(str(error), at) from None
    except ValueError as error:
        raise RuleError(f"The table {path.name} cannot be used: {error}", at) from None


def picture_checksum(path: Path) -> str:
    """Raises InputError if it cannot be shown."""
    return _checksum(path, read_picture)


def _read_sound(path: Path) -> object:
    return load_sounds([Sound(file=path.name, duration_ms=10.0)], path.parent)


def _instruction_pictures(design: Design) -> Iterator[tuple[str, Where]]:
    owners: list[tuple[Where, tuple[InstructionPage, ...]]]
    owners = [(("tasks", name), own.instructions) for name, own in design.tasks]
    owners += [(("lab_tasks", name), own.instructions) for name, own in design.lab_tasks.items()]
    for at, pages in owners:
        for place, page in enumerate(pages):
            for path in (page.picture, *(item.picture for item in page.also)):
                if path not in ("", MIRROR_RULE):
                    yield path, (*at, "instructions", place, "picture")


def _checksum(path: Path, read: Callable[[Path], object]) -> str:
    """The form asks after each key press, so an unchanged file is not read again."""
    try:
        about = path.stat()
    except (OSError, ValueError):
        read(path)  # which words the fault
        raise
    return _read_once(path, read, (about.st_size, about.st_mtime_ns, about.st_ctime_ns))


@lru_cache(2 * MOST_FILES)
def _read_once(path: Path, read: Callable[[Path], object], _version: object) -> str:
    read(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
