"""For `verify`: what a session's file says of outside values, the coil and a lab's own task."""

from collections.abc import Iterator

from thetalock.loop.outside_values import MAX_AGE, OutsideValues
from thetalock.model.design.signals import GateSettings
from thetalock.model.events import OUTSIDE_TASK, Event, Request, Setting, TrialResult
from thetalock.model.moment.outside_events import CoilPose, CoilTarget, InputValue, TaskMessage
from thetalock.model.moment.task_speech import Ask, understand
from thetalock.store.session_file import older
from thetalock.store.session_file.reader import SessionFile


def recorded_values(
    file: SessionFile, gates: GateSettings
) -> tuple[OutsideValues, list[type[Event]]]:
    """A watch like the engine's, and the kinds of event that it must be told."""
    ages_ms = {each.text: each.value for each in file.events(Setting) if each.name == MAX_AGE}
    values = OutsideValues(gates, ages_ms)
    for watched in values.inputs.values():
        watched.holds_catches = older.catches_obeyed_inputs(file.has_column)
    return values, [InputValue, CoilPose, CoilTarget] if ages_ms else []


def unasked_trials(file: SessionFile, requests: dict[int, Request]) -> Iterator[str]:
    """Names each trial whose request was for another condition or time than the task's ask."""
    trials = [row for row in file.events(TrialResult) if row.task == OUTSIDE_TASK and row.request]
    asks: dict[int, list[tuple[Ask, float]]] = {}
    for message in file.events(TaskMessage) if trials else ():
        if message.kind == "ask" and isinstance(ask := understand(message.text), Ask):
            asks.setdefault(ask.trial, []).append((ask, message.sent_s))
    for trial in trials:
        request = requests[trial.request]
        if not any(
            ask.ask == request.condition
            and request.earliest_s >= sent_s + ask.from_s
            and request.latest_s <= sent_s + ask.until_s
            for ask, sent_s in asks.get(trial.trial, [])
        ):
            yield f"Trial {trial.trial} of {trial.block} is not what the task asked for."
