"""Writes a report: one HTML page that needs no other file, results.json, CSV tables and SVGs."""

import base64
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from thetalock import __version__
from thetalock.analysis.last_report import REPORT, RESULTS
from thetalock.analysis.report import opening, tables
from thetalock.analysis.report.files import slug, write_csv
from thetalock.analysis.report.findings import (
    Chapter,
    FigureBlock,
    Section,
    TableBlock,
    counted,
    with_minus,
)
from thetalock.analysis.report.plain_names import plain
from thetalock.store.pages import fill_page


class _ShownFigure(NamedTuple):
    caption: str
    file: str
    svg_base64: str


class _ShownTable(NamedTuple):
    caption: str
    file: str
    panels: list[tables.TablePart]
    length: int  # of the whole table, of which the page may have the beginning


_Files = dict[str, TableBlock | FigureBlock]  # by the name in the report's folder


@dataclass
class _ShownSection:
    section: Section
    anchor: str
    title: str
    is_held_back: bool
    glances: list[_ShownFigure] = field(default_factory=list)
    blocks: list[str | _ShownFigure | _ShownTable] = field(default_factory=list)
    saved: list[str] = field(default_factory=list)  # files of the tables that are too long to show


def write_report(
    out: Path, chapters: list[Chapter], notices: list[str], skipped: dict[str, str], blinded: bool
) -> dict[str, Any]:
    """Returns the content of results.json."""
    warnings = [text for chapter in chapters for s in chapter.sections for text in s.first_warnings]
    warnings += [f"{name} was skipped. {why}" for name, why in skipped.items()] + notices
    warnings += [text for chapter in chapters for s in chapter.sections for text in s.warnings]
    pages, studies, files = [], [], _Files()
    for number, chapter in enumerate(chapters, 1):
        prefix = f"{slug(chapter.title).lower()}_" if len(chapters) > 1 else ""
        parts = []
        for place, section in enumerate(chapter.sections, 1):
            is_held_back = opening.is_held_back(section, chapter)
            parts.append(
                part := _ShownSection(section, f"s{number}-{place}", section.title, is_held_back)
            )
            part.glances += [_figure(block, block.name) for block in section.glances]
            for block in section.blocks:
                if isinstance(block, str):
                    part.blocks.append(block)
                elif isinstance(block, FigureBlock):
                    part.blocks.append(_figure(block, _save(block, prefix, files)))
                elif block.caption:
                    # The table of sessions says which file each visit is.
                    panels = tables.panels(
                        block.rows, {} if block.name == "sessions" else chapter.names
                    )
                    file = _save(block, prefix, files)
                    part.blocks.append(_ShownTable(block.caption, file, panels, len(block.rows)))
                else:
                    part.saved.append(_save(block, prefix, files))
        pages.append((chapter, sorted(parts, key=lambda part: opening.rank(part.section, chapter))))
        studies.append(_study(chapter, prefix, files))
    names = {name: words for chapter in chapters for name, words in chapter.names.items()}
    results = {
        "thetalock": __version__,
        "blinded": blinded,
        "warnings": list(dict.fromkeys(warnings)),
        "skipped": skipped,
        "studies": studies,
        "files": list(files),
    }
    page = fill_page(
        "report.html",
        title=", ".join(chapter.title for chapter in chapters),
        pages=pages,
        blinded=blinded,
        doubts=opening.merged([plain(text, names) for text in warnings]),
        opening=opening,
        counted=counted,
        plain=lambda text: with_minus(plain(text, names)),
    )
    _write(out, json.dumps(results, indent=1, allow_nan=False), files, page)
    return results


def _write(out: Path, results: str, files: _Files, page: str) -> None:
    """Wherever this is interrupted, the results list every file, and no page lacks its own."""
    (out / REPORT).unlink(missing_ok=True)
    _remove_earlier(out)
    (out / RESULTS).write_text(results, encoding="utf-8")
    for name in ("tables", "figures"):
        (out / name).mkdir(exist_ok=True)
    for name, block in files.items():
        if isinstance(block, FigureBlock):
            (out / name).write_bytes(block.svg)
        else:
            write_csv(block.rows, out / name)
    (out / REPORT).write_text(page, encoding="utf-8", errors="replace")


def _study(chapter: Chapter, prefix: str, files: _Files) -> dict[str, Any]:
    """A chapter's part of results.json. Its findings and checks are also saved as tables."""
    sections = chapter.sections
    findings = pd.DataFrame([finding.row() for s in sections for finding in s.findings])
    checks = pd.DataFrame([check for s in sections for check in s.checks])
    blocks = [block for s in sections for block in s.blocks if isinstance(block, TableBlock)]
    shown = {block.name: _records(block.rows) for block in blocks if block.caption}
    if len(findings):
        _save(TableBlock("findings", "", findings), prefix, files)
        shown["findings"] = _records(findings)
    if len(checks):
        _save(TableBlock("checks", "", checks), prefix, files)
    told = [section for section in sections if not opening.is_held_back(section, chapter)]
    summary = [text for section in told for text in opening.sentences(section)]
    if len(told) < len(sections):
        summary.append(f"{opening.HELD_BACK} Unfold them in the report, or add --results.")
    return {
        "protocol": chapter.title,
        "summary": summary,
        "tables": shown,
        "checks": _records(checks),
    }


def _records(table: pd.DataFrame) -> object:
    return json.loads(table.to_json(orient="records", double_precision=15))


def _save(block: TableBlock | FigureBlock, prefix: str, files: _Files) -> str:
    """Notes it in `files`, and returns its name there."""
    folder, suffix = ("figures", ".svg") if isinstance(block, FigureBlock) else ("tables", ".csv")
    name, number = (stem := f"{folder}/{prefix}{block.name}") + suffix, 1
    while name.casefold() in map(str.casefold, files):
        number += 1
        name = f"{stem}-{number}{suffix}"
    files[name] = block
    return name


def _remove_earlier(out: Path) -> None:
    """An earlier report's tables could be stale, or unblinded. Nothing else is touched."""
    try:
        listed = set(json.loads((out / RESULTS).read_text(encoding="utf-8"))["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return
    for path in (*out.glob("tables/*.csv"), *out.glob("figures/*.svg")):
        if path.relative_to(out).as_posix() in listed:
            path.unlink()


def _figure(block: FigureBlock, file: str) -> _ShownFigure:
    return _ShownFigure(block.caption, file, base64.b64encode(block.svg).decode())
