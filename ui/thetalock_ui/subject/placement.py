"""Where the subject's window goes, so that it never covers Stop."""

from typing import NamedTuple

from thetalock.model.rig import Screen

Point = tuple[int, int]
_STOP_REACH_PX = (110, 50)  # around the point that stands for it


class Monitor(NamedTuple):
    x: int
    y: int
    width: int
    height: int


class Placement(NamedTuple):
    screen: Screen  # as it can be used
    size_px: Point
    corner_px: Point  # from the monitor's own
    warning: str = ""


def place(screen: Screen, monitor: Monitor, stop_px: Point | None) -> Placement:
    """Monitors are compared by place: their numbers differ between toolkits."""
    whole, warning = (monitor.width, monitor.height), ""
    stop = (stop_px[0] - monitor.x, stop_px[1] - monitor.y) if stop_px else None
    if screen.fullscreen:
        if stop is None or not all(0 <= at < size for at, size in zip(stop, whole, strict=True)):
            return Placement(screen, whole, (0, 0))
        width_cm = screen.width_cm * screen.window_px[0] / monitor.width
        screen = screen.model_copy(update={"fullscreen": False, "width_cm": width_cm})
        warning = (
            f"The rig gives the subject monitor {screen.monitor}, but the console is on it, so the "
            "subject's screen is only a window. For a real visit, move the console or set monitor "
            "under [screen], and start again."
        )
    size = screen.window_px
    right, bottom = (max(0, whole[axis] - size[axis]) for axis in (0, 1))

    def covers_stop(corner: Point) -> bool:
        return stop is not None and all(
            -reach < at - start < length + reach
            for at, start, length, reach in zip(stop, corner, size, _STOP_REACH_PX, strict=True)
        )

    corners = ((right, 0), (right, bottom), (0, bottom))
    return Placement(screen, size, min(corners, key=covers_stop), warning)
