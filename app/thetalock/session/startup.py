"""From a checked launch to a running engine, recorder and subject screen."""

import dataclasses
import functools
import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from thetalock.bus import commands
from thetalock.bus.screen_link import ScreenReady
from thetalock.bus.shared import Mailbox, Shared
from thetalock.bus.stimulator_slot import StimulatorSlot
from thetalock.devices.amplifiers.file_player import Playback
from thetalock.engine.process import EngineSettings
from thetalock.head.load import check_head_inputs, load_head
from thetalock.head.recorded_cap import with_cap
from thetalock.loop import delivery
from thetalock.model import stages
from thetalock.model.channels import Montage, check_stream
from thetalock.model.errors import FaultError, InputError, ThetaLockError
from thetalock.model.events import Array, Setting
from thetalock.model.form_events import Impedance
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Buttons, FileAmplifier, Screen
from thetalock.model.stage import Firing
from thetalock.model.stream import StreamInfo, muscle_montage
from thetalock.plan.step import Step, start_times_s
from thetalock.services.recorder import Header
from thetalock.session import checks
from thetalock.session.backend import Backend, Processes
from thetalock.session.background import Progress
from thetalock.session.dose_keeper import DoseKeeper
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.form_keeper import FormKeeper
from thetalock.session.guide import Guide
from thetalock.session.hits import Hits
from thetalock.session.landings import Landings
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Waiting
from thetalock.session.live_feed import LiveFeed
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MepWatch
from thetalock.session.outside.world import Outside
from thetalock.session.responses import Responses
from thetalock.session.sounds import PlayerLink
from thetalock.session.steps.cap_check import cap_of, measured_by_rig, stream_of
from thetalock.session.steps.enable_codes import check_enable_codes
from thetalock.simulate.behaviour import Behaviour
from thetalock.store import certificates
from thetalock.store.folders import folder_warnings
from thetalock.store.recordings.any_format import open_recording, release_memory
from thetalock.store.session_file.reader import SessionFile
from thetalock.study.dose_record import SessionDose

# Runs the subject's screen in a process of its own.
ScreenMain = Callable[[Shared, Screen, Buttons], None]
MAX_PLAYBACK_BYTES = 8_000_000_000
_START_S = 90.0
_LEAST_EMG_HZ = 500.0


def start(
    launch: Launch,
    backend: Backend,
    link: Link,
    guide: Guide,
    scratch: Path,
    screen: ScreenMain | None,
) -> Waiting[Visit]:
    """Raises InputError before any file is made, if the devices do not serve the protocol."""
    rig, protocol, planner = launch.rig, launch.protocol, launch.planner
    answers: dict[type, object] = {}
    link.listeners.append(lambda message: answers.update({type(message): message}))
    playbacks, doubts = dict[str, Playback](), list[str]()
    for name, device in rig.devices.items():
        if isinstance(device, FileAmplifier):
            path, target = launch.rig_file.folder / device.path, scratch / f"{name}.f32"
            job = guide.start(functools.partial(_unpack, path, target))
            playbacks[name], said = yield from guide.finish("Reading the recording.", job)
            doubts += said
    doubts += yield from check_enable_codes(rig, guide)
    guide.doing("Connecting to the amplifier and the trigger box.")
    resumed = launch.dose.tms_pulses or launch.dose.electrical_pulses
    dose = dataclasses.replace(launch.dose, last_burst_s=link.now() if resumed else -math.inf)
    if rig.emg:
        link.shared.make_room_for_emg()
    measuring = frozenset(step.number for step in launch.steps if _needs_meps(step, protocol))
    backend.start_engine(
        EngineSettings(launch.enforced, rig, planner.seed, dose, playbacks, measuring)
    )
    if screen and isinstance(backend, Processes):
        backend.spawn("subject screen", screen, link.shared, rig.screen, rig.buttons)

    yield from _until(link, "engine", lambda: commands.Opened in answers)
    stream, emg = _stream_in(answers[commands.Opened]), None
    if rig.emg:
        guide.doing("Connecting to the EMG device.")
        yield from _until(link, "EMG link", lambda: bool(Mailbox(link.shared.from_emg).receive()))
        emg = _stream_in(Mailbox(link.shared.from_emg).receive()[0])
    for slot in map(link.board.stimulator, rig.remote_stimulators):
        guide.doing("Connecting to the stimulators.")
        yield from _until(link, "stimulator link", functools.partial(_has_answered, slot))
        if slot.problem:
            raise InputError(slot.problem.decode(errors="ignore"))
    player = PlayerLink(launch, backend, link)
    if launch.sounds:
        guide.doing("Opening the sound card.")
        yield from player.open()
        if link.board.sound_is_emulated and not (launch.choices.fast or rig.sound.emulator_port):
            doubts.append("No sound card here is fast enough, so this rehearsal is silent.")
    link.attach(stream, emg)
    montage = cap_of(stream, launch)
    _check_channels(launch, montage, stream.rate_hz, emg)
    tuning = Tuning(launch, link, guide, montage)
    if screen:
        guide.doing("Opening the subject's screen.")
        yield from _until(link, "subject screen", lambda: ScreenReady in answers)
    ready = answers.get(ScreenReady)
    if isinstance(ready, ScreenReady) and ready.problem:
        raise InputError(ready.problem)

    path = launch.new_path()
    checked = certificates.standing(launch.rig_file, launch.choices.rig, stream)
    attributes = launch.attributes(link.now()) | montage.attributes()
    attributes["bench_check"] = checked.record
    backend.start_recording(Header(path, stream, attributes, emg))
    yield from _until(link, "recorder", lambda: link.board.recorder_beat_s > 0)
    tuning.start()
    doubts += [] if rig.emulated and rig.bench else checked.warnings  # emulators need no check
    for doubt in doubts:  # only now, so that they are recorded
        guide.tell("warning", doubt)
    for name, each in (("amplifier", stream), ("emg", emg)):
        if each and each.rail_uv:
            link.record(Array(f"{name}/rail_uv", np.array(each.rail_uv)))
    if (measured := measured_by_rig(montage, launch)).size:
        link.record(Array("cap/measured_mm", measured))
    if isinstance(ready, ScreenReady):
        link.record(Setting("screen.refresh_hz", ready.refresh_hz, ready.description))
        link.subject_window = ready.window
        if ready.warning:
            guide.tell("warning", ready.warning)
        if rig.live_eeg and not ready.synchronised:
            guide.tell(
                "warning",
                "The subject's screen does not wait for its refresh, so onsets can be a frame off. "
                "Switch vertical sync on in the graphics driver.",
            )
    landings = Landings(launch, link, guide, tuning)
    responses = Responses(link, landings, Hits(launch, link, guide, tuning, landings), launch)
    meps = MepWatch(link, landings, protocol.motor)
    behaviour = Behaviour(rig.virtual_subject, planner.seed)
    outside = Outside(launch, link, guide)
    outside.open_outlets(backend, montage)
    feed = LiveFeed(link, launch.disclosure)
    forms = FormKeeper(launch, link)
    visit = Visit(
        launch, link, guide, tuning, responses, behaviour, path, meps, outside, feed, forms, player
    )
    reported = zip(montage.names, stream.impedances_kohm, strict=False)
    visit.note_impedances(
        Impedance(n, kohm, source="amplifier") for n, kohm in reported if kohm > 0
    )
    if launch.admission.reaches_person:
        started = datetime.fromisoformat(str(attributes["started"]))
        begun = SessionDose(
            subject=planner.subject,
            protocol_name=protocol.name,
            visit=planner.visit,
            path=path.absolute(),
            started=started,
            updated=started,
            blinded=launch.blinded,
        )
        visit.keeper = DoseKeeper(functools.partial(visit.recorded_dose, begun))
    if protocol.signal.is_beamformer:
        inputs = protocol.beamformer, montage, launch.protocol_file.folder, planner.subject
        visit.head = guide.start(lambda progress: load_head(*inputs, progress))
    return visit


def warnings_at_start(visit: Visit) -> list[str]:
    launch, found = visit.launch, folder_warnings(visit.launch.choices.folder)
    needed_s, left_s = start_times_s(launch.steps)[-1], visit.link.board.disk_left_s
    if left_s < 1.5 * needed_s:
        found.append(
            f"The disk holds {left_s / 60:.0f} min of EEG, and the visit takes "
            f"{needed_s / 60:.0f} min or more. Free some space."
        )
    found += delivery.cautions(launch.disclosure.protocol, launch.rig)
    if launch.rig.bench and launch.choices.headless:  # the console has a banner
        found.append(
            "BENCH MODE: simulated EEG may drive a real port. Nobody may be under the coil."
        )
    if launch.choices.headless and not launch.choices.arm:
        found.append("Not armed, so nothing will fire. Add --arm to stimulate.")
    return found


def _until(link: Link, what: str, ready: Callable[[], bool]) -> Waiting[None]:
    give_up_s = link.now() + _START_S
    while not ready():
        if link.now() > give_up_s:
            raise FaultError(f"The {what} did not start in {_START_S:g} s. Restart the computer.")
        yield


def _has_answered(slot: StimulatorSlot) -> bool:
    return bool(slot.asked_s or slot.problem)


def _stream_in(opened: object) -> StreamInfo:
    assert isinstance(opened, commands.Opened)
    if isinstance(opened.result, ThetaLockError):
        raise opened.result
    return opened.result


def _needs_meps(step: Step, protocol: Protocol) -> bool:
    """Whether its stimuli would be in vain without EMG. An intervention's would not."""
    stage = step.stage
    if protocol.motor.sentinels and any(each.stimulus.is_train for each in step.of_any_arm):
        return True
    if isinstance(stage, stages.MotorThreshold):
        return bool(stage.muscle)
    if step.is_intervention or (step.is_series and "mep" not in stage.traits.read_outs):
        return False
    return stage.needs_emg or (isinstance(stage, Firing) and bool(protocol.muscles))


def _check_channels(
    launch: Launch, montage: Montage, rate_hz: float, emg: StreamInfo | None
) -> None:
    protocol, emg_hz = launch.protocol, emg.rate_hz if emg else rate_hz
    try:
        checks.check_muscles(protocol, muscle_montage(emg.channels) if emg else montage)
    except InputError as error:
        raise InputError(f"[emg]: {error}") if emg else error from None
    checks.check_erp_channels(protocol, montage)
    if protocol.muscles and emg_hz < _LEAST_EMG_HZ:
        raise InputError(
            f"At {emg_hz:g} Hz an MEP's peaks fall between the samples. "
            f"Set the {'EMG device' if emg else 'amplifier'} to {_LEAST_EMG_HZ:g} Hz or more."
        )
    if channel := launch.rig.confirm.artifact_channel:
        montage.index(channel, "the rig's artifact_channel")
    if protocol.signal.is_beamformer:
        check_head_inputs(
            protocol.beamformer, montage, launch.protocol_file.folder, launch.planner.subject
        )
    if launch.resumed:
        with SessionFile(launch.resumed.paths[-1]) as file:
            if (file.montage.names, file.rate_hz) != (montage.names, rate_hz):
                raise InputError(
                    f"The amplifier's channels or rate differ from those in {file.path.name}. "
                    "Restore them to resume, or start a new session."
                )
            was, now = (each and (each.channels, each.rate_hz) for each in (file.emg, emg))
            if was != now:
                raise InputError(
                    f"The rig's [emg], its channels or its rate differ from those in "
                    f"{file.path.name}. Restore them to resume, or start a new session."
                )


def _unpack(path: Path, target: Path, progress: Progress) -> tuple[Playback, list[str]]:
    """With the warnings about the recording."""
    recording = with_cap(open_recording(path))
    channels = len(recording.montage)
    check_stream(recording.rate_hz, channels, str(path))
    if not 0 < 4 * channels * recording.samples <= MAX_PLAYBACK_BYTES:
        raise InputError(
            f"{path} is empty or holds over {MAX_PLAYBACK_BYTES / 1e9:g} GB of samples. "
            "Play another, or a part of it."
        )
    try:
        with target.open("wb") as file:
            for block in recording.blocks():
                file.write(block.data)
                progress(file.tell() / (4 * channels * recording.samples))
    except OSError as error:
        raise InputError(f"{path} cannot be unpacked: {error.strerror}. Free some space.") from None
    doubts = [f"{path.name}: {warning}" for warning in recording.warnings()]
    release_memory()
    return Playback(target, stream_of(recording)), doubts
