"""Plays the links that a rig simulates. Their readings take the same way into the engine's gate."""

import functools

from thetalock.devices.inputs.source import Offer, Offers
from thetalock.model.events import Request, Stamped
from thetalock.model.moment.outside_events import CoilPose, InputValue
from thetalock.model.moment.outside_links import SimulatedInput, SimulatedNavigator
from thetalock.model.moment.pose import NOWHERE
from thetalock.model.rig import Rig
from thetalock.session.link import Link
from thetalock.session.outside.coil import Coil
from thetalock.simulate.outside import MappingHand, held_coil, virtual_target, virtual_value

_SPACE, _TURN_S, _PLACES_APART_MM = "Virtual", 0.04, 7.0


@functools.cache
def _offer(site: str) -> Offer:
    return Offer(f"Virtual {site or 'target'}", virtual_target(site), _SPACE)


class Rehearsal:
    def __init__(self, rig: Rig, link: Link, coil: Coil | None) -> None:
        self._link, self._start_s, self._next_s = link, link.now(), 0.0
        self._inputs = {n: s for n, s in rig.inputs.items() if isinstance(s, SimulatedInput)}
        self._coil = coil if isinstance(rig.navigation, SimulatedNavigator) else None
        self._places: dict[str, int] = {}  # that a search has tried
        self._place, self._hand = 0, MappingHand()
        if self._coil:
            link.listeners.append(self._hear)

    def poll(self) -> None:
        if coil := self._coil:
            site = coil.target.site if coil.target else ""
            coil.offers = Offers((), _offer(site))
        if (now_s := self._link.now()) < self._next_s:
            return
        self._next_s, time_s = now_s + _TURN_S, now_s - self._start_s
        for name, settings in self._inputs.items():
            self._link.command(InputValue(name, virtual_value(settings, time_s), now_s))
        if coil:
            aim, (row, column) = _offer(site).pose, divmod(self._place, 3)
            aim = aim._replace(
                x_mm=aim.x_mm + _PLACES_APART_MM * column, y_mm=aim.y_mm + _PLACES_APART_MM * row
            )
            if (target := coil.target) and target.pose:
                aim = target.pose
                aim = self._hand.aim(aim, target.zone, time_s) if target.zone else aim
            pose = held_coil(aim, time_s)
            problem = "" if pose else "unseen"
            self._link.command(CoilPose(*(pose or NOWHERE), _SPACE, now_s, problem))

    def _hear(self, message: object) -> None:
        """In a search, each place has a site name of its own."""
        if isinstance(message, Stamped) and isinstance(request := message.event, Request):
            roams = self._coil and self._coil.target and self._coil.target.roams
            self._place = self._places.setdefault(request.site, len(self._places)) if roams else 0
