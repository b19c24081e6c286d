"""The engine's watch on the other processes."""

from thetalock.bus.shared import Board
from thetalock.model.gates import Hold

FROZEN_S = 5.0
LOW_DISK_S = 60.0
_RECORDER_HOLD_S, _SESSION_HOLD_S, _SCREEN_HOLD_S = 0.5, 0.25, 0.5
_RECORDER, _UNATTENDED = int(Hold.RECORDER), int(Hold.UNATTENDED)


def holds(board: Board, now_s: float) -> int:
    """Pulses wait while they might not be recorded, or while a window could not act on Stop."""
    held = _RECORDER if now_s - board.recorder_beat_s > _RECORDER_HOLD_S else 0
    if now_s - board.session_beat_s > _SESSION_HOLD_S:
        return held | _UNATTENDED
    if board.screen_beat_s and now_s - board.screen_beat_s > _SCREEN_HOLD_S:
        return held | _UNATTENDED
    return held


def problem(board: Board, now_s: float) -> str | None:
    if board.recorder_problem:
        return str(board.recorder_problem.decode(errors="ignore"))
    if board.disk_left_s < LOW_DISK_S:
        return "The disk is nearly full. Free some space, or end the session."
    beats = (
        ("recorder", board.recorder_beat_s),
        ("console", board.session_beat_s),
        ("subject screen", board.screen_beat_s),
    )
    for name, beat_s in beats:
        if beat_s and now_s - beat_s > FROZEN_S:
            return f"The {name} has stopped responding. If it does not return, restart the session."
    return None
