"""Where the subject's window goes, so that it never covers Stop, nor the main button below it."""

from typing import NamedTuple

from thetalock.model.rig import Screen

Point = tuple[int, int]
_STOP_REACH_PX = (110, 50)  # around the point that stands for it
_TITLE_BAR_PX = 40  # Windows draws it above the corner, and the window is dragged by it
_SMALL_SHARE, _FOOT_PX = 0.35, 130  # of the monitor's width; the console's question and a task bar


class Monitor(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def holds(self, point: Point | None) -> bool:
        x, y = (point[0] - self.x, point[1] - self.y) if point else (-1, -1)
        return 0 <= x < self.width and 0 <= y < self.height


class Placement(NamedTuple):
    screen: Screen  # as it can be used
    size_px: Point
    corner_px: Point  # from the monitor's own
    warning: str = ""


def place(
    screen: Screen, monitor: Monitor, stop_px: Point | None, *, rehearses: bool = False
) -> Placement:
    """Monitors are compared by place: their numbers differ between toolkits.

    In a rehearsal, a window that has no room beside the console is a small picture of itself.
    """
    whole, warning = (monitor.width, monitor.height), ""
    stop = (stop_px[0] - monitor.x, stop_px[1] - monitor.y) if stop_px else None
    if screen.fullscreen:
        if not monitor.holds(stop_px):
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

    def covers(corner: Point) -> tuple[bool, bool]:
        """Stop, and the column beneath it, at whose foot the console has its main button."""
        if stop is None:
            return False, False
        (x, y), (reach_x, reach_y) = (stop[0] - corner[0], stop[1] - corner[1]), _STOP_REACH_PX
        column = -reach_x < x < size[0] + reach_x and y < size[1] + reach_y
        return column and y > -reach_y, column

    corners = ((right, min(_TITLE_BAR_PX, bottom)), (right, bottom), (0, bottom))
    corner = min(corners, key=covers)
    if rehearses and monitor.holds(stop_px) and corner[0] == 0:
        share = min(_SMALL_SHARE * whole[0] / size[0], 1.0)
        size = (int(share * size[0]), int(share * size[1]))
        screen = screen.model_copy(update={"window_px": size})
        corner = (0, max(0, whole[1] - size[1] - _FOOT_PX))
    if stop is None or not (monitor.holds(stop_px) and covers(corner)[0]):
        return Placement(screen, size, corner, warning)
    # It is too large for any corner, and shrinks into the wider side of Stop.
    left_px, right_px = stop[0] - _STOP_REACH_PX[0], whole[0] - stop[0] - _STOP_REACH_PX[0]
    share = min(max(left_px, right_px) / size[0], whole[1] / size[1], 1.0)
    size = (int(share * size[0]), int(share * size[1]))
    screen = screen.model_copy(update={"window_px": size, "width_cm": share * screen.width_cm})
    corner = (0 if left_px >= right_px else whole[0] - size[0], whole[1] - size[1])
    return Placement(screen, size, corner, warning)
