"""The subject screen's process. PsychoPy is imported only in here."""

from thetalock.bus import system
from thetalock.bus.screen_link import ScreenReady
from thetalock.bus.shared import Mailbox, Shared
from thetalock.model.errors import ThetaLockError
from thetalock.model.rig import Buttons, Screen


def run_subject_screen(
    shared: Shared,
    screen: Screen,
    buttons: Buttons,
    stop_px: tuple[int, int] | None = None,
    *,
    rehearses: bool = False,
) -> None:
    system.ignore_signals()
    system.use_real_pixels()
    outbox = Mailbox(shared.from_screen)
    try:
        from thetalock_ui.subject.window import SubjectWindow

        window = SubjectWindow(shared, screen, buttons, stop_px, rehearses=rehearses)
    except ThetaLockError as error:
        outbox.send(ScreenReady(problem=str(error)))
        return
    except Exception as error:  # OpenGL and pyglet raise many kinds
        advice = "Check [screen] in the rig, and the graphics driver."
        outbox.send(ScreenReady(problem=f"The subject's screen cannot open: {error}. {advice}"))
        return
    outbox.send(window.ready)
    window.run()
