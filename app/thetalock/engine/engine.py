"""The real-time loop: samples in, pulses out. It never waits for a disk or a window."""

import dataclasses
import math
from functools import partial

from thetalock.bus import commands
from thetalock.bus.shared import Mailbox, Shared
from thetalock.bus.system import SPIN_S
from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.clock import Clock
from thetalock.devices.trigger_box import TrainBox, TriggerBox
from thetalock.engine import process_watch
from thetalock.engine.codes_and_probes import Signals
from thetalock.engine.emg_watch import EmgWatch
from thetalock.engine.intake import Intake
from thetalock.engine.outside_watch import OutsideWatch
from thetalock.engine.pulser import Pulser
from thetalock.engine.sounder import Sounder
from thetalock.engine.stimulator_watch import Supervisor
from thetalock.engine.system_holds import FADING_S, SystemHolds
from thetalock.engine.ticker import PUT_OFF_S, Ticker
from thetalock.engine.train_pulser import TrainPulser
from thetalock.engine.train_watch import TrainWatch, fault_words
from thetalock.loop.delivery import ahead_s
from thetalock.loop.delivery import refusal as refusal_on_rig
from thetalock.loop.guard import FAULTS, FINAL, Guard, too_late
from thetalock.loop.holds import Holds
from thetalock.loop.loop import Loop
from thetalock.loop.setup import Setup
from thetalock.model.dose import Dose
from thetalock.model.errors import FaultError
from thetalock.model.events import (
    UNASKED,
    Decision,
    Event,
    Message,
    Outcome,
    PulseResult,
    Request,
    Setting,
    Stamped,
)
from thetalock.model.gates import Thresholds
from thetalock.model.moment.outside_events import CoilPose, CoilTarget, InputValue
from thetalock.model.moment.zone import Spot
from thetalock.model.motor.virtual_motor import Effort
from thetalock.model.protocol import Protocol
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.rig import Rig
from thetalock.model.stimulus import Output
from thetalock.model.stream import StreamInfo

SILENCE_S = 1.0
_LONGEST_WAIT_S = 0.005
_WATCH_S = 0.05
_TRAIN_WATCH_S = 0.005
_QUIET_S = 0.004  # before a pulse, no other byte may queue ahead of it on the wire


class Engine:
    """Call `step` over and over. The devices are open already."""

    def __init__(
        self,
        amplifier: Amplifier,
        box: TriggerBox,
        stream: StreamInfo,
        *,
        protocol: Protocol,
        rig: Rig,
        dose: Dose,
        setup: Setup,
        inbox: Mailbox,
        shared: Shared,
        clock: Clock,
        mep_steps: frozenset[int] = frozenset(),
        put_off_s: float = PUT_OFF_S,
    ) -> None:
        self._amplifier, self._box, self._clock = amplifier, box, clock
        self._shared, self._board = shared, shared.board
        self._inbox, self._outbox = inbox, Mailbox(shared.from_engine)
        self._loop = Loop.of_protocol(stream, protocol, setup)
        self._scheduler = self._loop.scheduler
        self._guard = Guard(
            protocol.safety, dose, partial(refusal_on_rig, rig=rig), judges_trains=not rig.bench
        )
        self._intake = Intake(stream, rig, shared, self._publish, aims=protocol.aims)
        self._supervisor = Supervisor(rig, stream, self._intake, shared, self._publish_sign)
        self._rig, self._sounder = rig, Sounder(rig.sound, shared)
        self._pulser = (TrainPulser if isinstance(box, TrainBox) else Pulser)(
            box,
            rig.trigger.lines,
            rig.trigger.pulse_ms / 1e3,
            self._guard,
            clock,
            stopped=lambda: self._board.stops != self._stops_seen,
            publish=self._publish_burst,
            notice_edge=amplifier.notice_edge,
            sample_at=shared.sample_at,
            sounder=self._sounder,
            leads_s={Output.FLASH: rig.lead_s(Output.FLASH)},
        )
        self._signals = Signals(self._pulser, self._intake.meter, rig, shared, stream.rate_hz)
        self._emg: EmgWatch | None = None
        muscles, read = stream, shared.sample_ring(len(stream.channels)).read
        if rig.emg:
            self._emg = EmgWatch(rig.timing, mep_steps, shared, self._publish, clock.now())
            muscles, read = self._emg.stream, self._emg.read
        self._system = SystemHolds(
            self._board, self._intake, self._pulser, self._supervisor, self._emg
        )
        self._outside = OutsideWatch(protocol.gates, rig, shared, self._publish, clock.now())
        self._holds = Holds(protocol, muscles, read, self._outside.values)
        self._ticker = Ticker(
            self._loop,
            self._intake,
            shared,
            clock,
            system=self._system,
            holds=self._holds,
            serve_edges=self._serve_edges,
            put_off_s=put_off_s,
            is_followed=bool(rig.outlets.source or rig.outlets.phase),
        )
        self._train = TrainWatch(
            shared,
            intake=self._intake,
            supervisor=self._supervisor,
            outside=self._outside.values,
            emg=self._emg,
            sentinels=self._holds.sentinels,
            artifact_s=protocol.motor.mep_ms[0] / 1e3,
        )
        self._train_ended_by, self._next_train_watch_s = NO_REASON, -math.inf
        self._thresholds = Thresholds()
        self._stops_seen = self._board.stops
        self._standing: str | None = None  # a fault whose cause is still there
        self._broken: str | None = None  # a fault that only a restart mends
        self._board.tms_pulses = dose.tms_pulses
        self.running = True
        amplifier.start()
        self._now_s = self._arrival_s = self._next_watch_s = clock.now()

    def coil_spot(self) -> Spot | None:
        """Where on a map the coil is. The virtual subject responds to that."""
        return coil.spot if (coil := self._outside.values.coil) else None

    def step(self) -> None:
        try:
            self._step()
            self._expire()
        except FaultError as error:
            if self._broken is None:
                self._broken = self._standing = str(error)
                self.fault(str(error))
            self._clock.sleep_until(self._clock.now() + _LONGEST_WAIT_S / 5)
            self._expire()

    def fault(self, text: str) -> None:
        self._disarm("fault")
        self._publish(Message("fault", text), self._clock.now())

    def finish(self) -> None:
        self._disarm("the session ended")
        while self._sounder.next_s < math.inf:  # it may be in the card's buffer
            self._pulser.serve_edge()
        self._end_request("cancelled", Reason(Cause.SESSION_ENDED))
        self._supervisor.review(self._clock.now())  # stores the last confirmations

    def _step(self) -> None:
        now_s, before_s = self._clock.now(), self._now_s
        self._board.engine_beat_s = self._now_s = now_s
        if now_s < before_s:
            self.fault("The computer's clock ran backwards. Restart the computer.")
        self._obey()
        self._outside.poll(now_s)
        block = None
        if (wait_s := self._next_due_s() - SPIN_S - self._clock.now()) > 0:
            wanted = (step := self._loop.decimator.step) - self._intake.count % step
            block = self._amplifier.read(wanted, min(wait_s, _LONGEST_WAIT_S))
        self._ticker.catch_up_if_near()
        if block:
            self._take(block)
        now_s = self._clock.now()
        if not (quiet := self._next_due_s() - now_s > _QUIET_S):
            self._serve_due()
            now_s = self._clock.now()
            quiet = self._next_due_s() - now_s > _QUIET_S
        if quiet and now_s >= self._next_train_watch_s:
            self._watch_train(now_s)
        if ended_by := self._train_ended_by:
            self._train_ended_by = NO_REASON
            self.fault(fault_words(ended_by))
        if quiet and not self._broken:
            self._pulser.prepare(self._scheduler.request)
            self._signals.send(now_s)
        if now_s >= self._next_watch_s + (0.0 if quiet else _WATCH_S):
            self._next_watch_s = now_s + _WATCH_S
            self._watch(now_s)
        else:
            self._ticker.catch_up_if_old(now_s, quiet)

    def _expire(self) -> None:
        request = self._scheduler.request
        if request and self._clock.now() > request.latest_s:
            self._ticker.catch_up()
            self._end_request("expired", self._scheduler.why_nothing())

    def _obey(self) -> None:
        for command in self._inbox.receive():
            self._notice_stop()
            match command:
                case Request():
                    self._accept(command)
                case CoilTarget() | CoilPose() | InputValue():
                    self._outside.take(command, self._now_s)
                case Effort():
                    self._amplifier.notice_effort(command)
                case commands.CancelRequest(reason):
                    self._end_request("cancelled", reason)
                case commands.SetThresholds() if command.thresholds != self._thresholds:
                    self._set_thresholds(command)
                case commands.Configure(number, setup):
                    self._ticker.catch_up()
                    self._loop.configure(setup)
                    self._publish(Setting("setup", number, setup.estimator.name), self._now_s)
                case commands.ArmStimulators(stops_seen):
                    self._arm(stops_seen)
                case commands.AllowForLag(lag_s):
                    self._intake.lag_s = lag_s
                case commands.NoticeScene(time_s, names, heard):
                    self._amplifier.notice_scene(time_s, names, heard=heard)
                case commands.Fault(text, lasting):
                    if lasting:
                        self._broken = self._standing = text
                    self.fault(text)
                case commands.Quit():
                    self.running = False
        self._notice_stop()

    def _notice_stop(self) -> None:
        if (stops := self._board.stops) != self._stops_seen:
            self._stops_seen = stops
            self._disarm("stop")

    def _arm(self, stops_seen: int) -> None:
        if stops_seen != self._stops_seen or self._guard.armed:
            return
        if problem := self._problem(self._now_s):
            self._publish(Message("fault", problem), self._now_s)
            return
        self._board.armings += 1
        self._guard.armed = self._board.armed = True
        self._publish(Message("armed"), self._now_s)

    def _disarm(self, reason: str) -> None:
        was_armed = self._board.armed
        self._guard.armed = self._board.armed = False
        self._pulser.abort(Reason(Cause.DISARMED))
        self._train.begin(None)
        if self._scheduler.request and not self._scheduler.request.is_marker:
            self._end_request("cancelled", Reason(Cause.DISARMED))
        if was_armed:
            self._publish(Message("disarmed", reason), self._clock.now())

    def _set_thresholds(self, command: commands.SetThresholds) -> None:
        self._ticker.catch_up()
        for change in command.thresholds.changes_from(self._thresholds):
            self._publish(Setting(*change), self._now_s)
        self._thresholds = command.thresholds
        self._loop.set_thresholds(command.thresholds)

    def _accept(self, request: Request) -> None:
        self._end_request("cancelled", Reason(Cause.REPLACED))
        earliest_s = max(request.earliest_s, self._guard.earliest_s(request))
        if not request.ungated:  # whatever the gates, no estimate may rest on a train's artifacts
            earliest_s = max(earliest_s, self._guard.train_end_s + FADING_S + self._loop.window_s)
        needed_s = max(request.ahead_s, ahead_s([request.stimulus], self._rig))
        request = dataclasses.replace(request, earliest_s=earliest_s, ahead_s=needed_s)
        self._publish(request, self._now_s)
        self._scheduler.serve(request)
        self._guard.foresee(request)
        self._pulser.foresee(request)
        self._supervisor.foresee(request.stimulus)
        self._amplifier.notice_request(request)
        if not request.is_marker and not self._guard.armed:
            self._end_request("cancelled", Reason(Cause.DISARMED))

    def _end_request(self, status: str, reason: Reason) -> None:
        self._ticker.catch_up()
        if request := self._scheduler.request:
            self._scheduler.serve(None)
            self._publish(Outcome(request.request, status, reason), self._clock.now())

    def _take(self, block: Block) -> None:
        self._arrival_s = block.arrival_s
        if block.restarted:
            self.fault(
                "The amplifier's time jumped or ran backwards, as after a restart. "
                "Check the signal, then arm again."
            )
        loop, intake = self._loop, self._intake
        plan_s = self._ticker.plan_s()
        if plan_s is not None and too_late(self._scheduler.due_s, self._clock.now()):
            self._decide(plan_s)  # puts the miss on record before a tick replaces the plan
        for samples_uv in intake.take(block):
            loop.push(samples_uv)
        self._ticker.advance()
        self._supervisor.look_at(block)

    def _next_due_s(self) -> float:
        if self._ticker.plan_s() is None:
            return self._pulser.next_edge_s
        return min(self._pulser.next_edge_s, self._scheduler.due_s)

    def _serve_due(self) -> None:
        plan_s = self._ticker.plan_s()
        if plan_s is not None and self._scheduler.due_s - self._clock.now() <= SPIN_S + 1e-6:
            self._decide(plan_s)
        self._serve_edges()

    def _serve_edges(self) -> None:
        pulser = self._pulser
        while pulser.busy and pulser.next_edge_s - self._clock.now() <= SPIN_S + 1e-6:
            pulser.serve_edge()

    def _decide(self, plan_s: float) -> None:
        request, tick, now_s = self._scheduler.request, self._ticker.newest, self._clock.now()
        assert request is not None
        assert tick is not None
        self._scheduler.plan_s = None
        moment_s = max(plan_s - request.ahead_s, now_s)
        given = self._system.at(request, tick.sample, moment_s)
        newest_emg = self._system.newest_emg(tick.sample)
        holds = self._holds.at(request, moment_s, given, newest_emg, tick.holds)
        refusal = self._guard.admit(request, plan_s, now_s, holds)
        if self._emg and not refusal:
            self._emg.tie(request.request, plan_s, now_s)
        # Before any line rises, so that the burst is on record even if the engine dies in it.
        self._publish(
            Decision(request.request, plan_s, not refusal, refusal, tick.expected_error_deg), now_s
        )
        if refusal.cause in FINAL:
            self._end_request("cancelled", refusal)
        if refusal.cause in FAULTS:
            self.fault(str(refusal))
        if refusal:
            return
        self._scheduler.serve(None)
        if request.is_marker:
            self._amplifier.notice_edge("marker", plan_s, request)
            sample = self._shared.sample_at(plan_s)
            self._publish(Outcome(request.request, "marked", NO_REASON, plan_s, sample), now_s)
        else:
            self._board.tms_pulses = self._guard.dose.tms_pulses
            self._supervisor.expect()
            self._train.begin(request)
            self._pulser.start_burst(request, plan_s)

    def _watch_train(self, now_s: float) -> None:
        """Between its bursts, and for a moment after its last."""
        pulser, train = self._pulser, self._train
        if not train.is_watching(now_s, is_running=pulser.is_giving):
            return
        self._next_train_watch_s = now_s + _TRAIN_WATCH_S
        if not pulser.is_giving and (activity := train.activity()):
            self.fault(fault_words(activity, was_running=False))
        elif pulser.is_between_bursts:
            if unconfirmed := self._supervisor.review(now_s):
                self.fault(unconfirmed)
            elif objection := train.objection(now_s, self._arrival_s):
                pulser.abort(objection)

    def _watch(self, now_s: float) -> None:
        problem, request = self._problem(now_s), self._scheduler.request
        if problem and problem != self._standing:
            self.fault(problem)
        self._standing = problem
        self._sounder.listen()
        if unconfirmed := self._supervisor.review(now_s):
            self.fault(unconfirmed)
        if lost := self._intake.review_clock():
            self.fault(lost)
        if self._emg and (untimed := self._emg.review(request, now_s)):
            self.fault(untimed)
        if not self._broken:
            self._box.check()

    def _problem(self, now_s: float) -> str | None:
        if not self._broken and now_s - self._arrival_s > SILENCE_S:
            return f"No samples for {SILENCE_S:g} s. {self._amplifier.silence_advice}"
        problem = self._broken or process_watch.problem(self._board, now_s)
        if self._emg and not problem:
            problem = self._emg.problem(self._scheduler.request, now_s)
        problem = problem or self._intake.too_late(self._scheduler.request)
        return problem or self._supervisor.problem(self._scheduler.request, now_s)

    def _publish_burst(self, event: Event, time_s: float) -> None:
        self._publish(event, time_s)
        self._supervisor.note(event)
        if isinstance(event, Outcome) and event.unsent:
            self._guard.note_outcome(event)
            self._board.tms_pulses = self._guard.dose.tms_pulses
            if event.status == "partial" and event.reason.cause is not Cause.DISARMED:
                self._train_ended_by = event.reason
        if isinstance(event, PulseResult) and not math.isnan(event.actual_s):
            self._train.note_pulse(Output(event.stimulator), event.actual_s)
        if isinstance(event, PulseResult) and Output(event.stimulator).dose is Output.TMS:
            self._board.tms_sent += not math.isnan(event.actual_s)

    def _publish_sign(self, event: Event, time_s: float) -> None:
        self._publish(event, time_s)
        if isinstance(event, Message) and event.kind == UNASKED:
            self._guard.count_unasked(event.text)
            self._board.tms_pulses = self._guard.dose.tms_pulses

    def _publish(self, event: Event, time_s: float) -> None:
        self._outbox.send(Stamped(event, *self._shared.stamp(time_s)))
