"""The protocol's `[beamformer]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import About, key
from thetalock.model.keys.shown import has
from thetalock.model.table import Count, NotEmpty, NotNegative, Number, Table

LEFT_DMPFC_MNI = (-4.0, 52.0, 36.0)
MAX_DIPOLES = 500
MAX_REGULARISATION = 10.0


_STATED = About(empty="As the file states", choices={"mm": "mm", "cm": "cm", "m": "m"})
_FRAMES = {"ras": "The subject's, x to the right", "als": "The subject's, x to the nose"}
Unit = Literal["mm", "cm", "m"]
FileUnit = Annotated[Unit | None, _STATED]
Frame = Literal["mni", "ras", "als"]
PathPattern = Annotated[
    NotEmpty | None,
    About(help="Relative to the protocol. {subject} stands for the subject's ID.", path=bool),
]


class BeamformerSettings(Table):
    """Paths are relative to the protocol, and `{subject}` in them stands for the subject ID."""

    mni: tuple[Number, Number, Number] = key(LEFT_DMPFC_MNI, "Target, MNI x y z (mm)")
    """Within 12 mm of the cortex. The default is the left DMPFC."""
    dipoles: Annotated[Count, Field(le=MAX_DIPOLES)] | None = key(None, rare=True)
    """The nearest ones. Without it, all within a diameter of 1 cm."""
    regularisation: Annotated[NotNegative, Field(le=MAX_REGULARISATION)] = key(0.05, rare=True)
    """λ, as a share of the mean channel variance. More is steadier, and less sharp."""
    search_mm: Annotated[NotNegative, Field(le=40)] = key(15.0, "Search as far as", rare=True)
    search: Annotated[bool, Field(strict=True)] = key(True, "Search nearby for a better region")
    """Proposes the result if it is 0.5 dB better, or if the plain filter fails the guard."""
    forward: PathPattern = key(None, "Forward model or lead field", empty="computed here")
    forward_unit: FileUnit = key(None, "Its unit", shown_if=has("forward"))
    forward_frame: Annotated[Frame | None, _STATED] = key(
        None, "Its axes", shown_if=has("forward"), choices=_FRAMES
    )
    freesurfer: PathPattern = key(None, "FreeSurfer folder", editor="folder", empty="a template")
    """With BEM surfaces, relative to the protocol. {subject} stands for the subject's ID."""
    positions: PathPattern = key(None, "Measured electrode positions", empty="the standard ones")
    positions_unit: FileUnit = key(None, "Their unit", shown_if=has("positions"))

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.forward and self.positions:
            raise ValueError(
                "a forward model is made for its own electrode positions. "
                "Give forward or positions, not both"
            )
        return self
