"""What the engine and the session tell the sound player, and what it answers."""

from typing import NamedTuple

from thetalock.bus.shared import Board
from thetalock.model.arrays import Samples

# The engine looks for the answer this long before the sound leaves the card. After that moment,
# the player starts none.
ANSWER_S = 0.001
_STALL_S = 0.8


class Play(NamedTuple):
    number: int
    sound: str
    level_db: float
    at_s: float  # when its first sample is to leave the card
    hushes: int  # the board's, when it was asked for


class PlayAnswer(NamedTuple):
    """The sound is in the card's buffer; or, with NaN, never will be."""

    number: int
    at_s: float
    lasts_s: float = 0.0


class Masking(NamedTuple):
    """What loops under all other sounds."""

    noise: Samples


class MaskingShare(NamedTuple):
    share: float  # from 0 to 1, where 1 is the rig's max_volume


class Reopen(NamedTuple):
    """Look for the sound card again."""


def is_playing(board: Board, now_s: float) -> bool:
    """Whether the card takes samples, silent ones or not."""
    return not board.sound_problem and now_s - board.sound_beat_s < _STALL_S
