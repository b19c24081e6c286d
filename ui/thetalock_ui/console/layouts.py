"""Which view each kind of step gets, and which panels stand around it."""

from enum import Enum, Flag, auto
from typing import NamedTuple

from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit
from thetalock_ui.console.motor.shown import is_concealed


class View(Enum):
    WORDS = auto()  # what is asked or going on, in large type
    EEG = auto()
    ELECTRODES = auto()
    SPECTRUM = auto()
    FIT = auto()
    HITS = auto()
    PLACES = auto()
    THRESHOLD = auto()
    CONTRACTION = auto()
    MEPS = auto()
    MAP = auto()
    TRAINS = auto()
    TARGET = auto()
    FORM = auto()
    SUMMARY = auto()


class Beside(Flag):
    NOTHING = 0
    SOURCE = auto()
    GATES = auto()
    MUSCLE = auto()
    COIL = auto()
    TASK = auto()


class StepLayout(NamedTuple):
    view: View
    beside: Beside = Beside.NOTHING


_LOOP = Beside.SOURCE | Beside.GATES
_AT_COIL = Beside.MUSCLE | Beside.COIL
_TRIALS = _LOOP | _AT_COIL | Beside.TASK
LAYOUTS = {
    "form": StepLayout(View.FORM, Beside.TASK),
    "signal-check": StepLayout(View.ELECTRODES),
    "navigation": StepLayout(View.TARGET),
    "hot-spot": StepLayout(View.PLACES, _AT_COIL),
    "motor-threshold": StepLayout(View.THRESHOLD, _AT_COIL),
    "phosphene-threshold": StepLayout(View.THRESHOLD, Beside.COIL),
    "nerve-threshold": StepLayout(View.THRESHOLD),
    "maximal-contraction": StepLayout(View.CONTRACTION, Beside.TASK),
    "electrical-intensity": StepLayout(View.WORDS, Beside.COIL),
    "masking-noise": StepLayout(View.WORDS, Beside.COIL),
    "calibration": StepLayout(View.SPECTRUM, Beside.SOURCE | Beside.MUSCLE | Beside.TASK),
    "gates": StepLayout(View.FIT, _LOOP),
    "rest": StepLayout(View.EEG, Beside.MUSCLE | Beside.TASK),
    "break": StepLayout(View.WORDS, Beside.TASK),
    "training": StepLayout(View.EEG, Beside.TASK),
    "markers": StepLayout(View.HITS, _LOOP | Beside.TASK),
    "blocks": StepLayout(View.EEG, _TRIALS),
    "guess": StepLayout(View.EEG, _TRIALS),
    "stimulation": StepLayout(View.EEG, _TRIALS),
    "outside-task": StepLayout(View.EEG, _TRIALS),
    "series": StepLayout(View.MEPS, _TRIALS),
    "input-output": StepLayout(View.MEPS, _TRIALS),
    "map": StepLayout(View.MAP, _TRIALS),
}


def layout_of(visit: Visit, step: Step | None) -> StepLayout:
    """The table's, less what this visit lacks or may not show."""
    protocol, disclosure = visit.launch.protocol, visit.launch.disclosure
    if step is None:
        has_meps = protocol.muscles and visit.meps.measured and not disclosure.blinded
        is_over = len(visit.progress.states) == len(visit.launch.steps)
        return StepLayout(View.MEPS if has_meps else View.SUMMARY if is_over else View.WORDS)
    (view, beside), muscle = LAYOUTS[step.kind], step.stage.traits.muscle
    if Beside.GATES in beside and view is not View.FIT and not disclosure.waits_for_eeg(step):
        # The source's holds would seem to hold MEPs that wait for no EEG.
        beside &= ~(_LOOP if protocol.muscles else Beside.GATES)
    for panel, is_there in (
        (_LOOP, protocol.has_eeg),
        (Beside.SOURCE, disclosure.shows_source(step)),
        (Beside.MUSCLE, protocol.muscles or (muscle and muscle in visit.link.emg.montage)),
        (Beside.COIL, visit.outside.coil),
        (Beside.TASK, step.needs_screen or step.variants or step.kind == "break"),
    ):
        beside &= beside if is_there else ~panel
    return StepLayout(_possible_view(visit, step, view), beside)


def _possible_view(visit: Visit, step: Step, view: View) -> View:
    protocol = visit.launch.protocol
    if view is View.MEPS:
        has_meps = protocol.muscles and "mep" in step.stage.traits.read_outs
        if all(each.stimulus.is_train for each in step.of_any_arm):
            return View.TRAINS
        if protocol.has_eeg and (is_concealed(visit, step) or not has_meps):
            return View.EEG
    disclosure = visit.launch.disclosure
    if view is View.SPECTRUM and not disclosure.shows_band:
        view = View.EEG
    if view is View.HITS and not (disclosure.shows_source(step) and disclosure.waits_for_eeg(step)):
        view = View.EEG
    if view in (View.EEG, View.MEPS) and not protocol.has_eeg:
        return View.MEPS if protocol.muscles else View.WORDS
    return View.WORDS if view is View.TARGET and not visit.outside.coil else view
