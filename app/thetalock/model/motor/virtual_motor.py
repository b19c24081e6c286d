"""What a rig sets of the virtual subject's motor cortex."""

from typing import Annotated

from pydantic import Field

from thetalock.model.keys.key import key
from thetalock.model.table import NotNegative, Number, Positive, Table

Effect = Annotated[Number, Field(gt=-1, le=10)]  # 0.5 makes MEPs 1.5 times as large
Ratio = Annotated[Positive, Field(le=10)]  # conditioned over test alone; 1 is no effect


class VirtualMotor(Table):
    mep_phase_effect: Effect = key(0.0, "MEP effect of the mu trough against its peak")
    """0.5 makes MEPs 1.5 times as large."""
    mep_power_effect: Effect = key(0.0, "MEP effect of mu's strongest fifth against its weakest")
    plasticity_effect: Effect = key(0.0, "MEP effect of bursts at the trough, against before")
    sici_ratio: Ratio = key(0.4, "SICI ratio")
    """Conditioned over test alone, like the other ratios. 1 is no effect."""
    icf_ratio: Ratio = key(1.4, "ICF ratio")
    lici_ratio: Ratio = key(0.25, "LICI ratio")
    sai_ratio: Ratio = key(0.7, "SAI ratio")
    other_hemisphere_ratio: Ratio = 0.6
    tension_per_min: NotNegative = 1.8
