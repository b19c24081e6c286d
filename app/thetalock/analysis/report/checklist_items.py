"""The methods' paragraphs, each as the items of the reporting checklists that it answers."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report import conditions_text, procedure, senses_text, stages_text
from thetalock.analysis.report.checklist import CHIPCHASE, TMS_EEG, TRIGGERING, Point, sentence
from thetalock.analysis.report.findings import Section, TableBlock, counted, number_text
from thetalock.analysis.report.procedure import listed, range_text, variants
from thetalock.analysis.report.sample import Sample
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg, wrap_deg
from thetalock.model.motor.arms import ARM
from thetalock.model.rig import Rig
from thetalock.model.stage import INTERVENTION
from thetalock.model.stages import zone_of
from thetalock.model.stimulus import Output
from thetalock.model.table import normalised

_AMPLIFIERS = {
    "virtual": "a virtual subject",
    "file": "a recording that was played back",
    "neurone": "a Bittium NeurOne",
    "turbolink": "an actiCHamp with TurboLink",
    "rda": "BrainVision Recorder",
    "lsl": "a Lab Streaming Layer stream",
    "nidaqmx": "a National Instruments board",
}
_STIMULATORS = {
    "simulated": "simulated",
    "manual": "set by hand, so that its intensity could not be checked",
    "magpro": "a MagVenture MagPro",
    "magstim": "a Magstim",
    "duomag": "a Deymed DuoMAG",
    "ds8r": "a Digitimer DS8R",
}
_SHAM = "whether the current served as a sham, and how the coil was placed for it"
_CLEANINGS = ("evoked_cleaning", "prestimulus_cleaning")  # tables, if epochs were cleaned
_OF_SCREENING = (
    "medicines",
    "drugs that act on the central nervous system",
    "neurological and psychiatric illness",
    "other illness",
)


@dataclass
class Evidence:
    """What a chapter's files hold, and what its sections made of them."""

    sample: Sample
    made: dict[str, list[Section]]

    @cached_property
    def datasets(self) -> Sequence[Dataset]:
        return self.sample.with_data or self.sample.datasets

    @cached_property
    def visits(self) -> list[StoredVisit]:
        return [data for data in self.datasets if isinstance(data, StoredVisit)]

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        return conditions_text.found_thresholds(self.visits)

    @cached_property
    def conditions(self) -> str:
        return conditions_text.conditions_text(self.visits)

    @cached_property
    def meps(self) -> pd.DataFrame:
        """Those that count, of the target muscle."""
        if (rows := self.table("meps")).empty:
            return rows
        is_search = rows["condition"] == rows["stage"]
        rows = rows[~(is_search | rows["rejected"]) & (rows["time"] != INTERVENTION)]
        target = next(iter([*self.datasets[0].protocol.muscles, *rows["muscle"]]), "")
        return rows[rows["muscle"] == target]

    @property
    def has_emg(self) -> bool:
        return not self.table("meps").empty

    @property
    def has_meps(self) -> bool:
        """Besides those of searches."""
        rows = self.table("meps")
        return self.has_emg and bool((rows["condition"] != rows["stage"]).any())

    @property
    def has_eeg(self) -> bool:
        return any(data.eeg.montage.scalp.any() for data in self.datasets)

    @property
    def is_blinded(self) -> bool:
        return self.datasets[0].blinded

    @property
    def is_only_sensory(self) -> bool:
        return all(data.protocol.is_only_sensory for data in self.datasets)

    def gave(self, column: str) -> bool:
        """Whether a stimulus had this level. While blinded, whether one may have."""
        if self.visits and not self.is_blinded:
            given = map(conditions_text.in_conditions, self.visits)
            return any(rows[column].notna().any() for rows in given)
        stimuli = (each for data in self.datasets for each in data.protocol.stimuli())
        if column == "first_percent":
            return any(each.conditioning for each in stimuli)
        return any(each.count(Output.ELECTRICAL) for each in stimuli)

    def said(self, write: Callable[[Sequence[StoredVisit]], str]) -> str:
        """Nothing of recordings made elsewhere."""
        return write(self.visits) if self.visits else ""

    def each(self, frame: str, of: Callable[[StoredVisit], Iterator[str]]) -> str:
        return variants(self.visits, frame, of)

    def methods(self, *names: str) -> str:
        sections = (section for name in names for section in self.made.get(name, ()))
        return " ".join(text for section in sections for text in section.methods)

    def table(self, name: str) -> pd.DataFrame:
        blocks = (b for each in self.made.values() for section in each for b in section.blocks)
        tables = (b.rows for b in blocks if isinstance(b, TableBlock) and b.name == name)
        return next(tables, pd.DataFrame())


def subjects(of: Evidence) -> list[Point]:
    """Each subject's answers on forms are private, so the lab must sum those up."""
    items, table = [sentence(said := of.methods("subjects"))], of.table("demographics")
    count = len({data.subject for data in of.datasets})
    for name, measure in (("age", "age_years"), ("sex", "sex"), ("handedness", "handedness")):
        rows = (row for row in table.itertuples() if row.measure == measure)
        known = sum(row.subjects for row in rows if row.value != "not recorded")
        still = f"{name} where it was not recorded" * (known < count)
        items.append(Point(CHIPCHASE, name, said if known else "", still))

    def screened(visit: StoredVisit) -> Iterator[str]:
        member = of.sample.roster.of(visit)
        if member and any(form.form == "screening" for form in member.subject.forms):
            yield ""

    asked = of.each("A form on contraindications, illness and medicines was answered{}.", screened)
    items += [Point(CHIPCHASE, name, asked, name) for name in _OF_SCREENING]
    return [
        *items,
        Point(CHIPCHASE, "repetitive motor habits, such as an instrument", applies=of.has_emg),
        Point("", "ethical approval and consent"),
    ]


def recording(of: Evidence) -> list[Point]:
    datasets, eeg, emg = of.datasets, of.has_eeg, of.has_emg
    counts = [int(data.eeg.montage.scalp.sum()) for data in datasets]
    rate = f"at {range_text(data.eeg.rate_hz for data in datasets)} Hz"
    who = counted(len({data.subject for data in datasets}), "subject")
    text = f"Signals were recorded {rate} in {who}, without EEG."
    if eeg:
        text = f"EEG was recorded from {range_text(counts)} channels {rate} in {who}."
    if emg_hz := [data.emg.rate_hz for data in datasets if data.second_stream]:
        text += f" EMG was recorded by a second device at {range_text(emg_hz)} Hz."
    if datasets[0].simulated:
        text += " This was a rehearsal: the signals were simulated or replayed."
    came = of.each("The signals came from {}.", lambda v: _devices(v, "amplifier", _AMPLIFIERS))
    references = {d.eeg.montage.reference or d.eeg.montage.stated_reference for d in datasets}
    known = sorted(references - {""})
    reference = f"The recording's reference was {listed(known, 'or')}." if known else ""
    ground = "the ground" + ", and the reference where it was not named" * ("" in references)
    muscles = f"EMG was taken from {listed(of.table('meps')['muscle'].unique())}." if emg else ""
    placed = "the EMG electrodes' type and places, and the side"
    return [
        Point(TMS_EEG, "sampling rate", text),
        Point(TMS_EEG, "amplifier", came, "the amplifier's model"),
        Point(TMS_EEG, "the amplifier's filters"),
        Point(TMS_EEG, "EEG electrodes", text, "the cap and its electrodes' type", eeg),
        Point(TMS_EEG, "reference and ground", reference, ground, eeg),
        Point(TMS_EEG, "impedances", of.said(procedure.impedances_text), applies=eeg),
        Point(CHIPCHASE, "EMG electrodes", muscles, placed, emg),
        Point(CHIPCHASE, "the target muscle's state", _state(of), applies=of.has_meps),
        Point(CHIPCHASE, "the muscle's activity before the visit", applies=emg),
        Point(CHIPCHASE, "whether other muscles were at rest", applies=emg),
    ]


def stimulation(of: Evidence) -> list[Point]:
    def machines(role: Output, frame: str) -> str:
        def used(visit: StoredVisit) -> Iterator[str]:
            # While blinded, only that the rig had it.
            if visit.blinded or (visit.pulses.query("sent")["stimulator"] == role).any():
                yield from _devices(visit, role, _STIMULATORS)

        return of.each(frame, used)

    def searched(visit: StoredVisit) -> Iterator[str]:
        if (conditions_text.delivered(visit)["kind"] == "hot-spot").any():
            tracked = any(s.search and zone_of(s) for s in visit.protocol.stages)
            yield ", with pulses wherever the tracked coil came to rest" if tracked else ""

    thresholds, current = conditions_text.thresholds_text(of.thresholds), of.gave("electrical_ma")
    typed = "how the thresholds without a search were found" * (not of.thresholds["measured"].all())
    planned = (s for data in of.datasets for s in data.protocol.stimuli())
    follows = any(pulse.threshold for each in planned for pulse in each.dosing(Output.TMS))
    spot = of.each("The hot spot was searched for by the size of MEPs{}.", searched)
    navigation, masking = of.said(procedure.navigation_text), of.said(procedure.masking_text)
    is_tracked = bool(of.methods("coil"))
    held = "" if is_tracked else "how the coil was held in place"
    is_open = any(words in navigation for words in ("recorded", "nobody confirmed", ": none"))
    aimed = "how the site was found" * is_open
    level = "the masking noise's level in dB" if "was played" in masking else "any masking noise"
    sounds, flashes = senses_text.sounds_text(of.visits), senses_text.flashes_text(of.visits)
    senses = [
        Point("", "the sounds", sounds, "the sound card and the earphones", bool(sounds)),
        Point("", "the flashes", flashes, "the lamp, its place and its luminance", bool(flashes)),
    ]
    if of.is_only_sensory:
        return senses
    return [
        *senses,
        Point(
            CHIPCHASE,
            "the stimulator",
            machines(Output.TMS, "The TMS stimulator was {}."),
            "the stimulator's model",
        ),
        sentence(machines(Output.TMS2, "The second one was {}.") * of.gave("first_percent")),
        sentence(machines(Output.ELECTRICAL, "The electrical stimulator was {}.") * current),
        Point(CHIPCHASE, "the coil's type and size"),
        Point(CHIPCHASE, "the coil's orientation"),
        Point(CHIPCHASE, "the direction of the induced current"),
        Point(CHIPCHASE, "the pulse's waveform"),
        Point(TMS_EEG, "the recharge delay", applies=of.has_eeg),
        Point(CHIPCHASE, "the coil's place and stability", of.said(procedure.sites_text), held),
        sentence(conditions_text.second_site_text(of.visits)),
        Point(TMS_EEG, "navigation", navigation, aimed),
        Point(CHIPCHASE, "how the hot spot was found", spot, applies=of.has_emg),
        Point(CHIPCHASE, "the threshold's method", thresholds, typed, bool(thresholds) or follows),
        sentence(procedure.taken_back_text(of.visits)),
        sentence(procedure.matching_text(of.visits)),
        Point(TMS_EEG, "masking", masking, level, of.has_eeg),
        sentence(masking * (not of.has_eeg)),
        Point(TMS_EEG, "any foam or spacer under the coil", applies=of.has_eeg),
        Point("", "the current's pulse width and electrodes", applies=current),
    ]


def conditions(of: Evidence) -> list[Point]:
    said, pairs = of.conditions, of.gave("first_percent")
    unknown = "the levels that were not recorded" * ("not recorded" in said)
    withheld = "The conditions and their intensities are withheld until the study is unblinded."
    sizes, ratings = "", (guessed := of.methods("guesses"))
    if pairs and len(of.meps) and not of.is_blinded:
        alone = of.meps[~(of.meps["lead_ms"] > 0)].groupby("condition")["mep_uv"].median()
        own = [f"{number_text(uv)} µV in '{name}'" for name, uv in alone.dropna().items()]
        sizes = f"Without a conditioning pulse, the median MEP was {listed(own)}." if own else ""
    if not ratings and len(of.table("sensations")):
        ratings = "Subjects rated their sensations on a form."
    if of.is_only_sensory:
        told = withheld if of.is_blinded else said
        return [sentence(told), sentence(of.said(procedure.blinding_text))]
    return [
        sentence(withheld * of.is_blinded),
        Point(CHIPCHASE, "the intensities", said, unknown),
        Point(CHIPCHASE, "the pairs' test intensity", said, applies=pairs),
        Point(CHIPCHASE, "the pairs' conditioning intensity", said, applies=pairs),
        Point(CHIPCHASE, "the pairs' interval", said, applies=pairs),
        Point(CHIPCHASE, "the unconditioned MEP's size", sizes, applies=pairs and of.has_meps),
        Point(
            TMS_EEG, "any control stimulation", said * of.gave("electrical_ma"), _SHAM, of.has_eeg
        ),
        Point(TMS_EEG, "ratings of sensations", ratings, "", of.has_eeg, bool(guessed)),
        sentence(of.said(procedure.blinding_text)),
    ]


def triggering(of: Evidence) -> list[Point]:
    def delay(visits: Sequence[StoredVisit]) -> str:
        known = [own.median() for v in visits if len(own := v.chain.table("delays")["delay_ms"])]
        some = f", in {counted(len(known), 'visit')}" * (len(known) < len(visits))
        frame = "The loop's delay, measured by a loopback wire, was {} ms (a visit's median{})."
        return frame.format(range_text(round(ms, 1) for ms in known), some) if known else ""

    followed, gates = of.said(procedure.estimator_text), of.said(procedure.gates_text)
    conditions = [each for visit in of.visits for each in visit.protocol.conditions.values()]
    if of.is_blinded:  # whether any stimulus waited could tell the arm
        waits = any(not each.open_loop for each in conditions)
    else:
        waits = any(len(procedure.gated(visit)) for visit in of.visits)
    # A signal that neither times nor holds a stimulus is only watched.
    waits &= gates != procedure.NO_GATE or any(c.phase_deg != "any" or c.state for c in conditions)
    said = {
        "the signal's montage": of.said(procedure.source_text),
        "the band": followed,
        "the estimator": followed,
        "the gates": gates,
        "the loop's delay": of.said(delay),
        "the intervals by condition": of.said(stages_text.intervals_text),
    }
    aims = any(not isinstance(each.phase_deg, str) for each in conditions)
    return [
        *(Point(TRIGGERING, name, text, applies=waits) for name, text in said.items()),
        Point(TRIGGERING, "the phase that was achieved", _achieved(of), applies=waits and aims),
    ]


def course(of: Evidence) -> list[Point]:
    def asked(visit: StoredVisit) -> Iterator[str]:
        if (visit.chain.table("answers")["form"] == "day-state").any():
            yield ""

    days, meps = of.said(stages_text.days_text), ""
    if len(of.meps) and not of.is_blinded:
        cells = ["recording", "step", "condition", "percent_of_threshold"]
        sizes = of.meps.groupby(cells, dropna=False).size()
        muscle = of.meps["muscle"].iloc[0]
        meps = f"A step kept {range_text(sizes)} of {muscle}'s MEPs for a condition and intensity."
    state = of.each("Sleep, tiredness, alcohol and caffeine were asked about on the day{}.", asked)
    returned = len({data.subject for data in of.datasets}) < len(of.datasets)
    apart = bool(days) or (returned and not of.visits)
    return [
        sentence(of.said(procedure.ran_text)),
        Point(CHIPCHASE, "the days between visits", days, applies=apart),
        Point("", "the stages, with their counts and times", of.said(stages_text.stages_text)),
        sentence(stages_text.tasks_text(of.visits)),
        Point(CHIPCHASE, "the time between pulses", of.said(procedure.spacing_text)),
        Point(CHIPCHASE, "the number of MEPs", meps, applies=of.has_meps),
        Point(CHIPCHASE, "attention and arousal", state, "how subjects were kept alert"),
    ]


def analysis(of: Evidence) -> list[Point]:
    """The analyses write these themselves."""
    cleaned = of.methods("evoked", "phosphene") * any(len(of.table(name)) for name in _CLEANINGS)
    read_out = of.methods("readouts") * bool(len(of.table("readout_cleaning")))
    flow = of.methods("quality") if len(of.table("trial_flow")) else ""
    text, more = cleaned or read_out, "" if cleaned else "the cleaning's filters and limits"
    return [
        Point(CHIPCHASE, "how MEPs were measured", of.methods("motor"), "", of.has_emg, True),
        Point(TMS_EEG, "trials given and kept", flow, "", bool(flow or text), True),
        Point(TMS_EEG, "the window cut around the pulse", text, "", bool(text), True),
        Point(TMS_EEG, "the cleaning's steps, in order", text, more, bool(text), True),
        Point(TMS_EEG, "channels and components removed", cleaned, "", bool(text), True),
    ]


def _achieved(of: Evidence) -> str:
    sentences, markers = [], of.table("markers")
    if len(markers) and len(errors := markers["error_deg"].dropna()) > 1:
        miss = _miss(float(wrap_deg(circular_mean_deg(errors))), circular_sd_deg(errors))
        sentences.append(f"At {counted(len(errors), 'aimed marker')}, the phase error was {miss}.")
    pulses = [
        _miss(row.bias_deg, row.sd_deg, row.expected_error_deg)
        + f" in '{row.condition}'" * (row.condition != ARM)
        + f" in the arm '{row.arm}'" * bool(row.arm)
        for row in of.table("phase_at_pulses").itertuples()
        if row.estimated > 1
    ]
    if pulses:
        sentences.append(
            "By an estimate from the EEG before each stimulus, the phase error was "
            f"{listed(pulses)}. The true phases scattered more, by the estimate's own error."
        )
    return " ".join(sentences)


def _miss(bias_deg: float, sd_deg: float, unseen_deg: float = 0.0) -> str:
    unseen = f"; the estimate's expected error {unseen_deg:.0f}°" * bool(unseen_deg > 0)
    return f"{number_text(round(bias_deg))}° (circular SD {sd_deg:.0f}°{unseen})"


def _state(of: Evidence) -> str:
    """Only a session's gate is sure to have held it."""

    def held(visit: StoredVisit) -> Iterator[str]:
        motor, states = visit.protocol.motor, set(conditions_text.delivered(visit)["muscle_state"])
        if motor.muscles and "rest" in states:
            yield f"at rest (at most {motor.rest_uv:g} µV)"
        if motor.muscles and "active" in states:
            yield f"contracted ({motor.contraction_words})"

    frame = "In the stages that say so, a pulse waited until the target muscle was {}, "
    return of.each(frame + "from peak to peak over 0.1 s.", held)


def _devices(visit: StoredVisit, table: str, words: dict[str, str]) -> Iterator[str]:
    for part in visit.chain.parts:
        rig: dict[str, Any] = normalised(Rig, tomllib.loads(part.attributes["rig"]), "")
        if kind := rig.get(table, {}).get("kind"):
            yield words.get(kind, f"of the kind '{kind}'")
