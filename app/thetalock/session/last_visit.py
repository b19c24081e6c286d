"""What the subject's last visit found, and the question about a value that has jumped since."""

import textwrap
from dataclasses import replace

from thetalock.model.errors import FaultError
from thetalock.model.stimulus import Output
from thetalock.plan.levels import (
    compared_within,
    is_jump,
    setting_dose,
    setting_unit,
    setting_words,
)
from thetalock.session.guide import END, KEEP, Guide, Prompt
from thetalock.session.launch import Launch
from thetalock.session.link import Waiting
from thetalock.study.runs import Run

FIND_AGAIN = "Measure or type again"
UNLIKE_LAST = "it differed from the last visit's"
_NOTES_BESIDE = 200  # letters


class LastVisit:
    """Its words are shown and never stored, so that no note spreads to another visit's file."""

    def __init__(self, launch: Launch, guide: Guide) -> None:
        self._launch, self._guide = launch, guide
        self._kept: set[tuple[str, float]] = set()
        self._subject = subject = launch.admission.subject
        if subject:
            earlier = [run for run in subject.runs if run is not launch.resumed]
            self._subject = replace(subject, runs=earlier)

    @property
    def words(self) -> str:
        """For the start of a visit. A start that came to nothing hides no visit before it."""
        if not (subject := self._subject):
            return ""
        names = dict.fromkeys(name for run in subject.runs for name in run.found)
        values = {name: found for name in names if (found := subject.last_found(name))}
        sentences = []
        for run in subject.runs:
            own = [_value(name, v) for name, (v, source) in values.items() if source is run]
            own += _lowered(run, *Output) if own or run in self._last_runs else []
            sentences += [f"{_title(run)}: {', '.join(own)}."] if own else []
        return " ".join(filter(None, (*sentences, self._notes)))

    def beside(self, setting: str) -> str:
        """For the questions about a threshold or the current."""
        words = textwrap.shorten(self._notes, _NOTES_BESIDE, placeholder=" …")
        comparable = self._comparable(setting)
        if found := comparable or (self._subject and self._subject.last_found(setting)):
            value, run = found
            dose = setting_dose(setting)
            own = ", ".join([_value(setting, value), *_lowered(run, dose)])
            words = f"{_title(run)}{'' if comparable else ', at another site'}: {own}. {words}"
        return words.strip()

    def accepts(self, setting: str, value: float) -> Waiting[bool]:
        """Asked before a value is stored or given, so none that jumped is, unless it was kept."""
        found = self._comparable(setting)
        if not found or (setting, value) in self._kept:
            return True
        (last, run), unit = found, setting_unit(setting)
        change = 100 * (value / last - 1)
        if not is_jump(self._launch.protocol, setting, value, last):
            return True
        text = (
            f"The {setting_words(setting)}, {value:g} {unit}, is {abs(change):.3g} % "
            f"{'above' if change > 0 else 'below'} the {last:g} {unit} of visit {run.visit}."
        )
        reason = ""
        if not self._guide.headless:
            prompt = Prompt(text, (FIND_AGAIN, KEEP, END), dose=True, needs_reason=KEEP)
            reply = yield from self._guide.ask(prompt)
            if reply.choice == END:
                raise FaultError(text)
            if reply.choice == FIND_AGAIN:
                return False
            reason = reply.reason
        elif change > 0:
            raise FaultError(f"{text} A person must decide on that: resume in the console.")
        self._kept.add((setting, value))
        self._guide.tell("warning", f"{text} It is kept.")
        self._guide.note_decision(text, reason)
        return True

    def ceiling(self, dose: Output) -> tuple[float, Run] | None:
        """What the last visit, or an earlier start of this one, had been lowered to."""
        runs = reversed(self._last_runs)
        return next(((run.lowered[dose], run) for run in runs if dose in run.lowered), None)

    def _comparable(self, setting: str) -> tuple[float, Run] | None:
        site = compared_within(self._launch.protocol, setting, self._launch.planner.site)
        return self._subject.last_found(setting, site) if self._subject else None

    @property
    def _last_runs(self) -> list[Run]:
        """From the first start of the last visit that is not this one."""
        runs = self._subject.runs if self._subject else []
        others = [run.visit for run in runs if run.visit != self._launch.planner.visit]
        return runs[next((n for n, run in enumerate(runs) if [run.visit] == others[-1:]), 0) :]

    @property
    def _notes(self) -> str:
        if not (self._subject and (runs := self._last_runs)):
            return ""
        said = [
            f"Adverse event ({form.answers.get('severity', 'not rated')}): "
            + form.answers.get("what", "")
            for form in self._subject.adverse_events
            if form.at >= runs[0].started
        ]
        said += [f"Note of visit {run.visit}: {note}" for run in runs for note in run.notes]
        return " ".join(f"{' '.join(each.split()).rstrip('.')}." for each in said)


def _title(run: Run) -> str:
    return f"Visit {run.visit}, {run.started.astimezone():%d %b}"


def _value(setting: str, value: float) -> str:
    return f"{setting_words(setting)} {value:g} {setting_unit(setting)}"


def _lowered(run: Run, *doses: Output) -> list[str]:
    return [
        f"{dose.words} intensity lowered to {run.lowered[dose]:g} {dose.unit}"
        for dose in doses
        if dose in run.lowered
    ]
