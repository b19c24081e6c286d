"""The tables that tie the samples of a rig's `[emg]` to those of its `[amplifier]`."""

from dataclasses import dataclass

from thetalock.model.events import Event


@dataclass(frozen=True)
class EmgClock(Event):
    """One moment in both streams: each second, and for each stimulus or marker that is released."""

    table = "emg/clock"
    request: int  # 0: none
    eeg_sample: float
    emg_sample: float  # NaN while the EMG is silent, late or not timed
    newest_sample: int  # of the EMG that had come, by which the muscle gate ruled


@dataclass(frozen=True)
class EmgGap(Event):
    """As a `Gap`, in the EMG's own samples."""

    table = "emg/gaps"
    first_sample: int
    rows: int
    lost_samples: int
