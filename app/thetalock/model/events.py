"""What happens in a session. Each class is a table of the session file, each field a column."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

from thetalock.model.arrays import Floats
from thetalock.model.reasons import NO_REASON, Reason
from thetalock.model.stimulus import NO_STIMULUS, Stimulus

UNASKED = "unasked"  # a message's kind; its text names the stimulator that fired by itself
# The tasks of trials that show none of our scenes.
SERIES_TASK, FREE_TASK, SEARCH_TASK, OUTSIDE_TASK = "series", "free", "search", "outside"
CAPPED = "capped."  # before a setting whose level the limits lowered
# Kinds of messages: a caution after which a person went on, the experimenter's ending of a session,
# and the reason for the decision before it.
DECIDED, ENDED_EARLY, REASON = "decided", "ended early", "reason"
TEXT_BYTES = 512
Text = Annotated[str, TEXT_BYTES]


@dataclass(frozen=True)
class Event:
    table: ClassVar[str]


class Stamped(NamedTuple):
    event: Event
    time_s: float
    sample: float  # the sample of that moment, with the loop's delay taken into account
    tick: int  # how many ticks the loop had made


@dataclass(frozen=True)
class Request(Event):
    """This stimulus, between these times."""

    table = "requests"
    request: int
    condition: str
    target_deg: float  # NaN: any phase
    earliest_s: float
    latest_s: float
    stimulus: Stimulus = NO_STIMULUS
    site: str = ""
    test: bool = False
    open_loop: bool = False
    muscle_state: str = ""  # rest or active, if the target muscle gates it
    waits_as: str = ""  # for a catch trial, the condition whose brain state it waits for
    step: int = -1  # with `trial`, so that a crash before the trial's row hides no stimulus
    trial: int = 0
    maximum_uv: float = math.nan  # the greatest contraction, where its muscle's band is a share
    ahead_s: float = 0.0  # the guard rules this long before its onset, for a sound to be placed
    virtual_mep_ratio: float = 1.0  # what a rig plants in the virtual subject for this trial

    @property
    def is_marker(self) -> bool:
        return not self.stimulus.pulses

    @property
    def ungated(self) -> bool:
        """It waits for nothing in the brain's rhythm."""
        return self.test or self.open_loop


@dataclass(frozen=True)
class Decision(Event):
    """The guard's ruling on a planned moment, stored before any line rises."""

    table = "decisions"
    request: int
    planned_s: float
    released: bool
    reason: Reason
    expected_error_deg: float


@dataclass(frozen=True)
class PulseResult(Event):
    table = "pulses"
    request: int
    stimulator: str
    planned_s: float
    actual_s: float  # NaN: dropped
    reason: Reason = NO_REASON
    level: float = math.nan  # % of output, or mA


@dataclass(frozen=True)
class Confirmation(Event):
    """A sign that a pulse of the table `pulses` really fired."""

    table = "confirmations"
    request: int
    stimulator: str
    planned_s: float
    confirmed_s: float
    confirmed_sample: float
    by: str  # trigger, report, artifact; or burst, where its artifact merged with the one before


@dataclass(frozen=True)
class Outcome(Event):
    table = "outcomes"
    request: int
    status: str  # fired, marked, partial, dropped, expired or cancelled
    reason: Reason = NO_REASON
    onset_s: float = math.nan
    onset_sample: float = math.nan
    unsent: int = 0  # of a train that was ended, the pulses of the bursts that had not begun

    @property
    def happened(self) -> bool:
        return self.status in ("fired", "marked")


WHOLE, PARTIAL, UNCONFIRMED, NONE = "whole", "partial", "unconfirmed", "none"


def delivery(planned: int, sent: int, unconfirmed: int) -> str:
    """What reached the head, from a burst's counts of pulses."""
    if not sent:
        return NONE
    return PARTIAL if sent < planned else UNCONFIRMED if unconfirmed else WHOLE


def reached_head(delivery: str) -> bool:
    """Whether the subject has had any of it, or may have."""
    return delivery not in ("", NONE)


@dataclass(frozen=True)
class Landing(Event):
    """Where a stimulus shows in a device's samples. Without a row, it is where it was aimed."""

    table = "landings"
    request: int
    device: str  # amplifier or emg
    late_ms: float  # after its outcome's `onset_sample`
    by: str  # artifact, trigger, or earlier pulses


@dataclass(frozen=True)
class Hit(Event):
    """The phase at a stimulus, seen in hindsight."""

    table = "hits"
    request: int
    target_deg: float
    phase_deg: float
    timed_by: str = "clock"  # or loopback, or as in its `Landing`


@dataclass(frozen=True)
class Setting(Event):
    table = "settings"
    name: str
    value: float = math.nan
    text: Text = ""


@dataclass(frozen=True)
class Message(Event):
    table = "log"
    kind: str  # docs/files.md lists them
    text: Text = ""


@dataclass(frozen=True)
class Gap(Event):
    table = "gaps"
    first_sample: int
    rows: int  # of NaN in the file
    lost_samples: int  # more than `rows` if the gap was too long to fill


@dataclass(frozen=True)
class Delay(Event):
    table = "delays"
    delay_ms: float


@dataclass(frozen=True)
class StepChange(Event):
    table = "steps"
    step: int
    name: str
    state: str  # started, paused, continued, repeated, reopened, skipped or done
    reason: Text = ""  # in the experimenter's words


@dataclass(frozen=True)
class Flip(Event):
    """A scene came on the subject's screen."""

    table = "flips"
    showing: int
    scene: str
    code: int
    dropped_frames: int  # during the scene before


@dataclass(frozen=True)
class TrialResult(Event):
    table = "trials"
    step: int
    block: str
    trial: int
    showing: int = 0
    task: str = ""
    condition: str = ""
    variant: str = ""
    site: str = ""
    memory_set: str = ""
    probe: str = ""
    expected: str = ""
    answer: str = ""
    correct: float = math.nan  # 1, 0, or NaN where there is no right answer
    rating: float = math.nan
    answered_by: str = ""
    start_s: float = math.nan
    probe_flip_s: float = math.nan
    press_s: float = math.nan
    response_time_s: float = math.nan
    request: int = 0  # 0: none
    stimulated: bool = False
    reason: Reason = NO_REASON
    dropped_frames: int = 0
    completed: bool = False
    requeued: bool = False
    delivery: str = ""  # whole, partial, unconfirmed or none; empty if nothing was to be delivered
    markers: Text = ""  # of a lab's own task, each with its seconds since `start_s`
    level: float = math.nan  # of its stimulus's anchor
    response_uv: float = math.nan  # the target muscle's MEP, if that counts
    clipped: bool = False  # so `response_uv` is a lower bound
    table_row: int = 0  # of its task's table, from 1
    cue_s: float = math.nan  # the onset of the scene that a muscle's reaction is timed from
    unsent: int = 0  # as in its outcome


@dataclass(frozen=True)
class SceneAnswer(Event):
    """One of the answers of a trial that asks for several."""

    table = "scene_answers"
    showing: int
    scene: str
    answer: str
    rating: float
    response_time_s: float


@dataclass(frozen=True)
class PlannedStep(Event):
    """A step as it was planned, so that no reader needs a planner. Its latest row is in force."""

    table = "plan"
    step: int
    kind: str  # the stage's; "block" for a main block
    name: str  # as in the tables of steps and trials
    label: Text
    stage: int  # its place among the protocol's stages, from 0
    site: str = ""
    when: str = ""
    after_s: float = math.nan
    task: str = ""
    read_outs: str = ""  # separated by spaces
    trials: int = 0  # 0 where only the visit will tell
    tms_pulses: int = 0
    electrical_pulses: int = 0
    is_exact: bool = True  # otherwise the pulses are the most, or a search's usual number
    seconds: float = 0.0
    shortest_interval_s: float = math.nan  # of a series, as it was announced
    longest_interval_s: float = math.nan
    entry: int = 0  # of a main block, its place among the `blocks` of its stage
    bare_trials: int = 0  # of its trials, those that ask for neither stimulus nor marker


@dataclass(frozen=True)
class Discomfort(Event):
    table = "discomfort"
    request: int
    rating: float  # 0 to 100
    answered_by: str


@dataclass(frozen=True)
class ThresholdTrial(Event):
    table = "threshold_trials"
    name: str
    request: int
    intensity: float
    response: float  # 1, 0, or NaN where the trial was rejected or the subject unsure
    mep_uv: float = math.nan
    rest_uv: float = math.nan
    muscle: str = ""  # that decided the trial
    undoes: bool = False  # no pulse: it takes back the latest answer that still stands


@dataclass(frozen=True)
class MepResult(Event):
    """One muscle's response to a stimulus, as it was measured live."""

    table = "meps"
    request: int
    muscle: str
    mep_uv: float
    latency_ms: float  # from the test pulse
    rest_uv: float
    hum_uv: float
    first_mep_uv: float  # of a conditioning pulse, if the test pulse leaves room for it
    rejected: bool
    reason: Reason = NO_REASON
    clipped: bool = False  # so `mep_uv` is a lower bound
    area_uv_ms: float = math.nan
    silent_ms: float = math.nan  # from the test pulse; only where the step asks for a contraction


@dataclass(frozen=True)
class PlaceTried(Event):
    """One pulse of the hot-spot search."""

    table = "places"
    place: int
    request: int
    tms_percent: float
    mep_uv: float


@dataclass(frozen=True)
class VirtualTruth(Event):
    """What the virtual subject's brain was doing at a stimulus."""

    table = "virtual_truth"
    request: int
    theta_phase_deg: float
    phosphene: float  # 0 to 100; above 50 it is seen


@dataclass(frozen=True)
class Array(Event):
    """Weights and other numbers. The table points into one pool of values."""

    table = "arrays"
    name: str
    values: Floats


class Tick(NamedTuple):
    """One step of the loop. Phase, amplitude and expected error are those at `now_s`."""

    sample: float  # the newest one
    time_s: float  # when a pulse would have had to leave to coincide with that sample
    now_s: float
    source_uv: float
    phase_deg: float
    frequency_hz: float
    amplitude_uv: float
    expected_error_deg: float
    blink_uv: float
    noise_uv: float
    instability: float
    holds: int
    # NaN unless the protocol has brain states, and the EEG is free of artifacts.
    mean_amplitude_uv: float = math.nan
    amplitude_quantile: float = math.nan
    second_phase_deg: float = math.nan
    second_amplitude_uv: float = math.nan
    second_amplitude_quantile: float = math.nan
    locking: float = math.nan
    locking_quantile: float = math.nan
