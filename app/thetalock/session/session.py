"""One visit from set-up to the last block. The console and a headless run both drive this."""

import math
import shutil
import tempfile
import traceback
from collections.abc import Collection
from datetime import datetime
from functools import partial
from pathlib import Path

from thetalock.bus import commands, logs
from thetalock.bus.screen_link import VirtualScreen
from thetalock.model import stages
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.model.events import ENDED_EARLY, Event, Message, Outcome, Stamped
from thetalock.model.form_events import ADVERSE_EVENT, EXCLUDE, GO_ON
from thetalock.model.reasons import Cause, Reason
from thetalock.plan.player import choice_for
from thetalock.plan.scenes import CONTINUE, PICK, Answer, Scene
from thetalock.plan.step import Step
from thetalock.session import startup
from thetalock.session.backend import Backend, InStep, Processes
from thetalock.session.background import CancelledError, Job
from thetalock.session.block_summary import summary_of
from thetalock.session.guide import Guide, Notice, Reply
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Waiting
from thetalock.session.live_visit import ELSEWHERE, NEW_STIMULATOR, RepeatFirst, Tally, Visit
from thetalock.session.long_holds import ElectrodeTrouble
from thetalock.session.signal_trend import SignalTrend
from thetalock.session.steps import ending, sham
from thetalock.session.steps.cap_check import first_look
from thetalock.session.steps.dispatch import run_step
from thetalock.session.steps.forms import recall_forms
from thetalock.session.steps.motor.feedback import relax_scene
from thetalock.session.time_left import TimeLeft
from thetalock.session.trials.dials import left_in_a_mode
from thetalock.session.trials.lowering import ask_ceiling
from thetalock.session.visit_forms import form_of
from thetalock.store.locks import Claim, claim
from thetalock.store.record.deviations import CAUSES, Deviations
from thetalock.store.record.files import CLOSED, FINISHED
from thetalock.store.record.forms import FilledForm
from thetalock.store.settings_files import load_form
from thetalock.study.after_visit import ClosingLine, refresh_and_copy
from thetalock.study.entries import EXCLUDED

_SETTLE_S = 0.2  # for the first samples, and for the engine's answer to Arm
_DISARM_S = 0.05  # so that the next step finds the engine disarmed
_EVOKED_S = 1.0  # after a burst, which a refit leaves out


class Session:
    """Call `step` every few milliseconds until `over`; `close` in any case."""

    def __init__(self, launch: Launch, screen: startup.ScreenMain | None = None) -> None:
        choices = launch.choices
        self.launch, self.steps = launch, launch.steps
        labelled = {step.number: (step.label, step.stage) for step in self.steps}
        self.deviations = Deviations(labelled, blinded=launch.blinded)
        if launch.resumed:
            self.deviations.note_record(launch.resumed.record())
            self.deviations.resume(datetime.now().astimezone())
        self.backend: Backend = InStep() if choices.fast else Processes()
        self.link = Link(self.backend, launch.rig.confirm)
        self.guide = Guide(self.link, headless=choices.headless, virtual_clock=choices.fast)
        self.visit: Visit | None = None  # once everything runs
        self.time_left: TimeLeft | None = None
        self.signal_trend: SignalTrend | None = None
        self.current: Step | None = None
        self.error: ThetaLockError | None = None
        self.over = False
        if choices.fast or not any(step.needs_screen for step in self.steps):
            screen = None
        self._virtual_screen = None if screen else VirtualScreen(self.link.shared)
        self._scratch = Path(tempfile.mkdtemp(prefix="thetalock-"))
        self._script = self._run(screen)
        self._running_step: Waiting[None] | None = None
        self._screen_stops = 0
        self._faulted = self._told_of_gaps = False
        self._obstacle = ""
        self._past_obstacles: set[str] = set()
        self.late_copy: Job[list[ClosingLine]] | None = None  # for an entry after the end
        self._electrodes: ElectrodeTrouble | None = None
        self._claim: Claim | None = None
        self.link.listeners.append(self._hear)
        self.link.on_record = self._fold
        logs.conceal(launch.planner.subject, choices.folder)
        devices = (f"{name} {device.kind}" for name, device in launch.rig.devices.items())
        logs.log.info("A session starts: %s", ", ".join(devices))

    def step(self) -> None:
        if self.over:
            return
        try:
            self._step()
        except StopIteration:
            self.close()
        except CancelledError:
            self._fail(InputError("Cancelled."))
        except ThetaLockError as error:
            self._fail(error)
        except Exception as error:  # a defect of ours must not cost the recording
            self._note("info", traceback.format_exc())
            self._fail(
                FaultError(
                    f"The session failed. Start it again to resume. {logs.log_defect(error)}"
                )
            )

    def arm(self) -> None:
        """All arming passes here."""
        if self.visit and not (self.over or self._obstacle or self.visit.forms.barring):
            self.link.command(commands.ArmStimulators(self.link.board.stops))

    def stop(self) -> None:
        self._stop("Stop")

    def obstruct(self, obstacle: str) -> None:
        """Words while something takes Stop away, and nothing otherwise. It disarms until then."""
        if obstacle and self.link.board.armed and self.visit and not self.visit.paused:
            self.visit.halt(self.current, obstacle)
        elif obstacle and self.link.board.armed:
            self.link.board.session_stops += 1
        self._obstacle = obstacle
        self._past_obstacles.update(filter(None, [obstacle]))

    @property
    def lasting_warnings(self) -> list[str]:
        """Without those that only said why it could not be armed at that moment."""
        said = (each.text for each in self.guide.notices if each.kind in ("warning", "fault"))
        return [t for t in dict.fromkeys(said) if not any(o in t for o in self._past_obstacles)]

    def fault(self, text: str) -> None:
        """Disarms for the rest of the session."""
        self.link.board.session_stops += 1
        if self.visit and not self._faulted:
            self._faulted = True
            self.link.command(commands.Fault(text))

    def answer(self, reply: Reply) -> None:
        if (prompt := self.guide.prompt) and prompt.arms and reply.choice == prompt.choices[0]:
            if self._obstacle:
                self.guide.tell("warning", f"Not armed. {self._obstacle}")
                return
            self.arm()
        self.guide.answer(reply)

    def pause(self, reason: str) -> None:
        """Disarms at once, and so before the masking noise ends. The present trial runs out."""
        self.link.board.session_stops += 1
        if self.visit and self.current:
            self.visit.pause(self.current, reason)

    def explain_pause(self, step: Step, reason: str) -> None:
        if self.visit and not self.over:
            self.visit.change(step, "paused", f"{reason}." if reason in CAUSES else reason)

    def lower(self) -> None:
        """Disarms, and asks for a new highest intensity. The step then goes on where it was."""
        if self.visit and self.current and self.current.fires:
            self.pause("Lower")
            self.visit.loose_ends.append(ask_ceiling(self.visit))
            self._interrupt()

    def end(self, reason: str, status: str = "") -> None:
        """By the experimenter. The subject may have `withdrawn`, or be `excluded`."""
        if self.over:
            return
        self.link.board.session_stops += 1
        self._note(ENDED_EARLY, reason.strip())
        if status:
            self._note(status, reason.strip())
        self.close()

    def skip(self, reason: str) -> None:
        """A step whose trials have all run is done."""
        if self.visit and (step := self.current):
            self._interrupt()
            is_open = step.number not in self.visit.progress.ever_done
            if isinstance(step.stage, stages.FormStage) and is_open:
                self.visit.forms.note_skipped(form_of(step.stage, "en"), reason)
            results = self.visit.progress.results.get(step.number, [])
            has_run = step.variants and step.trials and not step.listed().open(results)
            self.visit.change(step, "done" if has_run else "skipped", reason)

    def pause_for_adverse_event(self) -> None:
        if not self.over:
            self.pause("adverse event")

    def record_adverse_event(self, filled: FilledForm) -> None:
        """In the session's file while that is open, and else in the study. Raises InputError."""
        if self.visit and not self.over:
            self.pause_for_adverse_event()
            self.visit.forms.add(load_form(ADVERSE_EVENT), filled)
        else:
            admission = self.launch.admission
            admission.add_form(filled, self.launch.planner.visit if self.visit else 0)
            if admission.study.second_folder:
                self.late_copy = Job(partial(refresh_and_copy, admission.study.folder))

    def decide(self, forms: Collection[FilledForm], decision: str, by: str, reason: str) -> None:
        """On forms that bar the pulses: go on, end or exclude. Raises InputError."""
        if not self.visit or self.over:
            raise InputError("The session has ended. The next one asks for this decision.")
        self.visit.forms.decide(forms, decision, by, reason)
        if decision == EXCLUDE:
            self._note(EXCLUDED, reason.strip())
            self._fail(FaultError("The subject is excluded, by a decision on a form."))
        elif decision != GO_ON:
            self._fail(FaultError("The visit was ended by a decision on a form."))

    def may_repeat(self, number: int) -> bool:
        """If not, it says why."""
        if why := self.visit and self.visit.repeat_refusal(self.steps[number]):
            self.guide.tell("warning", why)
        return bool(self.visit) and not why

    def repeat(self, number: int, reason: str) -> None:
        """Runs a step again, now. The present one goes on afterwards where it was.

        An intervention gives only what is missing of it.
        """
        if not (self.visit and self.may_repeat(number)):
            return
        self._interrupt()
        if (step := self.steps[number]).is_intervention:
            self.visit.change(step, "reopened", reason)
            return
        self.visit.change(step, "repeated", reason)
        attempt = self.visit.progress.attempts[number]
        self.steps[number] = self.launch.planner.with_trials(step, attempt)
        if isinstance(step.stage, stages.Calibration):
            self.visit.change(self.steps[number + 1], "repeated", reason)

    def take_key(self, key: str) -> bool:
        """Whether a key that reached the console is the subject's. It still counts as an answer."""
        shown, buttons = self.link.on_screen, self.launch.rig.buttons
        if shown.scene and (choice := choice_for(key, shown.scene, buttons)):
            answer = Answer(shown.showing.number, choice, math.nan, self.link.now(), "console")
            self.link.tell_screen(answer)
        listens = self.asks == PICK or (self.current and self.current.has_task)
        scenes = (Scene("", 0.0, asks=CONTINUE), *self._questions)
        return bool(listens and any(choice_for(key, scene, buttons) for scene in scenes))

    @property
    def _questions(self) -> list[Scene]:
        """Those of the present step's trials."""
        return step.questions if (step := self.current) else []

    @property
    def asks(self) -> str:
        """The kind of answer that the present step's trials take, or the form on the screen."""
        if any(scene.asks == PICK for scene in self.link.on_screen.showing.scenes):
            return PICK
        return min((scene.asks for scene in self._questions), default="")  # keys before a rating

    @property
    def subject_has_mouse(self) -> bool:
        """Whether a click may be the subject's, who answers these trials with the mouse."""
        visit, buttons = self.visit, self.launch.rig.buttons
        if visit and self.asks == PICK:
            return not (visit.paused or visit.forms.barring or visit.needs_stand_in)
        if not (visit and visit.tally.trial) or visit.paused or self.guide.prompt:
            return False
        clicks = ("mouse-left", "mouse-middle", "mouse-right")
        return any(
            scene.asks == "rating" or any(choice_for(click, scene, buttons) for click in clicks)
            for scene in self._questions
        )

    def note(self, text: str) -> None:
        if self.visit and not self.over:
            self.guide.tell("note", text)

    def close(self) -> None:
        """Disarms, lowers the lines, and completes the file. Safe to call twice."""
        if self.over:
            return
        self.over = True
        self.link.board.session_stops += 1
        try:
            self._interrupt()
            self._script.close()
            self._release()
        finally:
            self.backend.stop_engine()
            if self.link.board.engine_done:
                self._note(CLOSED)
            if loss := self.backend.stop_recording():
                self.guide.notices.append(Notice("warning", loss))
                self.error = self.error or FaultError(loss)
            if self.visit and self.visit.keeper:
                self.visit.keeper.close()
            if self.visit and (words := left_in_a_mode(self.visit)):
                self.guide.notices.append(Notice("warning", words))
            lost = self.link.board.lost_samples
            why = logs.kind_and_place(self.error) if self.error else "No error."
            logs.log.info("The session ends, with %d samples lost. %s", lost, why)
            shutil.rmtree(self._scratch, ignore_errors=True)
            if self._claim:
                self._claim.release()

    def _step(self) -> None:
        link, death = self.link, None
        link.board.session_beat_s = link.now()
        try:
            self.backend.advance()
        except FaultError as error:
            death = error
        if self._virtual_screen:
            self._virtual_screen.step(link.now())
        link.receive()  # first, since a part that died may have said why
        if self.visit:
            self._tend(self.visit)
        if not (death and self.visit):
            next(self._script)
        if death:
            raise death

    def _tend(self, visit: Visit) -> None:
        if self.link.board.screen_stops != self._screen_stops:
            self._screen_stops = self.link.board.screen_stops
            self._stop("Esc on the subject's screen")
        if visit.is_outdated:  # the step begins anew, and goes on where it was
            visit.is_outdated = False
            self._interrupt()
        self._tend_sound(visit)
        for watch in (self._electrodes, self.time_left, self.signal_trend):
            if watch:
                watch.poll(self.current)
        if visit.keeper:
            visit.keeper.poll(self.link.now())
        visit.tuning.poll()
        visit.responses.poll()
        visit.meps.poll()
        visit.outside.poll()
        for collector in visit.collectors:
            collector.poll()

    def _tend_sound(self, visit: Visit) -> None:
        in_trials = visit.tally.trial or visit.due_s < math.inf
        is_needed = self.launch.sounds and in_trials and not visit.paused
        if (is_needed or (visit.masked and visit.masking)) and not visit.player.is_playing:
            visit.set_masking(on=False)
            text = f"The {self._sound_words} has stopped. Check the sound device, then arm again."
            visit.halt(self.current, text)
        if visit.player.gaps and not self._told_of_gaps:
            self._told_of_gaps = True
            self.guide.tell("warning", f"The {self._sound_words} had a gap. Close other programs.")
        visit.player.poll()

    @property
    def _sound_words(self) -> str:
        return "sound" if self.launch.sounds else "masking noise"

    def _stop(self, cause: str) -> None:
        """The engine logs every disarming alike, so the log gets a row of its own."""
        is_new = self.current and self.visit and not self.visit.paused
        self.pause(cause)
        if is_new:
            self._note("stop", cause)

    def _fold(self, event: Event) -> None:
        self.deviations.note(event, datetime.now().astimezone())

    def _hear(self, message: object) -> None:
        if isinstance(message, Stamped):
            self._fold(message.event)
        match message:
            case Stamped(Message("fault" | "warning" as kind, text)):
                logs.log.warning("Engine %s: %s", kind, logs.without_figures(text))
                if kind == "fault" and self.guide.headless:
                    raise FaultError(text)
                self.guide.notices.append(Notice(kind, text))
                if kind == "fault":
                    self.pause("fault")
            case Stamped(Outcome(number, "fired" | "partial", onset_sample=sample)) if self.visit:
                length_s = self.link.ticket(number).request.stimulus.length_s
                stop = sample + (length_s + _EVOKED_S) * self.link.stream.rate_hz
                for collector in self.visit.collectors:
                    collector.blank(int(sample) - 1, int(stop))

    def _run(self, screen: startup.ScreenMain | None) -> Waiting[None]:
        link, guide = self.link, self.guide
        self._claim_rig()
        visit = yield from startup.start(
            self.launch, self.backend, link, guide, self._scratch, screen
        )
        self.visit, self._electrodes = visit, ElectrodeTrouble(visit)
        self.time_left, self.signal_trend = TimeLeft(visit), SignalTrend(visit)
        while not link.shared.board.ticks and not any(n.kind == "fault" for n in guide.notices):
            yield
        for step in self.steps:
            link.record(step.planned())
        for output in self.launch.changed_stimulators:
            visit.outdate(output, NEW_STIMULATOR)
        if self.launch.dose.tms_pulses:
            link.last_pulse_s = link.now()
        if history := visit.last.words:
            guide.notices.append(Notice("history", history))
        for caution in self.launch.warnings:
            guide.caution(caution)
        for warning in startup.warnings_at_start(visit):
            guide.tell("warning", warning)
        yield from recall_forms(visit)
        yield  # so that a headless run has printed them before it arms
        if self.launch.choices.arm:
            self.arm()  # once: after a Stop or a fault a headless run ends
        yield from link.sleep(_SETTLE_S)
        yield from first_look(visit)
        for step in self.steps:
            plays = (
                step.number in visit.progress.states and not visit.progress.number(ELSEWHERE) >= 0
            )
            if plays and isinstance(step.stage, stages.MaskingNoise):
                yield from sham.open_masking(visit, step.stage)
        while (yield from self._next_step(visit)):
            if not guide.headless:
                yield from link.sleep(_DISARM_S)
        self._note(FINISHED)
        if why := ending.shortfall(visit):
            raise FaultError(f"The visit did not do its job. {why}")

    def _claim_rig(self) -> None:
        trigger = self.launch.rig.trigger
        if self.launch.rig.real_port:
            self._claim = claim(f"{trigger.kind} {getattr(trigger, 'port', '')}".lower())
            if not self._claim:
                raise InputError(
                    "Another copy of ThetaLock is using this rig's trigger box. "
                    "End its session first."
                )

    def _next_step(self, visit: Visit) -> Waiting[bool]:
        """Runs the first open step, or the closing question. Returns whether more may follow."""
        while visit.loose_ends:
            yield from visit.loose_ends.pop()
        self.current = step = next(
            (s for s in self.steps if s.number not in visit.progress.states), None
        )
        if step:
            visit.change(step, "started")
            logs.log.info("Step %d: %s", step.number + 1, type(step.stage).__name__)
            self.guide.notices.append(Notice("step", step.label))
        self._running_step = running = run_step(visit, step) if step else ending.finish(visit)
        try:
            for _ in running:
                yield
                if self._running_step is not running:
                    return True
        except CancelledError:
            assert step
            self.skip("cancelled")
            return True
        except RepeatFirst as wanted:
            self.repeat(wanted.step, wanted.reason)
            self._interrupt()
            return True
        self._interrupt()
        if step:
            visit.change(step, "done")
            self._sum_up(visit, step)
        return step is not None

    def _sum_up(self, visit: Visit, step: Step) -> None:
        if (summary := summary_of(visit, step)) and self.time_left and self.signal_trend:
            left = f"About {self.time_left.words()} remain." if self.time_left.seconds() else ""
            words = (summary.words(), self.signal_trend.words(), left)
            self.guide.tell("info", " ".join(filter(None, words)))

    def _interrupt(self) -> None:
        """Leaves the running step, with nothing pending, asked of the subject or sounding."""
        running, step = self._running_step, self.current
        self._running_step = self.current = None
        if running is None or not (visit := self.visit):
            return
        self.link.cancel(Reason(Cause.STEP_ENDED))
        if not self.guide.headless:  # the coil is moved between steps
            self.link.board.session_stops += 1
        running.close()
        self.link.show(*([relax_scene(visit)] if step and step.contracts else []))
        self.guide.offer(None)
        self.guide.view, self.guide.aside = None, ""
        visit.collectors.clear()
        visit.set_masking(on=False)
        visit.paused, visit.tally = False, Tally()

    def _release(self) -> None:
        if visit := self.visit:
            visit.tuning.close()
            if visit.head:
                visit.head.cancel()
            visit.player.poll()
            if gaps := visit.player.gaps:
                self._note("warning", f"The {self._sound_words} had {gaps} gaps.")

    def _fail(self, error: ThetaLockError) -> None:
        self.error = error
        self._note("ended", str(error))
        self.close()

    def _note(self, kind: str, text: str = "") -> None:
        if self.visit:
            self.link.record(Message(kind, text))
