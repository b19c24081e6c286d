"""How the study went: adverse events, sensations, deviations, amendments and unblindings."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.roster import Member
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report.findings import Check, Section, counted
from thetalock.analysis.report.sample import Sample, some_of, when
from thetalock.analysis.report.visit_checks import steps_done
from thetalock.model.form_events import ADVERSE_EVENT, SENSATIONS
from thetalock.plan.levels import compared_within, is_jump, setting_unit, setting_words
from thetalock.store.record.deviations import Deviation
from thetalock.study.amendments import Difference, differences
from thetalock.study.entries import Unblinding
from thetalock.study.ids import folded
from thetalock.study.runs import Run
from thetalock.study.unblinding import ONE_ACT

_OF_EVENT = ("what", "severity", "serious", "related", "action", "outcome")
_MOST_LISTED, _MOST_KEYS = 3, 8


def conduct_section(sample: Sample) -> Section:
    """Its tables have all subjects. Its doubts, but for adverse events, are of the analysed."""
    section = Section("Safety and conduct", about_visit=True)
    _adverse_events(section, sample)
    _sensations(section, sample)
    _deviations(section, sample)
    for member, run in sample.read_runs():
        section.check(*_spacing(sample, member, run))
    _thresholds(section, sample)
    _amendments(section, sample)
    _unblindings(section, sample)
    return section


def _adverse_events(section: Section, sample: Sample) -> None:
    rows = [
        sample.about(member, run)
        | {"at": when(form.at)}
        | {key: form.answers.get(key, "") for key in _OF_EVENT}
        | {"by": form.by, "decision": form.decision, "decided_by": form.decided_by}
        | {"reason": form.reason}
        for member in sample.members
        for form, run in member.forms()
        if form.form == ADVERSE_EVENT
    ]
    rows.sort(key=lambda row: row["at"])
    section.table("adverse_events", "Adverse events, of all subjects.", rows)
    for row in rows:
        grade = ", ".join(filter(None, (row["severity"], "serious" * (row["serious"] == "yes"))))
        section.warnings.append(
            f"{row['subject']} had an adverse event at {row['at']} ({grade or 'not graded'}): "
            f"{row['what'].rstrip('.')}."
        )
    if rows:
        section.first_warnings += section.warnings[-len(rows) :]
        grades = Counter(row["severity"] or "not graded" for row in rows)
        text = (
            f"{counted(len(rows), 'adverse event was', 'adverse events were')} recorded in "
            f"{counted(len({row['subject'] for row in rows}), 'subject')}: "
            f"{', '.join(f'{count} {grade}' for grade, count in grades.items())}; "
            f"{sum(row['serious'] == 'yes' for row in rows)} serious."
        )
        section.summary.append(text)
        section.methods.append(text)
    elif sample.members:
        section.blocks.append("No adverse event was recorded.")


def _sensations(section: Section, sample: Sample) -> None:
    """Only the ratings: free text counts as a note."""
    ratings = pd.DataFrame(
        sample.about(member, run) | {"at": when(form.at), "sensation": key, "rating": rating}
        for member in sample.members
        for form, run in member.forms()
        if form.form == SENSATIONS
        for key, text in form.answers.items()
        if np.isfinite(rating := pd.to_numeric(text, errors="coerce"))
    )
    if ratings.empty:
        return
    rows = [
        {
            "sensation": name,
            "site": site,
            "arm": arm,
            "ratings": len(own),
            "above_zero": int((felt := own["rating"] > 0).sum()),
            "subjects": own["subject"].nunique(),
            "subjects_above_zero": own.loc[felt, "subject"].nunique(),
            "median": own["rating"].median(),
            "highest": own["rating"].max(),
        }
        for (name, site, arm), own in ratings.groupby(["sensation", "site", "arm"])
    ]
    section.table("sensations", "Sensations as rated by all subjects, where 0 is none.", rows)
    section.table("sensation_ratings", "", ratings)


def _deviations(section: Section, sample: Sample) -> None:
    rows = [
        sample.about(member, run)
        | {"at": when(each.at), "step": each.step, "kind": each.kind}
        | {"what": each.text, "reason": each.reason}
        for member, run in sample.runs
        for each in run.deviations
    ]
    section.table("deviations", "Where visits left their plan, and why, of all subjects.", rows)
    kinds: dict[str, list[tuple[str, Deviation]]] = {}
    for visit in sample.visits:
        doubts = _doubtful(visit, run.deviations if (run := sample.run_of(visit)) else ())
        for each in doubts:
            kinds.setdefault(each.kind, []).append((visit.label, each))
        first = _words(doubts[0]) if doubts else ""
        section.checks.append(Check.at_most("deviations", len(doubts), 0, visit.label, first))
    for kind, own in kinds.items():
        if len(own) <= _MOST_LISTED:
            section.warnings += [f"{label}: {_words(each)}" for label, each in own]
        else:
            labels = list(dict.fromkeys(label for label, _ in own))
            section.warnings.append(
                f"{some_of(labels)}: The table of deviations has {len(own)} of the kind '{kind}'. "
                f"The first: {_words(own[0][1])}"
            )


def _doubtful(visit: StoredVisit, deviations: Sequence[Deviation]) -> list[Deviation]:
    """Not a pause, nor the Skip of a step that was done all the same."""
    undone = set(visit.plan.loc[~visit.plan["step"].isin(steps_done(visit)), "label"])
    return [
        each
        for each in deviations
        if each.kind != "pause" and (each.kind != "skipped" or each.step in undone)
    ]


def _words(deviation: Deviation) -> str:
    where = f"In '{deviation.step}': " if deviation.step else ""
    why = f" Reason: {deviation.reason.rstrip('.')}." if deviation.reason else ""
    return f"{where}{deviation.text}{why}"


def _spacing(sample: Sample, member: Member, run: Run) -> list[Check]:
    """From the last pulse of another visit, by the protocol that this visit had."""
    design = member.cohort.design_of(run)
    others = (r for r in member.subject.runs if r.started < run.started and r.visit != run.visit)
    before = max(filter(None, (other.last_pulse for other in others)), default=None)
    least = design.visits.min_days_apart if design else 0
    if member.is_nameless or not (least and before and run.last_pulse):
        return []
    days = max((run.started - before).total_seconds(), 0) / 86400
    hours = 24 * days
    apart = counted(hours // 1, "hour") if hours >= 2 else counted(60 * hours // 1, "minute")
    doubt = (
        f"It began only {apart} after the last pulse of an earlier visit. The protocol asks for "
        f"{least:g} day{'' if least == 1 else 's'} between visits."
    )
    return [Check.at_least("days_apart", days, least, sample.label(run), doubt)]


def _thresholds(section: Section, sample: Sample) -> None:
    rows, read = [], {run.identity for _, run in sample.read_runs()}
    for member in sample.members:
        latest: dict[tuple[str, str], float] = {}
        for run in member.subject.runs:
            design = member.cohort.design_of(run)
            for setting, value in run.found.items():
                key = setting, compared_within(design, setting, run.site) if design else ""
                before = np.nan if member.is_nameless else latest.get(key, np.nan)
                latest[key], change = value, value / before - 1
                name, unit = setting_words(setting), setting_unit(setting)
                jump = bool(design and is_jump(design, setting, value, before))
                if run in member.runs:
                    own = {"subject": member.id, "session": sample.label(run), "visit": run.visit}
                    found = {"threshold": name, "value": value, "unit": unit, "before": before}
                    rows.append(own | found | {"change_percent": 100 * change, "jump": jump})
                if jump and run.identity in read:
                    section.warnings.append(
                        f"{sample.label(run)}: Its {name} jumped from {before:.3g} to "
                        f"{value:.3g} {unit} since the subject's last visit."
                    )
    caption = "Thresholds across visits. A jump is a change past the protocol's max_change_percent."
    section.table("thresholds", caption, rows)


def _amendments(section: Section, sample: Sample) -> None:
    rows: list[dict[str, Any]] = []
    for cohort in sample.cohorts:
        runs = [run for member, run in sample.runs if member.cohort is cohort]
        for each in cohort.amendments:
            before = [sample.label(run) for run in runs if run.started < each.at]
            after = [sample.label(run) for run in runs if run.started >= each.at]
            if after and (before or any(run.started == each.at for run in runs)):
                rows += [
                    {"key": key, "before": old, "after": new, "date": when(each.at)}
                    | {"reason": each.reason, "by": each.by}
                    | {"sessions_before": ", ".join(before), "sessions_after": ", ".join(after)}
                    for key, old, new in each.differences
                ]
    section.table("amendments", "Each change of the protocol, dated by its first session.", rows)
    read = list(sample.read_runs())
    if read and not sample.roster.is_folder:
        member, run = read[0]
        earlier = [other for other in member.cohort.runs if other.started < run.started]
        own = [other for other in earlier if other in member.subject.runs]
        read[:0] = [] if member.is_nameless else [(member, r) for r in (own or earlier)[-1:]]
    for (one, first), (other, second) in pairwise(read):
        if changed := _changes(one, first, other, second):
            keys = "; ".join(each.words for each in changed[:_MOST_KEYS])
            more = f"; and {len(changed) - _MOST_KEYS} more" if changed[_MOST_KEYS:] else ""
            section.warnings.append(
                f"The protocol changed between {sample.label(first)} and {sample.label(second)} "
                f"({keys}{more}). Check that they may be pooled."
            )


def _changes(one: Member, first: Run, other: Member, second: Run) -> list[Difference]:
    if first.protocol_digest == second.protocol_digest:
        return []
    old, new = one.cohort.design_of(first), other.cohort.design_of(second)
    return [each for each in differences(old, new) if each.reaches_subject] if old and new else []


def _unblindings(section: Section, sample: Sample) -> None:
    """What one person saw in one way within the hour is one act."""
    acts: list[list[Unblinding]] = []
    for entry in _recorded(sample):
        same = (a for a in acts if (a[0].how, a[0].by) == (entry.how, entry.by))
        if act := next((a for a in same if entry.at - a[0].at < ONE_ACT), None):
            act.append(entry)
        else:
            acts.append([entry])
    rows, later = [], dict[str, None]()
    for act in acts:
        first, whose = act[0], list(dict.fromkeys(entry.subject for entry in act))
        after = [sample.label(r) for _, r in sample.runs if r.blinded and r.resumed > first.at]
        later |= dict.fromkeys(after)
        rows.append(
            {"at": when(first.at), "how": first.how, "by": first.by}
            | {"subjects": ", ".join(whose) if all(whose) else "all"}
            | {"sessions_after": ", ".join(after)}
        )
    section.table("unblindings", "Each time that somebody was shown the conditions.", rows)
    if later:
        section.warnings.append(
            f"{some_of(list(later))}: It ran after the study's first unblinding, at "
            f"{rows[0]['at']}, so its experimenter may not have been blind."
        )
        section.methods.append(
            f"{counted(len(later), 'session')} ran after conditions had been unblinded."
        )


def _recorded(sample: Sample) -> list[Unblinding]:
    """Those of any subject, since one's arm can tell another's."""
    places = {(m.study, folded(m.cohort.name), m.cohort.simulated) for m in sample.members}
    found = {
        entry.id: entry
        for study, name, simulated in places
        for entry in study.own(Unblinding)
        if not entry.protocol or (folded(entry.protocol), entry.simulated) == (name, simulated)
    }
    return sorted(found.values(), key=lambda entry: entry.at)
