"""What a rig sets of a muscle's map on the virtual subject's scalp."""

import math
from typing import Annotated

from pydantic import Field

from thetalock.model.keys.key import key
from thetalock.model.table import Number, Table

Away = Annotated[Number, Field(ge=-60, le=60)]


class VirtualMap(Table):
    centre_mm: tuple[Away, Away] = key((0.0, 0.0), "Centre, as x and y from the hot spot")
    width_mm: Annotated[Number, Field(ge=5, le=150)] = key(40.0, "Width")
    """Of the circle on which MEPs have fallen to a tenth. The map's area is that circle's."""

    def share(self, spot_mm: tuple[float, float]) -> float:
        """Of the MEP that the centre gives. It falls as a Gaussian."""
        return math.pow(0.1, (2 * math.dist(spot_mm, self.centre_mm) / self.width_mm) ** 2)
