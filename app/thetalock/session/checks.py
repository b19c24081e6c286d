"""What is checked before anything starts."""

import math
import re
import shutil
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from thetalock.loop import delivery
from thetalock.model import stages
from thetalock.model.analysis.erp import ERP
from thetalock.model.channels import Montage, canonical
from thetalock.model.errors import InputError
from thetalock.model.motor.arms import ARM
from thetalock.model.protocol import Protocol
from thetalock.model.rig import WORDS, Rig
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.plan.levels import Levels
from thetalock.plan.step import Step
from thetalock.plan.summary import first_visit
from thetalock.plan.trains import at_each_peak
from thetalock.services.recorder import RESERVE_BYTES
from thetalock.session.outside_needs import check_links
from thetalock.store.folders import trial_file

_SUBJECT = re.compile(r"[^\W_][\w-]{0,31}")


def check_subject(subject: str) -> None:
    if not _SUBJECT.fullmatch(subject):
        raise InputError(
            f"The subject ID {subject!r} cannot be part of a file name. Use up to 32 letters, "
            "digits, - and _, starting with a letter or digit, as in s01."
        )


def check_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with trial_file(folder) as probe:
            probe.write(b"\0")
        free_bytes = shutil.disk_usage(folder).free
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"The folder {folder} cannot be written to: {cause}. Choose another."
        ) from None
    if free_bytes < 2 * RESERVE_BYTES:
        raise InputError(
            f"The disk of {folder} is nearly full ({free_bytes / 1e6:.0f} MB free). "
            "Free some space, or choose another folder."
        )


def stimulators_used(protocol: Protocol) -> set[Output]:
    searches = (stage.search for stage in protocol.stages if stage.search)
    used = {output for search in searches for output in search.outputs}
    used |= {output for stimulus in protocol.stimuli() for output in stimulus.outputs}
    return {output for output in used if output.is_stimulator}


def check_rig_serves(protocol: Protocol, rig: Rig) -> None:
    for name in sorted(stimulators_used(protocol)):
        if getattr(rig, name) is None or getattr(rig.trigger.lines, name) is None:
            pulses = "pairs from a second TMS stimulator" if name == "tms2" else f"{name} pulses"
            raise InputError(
                f"The protocol sends {pulses}, but the rig has no such stimulator. "
                f"Add [{name}] to the rig, and {name} to its trigger lines."
            )
    for part in protocol.parts():
        for condition, _, stimulus in protocol.variants(part):
            for each in at_each_peak(stimulus) if stimulus else ():
                if why := _undeliverable(delivery.on_rig(each, rig), rig):
                    raise InputError(f"Condition '{condition}' cannot be delivered: {why}.")
    for steps in first_visit(protocol) if rig.remote_stimulators else ():
        for step in steps:
            _check_pace(step, protocol, rig)
    _check_levels(protocol, rig)
    check_links(protocol, rig)
    amplifier = rig.amplifier
    if (names := getattr(amplifier, "channels", None)) and not amplifier.montage:
        cap, reference = Montage(names), amplifier.reference  # others are checked once they stream
        check_erp_channels(protocol, cap.with_reference(reference) if reference else cap)
    stated_ms = rig.timing.delay_ms + rig.timing.filter_delay_ms
    if protocol.aims and (why := rig.timing.too_late_to_aim(stated_ms)):
        raise InputError(why)
    if 0 < len(rig.trigger.lines.codes) < 3:
        raise InputError("Task codes need three trigger lines. List three under codes, or none.")
    if rig.real_port and not rig.bench and any(p.is_example for p in protocol.safety.approved):
        raise InputError(
            "The approval in this protocol's [safety] is an example, and allows no pulse at a "
            "person. If your lab has approval for that pattern, put it in a copy of the protocol."
        )


def _undeliverable(stimulus: Stimulus, rig: Rig) -> str | None:
    if (why := delivery.refusal(stimulus, rig)) or not (rig.tms and stimulus.summary.one_edge):
        return why
    # Where both intensities follow one threshold, their ratio is known already.
    first, test = stimulus.conditioning, stimulus.test
    if first and test.threshold and test.threshold == first.threshold:
        return rig.tms.ratio_refusal(test.percent_of_threshold / first.percent_of_threshold)
    return None


def _check_pace(step: Step, protocol: Protocol, rig: Rig) -> None:
    """A stimulus that waits for the stimulator comes later than was planned, or not at all."""
    stage, shortest_s = step.stage, step.intervals_s[0]
    stimuli = [each for variant in step.variants for each in at_each_peak(variant.stimulus)]
    if not step.fires or ((search := stage.search) and search.at_intensity):
        return  # a person asks for each pulse, if there are any
    if len(step.trials) == 1 and any(each.is_train for each in stimuli):
        return
    if search:
        stimuli = [Stimulus((Pulse(0.0, output),)) for output in search.outputs]
    highest = protocol.safety.max_tms_percent or 100.0
    repeat_s = max((delivery.least_interval_s(s, rig, highest) for s in stimuli), default=0.0)
    where = f"stage {step.place + 1} ({step.label})"
    if repeat_s > shortest_s:
        remedy = "its interval_s" if search or step.is_series else "min_interval_s"
        trials = ", with trials that long" if step.has_task else ""
        raise InputError(
            f"The stimulator needs {repeat_s:.3g} s from one stimulus to the next, and in {where} "
            f"they can come {shortest_s:.3g} s apart. Raise {remedy} to at least "
            f"{math.ceil(round(100 * repeat_s, 4)) / 100:g}{trials}, or use a faster stimulator."
        )
    # A longer wait gives a larger MEP, so no condition may wait for its intensity.
    if step.is_series and (change_s := delivery.longest_change_s(stimuli, rig)) > shortest_s:
        raise InputError(
            f"The stimulator needs {change_s:.1f} s to recharge between two intensities of "
            f"{where}, whose interval_s starts at {shortest_s:g}. Raise interval_s, or give each "
            "intensity a stage of its own."
        )


def _check_levels(protocol: Protocol, rig: Rig) -> None:
    """A stimulator that the program sets must be told every intensity, in steps that it has."""
    pulses = [pulse for stimulus in protocol.stimuli() for pulse in stimulus.pulses]
    for stage in protocol.stages:
        if isinstance(stage, stages.ElectricalIntensity | stages.NerveThreshold):
            currents_ma = (stage.start_ma, stage.step_ma, protocol.safety.max_electrical_ma or 0)
            pulses += [Pulse(0.0, Output.ELECTRICAL, each) for each in currents_ma]
    for pulse in pulses:
        if not (stimulator := rig.remote_stimulators.get(pulse.output)):
            continue
        if math.isnan(pulse.level) and not Levels(protocol, {}).source_of(pulse, ""):
            raise InputError(
                f"The protocol gives no intensity for the {stimulator.kind}. Add one to its "
                f'[intensity], or set [{pulse.output}] in the rig to kind = "manual".'
            )
        steps = pulse.level / stimulator.level_step
        if pulse.level > 0 and abs(steps - round(steps)) > 1e-6:
            raise InputError(
                f"The {stimulator.kind} is set in steps of {stimulator.level_step:g}, so it "
                f"cannot give {pulse.level:g}. Round that in the protocol."
            )


def check_unattended(protocol: Protocol, rig: Rig, dials: Mapping[str, float], arm: bool) -> None:
    """Nobody would turn the dial, so the record would state intensities that were not given."""
    by_hand = [name for name in stimulators_used(protocol) if getattr(rig, name).kind == "manual"]
    for name, stated in dials.items():
        pulses = (p for each in protocol.stimuli() for p in each.pulses if p.output == name)
        if name not in by_hand:
            raise InputError(f"This run has no manual [{name}]. Leave --dial {name} out.")
        if other := [pulse.level for pulse in pulses if abs(pulse.level - stated) > 0]:
            raise InputError(
                f"The protocol needs the {WORDS[name]} at {other[0]:g}, and --dial says "
                f"{stated:g}. Set it, and state that."
            )
    if not rig.real_port or rig.bench:
        return
    if any(s.search and not isinstance(s, stages.MaskingNoise) for s in protocol.stages):
        raise InputError(
            "This protocol's threshold steps need a person at the stimulator. "
            "Run it in the console, without --headless."
        )
    for name in sorted(by_hand):
        if name.dose is Output.TMS and delivery.varies(name, protocol, rig):
            raise InputError(
                f"The {WORDS[name]} is set by hand, and this protocol changes its intensity or "
                "mode. Run it in the console, without --headless."
            )
    if arm and (unstated := sorted(set(by_hand) - dials.keys())):
        flags = " ".join(f"--dial {name}=LEVEL" for name in unstated)
        raise InputError(
            f"Nobody confirms the dial of the {WORDS[unstated[0]]}. Set it, and state its level "
            f"with {flags}; or run in the console, without --headless."
        )


def check_dials_keep_blind(protocol: Protocol, rig: Rig) -> None:
    """A condition or arm without pulses of a stimulator needs no setting of its own."""
    arms = protocol.arms.values()
    follows_band = any(each.own_rate for each in protocol.stimuli())
    if len({(arm.trials, arm.interval_s, follows_band and arm.band_hz) for arm in arms}) > 1:
        raise InputError(
            "The arms differ in the number or the pace of their stimuli, which everybody in the "
            "room hears. Give them the same, or run without blinding."
        )
    for stage in protocol.stages:
        parts = stage.blocks if isinstance(stage, stages.Blocks) else [stage]
        settings = defaultdict[tuple[Output, str], set[str]](set)  # a curve's levels are no secret
        for _, share, planned in (each for part in parts for each in protocol.variants(part)):
            stimulus = delivery.on_rig(planned, rig)
            for output, dial in delivery.dials_of(stimulus).items():
                settings[output, repr(share)].add(repr((dial, stimulus.dial(output))))
        for (output, _), own in settings.items():
            if len(own) > 1 and getattr(rig, output).kind == "manual":
                which = "arms" if any(ARM in p.traits.conditions for p in parts) else "conditions"
                raise InputError(
                    f"The {which} need different settings of the {WORDS[output]}, so whoever sets "
                    "it by hand is not blinded. Link the stimulator, or run without blinding."
                )


def check_erp_channels(protocol: Protocol, montage: Montage) -> None:
    """Found out after the visit, a missing electrode cannot be made up for."""
    if not any(ERP in part.traits.read_outs for part in protocol.parts()):
        return
    erp = protocol.analysis.erp
    known = set(map(canonical, [*montage.names, *montage.electrodes]))
    wanted = {f"window '{window.name}'": window.channels for window in erp.windows}
    for what, channels in (wanted | {"reference": erp.reference or ()}).items():
        if channels and not any(name in montage or canonical(name) in known for name in channels):
            raise InputError(
                f"The ERP's {what} needs {' or '.join(channels)}, which the rig does not record. "
                "Name one of its channels in the protocol's [analysis.erp], or add it to the rig."
            )


def check_muscles(protocol: Protocol, montage: Montage) -> None:
    """The EEG channels are checked by setting the loop up."""
    for muscle in protocol.muscles:
        montage.index(muscle, "the protocol's [motor] muscles")
    for muscle in protocol.motor.sentinels:
        montage.index(muscle, "the protocol's [motor] sentinels")
    for stage in protocol.stages:
        if isinstance(stage, stages.MotorThreshold) and stage.muscle and not stage.or_typed:
            needed_by = 'the motor threshold (set muscle = "" to type the threshold in)'
            montage.index(stage.muscle, needed_by)
    for stage in protocol.stages:
        if isinstance(stage, stages.HotSpot) and stage.muscle:
            montage.index(stage.muscle, "the hot-spot stage (without EMG, remove it)")
