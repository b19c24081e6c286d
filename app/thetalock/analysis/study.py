"""From one session, or a folder of them, to a report."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from thetalock.analysis.catalogue import Made, analyses_of, channel_keys
from thetalock.analysis.cleaning.review import (
    REVIEW_SUFFIX,
    SHEETS_FOLDER,
    stray_reviews,
    write_sheet,
)
from thetalock.analysis.data import caps
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.gather import Gathered, gather
from thetalock.analysis.data.mains import with_mains
from thetalock.analysis.data.marked_pulses import given_muscles
from thetalock.analysis.data.markers import on_artifacts
from thetalock.analysis.data.roster import Roster
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.jobs import AnalysisJob, JobFailure, finished, plan, run_jobs
from thetalock.analysis.last_report import CACHE, REPORT, Report, Sources
from thetalock.analysis.options import Include, Progress, ReportOptions
from thetalock.analysis.questions.section import questions_section
from thetalock.analysis.rejections import rejected_trials
from thetalock.analysis.report import plots
from thetalock.analysis.report.channels import channels_section
from thetalock.analysis.report.coil import coil_section
from thetalock.analysis.report.conduct import conduct_section
from thetalock.analysis.report.files import slug, writing_to
from thetalock.analysis.report.findings import Chapter, Section
from thetalock.analysis.report.guesses import guess_section
from thetalock.analysis.report.lab_tasks import lab_task_sections
from thetalock.analysis.report.methods_text import methods_section
from thetalock.analysis.report.moments import moment_sections
from thetalock.analysis.report.outside import inputs_section, task_section
from thetalock.analysis.report.page import write_report
from thetalock.analysis.report.quality import quality_section
from thetalock.analysis.report.sample import Sample
from thetalock.analysis.report.subjects import subjects_section
from thetalock.head.layouts import mne_name
from thetalock.model.errors import InputError, note_trouble, noticing_trouble
from thetalock.model.keys.paths import is_file_name
from thetalock.model.protocol import Protocol
from thetalock.store.record.files import SESSION_SUFFIXES
from thetalock.store.recordings.any_format import is_recording
from thetalock.store.session_file.kept_open import opening_once
from thetalock.store.settings_files import Loaded, designs, load_protocol, shipped
from thetalock.study.cohort import Cohort
from thetalock.study.database import NAME as DATABASE
from thetalock.study.ids import folded
from thetalock.study.scan import DEPTH
from thetalock.study.study import folder_of_study

_JOBS_SHARE = 0.8  # of the progress bar; figures and group tests take the rest


def write_new_report(
    options: ReportOptions, out: Path, jobs: int | None, scheduler: str | None, progress: Progress
) -> Report:
    # BLAS's own threads mostly wait for each other, and would change the last digits.
    with threadpool_limits(1), opening_once(), noticing_trouble() as troubles:
        return _write(options, out, jobs, scheduler, progress, troubles)


def _write(
    options: ReportOptions,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
    troubles: list[str],
) -> Report:
    sources = Sources(out, options)
    _watch(sources, options)
    loaded = load_protocol(options.protocol) if options.protocol else None
    given = given_muscles(loaded.value, options.muscles) if loaded else None
    if loaded:
        for name in loaded.value.files_read:
            sources.watch(loaded.folder / name)
    progress(0.0, "Reading the sessions")
    found = gather(
        options.path,
        unblind=options.unblind,
        protocol=given,
        trials=options.trials,
        marker=options.marker,
        muscles=options.muscles,
        gain=options.gain,
        include=options.include,
    )
    folder, montage = loaded.folder if loaded else None, options.montage
    _keep_usable(found, given, options.reference, montage, folder, sources.watch)
    studies, notices = _studies(found.datasets, given, montage)
    notices += stray_reviews(data.review_path for data in found.datasets)
    blinded = any(data.blinded for data in found.datasets)
    if blinded:
        notices.insert(0, "Blinded: conditions are pooled, and not compared, until you unblind.")
    planned = {title: plan(*each) for title, each in studies.items()}
    every = [job for each in planned.values() for job in each]

    def report(done: int, text: str) -> None:
        progress(_JOBS_SHARE * done / max(len(every), 1), text)

    with writing_to(out):
        if any(isinstance(data, StoredVisit) and data.is_unblinded for data in found.datasets):
            sources.unblinds = True
            with sources.changing():
                found.roster.record_unblinding(options.path, "analyse", options.by)
        notices += found.roster.doubts
        done = run_jobs(every, out / CACHE, jobs, scheduler, report)
        for job, result in done.items():
            if isinstance(result, JobFailure):
                notices.append(f"{job.name} was left out. {result.why}")
                if result.may_pass:  # it may have run in another process
                    note_trouble(result.why)
        _write_sheets(out / SHEETS_FOLDER, done)
        chapters = []
        samples = _samples(studies, found.roster, options.unblind, options.notes)
        for number, (title, sample) in enumerate(samples.items()):
            share = _JOBS_SHARE + (1 - _JOBS_SHARE) * number / len(samples)
            progress(share, f"Statistics and figures: {title}")
            own = {job: done[job] for job in planned.get(title, ())}
            holds_back = sample.is_one_of_a_group and not options.results
            with plots.naming(sample.coloured, sample.names):
                sections = _sections(sample, own, given)
            chapters.append(Chapter(title, sections, holds_back, sample.about_words, sample.names))
        if troubles:
            notices.append(
                f"This report may lack parts, and `analyse` will try again. {troubles[0]}"
            )
        content = write_report(out, chapters, notices, found.skipped, blinded)
        if not troubles:
            sources.save()
    progress(1.0, "Done")
    return Report(out / REPORT, content)


def _watch(sources: Sources, options: ReportOptions) -> None:
    """Wherever the sessions, their study, the reviews and the options' files are looked for."""
    path = options.path.absolute()
    sources.watch(path, DEPTH + 1)  # a recording may be a folder itself
    if path.suffix.lower() not in SESSION_SUFFIXES and (is_recording(path) or not path.is_dir()):
        sources.watch(path.parent, 2)
        if path.parent.name.isdecimal():  # NeurOne's samples lie below their description
            sources.watch(path.parent.parent, 1)
    for folder in path.parents[:DEPTH]:
        sources.watch(folder / DATABASE)
    endings = (*SESSION_SUFFIXES, DATABASE, REVIEW_SUFFIX)
    sources.watch(path.parent, 1, endings)
    # A study in a subfolder looks as deep again.
    sources.watch(folder_of_study(path), 2 * DEPTH if path.is_dir() else DEPTH, endings)
    if options.protocol:
        known = shipped("protocol") | designs()
        sources.watch(known.get(str(options.protocol).lower(), Path(options.protocol)))
    if options.trials:
        sources.watch(Path(options.trials))


def read_datasets(
    path: Path, protocol: Loaded[Protocol], include: Include
) -> tuple[list[Dataset], dict[str, str]]:
    """As `analyse` would read them with this protocol, never unblinded; and what was skipped."""
    found = gather(path, protocol=protocol.value, include=include)
    _keep_usable(found, protocol.value, None, None, protocol.folder)
    studies, _ = _studies(found.datasets, protocol.value, None)
    return [data for each in studies.values() for data in each], found.skipped


def _keep_usable(
    found: Gathered,
    given: Protocol | None,
    reference: str | None,
    montage: str | None,
    protocol_folder: Path | None,
    watch: Callable[[Path, int], None] = lambda path, depth: None,
) -> None:
    """Among several recordings, one without an analysis or a usable cap is named and skipped."""
    datasets, found.datasets = found.datasets, []
    for data in datasets:
        name = montage or (given.analysis if given else data.settings).montage
        name = name if is_file_name(name) else mne_name(name)
        folder = Path() if montage else protocol_folder or data.paths[0].parent
        if is_file_name(name):  # with the files beside it, which may give its units
            watch((folder / Path(name.replace("{subject}", data.subject)).expanduser()).parent, 1)
        readable = isinstance(data, StoredVisit) or any(a.can_read(data) for a in analyses_of(data))
        try:
            if not readable:
                raise InputError(
                    f"The protocol '{data.protocol.name}' has no analysis for a recording made "
                    'elsewhere. Put run = ["evoked"] or ["phosphene"] in its [analysis] table.'
                )
            found.datasets.append(caps.with_whole_cap(data, reference, name, folder))
        except InputError as error:
            if data is datasets[-1] and not found.datasets:
                raise
            found.skipped[data.paths[0].name] = str(error)


def _studies(
    datasets: list[Dataset], given: Protocol | None, montage: str | None
) -> tuple[dict[str, list[Dataset]], list[str]]:
    """Protocols are never pooled, nor rehearsals with real sessions, nor blinded with open ones.

    Nor are caps on which one label means different places.
    """
    studies: dict[str, list[Dataset]] = {}
    spelt, names = dict[str, str](), dict[str, str]()
    kinds = {(folded(data.protocol.name), caps.cap_tag(data)) for data in datasets}
    mixed = len(kinds) > len({name for name, _ in kinds})
    for data in datasets:
        data.subject = spelt.setdefault(folded(data.subject), data.subject)
        cap = f"{caps.cap_tag(data)} cap"
        facts = {"simulated": data.simulated, "blinded": data.blinded, cap: mixed}
        tags = [tag for tag, holds in facts.items() if holds]
        name = names.setdefault(folded(data.protocol.name), data.protocol.name)
        title = name + (f" ({', '.join(tags)})" if tags else "")
        studies.setdefault(title, []).append(data)
    notices = []
    for title, each in studies.items():
        newest = max(
            each, key=lambda d: d.attributes["started"] if isinstance(d, StoredVisit) else ""
        )
        settings = given.analysis if given else newest.settings
        if not given and any(data.settings != settings for data in each):
            notices.append(f"{title}: The sessions' [analysis] tables differ; the newest is used.")
        bounds = _bounds(settings.model_dump())
        visits = [data for data in each if isinstance(data, StoredVisit)]
        if any(bounds.items() - _bounds(v.protocol.analysis.model_dump()).items() for v in visits):
            notices.append(
                f"{title}: Some equivalence bounds were not in the protocol when every session was "
                "recorded. A bound counts only if it was chosen before the results were seen."
            )
        settings = settings.model_copy(update={"montage": montage or settings.montage})
        newest = dataclasses.replace(newest, settings=settings)
        settings, said = caps.on_this_cap(newest, channel_keys(newest))
        each[:] = [
            dataclasses.replace(data, settings=settings, understood=data.understood + said)
            for data in each
        ]
        each[:] = map(with_mains, on_artifacts(each))
        for data in each:
            left_out = caps.left_out(data) if channel_keys(data) else []
            notices += [f"{data.label}: {text}" for text in data.notes + left_out]
    return studies, notices


def _samples(
    studies: dict[str, list[Dataset]], roster: Roster, unblind: bool, notes: bool
) -> dict[str, Sample]:
    """A protocol of which nobody is analysed still gets a chapter, for its subjects' safety."""
    samples, told = {}, set[Cohort]()
    for title, datasets in studies.items():
        cohorts = {member.cohort for member in map(roster.of, datasets) if member}
        members = [member for member in roster.members if member.cohort in cohorts]
        samples[title] = Sample(datasets, members, roster, unblind, notes)
        told |= cohorts
    for member in roster.left_out:
        if (cohort := member.cohort) not in told:
            title = f"{cohort.name} ({'simulated, ' if cohort.simulated else ''}nobody analysed)"
            sample = samples.setdefault(title, Sample([], [], roster, unblind, notes))
            sample.members += [each for each in roster.members if each.cohort is cohort]
            told.add(cohort)
    return samples


def _bounds(settings: dict[str, Any], table: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            found |= _bounds(value, key)
        elif value is not None and "bound" in key:
            found[f"{table}.{key}"] = value
    return found


def _sections(
    sample: Sample, results: dict[AnalysisJob, Any], given: Protocol | None
) -> list[Section]:
    datasets, visits, made = sample.datasets, sample.visits, dict[str, list[Section]]()
    subjects = _made("subjects", subjects_section, sample)
    conduct = _made("conduct", conduct_section, sample)
    if not datasets:
        return subjects + conduct
    if visits:
        made["quality"] = _made(
            "quality", quality_section, sample, rejected_trials(results), bool(conduct[0].warnings)
        )
        made |= {"subjects": subjects, "conduct": conduct}
        made["moments"] = _made("moments", moment_sections, visits)
    for analysis in dict.fromkeys(each for data in datasets for each in analyses_of(data)):
        done = list(finished(results, analysis).values())
        made[analysis.name] = _made(analysis.name, analysis.report, datasets, done)
    outcomes = [each for own in made.values() for section in own for each in section.outcomes]
    asked = {"questions": _made("questions", questions_section, datasets, given, outcomes)}
    made = {name: made[name] for name in made if name == "quality"} | asked | made
    made["lab tasks"] = _made("tasks", lab_task_sections, visits, outcomes)
    made["coil"] = _made("coil", coil_section, visits)
    made["inputs"] = _made("inputs", inputs_section, visits)
    made["task"] = _made("task", task_section, visits)
    made["guesses"] = _made("guesses", guess_section, visits)
    made["channels"] = _made("channels", channels_section, datasets)
    made["methods"] = _made("methods", methods_section, sample, made)
    return [section for sections in made.values() for section in sections if section.has_content]


def _made(title: str, make: Callable[..., Made], *inputs: Any) -> list[Section]:
    try:
        with plots.style():
            made = make(*inputs)
    except Exception as error:  # the other sections are still worth having
        text = f"The {title} section failed with {type(error).__name__}: {error}."
        note_trouble(text)
        made = Section(title.capitalize(), warnings=[text], blocks=[text])
    return made if isinstance(made, list) else [made]


def _write_sheets(folder: Path, results: dict[AnalysisJob, Any]) -> None:
    for earlier in folder.glob("*.sheet.json"):
        earlier.unlink()
    for job, result in results.items():
        sheets = getattr(result, "sheets", ())
        for number, sheet in enumerate(sheets):
            folder.mkdir(exist_ok=True)
            stem, _, digest = job.file_stem.rpartition("-")
            name = slug(sheet.title)[-len(stem) - 20 :] if len(sheets) > 1 else stem
            write_sheet(sheet, folder / f"{name}-{digest}{number or ''}.sheet.json")
