"""Bands and windows, as the analysis's settings give them."""

from typing import Annotated

from pydantic import AfterValidator, Field

from thetalock.model.keys.key import About
from thetalock.model.table import Name, Number, Positive


def _within(least: float, most: float, span: float) -> AfterValidator:
    def check(bounds: tuple[float, float]) -> tuple[float, float]:
        if not least <= bounds[0] <= bounds[1] - span <= most - span:
            raise ValueError(
                f"give two numbers from {least:g} to {most:g}, "
                f"the lower first, at least {span:g} apart"
            )
        return bounds

    return AfterValidator(check)


def _around_pulse(bounds: tuple[float, float]) -> tuple[float, float]:
    if not bounds[0] < 0 < bounds[1]:
        raise ValueError("the gap must begin before the pulse and end after it, as in [-5, 30]")
    return bounds


Pair = tuple[Number, Number]
Rhythm = Annotated[Pair, _within(2, 45, 2)]
PassBand = Annotated[Pair, _within(0.1, 120, 10), About("Pass band")]
Baseline = Annotated[Pair, _within(-1000, 0, 10)]
Response = Annotated[Pair, _within(0, 1000, 10)]
LongResponse = Annotated[Pair, _within(0, 1500, 250)]
Gap = Annotated[
    Pair, _within(-40, 100, 1), AfterValidator(_around_pulse), About("Cut out around the pulse")
]
Names = Annotated[tuple[Name, ...], Field(min_length=1, max_length=64)]
_BOUND = "The smallest effect of interest. Set it before the study."
Bound = Annotated[Positive | None, About(help=_BOUND, empty="a null result is inconclusive")]
