"""Did each visit work? Pulses, timing, missed trials, gates, lost samples, frames and channels."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.given import pulses_of
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import BLOCK, DOUBTFUL, is_main
from thetalock.analysis.report import plots
from thetalock.analysis.report.dose import report_dose
from thetalock.analysis.report.findings import Check, Section, counted
from thetalock.analysis.report.order import order_checks
from thetalock.analysis.report.sample import Sample, some_of
from thetalock.analysis.report.timing import report_conditions
from thetalock.analysis.report.trains import report_trains
from thetalock.analysis.report.trial_flow import Rejected, report_trial_flow
from thetalock.analysis.report.visit_checks import LATE_MS, LOW_YIELD, steps_done, visit_checks
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import reached_head
from thetalock.model.form_events import ADVERSE_EVENT, SENSATIONS
from thetalock.model.reasons import Reason
from thetalock.model.stimulus import DOSES, SENSORY, Output
from thetalock.study.runs import Run

_NOTE = "note"
_VERDICTS = {True: "passed", False: "failed", None: ""}


def quality_section(sample: Sample, rejected: Rejected, has_other_concerns: bool) -> Section:
    visits = sample.visits
    section = Section("Did the visits work?" if len(visits) > 1 else "Did the visit work?")
    section.about_visit = True
    rows = [_overview(visit, sample.run_of(visit), section) for visit in visits]
    caption = (
        "Each visit. Trials are those of the experiment itself, each counted once. Run again: "
        "further tries at them. Stimuli: of all tries, and of steps that were repeated. "
        "Quality: by the protocol's own criteria, which are among the checks."
    )
    sessions = section.table("sessions", caption, rows)
    pulses = section.table(
        "pulse_counts",
        "Pulses, test pulses included. Planned: asked for, whether or not the gates opened. "
        "Dropped: released, but not sent. Confirmed: seen to fire, if the rig checks. "
        "Error: sent minus planned time, by the PC's clock.",
        [row for visit in visits for row in _pulse_counts(visit)],
    )
    section.summary.append(_trials_text(visits, sessions))
    report_dose(section, visits)
    report_trains(section, visits)
    section.headline = _headline(visits, sessions, has_other_concerns or bool(section.warnings))
    _summarise(section, visits, sessions, pulses)
    report_trial_flow(section, visits, rejected)
    report_conditions(section, visits)
    every = pd.concat([visit.pulses.assign(session=visit.label) for visit in visits])
    section.table("pulses", "", every)
    trials = pd.concat([v.trials.assign(session=v.label, subject=v.subject) for v in visits])
    first = ["session", "subject"]
    section.table("trials", "", trials[[*first, *trials.columns.drop(first)]])
    missed = section.table(
        "unstimulated",
        "Why stimuli did not come, by the gate that was closed longest.",
        [row for visit in visits for row in _missed(visit)],
    )
    section.table(
        "set_aside",
        "What no analysis uses. Partial: some pulses of the burst left. Unconfirmed: sent, and not "
        "seen to fire. Off aim: it landed over 30° of the rhythm from its aim. Superseded: another "
        "attempt at the step is in force.",
        [row for visit in visits for row in _set_aside(visit)],
    )
    if len(every):
        _figure(section, every["error_ms"].dropna().to_numpy(float), missed)
    changes = [row for visit in visits for row in _gate_changes(visit)]
    caption = "Gate thresholds as they were set. A gate without a value is switched off."
    section.table("gate_changes", caption, changes)
    _report_log(section, sample)
    return section


def _report_log(section: Section, sample: Sample) -> None:
    """Free notes and screening answers may identify a person, so they are only counted."""
    rows = [row for visit in sample.visits for row in _log(visit)]
    forms = [(form, run, member) for member in sample.members for form, run in member.forms()]
    rows += [
        {"session": sample.label(run) if run else member.id, "at_s": np.nan}
        | {"kind": _NOTE, "text": f"Sensations, {key}: {text}"}
        for form, run, member in forms
        if form.form == SENSATIONS
        for key, text in form.answers.items()
        if text and np.isnan(pd.to_numeric(text, errors="coerce"))
    ]
    notes = Counter(row["session"] for row in rows if row["kind"] == _NOTE)
    if notes:
        where = (
            "Notes are in the table of faults, warnings and notes."
            if sample.shows_notes
            else "Notes are left out unless you add --notes."
        )
        section.warnings.append(
            f"{some_of(list(notes))}: Read the {counted(notes.total(), 'free note')}. {where}"
        )
    rows = [row for row in rows if sample.shows_notes or row["kind"] != _NOTE]
    caption = "Faults, warnings and notes." if sample.shows_notes else "Faults and warnings."
    section.table("log", caption, rows)
    private = (form for form, *_ in forms if form.form not in (ADVERSE_EVENT, SENSATIONS))
    withheld = {
        "notes": 0 if sample.shows_notes else notes.total(),
        "answers to screening and other forms": sum(len(form.answers) for form in private),
    }
    rows = [{"what": what, "count": count} for what, count in withheld.items() if count]
    section.table("withheld", "What the sessions hold, and this report leaves out.", rows)


def _log(visit: StoredVisit) -> list[dict[str, Any]]:
    kinds, rate_hz = (_NOTE,) if visit.blinded else ("fault", "warning", _NOTE), visit.eeg.rate_hz
    return [
        {"session": visit.label, "at_s": row.sample / rate_hz, "kind": row.kind, "text": row.text}
        for row in visit.chain.table("log").itertuples()
        if row.kind in kinds
    ]


def _overview(visit: StoredVisit, run: Run | None, section: Section) -> dict[str, Any]:
    tries, stimuli = _tries(visit), visit.stimuli[is_main(visit.stimuli)]
    trials = tries.groupby(["step", "trial"])
    asked = tries[~tries["condition"].isin(["", CATCH])]
    due = asked.groupby(["step", "trial"])["stimulated"].any()
    delays_ms = visit.chain.table("delays")["delay_ms"]
    row = {
        "session": visit.label,
        "subject": visit.subject,
        "visit": int(visit.attributes["visit"]),
        "site": visit.attributes["site"],
        "experimenter": run.experimenter if run else "",
        "quality": _VERDICTS[run.passed if run else None],
        "finished": visit.finished,
        "minutes": visit.eeg.samples / visit.eeg.rate_hz / 60,
        "trials": trials.ngroups,
        "without_stimulus_planned": trials.ngroups - len(due),
        "stimulated": int(due.sum()),
        "stimulated_percent": 100 * due.mean() if len(due) else np.nan,
        "run_again": len(tries) - trials.ngroups,
        "stimuli": sum(map(reached_head, stimuli["delivery"])),
        "lost_samples": int(visit.chain.table("gaps")["lost_samples"].sum()),
        "dropped_frames": int(visit.chain.table("flips")["dropped_frames"].sum()),
        "loop_delay_ms": delays_ms.median() if len(delays_ms) else np.nan,
        "bad_channels": ", ".join(visit.bad_channels),
    }
    section.check(*visit_checks(visit, row["stimulated_percent"]), *order_checks(visit))
    for name, value, limit, passed, words in run.criteria if run else ():
        doubt = "" if passed else f"It failed a criterion of the protocol. {words}"
        section.check(Check(f"quality.{name}", value, limit, passed, visit.label, doubt))
    return row


def _tries(visit: StoredVisit) -> pd.DataFrame:
    """The experiment's trials in force. One whose stimulus is in doubt is a trial all the same."""
    trials = visit.trials
    doubtful = is_main(trials) & ~trials["superseded"] & trials["delivery"].isin(DOUBTFUL)
    return trials[trials["used"] | trials["off_aim"] | doubtful]


def _headline(visits: Sequence[StoredVisit], sessions: pd.DataFrame, concerns: bool) -> str:
    if any(visit.protocol.delivered() for visit in visits) and not _served(visits):
        return "No: no stimulus of the experiment was delivered."
    if not (finished := sessions["finished"]).all():
        which = f"{(~finished).sum()} of {len(visits)} visits" if len(visits) > 1 else "the visit"
        return f"In part: {which} did not reach the end."
    if (sessions["stimulated_percent"] < 100 * LOW_YIELD).any():
        which = "in some visits, " if len(visits) > 1 else ""
        return f"In part: {which}most trials got no stimulus."
    return "It ran to the end, with problems." if concerns else "Yes."


def _served(visits: Sequence[StoredVisit]) -> bool:
    """A condition without pulses is served by its marker."""
    tables = (table for visit in visits for table in (visit.stimuli, visit.trials))
    return any(((t["used"] | t["off_aim"]) & t["stimulated"]).any() for t in tables)


def _set_aside(visit: StoredVisit) -> list[dict[str, Any]]:
    stimuli = visit.stimuli[~visit.stimuli["test"] & (visit.stimuli["delivery"] != "")]
    why = stimuli["delivery"].where(stimuli["delivery"].isin(DOUBTFUL))
    why = why.mask(stimuli["off_aim"], "off aim")
    counts = stimuli.groupby(["block", why.mask(stimuli["superseded"], "superseded")]).size()
    return [
        {"session": visit.label, "block": block, "why": kind, "stimuli": int(count)}
        for (block, kind), count in counts.items()
    ]


def _pulse_counts(visit: StoredVisit) -> list[dict[str, Any]]:
    stimuli, rows = visit.stimuli, []
    if visit.blinded:
        planned = {"stimuli (blinded)": (stimuli["stimulation"] != "none").sum()}
    else:
        planned = {dose.value: stimuli[f"{dose}_pulses"].sum() for dose in (*DOSES, *SENSORY)}
    for name, count in planned.items():
        pulses = visit.pulses if visit.blinded else pulses_of(visit.pulses, Output(name))
        errors_ms = pulses["error_ms"].dropna()
        if count:
            rows.append(
                {
                    "session": visit.label,
                    "stimulator": name,
                    "planned": int(count),
                    "sent": int(pulses["sent"].sum()),
                    "dropped": int((~pulses["sent"]).sum()),
                    "confirmed": pulses["confirmed"].sum(min_count=1),
                    "error_median_ms": errors_ms.quantile(0.5),
                    "error_p95_ms": errors_ms.quantile(0.95),
                    "error_max_ms": errors_ms.max(),
                }
            )
    return rows


def _trials_text(visits: Sequence[StoredVisit], sessions: pd.DataFrame) -> str:
    text = f"The visit {'was' if visits[0].finished else 'was not'} finished, with "
    if len(visits) > 1:
        subjects = counted(len({visit.subject for visit in visits}), "subject")
        finished = f"{sessions['finished'].sum()} of {len(visits)} visits"
        text = f"{finished} of {subjects} were finished, with "
    blocks = [v.plan.loc[v.plan["kind"] == BLOCK, "step"].isin(steps_done(v)) for v in visits]
    if not (done := pd.concat(blocks)).all():
        text += f"{done.sum()} of {counted(len(done), 'block')} and "
    total = sessions.sum(numeric_only=True)
    text += counted(total["trials"], "trial")
    if due := total["trials"] - total["without_stimulus_planned"]:
        percent = 100 * total["stimulated"] // due  # so that only all of them are 100 %
        among = f" of the {due:,.0f} that were to get one" if due < total["trials"] else ""
        text += f"; {total['stimulated']:,.0f}{among} got their stimulus ({percent:.0f} %)"
    if again := total["run_again"]:
        text += f". That took {counted(again, 'more try', 'more tries')}"
    if total["stimuli"] > total["stimulated"]:
        text += f". With repeats, {total['stimuli']:,.0f} stimuli were given"
    return f"{text}."


def _summarise(
    section: Section, visits: Sequence[StoredVisit], sessions: pd.DataFrame, pulses: pd.DataFrame
) -> None:
    if pulses.empty or not pulses["sent"].sum():
        section.summary.append("No pulse was sent.")
    else:
        nouns = {"tms": "TMS pulses", "electrical": "electrical pulses"}
        nouns |= {"sound": "sounds", "flash": "flashes", "ttl": "TTL pulses"}
        counts = pulses.groupby("stimulator", sort=False)["sent"].sum()
        sent = " and ".join(f"{count:,} {nouns.get(name, name)}" for name, count in counts.items())
        checked = pulses.dropna(subset="confirmed")
        confirmed = "The rig does not confirm that a pulse really fired."
        if len(checked):
            confirmed = (
                f"Of the {checked['sent'].sum():,} that the rig checks, "
                f"{checked['confirmed'].sum():,.0f} were confirmed."
            )
            signs = pd.concat([v.chain.table("confirmations")["by"] for v in visits])
            if (inferred := signs.isin(["burst", "mode"]).sum()) and not visits[0].blinded:
                confirmed += f" For {inferred:,}, the sign of their burst's first pulse had to do."
        elif any(v.blinded and len(v.chain.table("confirmations")) for v in visits):
            confirmed = "Confirmations are hidden, since they would tell the conditions apart."
        latest_ms = pulses["error_max_ms"].max()
        text = f"In all, {sent} were sent, at most {latest_ms:.2f} ms late"
        if dropped := pulses["dropped"].sum():
            text += f"; {dropped:,} more {'was' if dropped == 1 else 'were'} dropped"
        section.summary.append(f"{text}. {confirmed}")
    bad = sum(len(visit.bad_channels) for visit in visits)
    section.summary.append(
        f"{counted(sessions['lost_samples'].sum(), 'sample')} lost, "
        f"{counted(sessions['dropped_frames'].sum(), 'frame')} dropped, "
        f"{counted(bad, 'channel')} marked bad."
    )


def _missed(visit: StoredVisit) -> list[dict[str, Any]]:
    stimuli = visit.stimuli
    missed = stimuli[stimuli["used"] & (stimuli["stimulation"] != "none") & ~stimuli["stimulated"]]
    causes = [
        Reason.stored(code, words).brief or status
        for code, words, status in missed[["reason_code", "reason", "status"]].to_numpy()
    ]
    counts = pd.Series(causes, dtype=object).value_counts()
    return [{"session": visit.label, "cause": cause, "stimuli": n} for cause, n in counts.items()]


def _gate_changes(visit: StoredVisit) -> list[dict[str, Any]]:
    rows, present = [], dict[str, float]()
    for change in visit.changes[visit.changes["name"].str.startswith("gates.")].itertuples():
        if not np.array_equal(present.get(change.name, np.nan), change.value, equal_nan=True):
            present[change.name] = change.value
            at_s, gate = change.sample / visit.eeg.rate_hz, change.name.removeprefix("gates.")
            rows.append({"session": visit.label, "at_s": at_s, "gate": gate, "value": change.value})
    return rows


def _figure(section: Section, errors_ms: np.ndarray[Any, Any], missed: pd.DataFrame) -> None:
    figure, ((timing, *others),) = plots.panels(1, 2 if len(missed) else 1, 1.6)
    span_ms = (errors_ms.min(initial=0.0), errors_ms.max(initial=LATE_MS))
    timing.hist(errors_ms, 40, range=span_ms, color=plots.colour(0))
    timing.set(xlabel="Sent minus planned time (ms)", ylabel="Pulses")
    for causes in others:
        counts = missed.groupby("cause")["stimuli"].sum().sort_values()[-8:]
        causes.barh([name[:32] for name in counts.index], counts, 0.6, color=plots.colour(1))
        spare = max(4 - len(counts), 0) / 2  # so that a lone bar does not fill the panel
        causes.set_xlabel("Stimuli that did not come")
        causes.set_ylim(-0.5 - spare, len(counts) - 0.5 + spare)
        causes.locator_params("x", integer=True)
    more = ", and why stimuli did not come" if others else ". Every stimulus came"
    section.figure("delivery", f"Timing of the pulses{more}.", figure)
