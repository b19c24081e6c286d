"""What cleaning did: its table, the average before and after, and its sentences for the methods."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from thetalock.analysis.cleaning import pulse_tail, record
from thetalock.analysis.cleaning.cleaner import pick
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.cleaning.review import Item, Sheet
from thetalock.analysis.report import group, plots
from thetalock.analysis.report.findings import Section, at_site, counted, slug_of, span_text
from thetalock.analysis.report.group import Done
from thetalock.model.arrays import Floats
from thetalock.model.cap_words import listed

_EARLY_MS, _SHOWN_UNTIL_MS = 50.0, 300.0


def report_cleaning(section: Section, name: str, sheets: Sequence[Sheet]) -> None:
    rows = []
    for sheet in sheets:
        epochs = sum(item.kind == "epoch" for item in sheet.items)
        rows.append(
            {
                "recording": sheet.title,
                "epochs": epochs,
                "epochs_kept": epochs - len(sheet.removed("epoch")),
                "epochs_dropped": _by_cause(sheet.removed("epoch")),
                "channels_interpolated": ", ".join(i.key for i in sheet.removed("channel")),
                "components_removed": _by_cause(sheet.removed("component")),
                "changed_by_review": sum(i.removed != bool(i.proposed) for i in sheet.items),
                "components_flagged": sum(bool(i.flagged) and not i.removed for i in sheet.items),
            }
        )
        section.warnings += [f"{sheet.title}: {warning}" for warning in sheet.warnings]
        if sheet.unmatched:
            section.warnings.append(
                f"{sheet.title}: {counted(sheet.unmatched, 'review decision')} no longer "
                "matched anything, since the components have changed. Review it again."
            )
    before = "" if any(sheet.times_ms[-1] > 0 for sheet in sheets) else " before the pulse"
    caption = f"What cleaning removed{before}."
    if not before:
        caption += (
            " Flagged components fit an artifact's rule, but were kept as possible brain activity."
        )
    table = section.table(name, caption, rows)
    kept, flagged = table["epochs_kept"].sum(), table["components_flagged"].sum()
    section.summary.append(
        f"Cleaning kept {kept:,} of {table['epochs'].sum():,} epochs{before}."
        + (f" It kept and flagged {counted(flagged, 'component')} for review." if flagged else "")
    )


def report_steps(
    section: Section, name: str, done: Sequence[Done[Cleaned]], near: Sequence[str]
) -> None:
    """`near` are the channels whose mean is drawn for each subject."""
    rows = []
    for each in done:
        cleaned = each.result
        after_ms = cleaned.times_ms - cleaned.gap_ms[1]
        early = (after_ms > 0) & (after_ms <= _EARLY_MS)
        for condition in cleaned.steps[record.AFTER]:
            sizes = {
                step.replace("'s", "").replace(" ", "_").lower() + "_uv": of[condition][:, early]
                for step, of in cleaned.steps.items()
            }
            largest = {column: float(np.abs(uv).max()) for column, uv in sizes.items()}
            rows.append({"recording": cleaned.sheet.title, "condition": condition} | largest)
        if each.data.files > 1:
            section.warnings += [f"{each.data.label}: {note}" for note in each.data.notes]
    for site, results in group.by_site(done).items():
        _steps_figure(section, slug_of(name, site), results, near)
    caption = (
        f"The average's largest value in the {_EARLY_MS:g} ms after the gap: before cleaning, "
        "in what each round took out, and after."
    )
    section.table(name, caption, rows)
    if joined := {each.data.label for each in done if each.data.files > 1}:
        section.summary.append(
            f"In {counted(len(joined), 'sitting')}, a subject's files were cleaned together."
        )


def channels_text(done: Sequence[Done[Cleaned]]) -> str:
    """For the methods."""
    counts = [len(each.result.sheet.removed("channel")) for each in done]
    if not any(counts):
        return "No channel had to be interpolated."
    return (
        "Channels that were marked bad, dead, or whose noise had a median z over "
        f"{done[0].data.settings.cleaning.channel_z:g} were interpolated by spherical splines "
        f"({np.mean(counts):.1f} a recording)."
    )


def components_text(done: Sequence[Done[Cleaned]]) -> str:
    """For the methods: the rules, and what they and the review really removed."""
    sheets, rules = [each.result.sheet for each in done], done[0].data.settings.cleaning
    removed = [item for sheet in sheets for item in sheet.removed("component") if item.key != "0"]
    changed = sum(i.removed != bool(i.proposed) for sheet in sheets for i in sheet.items)
    text = f"Up to {rules.components} components were classed by TESA's rules."
    if record.AFTER in done[0].result.steps:
        text += (
            " One that responded to the pulse was removed only if it reached "
            f"{rules.tms_muscle_uv:g} µV just after the gap, and the others through filters that "
            "spare the average response."
        )
    text += f" Removed in all: {_by_cause(removed) or 'none'}."
    return f"{text} A review overruled {counted(changed, 'decision')}." if changed else text


def pulses_text(done: Sequence[Done[Cleaned]]) -> str:
    """For the methods: markers, joined files, and the pulse's tail."""
    first, sentences = done[0], []
    if moved := sum(each.data.markers_moved for each in done):
        sentences.append(f"Markers were moved to the artifact in {counted(moved, 'recording')}.")
    if any(each.data.files > 1 for each in done):
        sentences.append("A subject's files of one site and sitting were cleaned together.")
    if cuts_ms := sorted({cut_ms for each in done for cut_ms in each.result.cuts_ms}):
        spans = listed(span_text(cut_ms, "ms") for cut_ms in cuts_ms)
        count = counted(sum(bool(each.result.cuts_ms) for each in done), "recording")
        sentences.append(f"In {count}, a spike was first bridged in every trial, at {spans}.")
    maps = [sum(i.key == "0" for i in each.result.sheet.removed("component")) for each in done]
    if any(maps):
        start_ms, end_ms = pulse_tail.window_ms(first.result.gap_ms[1], 1e3 * first.data.burst_s)
        sentences.append(
            f"Muscle and decay artifacts were first projected out by their principal maps at "
            f"{start_ms:g} to {end_ms:g} ms ({np.mean(maps):.1f} a recording), through "
            "minimum-variance filters that spare the average response."
        )
    return " ".join(filter(None, [*sentences, decay_text(done)]))


def decay_text(done: Sequence[Done[Cleaned]]) -> str:
    """For the methods. Not while blinded, as only a real pulse has a decay."""
    if not (fitted := sum(bool(each.result.decay) and not each.data.blinded for each in done)):
        return ""
    return (
        f"In {counted(fitted, 'recording')}, a decay had nearly the map of a source under the "
        "coil. It was not projected out, but fitted in each trial with two exponentials and "
        "subtracted. An effect on the potential counted only if it was also found after projection."
    )


def _by_cause(items: Sequence[Item]) -> str:
    counts = Counter(item.proposed or "reviewed" for item in items)
    return ", ".join(f"{count} {cause}" for cause, count in counts.items())


def _waves(done: Sequence[Done[Cleaned]], step: str, condition: str, names: list[str]) -> Floats:
    """Subjects × channels × times."""
    waves = group.by_subject(
        done,
        lambda of: of.steps[step][condition][group.rows_of(of.names, names)],
        lambda of: sum(item.kind == "epoch" and not item.removed for item in of.sheet.items),
    )
    return group.stack(waves)


def _steps_figure(
    section: Section, name: str, done: Sequence[Done[Cleaned]], near: Sequence[str]
) -> None:
    first, names = done[0].result, group.common_channels([d.result.names for d in done])
    conditions = sorted({c for each in done for c in each.result.steps[record.AFTER]})
    shown, site = first.times_ms <= _SHOWN_UNTIL_MS, pick(names, near, "the channels")
    times_ms = first.times_ms[shown]
    outside = (times_ms < first.gap_ms[0]) | (times_ms > first.gap_ms[1])
    figure, grid = plots.panels(len(conditions), len(first.steps), 1.5, sharex=True)
    for row, condition in zip(grid, conditions, strict=True):
        having = [each for each in done if condition in each.result.steps[record.AFTER]]
        waves = {step: _waves(having, step, condition, names)[..., shown] for step in first.steps}
        sizes = {
            step: max(np.abs(of[:, outside]).max() for of in (uv.mean(0), uv[:, site].mean(1)))
            for step, uv in waves.items()
        }
        for axes, (step, uv) in zip(row, waves.items(), strict=True):
            uv = np.where(outside, uv, np.nan)
            plots.butterfly(
                axes, times_ms, uv.mean(axis=0), color="#999999", lw=0.3, rasterized=True
            )
            axes.plot(times_ms, uv[:, site].mean(axis=1).T, color=plots.colour(1), lw=0.6)
            limit = 1.05 * max(sizes[step], sizes[record.AFTER], 1e-3)
            axes.set_ylim(-limit, limit)
            axes.axvspan(*first.gap_ms, color="#d9d9d9", lw=0)
        row[0].set_ylabel(f"{condition} (µV)")
    for axes, step in zip(grid[0], first.steps, strict=True):
        whole = step in (record.BEFORE, record.AFTER)
        axes.set_title(f"{step.capitalize()} cleaning" if whole else f"Taken: {step}")
    figure.supxlabel("Time from the pulse (ms)", fontsize=8)
    caption = (
        f"The average before and after cleaning{at_site(done[0].site)}, and what each round took "
        f"out. Grey: each channel. Colour: each subject's mean of "
        f"{', '.join(names[n] for n in site)}. Mind the scales. A brain response whose map is "
        "nearly that of a removed artifact goes with it."
    )
    section.figure(name, caption, figure)
