"""The shipped tasks, written as a lab writes its own. Only their memory sets are drawn here."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from thetalock.model import task_settings as settings
from thetalock.model.lab_task import RIGHT_KEY, LabTask, Rating, TaskScene
from thetalock.model.trial_table import Facts
from thetalock.plan.scenes import GRID_SIDE, WHITE, Grid, Group, NamedShape, Placed, Scale, Scene

CONSONANTS = "BCDFGHJKLMNPQRSTVWXZ"
VARIANTS = ("identical", "mirrored")
_DARK_GREY = "#505050"
_CELLS = [divmod(cell, GRID_SIDE) for cell in range(GRID_SIDE**2)]
_NEIGHBOURS = [{n for n, there in enumerate(_CELLS) if math.dist(at, there) == 1} for at in _CELLS]
_EXAMPLE = {0, 7, 19, 26}


def our_task(name: str, tasks: settings.TaskSettings, labels: Mapping[str, str]) -> LabTask:
    match name:
        case "sternberg":
            return _memory(tasks.sternberg)
        case "visuospatial":
            return _memory(tasks.visuospatial)
        case "phosphene":
            ends = Rating(low=labels["absent"], high=labels["present"])
            rating = TaskScene(name="rating", seconds=tasks.phosphene.answer_s, rating=ends)
            return LabTask(scenes=(_cross(tasks.phosphene, _DARK_GREY), rating))
        case "guess":  # the side of the middle is the guess, and the distance its confidence
            ends, seconds = Rating(low=labels["sham"], high=labels["active"]), tasks.guess.answer_s
            guess = TaskScene(name="guess", seconds=seconds, text=labels["guess"], rating=ends)
            return LabTask(scenes=(_cross(tasks.guess, WHITE), guess))
    return LabTask(scenes=(_cross(tasks.fixation, WHITE),))


def draw_row(
    name: str, tasks: settings.TaskSettings, rng: np.random.Generator, turn: int, place: int
) -> Facts:
    """Conditions come in rounds. Within each, variants and answers alternate out of step."""
    odd = bool((turn + place) % 2)
    if name == "sternberg":
        return _letters(tasks.sternberg, rng, in_set=odd)
    if name == "visuospatial":
        matches = bool((turn // 2 + place // 2) % 2)
        return _squares(tasks.visuospatial, rng, matches=matches, mirrored=odd)
    return {}


def discomfort_scene(task: settings.GuessTask, labels: Mapping[str, str]) -> Scene:
    scale = Scale(labels["not_unpleasant"], labels["very_unpleasant"], labels["discomfort"])
    return Scene("discomfort", task.answer_s, scale, "rating", ())


def mirror(cells: set[int]) -> set[int]:
    return {cell + GRID_SIDE - 1 - 2 * (cell % GRID_SIDE) for cell in cells}


def mirror_rule(task: settings.Visuospatial) -> Group:
    """For each colour, a set and the probe that matches it."""
    parts = []
    rules = (-5.2, task.identical_colour, _EXAMPLE), (5.2, task.mirrored_colour, mirror(_EXAMPLE))
    for x_deg, colour, probe in rules:
        parts += [
            Placed(Grid(tuple(sorted(_EXAMPLE)), colour, 3.4), x_deg - 2.4, 0.0),
            Placed(NamedShape("arrow-right", 0.9, WHITE), x_deg, 0.0),
            Placed(Grid(tuple(sorted(probe)), colour, 3.4), x_deg + 2.4, 0.0),
        ]
    return Group(tuple(parts))


@lru_cache(8)
def _memory(task: settings.Sternberg | settings.Visuospatial) -> LabTask:
    def items(column: str) -> dict[str, object]:
        if isinstance(task, settings.Sternberg):
            return {"text": column, "size_deg": task.letter_deg}
        return {"squares": column, "size_deg": task.grid_deg, "colour": "{colour}"}

    scenes: dict[str, dict[str, object]] = {
        "fixation": {"seconds": task.fixation_s, "shape": "cross"},
        "set": {"seconds": task.set_s, **items("{items}")},
        "retention": {"seconds": task.retention_s},
        "probe": {"seconds": task.answer_s, "keys": ("yes", "no"), **items("{probe}")},
    }
    scenes[task.stimulus_scene]["stimulus_s"] = task.window_s
    return LabTask.model_validate({"scenes": [{"name": n} | own for n, own in scenes.items()]})


def _cross(task: settings.Fixation, colour: str) -> TaskScene:
    return TaskScene(
        name="fixation",
        shape="cross",
        colour=colour,
        seconds=task.wait_s + task.after_s,
        jitter_s=task.before_s,
        stimulus_s=(0.0, task.wait_s),
        after_stimulus_s=task.after_s,
    )


def _letters(task: settings.Sternberg, rng: np.random.Generator, *, in_set: bool) -> Facts:
    shuffled = [CONSONANTS[index] for index in rng.permutation(len(CONSONANTS))]
    letters = shuffled[: task.letters]
    return {
        "items": "  ".join(letters),
        "memory_set": "".join(letters),
        "probe": letters[rng.integers(task.letters)] if in_set else shuffled[-1],
        RIGHT_KEY: "yes" if in_set else "no",
    }


def _squares(
    task: settings.Visuospatial, rng: np.random.Generator, *, matches: bool, mirrored: bool
) -> Facts:
    while True:
        cells = set(rng.choice(GRID_SIDE**2, task.squares, replace=False).tolist())
        probe = mirror(cells) if mirrored else set(cells)
        if not matches:
            probe = _move_one(probe, rng)
        # Otherwise the other variant's rule would give a right answer, or a misleading one.
        if cells != mirror(cells) and probe != (cells if mirrored else mirror(cells)):
            break
    shown, asked = (" ".join(map(str, sorted(squares))) for squares in (cells, probe))
    return {
        "items": shown,
        "memory_set": shown,
        "probe": asked,
        "variant": VARIANTS[mirrored],
        "colour": task.mirrored_colour if mirrored else task.identical_colour,
        RIGHT_KEY: "yes" if matches else "no",
    }


def _move_one(cells: set[int], rng: np.random.Generator) -> set[int]:
    moves = [(cell, other) for cell in sorted(cells) for other in _NEIGHBOURS[cell] - cells]
    moves.sort()
    source, destination = moves[rng.integers(len(moves))]
    return cells - {source} | {destination}
