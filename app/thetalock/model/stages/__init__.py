"""The stages that a protocol can list.

Runs in any process. Touches no clock, file or port.
"""

from typing import Annotated

from pydantic import Field

from thetalock.model.stages.firing import InputOutput, Measurement, Series, Stimulation
from thetalock.model.stages.keys import TASK, TASK_LABELS
from thetalock.model.stages.limb import MaximalContraction, NerveThreshold
from thetalock.model.stages.maps import MotorMap, zone_of
from thetalock.model.stages.searches import (
    CRITERIA_UV,
    HotSpot,
    Method,
    MotorThreshold,
    PhospheneThreshold,
)
from thetalock.model.stages.setup import (
    Break,
    Calibration,
    ElectricalIntensity,
    FormStage,
    GateReview,
    Markers,
    MaskingNoise,
    Navigation,
    Rest,
    SignalCheck,
)
from thetalock.model.stages.tasks import Blocks, Guess, OutsideTask, TaskBlock, Training

__all__ = [
    "CRITERIA_UV",
    "TASK",
    "TASK_LABELS",
    "Blocks",
    "Break",
    "Calibration",
    "ElectricalIntensity",
    "FormStage",
    "GateReview",
    "Guess",
    "HotSpot",
    "InputOutput",
    "Markers",
    "MaskingNoise",
    "MaximalContraction",
    "Measurement",
    "Method",
    "MotorMap",
    "MotorThreshold",
    "Navigation",
    "NerveThreshold",
    "OutsideTask",
    "PhospheneThreshold",
    "Rest",
    "Series",
    "SignalCheck",
    "Stage",
    "Stimulation",
    "TaskBlock",
    "Training",
    "zone_of",
]

Stage = Annotated[
    SignalCheck
    | MotorThreshold
    | PhospheneThreshold
    | NerveThreshold
    | MaximalContraction
    | ElectricalIntensity
    | MaskingNoise
    | Calibration
    | Markers
    | Stimulation
    | OutsideTask
    | Training
    | Blocks
    | Break
    | Guess
    | Navigation
    | HotSpot
    | Series
    | InputOutput
    | MotorMap
    | Rest
    | FormStage,
    Field(discriminator="kind"),
]
