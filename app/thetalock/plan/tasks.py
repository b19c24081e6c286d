"""One trial of each task."""

import math
from collections.abc import Mapping

import numpy as np

from thetalock.model import task_settings as settings
from thetalock.model.stage import AnyTask
from thetalock.plan.scenes import GRID_SIDE, Cross, Grid, Scale, Scene, Words
from thetalock.plan.trials import Content, StimulusWindow

CONSONANTS = "BCDFGHJKLMNPQRSTVWXZ"
VARIANTS = ("identical", "mirrored")
_DARK_GREY = "#505050"
_CELLS = [divmod(cell, GRID_SIDE) for cell in range(GRID_SIDE**2)]
_NEIGHBOURS = [{n for n, there in enumerate(_CELLS) if math.dist(at, there) == 1} for at in _CELLS]


def make_content(
    task: AnyTask,
    tasks: settings.TaskSettings,
    labels: Mapping[str, str],
    rng: np.random.Generator,
    *,
    in_set: bool,
    mirrored: bool,
) -> Content:
    match task:
        case "sternberg":
            return _sternberg(tasks.sternberg, rng, in_set)
        case "visuospatial":
            return _visuospatial(tasks.visuospatial, rng, in_set, mirrored)
        case "phosphene":
            scale = Scale(labels["absent"], labels["present"])
            rating = Scene("rating", tasks.phosphene.answer_s, scale, "rating")
            return _fixation(tasks.phosphene, rng, Cross(_DARK_GREY), rating)
        case "fixation":
            return _fixation(tasks.fixation, rng, Cross())
        case "guess":  # the side of the middle is the guess, and the distance its confidence
            scale = Scale(labels["sham"], labels["active"], labels["guess"])
            guess = Scene("guess", tasks.guess.answer_s, scale, "rating")
            return _fixation(tasks.guess, rng, Cross(), guess)


def discomfort_scene(task: settings.GuessTask, labels: Mapping[str, str]) -> Scene:
    scale = Scale(labels["not_unpleasant"], labels["very_unpleasant"], labels["discomfort"])
    return Scene("discomfort", task.answer_s, scale, "rating")


def mirror(cells: set[int]) -> set[int]:
    return {cell + GRID_SIDE - 1 - 2 * (cell % GRID_SIDE) for cell in cells}


def _sternberg(task: settings.Sternberg, rng: np.random.Generator, in_set: bool) -> Content:
    shuffled = [CONSONANTS[index] for index in rng.permutation(len(CONSONANTS))]
    letters = shuffled[: task.letters]
    probe = letters[rng.integers(task.letters)] if in_set else shuffled[-1]
    shown = Words("  ".join(letters), task.letter_deg), Words(probe, task.letter_deg)
    scenes, window = _memory_scenes(task, rng, *shown)
    return Content(scenes, window, "", "".join(letters), probe, "yes" if in_set else "no")


def _visuospatial(
    task: settings.Visuospatial, rng: np.random.Generator, matches: bool, mirrored: bool
) -> Content:
    while True:
        cells = set(rng.choice(GRID_SIDE**2, task.squares, replace=False).tolist())
        probe = mirror(cells) if mirrored else set(cells)
        if not matches:
            probe = _move_one(probe, rng)
        # Otherwise the other variant's rule would give a right answer, or a misleading one.
        if cells != mirror(cells) and probe != (cells if mirrored else mirror(cells)):
            break
    colour = task.mirrored_colour if mirrored else task.identical_colour
    shown = [Grid(tuple(sorted(squares)), colour, task.grid_deg) for squares in (cells, probe)]
    scenes, window = _memory_scenes(task, rng, *shown)
    listed = [" ".join(map(str, grid.cells)) for grid in shown]
    expected = "yes" if matches else "no"
    return Content(scenes, window, VARIANTS[mirrored], listed[0], listed[1], expected)


def _move_one(cells: set[int], rng: np.random.Generator) -> set[int]:
    moves = [(cell, other) for cell in sorted(cells) for other in _NEIGHBOURS[cell] - cells]
    moves.sort()
    source, destination = moves[rng.integers(len(moves))]
    return cells - {source} | {destination}


def _memory_scenes(
    task: settings.MemoryTask, rng: np.random.Generator, shown: Words | Grid, probe: Words | Grid
) -> tuple[tuple[Scene, ...], StimulusWindow]:
    scenes = (
        Scene("fixation", float(rng.uniform(*task.fixation_s)), Cross()),
        Scene("set", task.set_s, shown),
        Scene("retention", task.retention_s),
        Scene("probe", task.answer_s, probe, "yes-no"),
    )
    until_s = task.retention_s - task.stimulus_before_probe_s
    return scenes, StimulusWindow("retention", task.stimulus_from_s, until_s)


def _fixation(
    task: settings.Fixation, rng: np.random.Generator, cross: Cross, *after: Scene
) -> Content:
    before_s = float(rng.uniform(*task.before_s))
    scene = Scene("fixation", before_s + task.wait_s + task.after_s, cross)
    window = StimulusWindow("fixation", before_s, before_s + task.wait_s, task.after_s)
    return Content((scene, *after), window)
