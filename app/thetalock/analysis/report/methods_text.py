"""A methods section, filled in from what the files say was really used."""

from importlib import metadata

from thetalock import __version__
from thetalock.analysis.report import checklist_items
from thetalock.analysis.report.checklist import NOT_APPLICABLE, paragraph, table_rows
from thetalock.analysis.report.checklist_items import Evidence
from thetalock.analysis.report.conditions_text import threshold_means
from thetalock.analysis.report.findings import Section
from thetalock.analysis.report.sample import Sample

_NOT_LISTED = (
    *(
        "gates.",
        "bad.",
        "calibration.",
        "setup",
        "filter.recipe",
        "filter.warnings",
        "left_s.",
        "trigger",
    ),
    *("coil.", "max_age_ms"),
)
_PARAGRAPHS = (
    checklist_items.subjects,
    checklist_items.recording,
    checklist_items.stimulation,
    checklist_items.conditions,
    checklist_items.triggering,
    checklist_items.course,
    checklist_items.analysis,
)


def methods_section(sample: Sample, made: dict[str, list[Section]]) -> Section:
    """`made` has the sections of each analysis that gave a result."""
    section, of = Section("Methods", is_methods=True), Evidence(sample, made)
    first, parts = of.datasets[0], [write(of) for write in _PARAGRAPHS]
    rows = table_rows(item for items in parts for item in items)
    applying = [row for row in rows if row["status"] != NOT_APPLICABLE]
    section.blocks.append(
        f"A draft, from the files. Of {len(applying)} items of the reporting checklists that "
        f"apply, {sum(bool(row['to_fill_in']) for row in applying)} need what only the lab knows, "
        "or what the report withholds. Each is marked in square brackets."
    )
    section.blocks += filter(None, map(paragraph, parts))
    others = (part for name, each in made.items() if name != "subjects" for part in each)
    section.blocks += [text for part in others for text in part.methods]
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("mne", "scipy", "numpy"))
    section.blocks.append(
        f"The analysis used ThetaLock {__version__} ({libraries}) with seed {first.settings.seed}."
    )
    caption = "The reporting checklists, and what the lab must still add to the text."
    section.table("checklist", caption, rows)
    if len(of.thresholds):
        caption = "Thresholds in % of output, across subjects. A subject's visits are averaged."
        section.table("threshold_means", caption, threshold_means(of.thresholds))
    results = [
        {"session": visit.label, "setting": row.name, "value": row.value, "note": row.text}
        for visit in sample.visits
        for row in visit.changes.drop_duplicates("name", keep="last").itertuples()
        if not row.name.startswith(_NOT_LISTED + (("dial.", "mode.") if visit.blinded else ()))
    ]
    section.table("settings", "Thresholds and other values found during each visit.", results)
    return section
