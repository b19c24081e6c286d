"""What the experimenter is asked and told. A headless run takes each proposed answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from thetalock.model.events import DECIDED, REASON, Message
from thetalock.session.arming_card import ArmingCard
from thetalock.session.background import CancelledError, Job, Progress
from thetalock.session.link import Link, T, Waiting

CANCEL, ACCEPT, BACK = "Cancel", "Accept", "Back"
END, KEEP = "End the visit", "Keep it"


@dataclass(frozen=True)
class NumberField:
    """A number that goes with the answer."""

    label: str
    unit: str
    value: float  # NaN: the field starts empty
    lowest: float
    highest: float
    decimals: int = 0


@dataclass(frozen=True)
class Reply:
    choice: str
    value: float = math.nan
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Prompt:
    text: str
    choices: tuple[str, ...]  # the obvious one first
    field: NumberField | None = None
    arms: bool = False  # taking the first choice arms the stimulators
    neutral: bool = False  # the subject decides, so no choice is the obvious one
    dose: bool = False  # it confirms an intensity or a warning, and takes as much care as arming
    needs_reason: str | None = None  # the choice that is taken only with a written reason
    offers_reason: bool = False  # one may be written, and none must
    reason_label: str = "Reason"  # of the field for it
    card: ArmingCard | None = None  # of a question that arms: its text, laid out

    @property
    def takes_reason(self) -> bool:
        return self.offers_reason or self.needs_reason is not None


@dataclass(frozen=True)
class Notice:
    kind: str  # fault, warning, note, info, step, history, or read for a warning that has been
    text: str


class Guide:
    def __init__(self, link: Link, *, headless: bool, virtual_clock: bool) -> None:
        self._link, self.headless, self._virtual_clock = link, headless, virtual_clock
        self.prompt: Prompt | None = None
        self.activity = "Connecting to the amplifier and the trigger box."
        self.share: float | None = None  # of the activity, where it has an end
        self.view: object = None  # whatever the step has to show
        self.aside = ""  # shown beside the step's questions
        self.notices: list[Notice] = []
        self.unread: list[str] = []  # warnings that must be read before the next arming
        self.answered_s = -math.inf
        self._reply: Reply | None = None
        self._way_out = ""

    def tell(self, kind: str, text: str) -> None:
        self._link.record(Message(kind, text))
        self.notices.append(Notice(kind, text))

    def caution(self, text: str) -> None:
        """A warning that bears on the dose."""
        self.tell("warning", text)
        self.unread.append(text)

    def note_read(self, text: str) -> None:
        if not self.headless:
            self.tell("read", text)

    def note_decision(self, caution: str, reason: str) -> None:
        """The visit goes on in spite of it."""
        self._link.record(Message(DECIDED, caution))
        if reason.strip():
            self._link.record(Message(REASON, reason.strip()))

    def doing(self, activity: str, share: float | None = None) -> None:
        self.activity, self.share = activity, share

    def offer(self, prompt: Prompt | None) -> None:
        """Puts a question without waiting. `take_reply` gives the answer."""
        if prompt and self._way_out and not prompt.field:
            prompt = replace(prompt, choices=(*prompt.choices, self._way_out))
        self.prompt, self._reply = prompt, None

    def unless(self, choice: str, work: Waiting[None]) -> Waiting[bool]:
        """Adds a choice to the work's questions. Returns False if that was taken, which ends it."""
        self._way_out = choice
        try:
            for _ in work:
                yield
                if self._reply and self._reply.choice == choice:
                    self.offer(None)
                    return False
            return True
        finally:
            self._way_out = ""
            work.close()

    def objection(self, reply: Reply) -> str:
        """Why this does not answer the open question, or nothing."""
        prompt = self.prompt
        if prompt is None or reply.choice not in prompt.choices:
            return "That question is no longer open."
        field = prompt.field if reply.choice == prompt.choices[0] else None
        if field and not field.lowest <= reply.value <= field.highest:
            return f"Type a number from {field.lowest:g} to {field.highest:g} {field.unit}."
        if reply.choice == prompt.needs_reason and not reply.reason.strip():
            return f"Type the {prompt.reason_label.lower()}, which is stored."
        return ""

    def answer(self, reply: Reply) -> None:
        if not self.objection(reply):
            self.prompt, self._reply, self.answered_s = None, reply, self._link.now()

    def take_reply(self) -> Reply | None:
        reply, self._reply = self._reply, None
        return reply

    def ask(self, prompt: Prompt, proposed: str | None = None) -> Waiting[Reply]:
        if self.headless:
            self.answered_s = self._link.now()
            value = prompt.field.value if prompt.field else math.nan
            return Reply(proposed or prompt.choices[0], value)
        self.doing("")
        self.offer(prompt)
        while (reply := self.take_reply()) is None:
            yield
        return reply

    def ask_number(self, text: str, field: NumberField, *, back: bool = False) -> Waiting[float]:
        """A number that sets a dose is typed twice, so that one wrong digit sets none.

        With `back` the experimenter may leave the question, which gives NaN.
        """
        preface, choices = "", (ACCEPT, BACK) if back else (ACCEPT,)
        while (
            first := (yield from self.ask(Prompt(preface + text, choices, field)))
        ).choice != BACK:
            second = yield from self.ask(Prompt("Type it once more.", (ACCEPT, BACK), field))
            if second.choice == BACK:
                preface = ""
            elif first.value == second.value:
                return first.value
            else:
                preface = f"{first.value:g} and {second.value:g} differ. "
        return math.nan

    def wait(self, activity: str, seconds: float) -> Waiting[None]:
        start_s = self._link.now()
        while (elapsed_s := self._link.now() - start_s) < seconds:
            self.doing(activity, elapsed_s / seconds)
            yield

    def count_down(
        self, words: Callable[[int], str], left_s: float, way_out: Prompt, whole_s: float = 0.0
    ) -> Waiting[float]:
        """`words` are given the seconds left. Returns those that the experimenter cut off."""
        end_s, whole_s = self._link.now() + left_s, max(whole_s, left_s)
        self.offer(way_out)
        while (left_s := end_s - self._link.now()) > 0 and not self.take_reply():
            self.doing(words(math.ceil(left_s)), 1 - left_s / whole_s)
            yield
        self.offer(None)
        return max(left_s, 0.0)

    def start(self, work: Callable[[Progress], T]) -> Job[T]:
        job = Job(work)
        if self._virtual_clock and self.headless:  # or the result would depend on the computer
            job.wait()
        return job

    def finish(self, activity: str, job: Job[T]) -> Waiting[T]:
        """Waits for long work, which the experimenter can cancel. Raises what the work raises."""
        self.offer(Prompt("", (CANCEL,)))
        try:
            while not job.done:
                self.doing(activity, job.share)
                if self.take_reply():
                    raise CancelledError
                yield
            return job.result()
        finally:
            job.cancel()
            self.offer(None)
