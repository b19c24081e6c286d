"""The protocol's `[beamformer]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from thetalock.model.table import Count, NotNegative, Number, Table

LEFT_DMPFC_MNI = (-4.0, 52.0, 36.0)
MAX_DIPOLES = 500
MAX_REGULARISATION = 10.0


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Unit = Annotated[Literal["mm", "cm", "m"], BeforeValidator(_keyword)]
Frame = Annotated[Literal["mni", "ras", "als"], BeforeValidator(_keyword)]
PathPattern = Annotated[str, Field(min_length=1)]


class BeamformerSettings(Table):
    """Paths are relative to the protocol, and `{subject}` in them stands for the subject ID."""

    mni: tuple[Number, Number, Number] = LEFT_DMPFC_MNI
    dipoles: Annotated[Count, Field(le=MAX_DIPOLES)] | None = None
    """Without it, the region is all dipoles within a diameter of 1 cm."""
    regularisation: Annotated[NotNegative, Field(le=MAX_REGULARISATION)] = 0.05
    """λ, as a share of the mean channel variance."""
    search_mm: Annotated[NotNegative, Field(le=40)] = 15.0
    """How far from `mni` the search may move the region."""
    search: Annotated[bool, Field(strict=True)] = True
    """Whether to search unasked, and propose the result where it does better."""
    forward: PathPattern | None = None
    forward_unit: Unit | None = None
    forward_frame: Frame | None = None
    freesurfer: PathPattern | None = None
    positions: PathPattern | None = None
    positions_unit: Unit | None = None

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.forward and self.positions:
            raise ValueError(
                "a forward model is made for its own electrode positions. "
                "Give forward or positions, not both"
            )
        return self
