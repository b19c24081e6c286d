"""Who was enrolled and who was analysed: their flow, demographics and allocation."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from thetalock.analysis.data.roster import LEFT_OUT, UNDER_WAY, Member
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted
from thetalock.analysis.report.procedure import range_text
from thetalock.analysis.report.sample import Sample, some_of, when
from thetalock.study.entries import COMPLETE, EXCLUDED, HANDS, PILOT, SEXES, WITHDRAWN

_UNKNOWN = "not recorded"
_HANDS = dict(zip(HANDS, ("right-handed", "left-handed", "ambidextrous"), strict=True))
_MOST_REASONS, _LINE_LETTERS = 4, 62


def subjects_section(sample: Sample) -> Section:
    section = Section("Subjects" if sample.roster.is_folder else "Subject", about_visit=True)
    members = [member for member in sample.members if not member.is_nameless]
    if not members:
        return section
    if sample.roster.is_folder:
        _report_flow(section, sample, members)
    else:
        _report_status(section, members[0])
    caption = "Each subject. Visits: those that are complete."
    section.table("subjects", caption, [_row(sample, member) for member in members])
    if sample.roster.is_folder:
        _report_demographics(section, [m for m in members if m in sample.analysed])
        _report_experimenters(section, sample)
    section.methods += filter(None, [_allocation([m for m in members if m in sample.analysed])])
    return section


def _report_status(section: Section, member: Member) -> None:
    if member.is_set_apart:
        section.summary.append(f"{member.status_words}.")
        section.warnings.append(f"{member.status_words}. A study's report leaves this visit out.")
    else:
        section.summary.append(f"{member.id} is {member.status}.")


def _report_flow(section: Section, sample: Sample, members: list[Member]) -> None:
    stages = {"enrolled": members}
    stages |= {status: [m for m in members if m.status == status] for status in (PILOT, EXCLUDED)}
    stages[WITHDRAWN] = [m for m in members if m.status == WITHDRAWN]
    stages["replaced"] = [m for m in members if m.cohort.replacement_of(m.subject)]
    stages |= {
        status: [m for m in members if m.status == status] for status in (UNDER_WAY, COMPLETE)
    }
    stages["analysed"] = [m for m in members if m in sample.analysed]
    if members[1:]:
        _figure(section, stages)
    section.table(
        "subject_flow",
        "The flow of subjects. Those under way are analysed as far as they have come.",
        [
            {
                "stage": stage,
                "subjects": len(own),
                "ids": ", ".join(member.id for member in own),
                "reasons": "; ".join(_reasons(own)) if stage in LEFT_OUT else "",
            }
            for stage, own in stages.items()
        ],
    )
    text = _flow_text(stages)
    if sample.roster.is_part:
        text += " That counts only the part of the study that lies in this folder."
    section.summary.append(text)
    section.methods.append(text)
    if left_out := [member.status_words for member in members if member.is_left_out]:
        section.summary.append(f"Left out: {'; '.join(left_out)}.")
    section.warnings += [
        f"{member.status_words}, and is analysed only because --include asked for it."
        for member in stages["analysed"]
        if member.is_set_apart
    ]
    section.warnings += [
        f"{sample.label(run)}: Its file is {run.trouble}. The study counts the visit, but the "
        "analysis may lack it."
        for member, run in sample.runs
        if run.trouble and not member.is_left_out
    ]


def _flow_text(stages: dict[str, list[Member]]) -> str:
    def were(count: int) -> str:
        return f"{count} {'was' if count == 1 else 'were'}"

    n = {stage: len(own) for stage, own in stages.items()}
    parts = {
        PILOT: f"{were(n[PILOT])} {'a pilot' if n[PILOT] == 1 else 'pilots'}",
        EXCLUDED: f"{were(n[EXCLUDED])} excluded",
        WITHDRAWN: f"{n[WITHDRAWN]} withdrew",
        UNDER_WAY: f"{n[UNDER_WAY]} had visits still to come",
        COMPLETE: f"{n[COMPLETE]} completed the study",
    }
    text = f"Of {counted(n['enrolled'], 'enrolled subject')}, "
    text += ", ".join(words for stage, words in parts.items() if n[stage]) + ". "
    text += f"{were(n['replaced'])} replaced. " if n["replaced"] else ""
    text += f"{were(n['analysed'])} analysed"
    despite = Counter(member.status for member in stages["analysed"] if member.is_set_apart)
    if among := ", ".join(f"{count} {status}" for status, count in despite.items()):
        text += f", including {among}"
    return f"{text}."


def _reasons(members: Sequence[Member]) -> list[str]:
    whose: dict[str, list[str]] = {}
    for member in members:
        whose.setdefault(member.subject.standing.reason.rstrip("."), []).append(member.id)
    return [f"{', '.join(ids)}: {reason}" for reason, ids in whose.items()]


def _row(sample: Sample, member: Member) -> dict[str, Any]:
    standing, other = member.subject.standing, member.cohort.replacement_of(member.subject)
    return {
        "subject": member.id,
        "status": member.status,
        "reason": standing.reason,
        "since": when(standing.at) if standing.at else "",
        "by": standing.by,
        "replaced_by": other.id if other else "",
        "visits": len(member.subject.past.given),
        "analysed": member in sample.analysed,
        "note": "" if member in sample.analysed or member.is_left_out else "no trials here",
    }


def _figure(section: Section, stages: dict[str, list[Member]]) -> None:
    """The main line runs down the left, and those who leave it stand to its right."""

    def leaving(*names: str) -> list[str]:
        lines = []
        for name in names:
            reasons = _reasons(stages[name]) if name in LEFT_OUT else []
            heading = "Of these, replaced" if name == "replaced" else name.capitalize()
            lines += [f"{heading}: {len(stages[name])}"] if stages[name] else []
            shown = (textwrap.shorten(each, _LINE_LETTERS) for each in reasons[:_MOST_REASONS])
            lines += [f"    {each}" for each in shown]
            lines += ["    (the table has the others)"] if reasons[_MOST_REASONS:] else []
        return lines

    staying = stages[COMPLETE] + stages[UNDER_WAY]
    lacking = [member.id for member in staying if member not in stages["analysed"]]
    despite = [member.id for member in stages["analysed"] if member.is_set_apart]
    main = [
        [f"Enrolled: {len(stages['enrolled'])}"],
        [f"Complete: {len(stages[COMPLETE])}", *leaving(UNDER_WAY)],
        [f"Analysed: {len(stages['analysed'])}"]
        + ([f"with {len(despite)} included on request"] if despite else []),
    ]
    sides = [
        leaving(PILOT, EXCLUDED, WITHDRAWN, "replaced"),
        [f"No trials: {len(lacking)} ({some_of(lacking)})"] if lacking else [],
    ]
    tops = [0.0]  # in lines of text
    for lines, side in zip(main, [*sides, []], strict=True):
        tops.append(tops[-1] + len(lines) + max(len(side), 1) + 2.5)
    height = tops[2] + len(main[2]) + 2
    figure, ((axes,),) = plots.panels(1, 1, 0.15 * height)
    axes.set(xlim=(0, 1), ylim=(height - 1, -1))
    axes.set_axis_off()
    box, arrow = {"boxstyle": "square,pad=0.5", "fc": "white", "lw": 0.8}, {"arrowstyle": "-|>"}
    look: dict[str, Any] = {"va": "center", "bbox": box, "in_layout": False}
    middles = [top + len(lines) / 2 for top, lines in zip(tops, main, strict=False)]
    for middle, lines in zip(middles, main, strict=True):
        axes.text(0.2, middle, "\n".join(lines), ha="center", **look)
    for number, side in enumerate(sides):
        start, end = tops[number] + len(main[number]), tops[number + 1]
        axes.annotate("", (0.2, end - 0.4), (0.2, start), arrowprops=arrow | {"fc": "k"}, zorder=1)
        if side:
            y = (start + end) / 2
            axes.annotate("", (0.39, y), (0.198, y), arrowprops=arrow | {"fc": "k", "shrinkA": 0})
            axes.text(0.4, y, "\n".join(side), ha="left", **look)
    section.figure("subject_flow", "The flow of subjects.", figure)


def _report_demographics(section: Section, analysed: Sequence[Member]) -> None:
    """Only as sums, since each subject's own are screening answers."""
    known = [member.subject.demographics for member in analysed]
    if not known:
        return
    ages = pd.Series([each.age_years for each in known], dtype=float).dropna()
    figures = {"mean": ages.mean(), "sd": ages.std(), "lowest": ages.min(), "highest": ages.max()}
    rows: list[dict[str, Any]] = [
        {"measure": "age_years", "value": "recorded", "subjects": len(ages)} | figures
    ]
    said = []
    if len(ages):
        spread = f" (mean {ages.mean():.1f}, SD {ages.std():.1f})" if len(ages) > 1 else ""
        lacking = f", {_UNKNOWN} for {len(known) - len(ages)}" if len(ages) < len(known) else ""
        said.append(f"age {range_text(ages)} years{spread}{lacking}")
    for measure, values in (("sex", SEXES), ("handedness", HANDS)):
        counts = Counter(getattr(each, measure) for each in known)
        own = {value: counts[value] for value in (*values, "") if counts[value]}
        rows += [
            {"measure": measure, "value": value or _UNKNOWN, "subjects": count}
            for value, count in own.items()
        ]
        if any(own):
            words = _HANDS | {"": f"of unknown {measure}", "other": "of another sex"}
            said.append(", ".join(f"{n} {words.get(value, value)}" for value, n in own.items()))
    section.table("demographics", "The subjects who were analysed.", rows)
    if said:
        section.methods[-1] += f" Their demographics were: {'; '.join(said)}."


def _report_experimenters(section: Section, sample: Sample) -> None:
    ran: dict[str, list[str]] = {}
    for member, run in sample.runs:
        ran.setdefault(run.experimenter or _UNKNOWN, []).append(member.id)
    rows = [
        {"experimenter": name, "sessions": len(ids), "subjects": len(set(ids))}
        for name, ids in ran.items()
    ]
    section.table("experimenters", "Who ran the sessions, of all subjects.", rows)


def _allocation(analysed: Sequence[Member]) -> str:
    """How it was made, and nothing of what it was."""
    designs = [d for member in analysed if (d := member.cohort.design) and d.allocates]
    if not designs:
        return ""
    design, ways = designs[0], Counter[str]()
    arms = "order of arms" if design.visits.arms_by == "visit" else "arm"
    what = [*(["order of sites"] if design.visits.sites else []), *([arms] if design.arms else [])]
    for member in analysed:
        enrolment = member.subject.enrolment
        if enrolment and enrolment.replaces:
            ways["taken over from the subject whom they replaced"] += 1
        elif enrolment and enrolment.block:
            drawn = f"in balanced blocks of {enrolment.block}, and unknown to anybody before then"
            ways[f"drawn at random on enrolment, {drawn}"] += 1
        else:
            ways["set by a fixed rotation, as a rule by the number in the ID, not at random"] += 1
    said = [
        way + (f" ({counted(n, 'subject')})" if len(ways) > 1 else "") for way, n in ways.items()
    ]
    return f"A subject's {' and '.join(what)} {'were' if what[1:] else 'was'} {'; or '.join(said)}."
