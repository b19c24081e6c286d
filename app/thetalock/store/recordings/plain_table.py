"""A table of samples with a column of times: one continuous recording, or sweeps."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from thetalock.model.arrays import Floats, Indices
from thetalock.model.cap_words import listed
from thetalock.model.channels import microvolts_per_unit
from thetalock.model.errors import InputError
from thetalock.store.recordings.recording import Recording
from thetalock.store.recordings.sample_text import Columns, is_number, read_sample_text, seconds_in
from thetalock.store.recordings.traces import SWEEP, Stretch, Waveform, laid_out, rate_of
from thetalock.store.tables import TextTable
from thetalock.store.text import to_number

_SEPARATORS = "\t;|, "
_LINES_ABOVE, _LEAST_SAMPLES = 60, 20
_TIME = re.compile(r"t|times?|time ?stamps?|zeit|temps|tiempo|x.?value", re.IGNORECASE)
_SWEEP = re.compile(r"(?<![a-z])(sweep|trial|frame|epoch|segment|block)s?(?![a-z])", re.IGNORECASE)
_COUNTER = re.compile(rf"{_SWEEP.pattern}[\W_]*(n[or]\.?|number|id)?|index|sample|", re.IGNORECASE)
_LABELS, _CHANNELS = ("condition", "state", "label"), ("channel", "muscle")
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[](?:in )?([^()\[\]]*)[)\]]|(.*?)[_ /,]((?:[UM] )?[^_ /,]+)")
_SUMMARY = re.compile(
    r"(?<![a-z])(mean|average|avg|ave|median|mittel(wert)?|sd|std(ev)?|sem)(?![a-z])", re.IGNORECASE
)
_BETWEEN_WORDS = r"(?:[^\w\n]|[\d_])*+"
_LEAST_STEP_MS = 0.01  # as seconds, it would be under the lowest rate that is analysed
_LONGEST_STEP_S, _LONGEST_SWEEP_S = 0.01, 10.0


@dataclass(frozen=True)
class _Layout:
    separator: str
    line: int  # counted from 0, where the samples begin
    time: int  # the column
    names: list[str]
    units: list[str]


def has_time_column(text: str) -> bool:
    """Under a heading, and rising as those of samples do: a table of trials may have times too."""
    if not ((layout := _layout(text)) and layout.names):
        return False
    lines = text.split("\n")[layout.line :][:_LEAST_SAMPLES]
    cells = ["".join(_cells(line, layout.separator)[layout.time :][:1]) for line in lines]
    steps = np.diff([to_number(cell) for cell in cells if is_number(cell)])
    longest = _LONGEST_STEP_S / (seconds_in(layout.units[layout.time]) or _LONGEST_STEP_S)
    return len(steps) > 1 and bool(0 < np.median(steps) < longest)


def read_plain_table(path: Path) -> Recording:
    text = _by_columns(read_sample_text(path))
    if not (layout := _layout(text)):
        raise InputError(
            f"{path.name} is no table of samples: it has no column of times beside one of numbers. "
            "Give it a row for each sample, under headings such as 'time (ms)' and 'APB (mV)'."
        )
    *above, body = text.split("\n", layout.line)
    body = _without_repeated_headings(body, above)
    columns = Columns.parse(path, body, layout.separator, layout.line + 1)
    if layout.names and columns.width > len(layout.names):
        raise InputError(
            f"Row {columns.cells[columns.width - 1].first_valid_index()} of {path.name} has more "
            "cells than there are headings, as when a decimal comma splits a number. Mend it, or "
            "part the cells by semicolons."
        )
    names, units = (own or [""] * columns.width for own in (layout.names, layout.units))
    notes: list[str] = []
    times_s = _times_s(columns, layout.time, units[layout.time], notes)
    firsts = np.flatnonzero(np.diff(times_s) < 0) + 1
    labels, words, values = None, [], {}
    for n, name in enumerate(names[: columns.width]):
        counts = layout.names and _COUNTER.fullmatch(name)
        if n == layout.time or counts or not columns.cells[n].count():
            continue
        if name.casefold() in _CHANNELS and columns.cells[n].nunique() > 1:
            raise InputError(
                f"{path.name} lists its channels below each other, by the column '{name}'. "
                "Give each channel a column of its own."
            )
        if len(firsts) and name.casefold() in _LABELS:
            labels = columns.texts(n)
        elif columns.is_text(n) and not units[n]:
            words.append(columns.texts(n))
        else:
            values[n] = columns.numbers(n, name)
    parts = list(pairwise([0, *firsts.tolist(), len(times_s)]))
    rate_hz, sweeps = _rate_hz(columns, times_s, parts), []
    for first, stop in parts:
        # Where rows are missing, the samples after them keep their time.
        gaps = np.flatnonzero(np.diff(times_s[first:stop]) > 1.75 / rate_hz) + first + 1
        traces = [
            Waveform(n, names[n], units[n], rate_hz, column[low:high], times_s[low])
            for n, column in values.items()
            for low, high in pairwise([first, *gaps.tolist(), stop])
        ]
        notes += [f"Rows are missing before row {columns.lines[gaps[0]]}."] if len(gaps) else []
        marks = [(w[n], times_s[n]) for w in words for n in _changes(w[first:stop]) + first]
        label = "" if labels is None else normalize("NFKC", labels[first]).lower().rstrip(".")
        sweeps.append(Stretch(traces, marks, label))
    if len(sweeps) == 1 and values:
        sweeps = _side_by_side(sweeps[0], notes)
    return laid_out(path, sweeps, notes[:5])


def _name_and_unit(heading: str) -> tuple[str, str]:
    """From `APB (mV)`, `APB [mV]`, `APB, mV` or `APB_mV`."""
    heading = " ".join(normalize("NFKC", heading).lstrip("#%").split())
    if found := _WITH_UNIT.fullmatch(heading):
        name, unit = (found[1], found[2]) if found[2] is not None else (found[3], found[4])
        if found[2] is not None or _is_unit(unit):
            return name.rstrip(" ,;:/"), unit
    return ("time", heading) if seconds_in(heading) else (heading, "")


def _is_unit(word: str) -> bool:
    return bool(seconds_in(word) or (word[:1].isalpha() and microvolts_per_unit(word)))


def _cells(line: str, separator: str) -> list[str]:
    row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    while row and not row[-1].strip():
        row.pop()
    return [cell.strip() for cell in row]


def _layout(text: str) -> _Layout | None:
    """The headings are the row with a time. Without them, the first column holds the times."""
    lines, bare = text[:2_000_000].split("\n", _LINES_ABOVE)[:_LINES_ABOVE], None
    for separator in _SEPARATORS:
        rows = [(n, row) for n, line in enumerate(lines) if (row := _cells(line, separator))]
        for at, (line, row) in enumerate(rows[:-2]):
            if len(row) < 2:
                continue
            names, units = map(list, zip(*map(_name_and_unit, row), strict=True))
            time = next((n for n, name in enumerate(names) if _TIME.fullmatch(name)), None)
            if time is None:
                if not bare and all(len(r) > 1 and is_number(r[0]) for _, r in rows[at : at + 3]):
                    named = at and len(rows[at - 1][1]) > 1
                    bare = None if named else _Layout(separator, line, 0, [], [])
                if is_number(row[0]):
                    break
                continue
            below = rows[at + 1 :]
            if len(below[0][1]) > 1 and not any(map(is_number, below[0][1])):  # a row of units
                stated = (cell.strip("()[]-") for cell in [*below.pop(0)[1], *[""] * len(units)])
                units = [own or unit for own, unit in zip(units, stated, strict=False)]
            if any(re.search(r"\d", "".join(cells[time:][:1])) for _, cells in below[:3]):
                return _Layout(separator, below[0][0], time, names, units)
    return bare


def _by_columns(text: str) -> str:
    """Turns a table round that has the times in its first row, and a sweep in each other one."""
    lines = [line for line in text[:2_000_000].split("\n", _LINES_ABOVE)[:_LINES_ABOVE] if line]
    for separator in _SEPARATORS[:-1]:
        wide = (line for line in lines if len(_cells(line, separator)) > _LEAST_SAMPLES)
        cells = _cells(first := next(wide, ""), separator)
        if cells and all(map(is_number, cells[1:])):
            times = [to_number(cell) for cell in cells[1:]]
            if times[0] < 0 and (np.diff(times) > 0).all():
                rows = [_cells(line, separator) for line in text[text.index(first) :].split("\n")]
                rows = [row + [""] * (len(cells) - len(row)) for row in rows if row]
                if not is_number(cells[0]) and not _TIME.fullmatch(_name_and_unit(cells[0])[0]):
                    rows[0][0] = "time"
                return "\n".join(map("\t".join, zip(*rows, strict=False)))
    return text


def _without_repeated_headings(body: str, above: list[str]) -> str:
    """Signal's text export has a title and the headings before each frame."""
    for line in above:
        if words := re.findall(r"[^\W\d_]+", line):
            pattern = _BETWEEN_WORDS.join(["", *words, ""])
            body = re.sub(rf"\n{pattern}(?=\n)", "\n", body, flags=re.IGNORECASE)
    return body


def _times_s(columns: Columns, column: int, unit: str, notes: list[str]) -> Floats:
    times = columns.numbers(column, "time")
    if np.isnan(times).any():
        raise _fault(
            columns, int(np.isnan(times).argmax()), "has no time. Fill it in, or remove it."
        )
    step = float(np.median(np.diff(times))) if len(times) >= _LEAST_SAMPLES else 0.0
    if step <= 0:
        raise InputError(
            f"{columns.path.name} is no table of samples: its times do not rise from row to row, "
            f"over at least {_LEAST_SAMPLES} rows. Export it with more decimals, or in ms."
        )
    if per_unit := seconds_in(unit):
        return times * per_unit
    if step >= 1 or unit:
        raise InputError(
            f"The times in {columns.path.name} rise by {step:g}, in a unit that is not known. "
            "Give it in their heading, as in 'time (ms)' or 'time (s)'."
        )
    if step >= _LEAST_STEP_MS:
        notes.append("It states no unit for its times. They are taken as ms.")
    return times / 1e3 if step >= _LEAST_STEP_MS else times


def _rate_hz(columns: Columns, times_s: Floats, parts: list[tuple[int, int]]) -> float:
    """The times are rounded, so it comes from the longest stretch without a gap."""
    steps_s = np.diff(times_s)
    usual_s = float(np.median(steps_s))
    steps_s[[stop - 1 for _, stop in parts[:-1]]] = np.inf
    if (close := steps_s < 0.45 * usual_s).any():
        what = "comes too soon after the one before. Remove it, or export times with more decimals."
        raise _fault(columns, int(close.argmax()) + 1, what)
    runs = pairwise([0, *(np.flatnonzero(steps_s > 1.75 * usual_s) + 1).tolist(), len(times_s)])
    run_s = times_s[slice(*max(runs, key=lambda run: run[1] - run[0]))]
    off_s = np.abs(run_s - np.linspace(run_s[0], run_s[-1], len(run_s))).max()
    if len(run_s) < _LEAST_SAMPLES or off_s > usual_s:
        raise InputError(
            f"The times in {columns.path.name} are not evenly spaced. Export it at a fixed rate."
        )
    span_s = run_s[-1] - run_s[0]
    return rate_of(span_s / (len(run_s) - 1), max(2 * off_s / span_s, 2e-6))


def _changes(words: NDArray[Any]) -> Indices:
    """Where a word begins. One that fills the column, such as a subject's name, marks nothing."""
    changed = np.r_[(words != words[0]).any(), words[1:] != words[:-1]]
    return np.flatnonzero(changed & (words != ""))


def _side_by_side(whole: Stretch, notes: list[str]) -> list[Stretch]:
    """Columns are sweeps if they are called so, or are numbered alike around a time zero."""
    names = list({trace.number: trace.name for trace in whole.traces}.values())
    counts = Counter(map(_stem, names))
    summaries = [name for name in names if _SUMMARY.search(name) and counts[_stem(name)] == 1]
    summaries = summaries if len(names) - len(summaries) > 1 else []
    traces = [trace for trace in whole.traces if trace.name not in summaries]
    named = [trace.name for trace in traces]
    stems = list(map(_stem, named))
    start_s, end_s = whole.span_s
    alike = start_s < 0 < end_s < _LONGEST_SWEEP_S and min(Counter(stems).values(), default=0) > 2
    if not (alike or all(map(_SWEEP.search, named))):
        return [whole]
    columns: dict[str, list[int]] = {stem: [] for stem in stems}
    sweeps: dict[int, list[Waveform]] = {}
    numbered = zip(traces, stems, strict=True)
    # By their numbers, since a spreadsheet sorts sweep 10 before sweep 2.
    for trace, stem in sorted(numbered, key=lambda pair: _numbers_in(pair[0].name)):
        if trace.number not in columns[stem]:
            columns[stem].append(trace.number)
        own = replace(trace, number=columns[stem][0], name=stem or "EMG")
        sweeps.setdefault(len(columns[stem]), []).append(own)
    if not all(map(_SWEEP.search, named)):
        notes.append(f"Its columns are taken as {len(sweeps)} sweeps, and not as channels.")
    if summaries:
        notes.append(f"Columns that sum up its sweeps are left out: {listed(summaries)}.")
    return [Stretch(each, label=SWEEP) for each in sweeps.values()]


def _stem(name: str) -> str:
    return re.sub(r"^[\W\d_]+|[\W\d_]+$", "", _SWEEP.sub("", name))


def _numbers_in(name: str) -> list[int]:
    return [int(digits[:9]) for digits in re.findall(r"\d+", name)]


def _fault(columns: Columns, row: int, what: str) -> InputError:
    cells = [str(cell) for cell in columns.cells.iloc[row].dropna()]
    return TextTable(columns.path, [], []).fault((int(columns.lines[row]), cells), what)
