"""What the experimenter is asked and told. A headless run takes each proposed answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from thetalock.model.events import Message
from thetalock.session.background import CancelledError, Job, Progress
from thetalock.session.link import Link, T, Waiting

CANCEL = "Cancel"


@dataclass(frozen=True)
class Field:
    """A number that goes with the answer."""

    label: str
    unit: str
    value: float
    lowest: float
    highest: float
    decimals: int = 0


@dataclass(frozen=True)
class Reply:
    choice: str
    value: float = math.nan


@dataclass(frozen=True, eq=False)
class Prompt:
    text: str
    choices: tuple[str, ...]  # the obvious one first
    field: Field | None = None
    arms: bool = False  # taking the first choice arms the stimulators
    neutral: bool = False  # the subject decides, so no choice is the obvious one


@dataclass(frozen=True)
class Notice:
    kind: str  # fault, warning, note, info or step
    text: str


class Guide:
    def __init__(self, link: Link, *, headless: bool, virtual_clock: bool) -> None:
        self._link, self.headless, self._virtual_clock = link, headless, virtual_clock
        self.prompt: Prompt | None = None
        self.activity = "Connecting to the amplifier and the trigger box."
        self.share: float | None = None  # of the activity, where it has an end
        self.view: object = None  # whatever the step has to show
        self.notices: list[Notice] = []
        self._reply: Reply | None = None

    def tell(self, kind: str, text: str) -> None:
        self._link.record(Message(kind, text))
        self.notices.append(Notice(kind, text))

    def doing(self, activity: str, share: float | None = None) -> None:
        self.activity, self.share = activity, share

    def offer(self, prompt: Prompt | None) -> None:
        """Puts a question without waiting. `take_reply` gives the answer."""
        self.prompt, self._reply = prompt, None

    def answer(self, reply: Reply) -> None:
        """An answer to a question that is no longer open is ignored."""
        prompt = self.prompt
        if prompt is None or reply.choice not in prompt.choices:
            return
        if prompt.field and not prompt.field.lowest <= reply.value <= prompt.field.highest:
            return
        self.prompt, self._reply = None, reply

    def take_reply(self) -> Reply | None:
        reply, self._reply = self._reply, None
        return reply

    def ask(self, prompt: Prompt, proposed: str | None = None) -> Waiting[Reply]:
        if self.headless:
            return Reply(
                proposed or prompt.choices[0], prompt.field.value if prompt.field else math.nan
            )
        self.doing("")
        self.offer(prompt)
        while (reply := self.take_reply()) is None:
            yield
        return reply

    def wait(self, activity: str, seconds: float) -> Waiting[None]:
        start_s = self._link.now()
        while (elapsed_s := self._link.now() - start_s) < seconds:
            self.doing(activity, elapsed_s / seconds)
            yield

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
