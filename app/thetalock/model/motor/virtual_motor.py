"""What a rig sets of the virtual subject's motor cortex."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field

from thetalock.model.channels import canonical
from thetalock.model.keys.key import key
from thetalock.model.motor.virtual_maps import VirtualMap
from thetalock.model.table import Count, Name, NotNegative, Number, Percent, Positive, Table

Effect = Annotated[Number, Field(gt=-1, le=10)]  # 0.5 makes MEPs 1.5 times as large
Ratio = Annotated[Positive, Field(le=10)]  # conditioned over test alone; 1 is no effect


class Effort(NamedTuple):
    """A virtual muscle must be told when a real subject would tense theirs."""

    from_s: float
    seconds: float
    share: float  # of the greatest contraction


class VirtualMotor(Table):
    mep_phase_effect: Effect = key(0.0, "MEP effect of the mu trough against its peak")
    """0.5 makes MEPs 1.5 times as large."""
    mep_power_effect: Effect = key(0.0, "MEP effect of mu's strongest fifth against its weakest")
    plasticity_effect: Effect = key(0.0, "MEP effect of bursts at the trough, against before")
    itbs_effect: Effect = key(0.0, "MEP effect of iTBS, against before")
    """0.3 makes MEPs 1.3 times as large. Each of these effects is whole from 300 pulses on."""
    ctbs_effect: Effect = key(0.0, "MEP effect of cTBS, against before")
    rtms_effect: Effect = key(0.0, "MEP effect of even trains, against before")
    alpha_trains_db: Annotated[Number, Field(ge=-20, le=20)] = key(
        0.0, "Change of resting alpha after trains at its own rate"
    )
    frontal_alpha_uv: Annotated[NotNegative, Field(le=50)] | None = key(
        None, "Its alpha at F3", rare=True, empty="8 where trains follow the peak frequency, else 0"
    )
    spread_after_pulses: Count | None = key(
        None, "Excitation spreads after so many pulses of trains", empty="never", rare=True
    )
    """From then on each such pulse gives an MEP in every muscle, as a sentinel would show."""
    sici_ratio: Ratio = key(0.4, "SICI ratio")
    """Conditioned over test alone, like the other ratios. 1 is no effect."""
    icf_ratio: Ratio = key(1.4, "ICF ratio")
    lici_ratio: Ratio = key(0.25, "LICI ratio")
    sai_ratio: Ratio = key(0.7, "SAI ratio")
    other_hemisphere_ratio: Ratio = 0.6
    tension_per_min: NotNegative = 1.8
    pas_effect: Effect = key(0.0, "MEP effect of paired associative stimulation, against before")
    """With the nerve's pulse 21.5 to 25 ms ahead of TMS. At 10 ms it is the inverse, and at 17 or
    from 35 ms there is none. The current must be felt."""
    silent_period_ms: Annotated[Number, Field(ge=60, le=450)] = key(150.0, "Silent period")
    """From the pulse to its end, at 120 % of the resting threshold."""
    silent_slope_ms: Annotated[NotNegative, Field(le=50)] = key(
        0.0, "It grows, for each 10 % of that threshold, by"
    )
    maximal_contraction_uv: Annotated[Positive, Field(le=20_000)] = key(
        1500.0, "Greatest contraction"
    )
    """From peak to peak over 0.1 s."""
    emg_reaction_ms: Annotated[Number, Field(ge=100, le=1200)] = key(
        250.0, "Reaction time in the EMG"
    )
    sensory_threshold_ma: Positive | None = key(None, empty="drawn from the seed")
    twitch_threshold_ma: Positive | None = key(None, empty="drawn from the seed")
    second_threshold_percent: Percent | None = key(
        None, "Second coil's resting threshold", empty="that of the first"
    )
    maps: Annotated[dict[Name, VirtualMap], Field(max_length=16)] = key(
        dict, "Muscles' maps", entry="muscle"
    )
    """By the muscle's channel. One that is left out has the default map."""

    def map_of(self, muscle: str) -> VirtualMap:
        named = {canonical(name): each for name, each in self.maps.items()}
        return named.get(canonical(muscle), VirtualMap())

    def with_frontal_alpha(self) -> Self:
        stated_uv = self.frontal_alpha_uv
        return self.model_copy(update={"frontal_alpha_uv": 8.0 if stated_uv is None else stated_uv})
