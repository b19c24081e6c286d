"""The time that a timed stage has left."""

from thetalock.plan.step import Step
from thetalock.session.live_visit import Visit

_STORE_S = 5.0


class StageClock:
    """It runs only while a stimulus may come, and is stored so that a resume goes on with it."""

    def __init__(self, visit: Visit, step: Step) -> None:
        self._visit, self._seconds = visit, step.seconds
        self._name = f"left_s.{step.number}.{visit.progress.attempts[step.number]}"
        stored = visit.progress.settings.get(self._name)
        self.left_s = self._stored_s = stored.value if stored else step.seconds
        self._end_s: float | None = None

    @property
    def share(self) -> float:
        return 1 - self.left_s / self._seconds

    def tick(self) -> None:
        """Starts it, if it stands."""
        now_s = self._visit.link.now()
        self._end_s = now_s + self.left_s if self._end_s is None else self._end_s
        self.left_s = max(self._end_s - now_s, 0.0)
        if self._stored_s - self.left_s > _STORE_S:
            self.store()

    def stop(self) -> None:
        self._end_s = None

    def store(self) -> None:
        self._stored_s = self.left_s
        self._visit.remember(self._name, self.left_s)
