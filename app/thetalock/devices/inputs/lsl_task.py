"""The messages of a lab's own task, from its LSL marker stream."""

import math
import time
from typing import Literal, Self

from pydantic import model_validator

from thetalock.devices.inputs.source import Heard, News, Source
from thetalock.devices.inputs.subscription import StreamSettings, Subscription
from thetalock.model.keys.key import key
from thetalock.model.moment.outside_links import StreamName, TaskLinkSettings
from thetalock.model.moment.task_speech import LONGEST_BYTES

MOST_A_SECOND = 100


class LslTaskLink(TaskLinkSettings, StreamSettings):
    kind: Literal["lsl"] = key(..., "Lab Streaming Layer (LSL)")
    answers: StreamName = key("ThetaLock-answers", "Answer on the LSL stream")
    """On it the task hears each outcome."""

    def driver(self) -> "LslTask":
        return LslTask(self)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.answers == self.stream:
            raise ValueError("the answers need a stream of their own. Give it another name")
        return self


class LslTask(Source):
    """A flood is cut off here, so that it reaches neither the session nor the file."""

    def __init__(self, settings: LslTaskLink) -> None:
        self._name, self._stream = settings.stream, Subscription(settings)
        self._second_s, self._count = -math.inf, 0
        self._flooded = False
        self.problem = f"Looking for the LSL stream '{self._name}'. Start the task."

    def poll(self, wait_s: float) -> list[News]:
        values, sent_s = self._stream.pull(wait_s)
        if (now_s := time.perf_counter()) > self._second_s + 1:
            self._second_s, self._flooded, self._count = now_s, self._count > MOST_A_SECOND, 0
        self._count += len(sent_s)
        self._flooded |= self._count > MOST_A_SECOND
        if self._stream.info is None:
            self.problem = self._stream.problem or self.problem
        elif self._flooded:
            self.problem = (
                f"'{self._name}' sends over {MOST_A_SECOND} messages a second, so all are "
                "dropped. Slow the task down."
            )
            time.sleep(wait_s * (not self._stream.is_behind))
        else:
            self.problem = ""
            return [Heard(_text(row[0]), at_s) for row, at_s in zip(values, sent_s, strict=True)]
        return []

    def close(self) -> None:
        self._stream.close()


def _text(cell: bytes | float) -> str:
    """A number is a marker. Text that is too long stays too long, so that it is refused."""
    if isinstance(cell, bytes):
        return cell[: LONGEST_BYTES + 4].decode(errors="replace")
    return f"{cell:.10g}"
