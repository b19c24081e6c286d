"""Recomputes a session's decisions from its raw samples and its log."""

import math
import tomllib
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from thetalock.loop.guard import MAX_LATE_S, Guard
from thetalock.loop.holds import Holds
from thetalock.loop.loop import Loop
from thetalock.loop.setup import Setup
from thetalock.model.arrays import Floats
from thetalock.model.design.conditions import CATCH
from thetalock.model.dose import Dose
from thetalock.model.emg_events import EmgClock
from thetalock.model.events import (
    UNASKED,
    UNCONFIRMED,
    Decision,
    Message,
    Outcome,
    PulseResult,
    Request,
    Setting,
    Stamped,
    Tick,
    TrialResult,
)
from thetalock.model.gates import Hold, Scope, Thresholds, holds_of
from thetalock.model.reasons import Cause
from thetalock.model.rig import Rig, SoundCard
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.model.stream import StreamInfo
from thetalock.model.table import normalised, parse
from thetalock.plan.levels import PEAK, threshold_setting
from thetalock.replays.outside_record import recorded_values, unasked_trials
from thetalock.session.background import Progress
from thetalock.store.record.files import was_closed
from thetalock.store.session_file import older
from thetalock.store.session_file.reader import SessionFile
from thetalock.store.settings_files import stored_protocol

TICKS_AT_ONCE = 2000
_RUN_UP_S = 30.0  # for a later part, besides the time for which a gate lingers
_SAME_S = 2e-6
_MOST_LISTED = 50
# A tick does not say up to which sample the muscle had been measured. A ruling does.
_AS_RECORDED = int(holds_of(Scope.RIG) | Hold.MUSCLE)
_PHASES = [n for n, name in enumerate(Tick._fields) if name.endswith("phase_deg")]


@dataclass
class Verdict:
    ticks: int = 0
    decisions: int = 0
    pulses: int = 0
    blinded: bool = False  # the counts of decisions and pulses would then tell the condition
    count: int = 0
    differences: list[str] = field(default_factory=list)  # the first few

    def differ(self, text: str) -> None:
        self.count += 1
        if len(self.differences) < _MOST_LISTED:
            self.differences.append(text)


class Verifier:
    """Call `begin`, and then `check` one stretch of ticks after the other."""

    def __init__(self, file: SessionFile) -> None:
        self._file, self.verdict, header = file, Verdict(), file.attributes
        self.verdict.blinded = bool(header.get("blinded"))
        self._differ = self.verdict.differ
        self._protocol = stored_protocol(header, "The session's protocol")
        dose = Dose(
            int(header["tms_pulses_before"]),
            int(header["electrical_pulses_before"]),
            other_tms_pulses=int(header["other_tms_pulses"]),
        )
        in_force: dict[str, int | None] = {}
        if most := header["max_electrical_pulses"]:
            in_force["max_electrical_pulses"] = int(most)
        # A session is judged by the rules that its guard kept.
        keeps_rates = older.guard_kept_rates(header)
        if not keeps_rates:
            in_force["max_burst_rate_hz"] = None
        safety = self._protocol.safety.model_copy(update=in_force)
        rig = normalised(Rig, tomllib.loads(header["rig"]), "The session's rig")
        self._guard = Guard(
            safety,
            dose,
            judges_trains=keeps_rates and not rig.get("bench"),
            waits_after_trains=file.has_column(Outcome.table, "unsent"),
        )
        # The session records a rate, and the engine a request, so their order says nothing.
        self._peaks_hz = {each.value for each in file.events(Setting) if each.name == PEAK}
        resting = self._protocol.resting_thresholds if keeps_rates else {}
        self._resting = dict.fromkeys(map(threshold_setting, resting), math.nan)
        self._thresholds = Thresholds()
        self._sound_lead_s = parse(SoundCard, rig.get("sound", {}), "The session's rig").lead_s
        self._changed_s = -math.inf  # of the last arming or disarming
        self._tick_holds = 0
        self._requests: dict[int, Request] = {}
        self._owed: dict[int, list[Pulse]] = {}  # pulses of released bursts
        self._sent = Counter[int]()
        self._outcomes: dict[int, Outcome] = {}
        self._ties: dict[int, EmgClock] = {}
        self._runs_up = False  # to its own part, so the loop's holds are not yet to be believed

    def begin(self) -> bool:
        """Returns whether there is a loop to run."""
        file, protocol = self._file, self._protocol
        self._outside, readings = recorded_values(file, protocol.gates)
        log = deque(
            file.stamped(
                Setting, Request, Decision, PulseResult, Outcome, Message, EmgClock, *readings
            )
        )
        self._closed = was_closed(log)
        first = next((e for e, *_ in log if isinstance(e, Setting) and e.name == "setup"), None)
        if first is None:
            if file.rows("ticks") or file.rows(PulseResult.table):
                self._differ("The loop's setup is not on record.")
            return False
        stream = self._stream("amplifier", file.rate_hz, file.montage.names)
        self._loop = Loop.of_protocol(stream, protocol, self._setup(first))
        muscles, read = stream, file.eeg_uv
        if file.emg:
            muscles, read = self._stream("emg", file.emg.rate_hz, file.emg.channels), file.emg_uv
        self._holds = Holds(protocol, muscles, read, self._outside)
        # Only the engine's own events bear on the loop, and those are in order among themselves.
        self._log = deque(sorted(log, key=lambda stamped: stamped.tick))
        return True

    @property
    def divisible_ticks(self) -> int:
        """All, unless states rest on minutes of the past, or the file may still grow."""
        is_whole = self._protocol.measures_states or not self._closed
        return 0 if is_whole else self._file.samples // self._loop.decimator.step

    def memory(self) -> object:
        return self._loop.memory()

    def run_up_to(self, first: int) -> None:
        """Takes the session up in its midst. Decisions and pulses still count from its start."""
        gates, loop = self._protocol.gates, self._loop
        run_up_s = _RUN_UP_S + max(gates.blink_hold_s, gates.instability_hold_s)
        run_up = math.ceil(run_up_s * loop.decimator.tick_rate_hz / TICKS_AT_ONCE) * TICKS_AT_ONCE
        loop.begin_at(start := max(first - run_up, 0))
        self._runs_up = True
        self.check(start, first)
        self._runs_up = False
        self.verdict.ticks = self.verdict.count = 0
        self.verdict.differences.clear()

    def check(self, first: int, stop: int | None, progress: Progress = lambda share: None) -> None:
        """These ticks, and the events before each. Without a `stop`, also the session's end."""
        file, loop, log, step = self._file, self._loop, self._log, self._loop.decimator.step
        ticks = min(stop or file.samples // step, file.rows("ticks"))
        for start in range(first, ticks, TICKS_AT_ONCE):
            progress(start * step / file.samples)
            self._replay(start, log)
        if self._closed and not stop:
            if loop.ticks != max(file.samples // step, file.rows("ticks")):
                self._differ(f"{file.samples} samples do not match {file.rows('ticks')} ticks.")
            while log:
                self._apply(log.popleft())
            self._check_ends()

    def _stream(self, table: str, rate_hz: float, channels: tuple[str, ...]) -> StreamInfo:
        rail_uv = self._file.arrays(f"{table}/").get("rail_uv")
        return StreamInfo(rate_hz, channels, None if rail_uv is None else tuple(rail_uv))

    def _replay(self, start: int, log: deque[Stamped]) -> None:
        loop, step = self._loop, self._loop.decimator.step
        columns = self._file.table("ticks", slice(start, start + TICKS_AT_ONCE))
        stored = np.column_stack([columns[name] for name in Tick._fields])
        loop.push(self._file.eeg_uv(start * step, (start + TICKS_AT_ONCE) * step))
        scheduler, holds_at = loop.scheduler, self._holds.at
        computed: list[float] = []
        recorded = (columns["holds"].astype(np.int64) & _AS_RECORDED).tolist()
        moments = zip(columns["time_s"].tolist(), columns["now_s"].tolist(), recorded, strict=True)
        for time_s, now_s, given in moments:
            if not loop.has_frame():
                break
            while log and log[0].tick <= loop.ticks:
                self._apply(log.popleft())
            if (plan_s := scheduler.plan_s) is not None and now_s > plan_s + 0.1:
                self._differ(f"A pulse was due at {plan_s:.4f} s, and no ruling is on record.")
            tick = loop.tick(time_s, now_s, holds_at(scheduler.request, now_s, given, None))
            computed += tick
            self._tick_holds = tick.holds
        if computed:
            rows = np.fromiter(computed, np.float64, len(computed)).reshape(-1, stored.shape[1])
            self._compare(rows, stored[: len(rows)])

    def _compare(self, computed: Floats, stored: Floats) -> None:
        self.verdict.ticks += len(computed)
        turns = np.round((computed[:, _PHASES] - stored[:, _PHASES]) / 360)
        computed[:, _PHASES] -= 360 * np.nan_to_num(turns)
        same = np.isclose(computed, stored, rtol=1e-6, atol=1e-4, equal_nan=True)
        same[:, 0] = computed[:, 0] == stored[:, 0]
        for row in np.flatnonzero(~same.all(axis=1)):
            column = int(same[row].argmin())
            self._differ(
                f"At sample {computed[row, 0]:.0f}, {Tick._fields[column]} is stored as "
                f"{stored[row, column]:.6g} and recomputes as {computed[row, column]:.6g}."
            )

    def _apply(self, stamped: Stamped) -> None:
        loop, scheduler = self._loop, self._loop.scheduler
        match event := stamped.event:
            case Setting("setup"):
                loop.configure(self._setup(event))
            case Setting(name, value, text) if name.startswith("gates."):
                self._thresholds = self._thresholds.changed(name, value, text)
                loop.set_thresholds(self._thresholds)
            case Setting(name, value) if name in self._resting:
                self._resting[name] = value
            case Message("armed" | "disarmed" as state):
                self._guard.armed = state == "armed"
                self._changed_s = stamped.time_s
            case Message(kind, stimulator) if kind == UNASKED:
                self._guard.count_unasked(stimulator)
            case Request():
                self._requests[event.request] = event
                self._check_request(event)
                scheduler.serve(event)
            case Outcome():
                self._outcomes[event.request] = event
                self._check_unsent(event)
                if scheduler.request and scheduler.request.request == event.request:
                    if event.status not in ("expired", "cancelled"):
                        self._differ(
                            f"Request {event.request} is {event.status} without a release."
                        )
                    scheduler.serve(None)
            case EmgClock():
                self._ties[event.request] = event
            case Decision():
                self._check_decision(event, stamped.time_s)
            case PulseResult():
                self._check_pulse(event)
            case _:
                self._outside.note(event)

    def _check_request(self, request: Request) -> None:
        resting = np.array([*self._resting.values()])
        for pulse in request.stimulus.dosing(Output.TMS) if resting.size else ():
            if request.test and math.isnan(pulse.percent_of_resting):
                continue  # a search that replaces the threshold
            shares = 100 * pulse.level / resting
            if (shares > 0).all() and not np.isclose(shares, pulse.percent_of_resting).any():
                self._differ(
                    f"Request {request.request} misstates its share of the resting threshold."
                )
        if request.test or request.condition == CATCH:
            return
        condition = self._protocol.conditions[request.condition]
        planned = map(self._protocol.stimulus(condition).at_rate, self._peaks_hz or [math.nan])
        pattern_differs = not request.is_marker and not any(
            _is_pattern(request.stimulus, each) for each in planned
        )
        gates_differ = request.open_loop != condition.open_loop or bool(request.waits_as)
        phase_differs = (
            isinstance(condition.phase_deg, float) and request.target_deg != condition.phase_deg
        )
        if pattern_differs or phase_differs or gates_differ:
            self._differ(f"Request {request.request} is not the protocol's '{request.condition}'.")

    def _check_unsent(self, outcome: Outcome) -> None:
        """They count as no dose, so none of them may have left."""
        if outcome.unsent:
            pulses = self._requests[outcome.request].stimulus.pulses
            if self._sent[outcome.request] + outcome.unsent > len(pulses):
                self._differ(f"Request {outcome.request} has sent pulses that it calls unsent.")
            self._guard.note_outcome(outcome)

    def _check_decision(self, decision: Decision, now_s: float) -> None:
        scheduler = self._loop.scheduler
        request, plan_s, scheduler.plan_s = self._requests[decision.request], scheduler.plan_s, None
        self.verdict.decisions += 1
        if plan_s is None or not abs(plan_s - decision.planned_s) <= _SAME_S:
            found = "no plan" if plan_s is None else f"{plan_s:.6f} s"
            self._differ(
                f"Request {request.request} was planned for {decision.planned_s:.6f} s, "
                f"and recomputes as {found}."
            )
        if decision.released:
            newest = self._newest_emg(request)
            moment_s = max(decision.planned_s - request.ahead_s, now_s)
            holds = 0
            if not self._runs_up:
                holds = self._holds.at(request, moment_s, 0, newest, self._tick_holds)
            if refusal := self._guard.admit(request, decision.planned_s, now_s, holds):
                self._differ(f"Request {request.request} should have been refused: {refusal}.")
            self._owed[request.request] = [
                each._replace(at_s=decision.planned_s + each.at_s)
                for each in request.stimulus.pulses
            ]
            scheduler.serve(None)

    def _newest_emg(self, request: Request) -> int | None:
        """The sample by which the muscle gate ruled. None if a crash has cost it."""
        if not (emg := self._file.emg):
            return self._loop.next_sample - self._loop.decimator.step
        tie = self._ties[request.request]
        if request.muscle_state and math.isnan(tie.emg_sample):
            self._differ(f"Request {request.request} was released without present EMG.")
        if tie.newest_sample < emg.samples:
            return tie.newest_sample
        if self._closed:
            self._differ(f"The EMG by which request {request.request} was released is missing.")
        return None

    def _check_pulse(self, pulse: PulseResult) -> None:
        self.verdict.pulses += 1
        owed = self._owed.get(pulse.request, [])
        which = f"The pulse planned for {pulse.planned_s:.6f} s"
        matches = [
            due
            for due in owed
            if due.output == pulse.stimulator and abs(due.at_s - pulse.planned_s) <= _SAME_S
        ]
        if not matches:
            self._differ(f"{which} was never released.")
            return
        owed.remove(matches[0])
        if not (math.isnan(pulse.level) or pulse.level == matches[0].level):
            self._differ(f"{which} has the wrong intensity.")
        sent = not math.isnan(pulse.actual_s)
        self._sent[pulse.request] += sent
        latest_s = math.inf if pulse.reason.cause is Cause.SLOW_WRITE else MAX_LATE_S + _SAME_S
        # No Stop can call back what is in the sound card's buffer.
        was_out = pulse.stimulator == Output.SOUND
        was_out &= pulse.planned_s - self._sound_lead_s <= self._changed_s + MAX_LATE_S
        if sent and not (
            (self._guard.armed or was_out)
            and -_SAME_S <= pulse.actual_s - pulse.planned_s <= latest_s
        ):
            self._differ(f"{which} left off time or disarmed.")

    def _check_ends(self) -> None:
        for number, owed in self._owed.items():
            if owed:
                self._differ(f"Request {number} lacks some of its pulses.")
        for text in unasked_trials(self._file, self._requests):
            self._differ(text)
        for trial in self._file.events(TrialResult):
            if trial.request and trial.completed and trial.condition != CATCH:
                recorded = (
                    self._requests[trial.request].condition,
                    self._outcomes[trial.request].happened and trial.delivery != UNCONFIRMED,
                )
                if (trial.condition, trial.stimulated) != recorded:
                    self._differ(f"Trial {trial.trial} of {trial.block} contradicts its request.")

    def _setup(self, setting: Setting) -> Setup:
        return Setup.from_arrays(setting.text, self._file.arrays(f"setup/{setting.value:.0f}/"))


def _is_pattern(given: Stimulus, planned: Stimulus) -> bool:
    if planned.is_train and len(given.pulses) < len(planned.pulses):
        planned = planned.tail(len(given.pulses))  # the rest of one that was ended
    return _pattern(given) == _pattern(planned)


def _pattern(stimulus: Stimulus) -> list[tuple[float, str, str, str, float]]:
    """With the levels that no threshold and no lowering changes."""
    return [
        (round(p.at_s, 6), p.output, p.site, p.sound, 0.0 if p.output.is_stimulator else p.level)
        for p in stimulus.pulses
    ]
