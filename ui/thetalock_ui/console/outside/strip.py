"""A lamp for the coil, for each outside value and for a lab's own task."""

from functools import partial

from PySide6.QtWidgets import QGridLayout, QLabel, QSizePolicy

from thetalock.model.errors import InputError
from thetalock.model.moment.outside_gates import CoilGate
from thetalock.session.live_visit import Visit
from thetalock.session.outside.world import LinkStatus
from thetalock_ui.console.outside.bullseye import Bullseye
from thetalock_ui.console.widgets import Panel, button, column, label, plain_tip, row, set_look

_IN_A_ROW = 3


class OutsideStrip(Panel):
    def __init__(self, visit: Visit) -> None:
        self._visit, self._outside, coil = visit, visit.outside, visit.outside.coil
        self.lamps = [label() for _ in self._outside.lamps()]
        self._target, grid = label("", "muted"), QGridLayout()
        for text in (*self.lamps, self._target):  # long words must not widen the window
            text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        for number, lamp in enumerate(self.lamps[bool(coil) :]):
            grid.addWidget(lamp, *divmod(number, _IN_A_ROW))
        layout = column(spacing=2, margin=4)
        if coil:
            self._bullseye = Bullseye(coil.watched.gate or CoilGate())
            self._bullseye.setFixedSize(84, 68)
            self.use = button(
                "Use its target",
                "While disarmed: makes the navigation system's target this site's.",
                partial(self._change, offered=True),
            )
            self.take = button(
                "Target here",
                "While disarmed: makes the coil's present place this site's target.",
                partial(self._change, offered=False),
            )
            words = column(None, self.lamps[0], self._target, None, spacing=0)
            layout.addLayout(row(self._bullseye, (words, 1), self.use, self.take))
        layout.addLayout(grid)
        super().__init__(layout)

    def refresh(self, *, has_large_target: bool = False) -> None:
        lamps = self._outside.lamps()
        for text, lamp in zip(self.lamps, lamps, strict=True):
            _show(text, lamp)
        if not (coil := self._outside.coil):
            return
        watched, target, offer = coil.watched, coil.target, coil.offer
        seen = not watched.unseen(self._visit.link.now())
        self._bullseye.show_offset(watched.offset if seen else None, on_target=not lamps[0].problem)
        is_shown = has_large_target or (target and target.zone)  # a map shows the coil too
        self._bullseye.setVisible(not is_shown)
        name = target and target.name
        if target and target.roams:
            name = name and f"around {name}" if target.zone else "anywhere, during the search"
        is_other = offer and not (target and offer.name == target.name)
        offered = f"  {coil.system} offers: {offer.name}." if offer and is_other else ""
        self._target.setText(f"Target: {name or 'not set yet'}.{offered}")
        free = coil.may_change_target and not self._visit.link.board.armed
        self.use.setEnabled(free and bool(offer))
        self.take.setEnabled(free and seen)

    def _change(self, *, offered: bool) -> None:
        coil = self._outside.coil
        try:
            if coil and (coil.offer or not offered):
                coil.change_target(coil.offer if offered else None)
        except InputError as error:
            self._visit.guide.tell("warning", str(error))


def _show(text: QLabel, lamp: LinkStatus) -> None:
    holds = bool(lamp.problem and lamp.gates)
    words = ", ".join(filter(None, ["HOLDS" if holds else "", lamp.problem, lamp.reading]))
    text.setText(f"{'○' if lamp.problem else '●'} {lamp.name}: {words or 'seen'}")
    text.setToolTip(plain_tip(f"{text.text()}. {lamp.advice}"))
    set_look(text, "warning" if holds else "muted" if lamp.problem else "")
