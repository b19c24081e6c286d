"""Each site's target, and the coil's pose at each pulse."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from thetalock.devices.inputs.source import Offer, Offers
from thetalock.loop.outside_values import WatchedCoil
from thetalock.model import stages
from thetalock.model.errors import InputError
from thetalock.model.events import PulseResult, Setting
from thetalock.model.moment.outside_events import CoilTarget, Posed, PulsePose
from thetalock.model.moment.pose import NOWHERE, Offset
from thetalock.model.moment.zone import Zone
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.plan.step import Step
from thetalock.session.guide import Guide, Prompt
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Waiting

USE, TAKE, WITHOUT = "Use that target", "Take the coil's present place", "Go on without a target"
SEARCH = "Search for the spot"
HOT_SPOT, TAKEN = "the hot spot", "where the coil was held"
KEPT = "coil."  # before a site's name, in the settings that a resumed visit reads
_MIDDLE = " search"  # after a site's name: the middle of its hands-free search, and no target


class Coil:
    def __init__(
        self, system: str, watched: WatchedCoil, launch: Launch, link: Link, guide: Guide
    ) -> None:
        self.system, self.watched, self.offers = system, watched, Offers()
        self._protocol, self._progress = launch.protocol, launch.progress
        self._link, self._guide = link, guide
        self.target: CoilTarget | None = None  # as last sent to the engine
        self.at_pulses: dict[int, PulsePose] = {}  # by request, while the coil roams
        self._zone: Zone | None = None  # of the present step; every target that is sent has it
        self._step = -1
        self.on_moved: Callable[[str], None] = lambda site: None
        self._remember("navigation.system", system)

    def aim(self, step: Step) -> Waiting[None]:
        """Before each arming. A site's target is asked for once in a visit."""
        site, stage = step.site, step.stage
        moves = isinstance(stage, stages.HotSpot | stages.MotorMap)
        self._step, self._zone = step.number, stages.zone_of(stage)
        site += _MIDDLE if self._zone and stage.search else ""
        if moves and not self._zone:
            self._send(CoilTarget(*NOWHERE, "", site, "", roams=True))
        elif kept := self._kept(site):
            self._send(kept)
        else:
            self._send(CoilTarget(*NOWHERE, "", site, ""))
            does_without = KEPT + site in self._progress.settings and not self._zone
            if not (self._guide.headless or does_without):
                yield from self._ask(site, isinstance(stage, stages.PhospheneThreshold))

    def confine(self, zone: Zone) -> None:
        """To another part of the step's zone, before a trial is asked for."""
        assert self.target
        if zone != self._zone:
            self._zone = zone
            self._send(self.target)

    @property
    def may_change_target(self) -> bool:
        """Not in a search by clicks, nor once a map has a place that counts from it."""
        if self._zone:
            return not self._progress.points.get(self._step)
        return bool(self.target and not self.target.roams)

    @property
    def offer(self) -> Offer | None:
        """The navigator's target of the site's name or label; or else the selected or only one."""
        site = self.target.site.removesuffix(_MIDDLE) if self.target else ""
        listed = self.offers.listed
        namesakes = [offer for offer in listed if self._is_named_for(site, offer)]
        if len(namesakes) == 1:
            return namesakes[0]
        return self.offers.selected or (listed[0] if len(listed) == 1 else None)

    def poll(self) -> None:
        """Nobody confirms a headless run's target, so it never takes another site's."""
        target = self.target
        if not (self._guide.headless and target) or target.pose or not self.may_change_target:
            return
        site = target.site.removesuffix(_MIDDLE)
        others = {"", MOTOR_SITE, *self._protocol.sites} - {site}
        taken = [kept.name for kept in map(self._kept, others) if kept]
        offer = self.offer
        if offer and offer.name not in taken:
            ours = self._is_named_for(site, offer)
            if ours or not any(self._is_named_for(s, offer) for s in self._protocol.sites):
                self._keep(offer)

    def change_target(self, offer: Offer | None = None) -> None:
        """To that one, or to where the coil is now. Raises InputError."""
        if self._link.board.armed:
            raise InputError("The target cannot change while armed. Pause first.")
        if self.target is None or not self.may_change_target:
            raise InputError("No step is aiming at a target now. Wait for one that does.")
        had_one = self.target.pose is not None
        self._keep(offer or self._present_place())
        if had_one:
            self.on_moved(self.target.site)

    def keep_place(self, site: str, pulses: Iterable[Posed | None], name: str = HOT_SPOT) -> None:
        """Ends a search: the most typical pose of these pulses becomes the target."""
        self._zone = None
        self._send(CoilTarget(*NOWHERE, "", site, "", roams=True))
        seen = {at.pose: at.space for at in pulses if at and at.pose}
        poses = list(filter(None, seen))
        if not poses:
            self._guide.tell("warning", f"The coil was unseen at {name}, so it is no target.")
            return
        middle = min(poses, key=lambda a: sum(a.offset_from(b).distance_mm for b in poses))
        self._keep(Offer(name, middle, seen[middle]))

    def note_pulse(self, pulse: PulseResult) -> None:
        newest, target = self.watched.newest, self.watched.target
        pose = newest.pose if newest and not self.watched.unseen(pulse.actual_s) else None
        offset = self.watched.offset if pose else None
        at = PulsePose(
            *(pose or NOWHERE),
            newest.space if newest else "",
            pulse.request,
            pulse.planned_s,
            target.site if target else "",
            target.name if target else "",
            *(offset or Offset(*[math.nan] * len(Offset._fields))),
        )
        self._link.record(at)
        if target and target.roams:
            self.at_pulses[pulse.request] = at

    def _ask(self, site: str, may_search: bool) -> Waiting[None]:
        guide, known = self._guide, self._protocol.sites.get(site)
        what = f"the coil's target for {known.label}" if known else "the coil's target"
        what = "the middle of the search" if site.endswith(_MIDDLE) else what
        spare: tuple[str, ...] = (SEARCH,) if may_search else ()
        spare = spare if self.watched.gate or self._zone else (*spare, WITHOUT)
        guide.doing("")
        while not (self.target and self.target.pose):
            offer = self.offer
            guide.offer(
                Prompt(f"Is '{offer.name}' {what}?", (USE, TAKE, *spare))
                if offer
                else Prompt(f"Select {what} in {self.system}, or hold it there.", (TAKE, *spare))
            )
            while not (reply := guide.take_reply()) and self._still_asks(offer):
                yield
            if reply and reply.choice == WITHOUT:
                self._remember(KEPT + site, "")
                break
            if reply and reply.choice == SEARCH:
                self._send(CoilTarget(*NOWHERE, "", site, "", roams=True))
                break
            try:
                if reply and self._still_asks(offer):
                    self._keep((reply.choice == USE and self.offer) or self._present_place())
            except InputError as error:
                guide.tell("warning", str(error))
        guide.offer(None)

    def _still_asks(self, shown: Offer | None) -> bool:
        names = [offer and offer.name for offer in (shown, self.offer)]
        return names[0] == names[1] and not (self.target and self.target.pose)

    def _is_named_for(self, site: str, offer: Offer) -> bool:
        known = self._protocol.sites.get(site)
        names = (site, known.label if known else site)
        return offer.name.strip().casefold() in [name.strip().casefold() for name in names]

    def _present_place(self) -> Offer:
        newest, why = self.watched.newest, self.watched.unseen(self._link.now())
        if why or not (newest and newest.pose):
            raise InputError(f"The coil's place is not known ({why}). Bring it into view.")
        return Offer(TAKEN, newest.pose, newest.space)

    def _keep(self, offer: Offer) -> None:
        assert self.target
        site = self.target.site
        self._send(CoilTarget(*offer.pose, offer.space, site, offer.name))
        self._remember(KEPT + site, json.dumps([*offer.pose, offer.space, site, offer.name]))
        if not site.endswith(_MIDDLE):
            self._remember(f"navigation.target.{site}", offer.name)
            self._guide.tell("info", f"The coil's target is now {offer.name}.")

    def _kept(self, site: str) -> CoilTarget | None:
        setting = self._progress.settings.get(KEPT + site)
        return CoilTarget(*json.loads(setting.text)) if setting and setting.text else None

    def _remember(self, name: str, text: str) -> None:
        self._progress.settings[name] = setting = Setting(name, 1.0, text)
        self._link.record(setting)

    def _send(self, target: CoilTarget) -> None:
        if self._zone:
            target = replace(target, roams=True, **self._zone._asdict())
        self.target = target
        self._link.command(target)
