"""The settings of the analyses that clean EEG."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from thetalock.model.analysis.ranges import (
    Baseline,
    Bound,
    Gap,
    LongResponse,
    Names,
    PassBand,
    Response,
    Rhythm,
)
from thetalock.model.keys.key import key
from thetalock.model.table import Count, Name, Number, Percent, Positive, Share, Table

_WINDOWS_MS = ((30.0, 55.0), (55.0, 80.0), (80.0, 140.0), (140.0, 250.0))


class PhospheneAnalysis(Table):
    gap_ms: Gap = (-10.0, 40.0)
    band_hz: PassBand = (0.5, 50.0)
    baseline_ms: Baseline = (-200.0, -10.0)
    reject_uv: Positive = key(200.0, "Reject epochs further from the median trial than")
    cluster: Names = key(("Pz", "P2", "P4", "P6", "POz", "PO4", "PO8", "Oz", "O2"), "Average over")
    """Of these channels, those that the cap has."""
    low_rating: Percent = key(45.0, "No phosphene below (of 100)")
    high_rating: Percent = key(55.0, "A phosphene above (of 100)")
    early_channel: Name = key("Oz", "Early response's channel")
    early_ms: Response = key((180.0, 220.0), "Early response")
    late_channel: Name = key("Pz", "Late response's channel")
    late_ms: Response = key((300.0, 800.0), "Late response")
    alpha_hz: Rhythm = key((8.0, 13.0), "Alpha band")
    beta_hz: Rhythm = key((13.0, 20.0), "Beta band")
    remove_drift: bool = key(True, "Take out slow drift")
    """Each block's level and the visit's trend, which would link any two things that drift."""
    centre_ratings: bool = key(True, "Centre the ratings for wITPC")
    """More sensitive. Off: the ratings as they are, as published."""
    bound_uv: Bound = key(None, "Smallest effect on the ERP")
    bound_r: Annotated[Share, Field(gt=0)] | None = key(
        None, "Smallest correlation with the rating", empty="a null result is inconclusive"
    )
    """For power and phase before the pulse. Set it before the study."""
    bound_z: Bound = key(None, "Smallest effect (z)", rare=True)
    """Without `bound_r`, it stands for z over the root of a site's planned trials."""
    bound_rating: Bound = key(None, "Smallest effect on the rating (points)")

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        if self.low_rating > self.high_rating:
            raise ValueError("low_rating is above high_rating. Swap them")
        return self


class EvokedAnalysis(Table):
    gap_ms: Gap = (-5.0, 30.0)
    """The report warns if over 150 µV is left after the gap."""
    band_hz: PassBand = (0.5, 100.0)
    baseline_ms: Baseline = (-500.0, -150.0)
    reject_uv: Positive = key(1000.0, "Reject epochs above")
    site_channels: Names = key(
        ("F5", "F3", "F1", "F7", "AF3", "FC3", "FC5"), "Channels under the coil"
    )
    """They are averaged, and never dropped as noisy."""
    contrast: tuple[Name, Name] = key(("active", "sham"), "Compare", refers="conditions")
    network_ms: LongResponse = key((30.0, 500.0), "Connectivity")
    edge_share: Annotated[Share, Field(gt=0)] = key(0.2, "Strongest connections kept (0 to 1)")
    coupling_ms: LongResponse = key((30.0, 500.0), "Phase-amplitude coupling")
    windows_ms: Annotated[tuple[Response, ...], Field(min_length=1, max_length=8)] = key(
        _WINDOWS_MS, "Windows to test"
    )
    """The mean under the coil is compared in each, up to 500 ms."""
    bound_uv: Bound = key(None, "Smallest effect in a window")
    bound_wpli: Bound = key(None, "Smallest effect on a band's mean wPLI")
    bound_coupling: Bound = key(None, "Smallest effect on the modulation index")


class CleaningRules(Table):
    move_markers: bool = key(True, "Move markers to the artifact")
    """Off only warns where the pulse's artifact is not at its marker."""
    channel_z: Positive = key(3.0, "Noisy channel, above (SD)")
    """Drops a channel whose RMS about the median trial has this median z, in any file."""
    components: Annotated[Count, Field(ge=2, le=128)] = key(30, "Most ICA components")
    tms_muscle_ratio: Positive = key(8.0, "TMS-evoked muscle, above (ratio)")
    """A component whose rectified average is this many times larger after the gap."""
    tms_muscle_ms: Annotated[Number, Field(ge=4, le=200)] = key(20.0, "TMS-evoked muscle, within")
    """From the gap's end."""
    tms_muscle_uv: Positive = key(50.0, "TMS-evoked muscle, from")
    """The size that brain activity is taken to lack. A smaller component is kept, and flagged."""
    blink_z: Positive = key(2.5, "Blink, above (SD)")
    """A map that stands out at Fp1 and Fp2."""
    lateral_eye_z: Positive = key(2.0, "Eye movement, above (SD)")
    """A map that stands out at F7 against F8."""
    muscle_slope: Number = key(-0.31, "Muscle, spectrum's slope above")
    """A log-log spectrum at least this flat, from 7 to 70 Hz."""
    electrode_z: Positive = key(4.0, "Electrode noise, above (SD)")
    """A map that stands out at one electrode. On a sparse cap a brain rhythm can too."""
    heartbeat_r: Share = key(0.4, "Heartbeat, correlation above")
    """A component that follows a channel named ECG or EKG."""
