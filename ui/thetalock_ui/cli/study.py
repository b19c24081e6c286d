"""`thetalock study`"""

import argparse
import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from thetalock.model.errors import InputError

if TYPE_CHECKING:
    from thetalock.study.changes import SubjectEditor
    from thetalock.study.cohort import Cohort
    from thetalock.study.history import Happening
    from thetalock.study.overview import SubjectRow
    from thetalock.study.study import Study

_PERSON = ("age_years", "sex", "handedness")
_NEEDS = {
    "subject": (*_PERSON, "enrol", "status", "adverse_event", "unblind", "strike_missing"),
    "enrol": ("rig", "pilot", "replaces", "another_person"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="the folder that `run --out` names")
    add("--json", action="store_true")
    add("--subject", metavar="ID", help="show this subject's history")
    add("--protocol", help="only its subjects: its name in the study, a file, or a shipped name")
    add("--rehearsals", action="store_true", help="only the subjects of simulated visits")
    add("--arms", action="store_true", help="show arms, unless a visit or the protocol is blinded")
    add("--blinded", action="store_true", help="leave out sites and arms")
    add = parser.add_argument_group("entries", "Each is stored with --by.").add_argument
    add("--by", default="", metavar="NAME", help="who makes the entry")
    add("--reason", default="", help="for --status, --unblind and --strike-missing")
    add("--status", choices=("active", "excluded", "withdrawn", "pilot"))
    add("--age", type=int, dest="age_years", metavar="YEARS")
    add("--sex", choices=("female", "male", "other"))
    add("--handedness", choices=("right", "left", "both"))
    add(
        "--adverse-event",
        nargs="+",
        metavar="KEY=ANSWER",
        help="the answers of the form adverse-event, as in what=headache severity=mild",
    )
    add("--unblind", action="store_true", help="print the arms of the subject's visits so far")
    add("--strike-missing", action="store_true", help="stop counting visits whose files are gone")
    add("--enrol", action="store_true", help="add the subject, for --protocol on --rig")
    add("--rig", help="a simulated one enrols for rehearsals")
    add("--pilot", metavar="REASON", help="enrol a subject who stays out of the analysis")
    add("--replaces", metavar="ID", help="enrol with this dropout's allocation")
    add("--another-person", action="store_true", help="not the subject whose ID is nearly this")
    add("--second-folder", metavar="DIR", help='copy each visit there; "" ends that')
    add("--copy", action="store_true", help="make the copies that are missing; needs no --by")


def execute(options: argparse.Namespace) -> int:
    from thetalock.study.changes import name_second_folder
    from thetalock.study.copies import copy_missing
    from thetalock.study.overview import look_into

    if not options.folder.is_dir():
        raise InputError(f"{options.folder} is no folder. Name the one that holds the sessions.")
    _check_together(options)
    study = _enrol(options) if options.enrol else look_into(options.folder)
    name = _protocol_name(study, options.protocol) if options.protocol else ""
    unblinded = _enter(study, name, options) if options.subject else []
    if (second := options.second_folder) is not None:
        name_second_folder(study, Path(second) if second else None, options.by)
    if options.copy or second:
        if not study.second_folder:
            raise InputError("The study has no second folder. Name one with --second-folder.")
        copy_missing(study)
    elif options.by and study.second_folder:
        try:
            copy_missing(study)
        except InputError as error:  # the entry is stored all the same
            study.problems.append(str(error))
    _show(study, _cohorts(study, name, options), unblinded, options)
    return 0


def _check_together(options: argparse.Namespace) -> None:
    given = {name for name, value in vars(options).items() if value is not None}
    given -= {name for name, value in vars(options).items() if value is False}
    for needed, names in _NEEDS.items():
        if not getattr(options, needed) and (alone := [name for name in names if name in given]):
            flag = alone[0].removesuffix("_years").replace("_", "-")
            raise InputError(f"--{flag} needs --{needed}. Add it.")
    needs_reason = options.status or options.unblind or options.strike_missing
    if options.reason and not needs_reason:
        raise InputError("--reason is stored only with an entry such as --status. Add one.")
    if options.enrol and not (options.protocol and options.rig):
        raise InputError("--enrol needs --protocol and --rig, as the subject's visits will.")
    is_entry = given.intersection([*_NEEDS["subject"], "second_folder"])
    if is_entry and not options.by.strip():
        raise InputError("An entry is stored with its author. Add --by NAME.")
    if needs_reason and not options.reason.strip():
        raise InputError("This entry is stored with its reason. Add --reason.")


def _enrol(options: argparse.Namespace) -> "Study":
    from thetalock.session.launch import Choices, admit
    from thetalock.study.changes import enrol_subject

    admission = admit(Choices(options.protocol, options.rig, options.subject, options.folder))
    options.rehearsals = admission.simulated
    enrol_subject(
        admission,
        options.by,
        _person(options),
        another_person=options.another_person,
        pilot=options.pilot or "",
        replaces=options.replaces or "",
    )
    return admission.study


def _person(options: argparse.Namespace) -> dict[str, object]:
    return {name: value for name in _PERSON if (value := getattr(options, name)) is not None}


def _protocol_name(study: "Study", given: str) -> str:
    from thetalock.store.settings_files import load_protocol
    from thetalock.study.ids import folded

    is_known = any(folded(cohort.name) == folded(given) for cohort in study.cohorts)
    return folded(given if is_known else load_protocol(given).value.name)


def _cohorts(study: "Study", name: str, options: argparse.Namespace) -> list["Cohort"]:
    from thetalock.study.ids import folded

    return [
        cohort
        for cohort in study.cohorts
        if name in ("", folded(cohort.name)) and (cohort.simulated or not options.rehearsals)
        if not options.subject or cohort.subject(options.subject)
    ]


def _enter(study: "Study", name: str, options: argparse.Namespace) -> list[str]:
    """Returns what an unblinding tells."""
    from thetalock.model.form_events import ADVERSE_EVENT
    from thetalock.store.answers import fill
    from thetalock.store.settings_files import load_form

    if not (cohorts := _cohorts(study, name, options)):
        raise InputError(f"{study.folder} has no subject {options.subject}. Check the ID.")
    person = {} if options.enrol else _person(options)
    if not (person or options.adverse_event or options.reason):
        return []
    editor, event = _editor(study, cohorts, options.subject), None
    if options.adverse_event:
        form = load_form(ADVERSE_EVENT)
        keys = [question.key for question in form.questions]
        typed = {pair.partition("=")[0]: pair.partition("=")[2] for pair in options.adverse_event}
        if unknown := typed.keys() - keys:
            raise InputError(f"'{min(unknown)}' is no KEY=ANSWER. The keys are {', '.join(keys)}.")
        event = fill(form, typed, options.by)
    if person:
        editor.describe(person, options.by)
    if event:
        editor.add_form(event)
    if options.strike_missing:
        editor.strike_missing(options.reason, options.by)
    if options.status:
        editor.set_status(options.status, options.reason, options.by)
    return editor.unblind(options.reason, options.by, "study") if options.unblind else []


def _editor(study: "Study", cohorts: list["Cohort"], subject: str) -> "SubjectEditor":
    """A real subject goes before a rehearsal with the same ID."""
    from thetalock.study.changes import SubjectEditor

    cohorts = [cohort for cohort in cohorts if not cohort.simulated] or cohorts
    if cohorts[1:]:
        names = ", ".join(cohort.name for cohort in cohorts)
        raise InputError(f"{subject} is under several protocols ({names}). Add --protocol.")
    known = cohorts[0].subject(subject)
    assert known
    return SubjectEditor(study, cohorts[0], known)


def _show(
    study: "Study", cohorts: list["Cohort"], unblinded: list[str], options: argparse.Namespace
) -> None:
    from thetalock.study.history import study_history, subject_history
    from thetalock.study.overview import Sight, cohort_words, count_words, subject_rows

    sight, parts = Sight(options.blinded, options.arms), []
    for cohort in cohorts:
        rows, own = subject_rows(study, cohort, sight), []
        if options.subject and (subject := cohort.subject(options.subject)):
            rows = [row for row in rows if row.id == subject.id]
            own = subject_history(study, cohort, subject, sight)
        parts.append((cohort, rows, own, study_history(cohort)))
    second = study.second_folder
    if options.json:
        subjects = [
            vars(row) | ({"history": list(map(_as_json, own))} if options.subject else {})
            for _, rows, own, _ in parts
            for row in rows
        ]
        protocols = [
            {"name": c.name, "simulated": c.simulated, "history": list(map(_as_json, of_all))}
            for c, _, _, of_all in parts
        ]
        whole = {"folder": study.folder, "second_folder": second, "notes": study.notes}
        told = {"unblinded": unblinded} if unblinded else {}
        content = whole | {"protocols": protocols, "subjects": subjects} | told
        print(json.dumps(content, indent=2, ensure_ascii=False, default=_as_text))
        return
    for cohort, rows, own, of_all in parts:
        print(f"{cohort_words(cohort)}, {count_words(rows)}", *_table(rows), sep="\n")
        for each in own + of_all:
            print(f"\n{each.title}: {each.when_words}")
            print(*(f"  {line.label}: {line.text}\n" for line in each.lines), sep="", end="")
        print()
    if not parts:
        print(f"{study.folder} has no subjects yet.")
    for line in [f"Second folder: {second}"] * bool(second) + study.notes + unblinded:
        print(line)


def _table(rows: list["SubjectRow"]) -> list[str]:
    """Without the columns that are empty."""
    from thetalock.study.overview import COLUMNS

    columns = [[each.heading, *(each.words(row) for row in rows)] for each in COLUMNS]
    padded = []
    for cells in (cells for cells in columns if any(cells[1:])):
        width = max(map(len, cells))
        padded.append([" ".join(cell.split()).ljust(width) for cell in cells])
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def _as_json(happening: "Happening") -> dict[str, object]:
    return happening._asdict() | {"lines": [line._asdict() for line in happening.lines]}


def _as_text(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime) else str(value)
