"""What the engine listens to: bad channels, the source, the fitted estimator and the gates."""

import dataclasses
from collections.abc import Callable

import numpy as np

from thetalock.bus import commands
from thetalock.calibrate.data import CalibrationData
from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.calibrate.preview import Preview
from thetalock.calibrate.proposals import fixed_thresholds
from thetalock.dsp.decimate import Decimator
from thetalock.loop.scheduler import MARGIN_S
from thetalock.loop.setup import Setup, blink_indices, make_setup
from thetalock.model.arrays import Mask, Samples
from thetalock.model.channels import Montage, map_position_of_mni
from thetalock.model.errors import InputError
from thetalock.model.events import Array, Setting
from thetalock.model.gates import GATES, Thresholds
from thetalock.model.neighbours import signal_stand_ins, with_stand_ins
from thetalock.model.signal import Signal, source_weights
from thetalock.session.background import Job, Progress
from thetalock.session.fitting import fit
from thetalock.session.fitting.filter_recipe import FilterChoice, FilterRecipe
from thetalock.session.guide import Guide
from thetalock.session.launch import Launch
from thetalock.session.link import Link
from thetalock.store.weights import read_signal

_LOWEST_THRESHOLD = 1e-9
_REMEDIES = {"blink_uv": " Ask for fewer blinks.", "noise_uv": " Check the electrodes."}


class Tuning:
    """Raises InputError if the protocol needs a channel that the stream lacks."""

    def __init__(self, launch: Launch, link: Link, guide: Guide, montage: Montage) -> None:
        self._launch, self._link, self._guide, self.montage = launch, link, guide, montage
        self._protocol = protocol = launch.protocol
        self._decimator = Decimator(link.stream.rate_hz, 1)
        self.tick_rate_hz = self._decimator.tick_rate_hz
        second, folder = protocol.second_signal, launch.protocol_file.folder
        self._second = read_signal(second.source, folder) if second else None
        self._setups = 0
        self._recipe: FilterRecipe | None = None
        self._frames: Callable[[Progress], Samples] | None = None
        self.aim = fit.FitTarget.of(protocol, launch.steps)
        self.bad: Mask = np.zeros(len(montage), bool)
        self.thresholds = self._without_fit = fixed_thresholds(protocol.gates, {})
        self.earlier: list[Thresholds] = []  # to undo; a calibration empties it
        self.fitted: fit.Fitted | None = None
        self.refitting: Job[fit.Fitted] | None = None
        self.comparison: dict[str, float] = {}
        self._keeps_setup = False
        self._is_unused = bool(launch.rig.emg) and not protocol.has_eeg
        self.setup = self._unfitted(self.bad)

    @property
    def lead_s(self) -> float:
        return float(self._decimator.delay_s + MARGIN_S + self._link.board.delay_s)

    @property
    def source_name(self) -> str:
        if self._recipe:
            return self._recipe.name
        signal = self._plain_signal(self.bad)
        return signal if isinstance(signal, str) else self._protocol.signal.source

    def start(self) -> None:
        """Starts the stream, with all that an earlier part of the visit had found."""
        earlier = self._launch.progress
        self.bad[:] = [earlier.number(f"bad.{index}") == 1 for index in range(len(self.bad))]
        if recipe := earlier.settings.get("filter.recipe"):
            self._recipe = FilterRecipe.from_record({"recipe": recipe.text}, earlier.filter_arrays)
        self._configure(earlier.setup or self._unfitted(self.bad))
        stored = (each for each in earlier.settings.values() if each.name.startswith("gates."))
        thresholds = self.thresholds
        for each in stored:
            thresholds = thresholds.changed(each.name, each.value, each.text)
        self.set_thresholds(thresholds)
        for index in np.flatnonzero(self.bad).tolist():
            self._link.record(Setting(f"bad.{index}", 1.0, self.montage.names[index]))
        if span := earlier.settings.get("calibration.first_sample"):
            path, first = self._launch.choices.folder / span.text, int(span.value)
            stop = earlier.number("calibration.stop_sample")
            self._frames = lambda progress: fit.read_frames(path, first, int(stop), progress)
            self._without_fit = thresholds  # the protocol's alone would switch every "auto" off
            self.refit()
            self._keeps_setup = earlier.setup is not None  # this fit is for the preview alone

    def set_thresholds(self, thresholds: Thresholds) -> None:
        self.thresholds = thresholds
        self._link.command(commands.SetThresholds(thresholds))

    @property
    def proposal(self) -> Thresholds:
        """The calibration's. Until its fit, the protocol's own numbers, or the gates as resumed."""
        return self.fitted.proposal if self.fitted else self._without_fit

    def set_gate(self, key: str, value: float | None, *, goes_on: bool = False) -> None:
        """A change that `goes_on` from the last, as in a drag, is undone with it.

        Raises InputError for a threshold that the gate cannot have.
        """
        gate = next(each for each in GATES if each.key == key)
        if value is not None and not _LOWEST_THRESHOLD <= value <= gate.highest:
            raise InputError(f"{gate.label} takes a number above 0, up to {gate.highest:.0f}.")
        self._change(self.thresholds.with_limits({key: value}), goes_on=goes_on)

    def undo_gates(self) -> None:
        if self.earlier:
            self.set_thresholds(self.earlier.pop())

    def return_to_proposal(self) -> None:
        self._change(self.proposal)

    def preview(self) -> Preview | None:
        return self.fitted.previewer.preview(self.thresholds) if self.fitted else None

    def aim_for_share(self, stimulated_share: float) -> str:
        """Returns what stands in the way, if that share cannot be served."""
        if not self.fitted:
            return ""
        previewer = self.fitted.previewer
        self._change(previewer.thresholds_for(stimulated_share, self.thresholds))
        share = previewer.preview(self.thresholds).stimulated_share
        words = f"The gates are set for {share:.0%} of trials."
        if round(share, 2) >= round(stimulated_share, 2):
            self._guide.tell("info", words)
            return ""
        if costliest := previewer.costliest(self.thresholds):
            gate, without = costliest
            words += f" {gate.label} costs the most: without it, up to {without:.0%}."
            words += _REMEDIES.get(gate.key, "")
        else:
            words += " No single gate costs the rest."
        self._guide.tell("info", words)
        return words

    def _change(self, thresholds: Thresholds, *, goes_on: bool = False) -> None:
        if thresholds != self.thresholds:
            if not (goes_on and self.earlier):
                self.earlier.append(self.thresholds)
            self.set_thresholds(thresholds)

    def mark(self, changes: dict[int, bool], *, stand_in: bool = False) -> None:
        """Marks channels bad or good. Pulses are held until the estimator has been fitted again.

        One that carries the signal is refused, unless a neighbour may `stand_in` for it.
        """
        bad = self.bad.copy()
        bad[list(changes)] = list(changes.values())
        if (bad == self.bad).all():
            return
        for index in np.flatnonzero(bad & ~self.bad).tolist():
            if not stand_in and (other := self.stand_in_for(index, bad)):
                raise InputError(
                    f"{self.montage.names[index]} carries the signal. Mend the electrode, or let "
                    f"{other} stand in for it."
                )
        setup, before = self._unfitted(bad), self._roles(self.bad)
        for index in np.flatnonzero(bad != self.bad).tolist():
            self._link.record(Setting(f"bad.{index}", float(bad[index]), self.montage.names[index]))
        self.bad = bad
        for role, names in self._roles(bad).items():
            if set(names) - set(before[role]):
                self._link.record(Setting(f"channels.{role}", text=", ".join(names)))
                self._guide.tell("warning", f"The {role} now uses {', '.join(names)}.")
        self._configure(setup)
        self.refit()

    def stand_in_for(self, index: int, bad: Mask | None = None) -> str:
        """The neighbour that the signal would need without this channel, or nothing.

        Raises InputError if the signal or the blink gate would have none.
        """
        bad = (self.bad if bad is None else bad) | (np.arange(len(self.bad)) == index)
        self._unfitted(bad)
        others = self._stand_ins(bad)
        without = self._stand_ins(bad & (np.arange(len(bad)) != index))
        new = (
            n for role in others for n in others[role].values() if n not in without[role].values()
        )
        return ", ".join(self.montage.names[n] for n in dict.fromkeys(new))

    def _stand_ins(self, bad: Mask) -> dict[str, dict[int, int]]:
        """For each signal that names its channels."""
        first = None if self._protocol.signal.is_beamformer else self._launch.signal
        signals = {"signal": first, "second signal": self._second}
        return {
            role: signal_stand_ins(signal, self.montage, bad)
            for role, signal in signals.items()
            if signal is not None
        }

    def _roles(self, bad: Mask) -> dict[str, list[str]]:
        names = self.montage.names
        pairs = blink_indices(self.montage, bad, self._protocol.gates)
        return {"blink gate": [f"{names[first]}–{names[second]}" for first, second in pairs]} | {
            role: [f"{names[new]} in place of {names[old]}" for old, new in others.items()]
            for role, others in self._stand_ins(bad).items()
        }

    def data(self, frames: Samples) -> CalibrationData:
        gates = self._protocol.gates
        return CalibrationData(frames, self.tick_rate_hz, self.montage, self.bad.copy(), gates)

    def start_fit(self, data: CalibrationData, choice: FilterChoice | None) -> Job[fit.Fitted]:
        return self._start_fit(lambda progress: data, choice or self._source())

    def adopt(self, fitted: fit.Fitted) -> None:
        """Takes a new calibration, with the thresholds that it proposes."""
        self.close()
        data = fitted.calibration.data
        self._frames = lambda progress: data.frames
        self.earlier.clear()
        self.set_thresholds(fitted.proposal)
        self._install(fitted)

    def refit(self, recent: list[Samples] | None = None) -> None:
        """Fits again in the background, with the present bad channels and any `recent` frames."""
        if (calibration_frames := self._frames) is None:
            return
        self.close()
        blank = self.data(np.empty((0, 3, len(self.bad)), np.float32))

        def gather(progress: Progress) -> CalibrationData:
            frames = calibration_frames(progress)
            if recent:  # a frame of NaN marks the seam
                frames = np.concatenate([frames, np.full_like(frames[:1], np.nan), *recent])
            return dataclasses.replace(blank, frames=frames)

        self.refitting = self._start_fit(gather, self._recipe or self._source())

    def poll(self) -> None:
        if not (job := self.refitting) or not job.done:
            return
        self.refitting = None
        try:
            fitted = job.result()
        except InputError as error:
            self._guide.tell("warning", f"The estimator could not be fitted again. {error}")
            return
        if self._keeps_setup:
            self.fitted = fitted
        else:
            self._install(fitted)
            self._guide.tell("info", "The estimator has been fitted again.")

    def close(self) -> None:
        if self.refitting:
            self.refitting.cancel()
        self.refitting, self._keeps_setup = None, False

    def _start_fit(
        self,
        gather: Callable[[Progress], CalibrationData],
        source: Signal | FilterRecipe | FilterChoice,
    ) -> Job[fit.Fitted]:
        protocol, lead_s, second = self._protocol, self.lead_s, self._second_signal(self.bad)
        return self._guide.start(
            lambda tell: fit.fit(gather(tell), source, protocol, self.aim, lead_s, tell, second)
        )

    def _install(self, fitted: fit.Fitted) -> None:
        self.fitted = fitted
        if (fitted.calibration.data.bad != self.bad).any():  # marked while the fit was running
            self._recipe = fitted.filter.recipe if fitted.filter else None
            self.refit()
            return
        self._configure(fitted.calibration.setup)
        self._link.record(Setting("signal.snr_db", fitted.snr_db))
        self._link.record(Setting("signal.peak_hz", fitted.peak_hz))
        if fitted.filter:
            self._recipe = fitted.filter.recipe
            values, arrays = fitted.filter.record()
            for name, array in arrays.items():
                self._link.record(Array(f"filter/{self._setups}/{name}", array))
            for name, value in values.items():
                number, text = (self._setups, value) if isinstance(value, str) else (value, "")
                self._link.record(Setting(f"filter.{name}", number, text))

    def _configure(self, setup: Setup) -> None:
        self.setup, self._setups = setup, self._setups + 1
        for name, array in setup.arrays().items():
            self._link.record(Array(f"setup/{self._setups}/{name}", array))
        self._link.command(commands.Configure(self._setups, setup))

    def _unfitted(self, bad: Mask) -> Setup:
        protocol = self._protocol
        weights = source_weights(self._plain_signal(bad), self.montage, bad)
        if (second := self._second_signal(bad)) is not None:
            source_weights(second, self.montage, bad)  # fails now, and not after the calibration
        signal = protocol.signal
        estimator = unfitted_estimator(signal.estimator, weights, self.tick_rate_hz, signal.band_hz)
        setup = make_setup(
            estimator, self.montage, bad, protocol.gates, calibrated=not protocol.calibrates
        )
        if protocol.has_eeg:
            return setup
        # For EMG alone, the cap may not be on.
        return dataclasses.replace(setup, watched=weights != 0, unused=self._is_unused)

    def _source(self) -> Signal:
        beamformer = self._protocol.signal.is_beamformer
        return self._launch.signal if beamformer else self._plain_signal(self.bad)

    def _second_signal(self, bad: Mask) -> Signal | None:
        return None if self._second is None else with_stand_ins(self._second, self.montage, bad)

    def _plain_signal(self, bad: Mask) -> Signal:
        """Until a beamformer is made, the electrode above its target stands in for it."""
        if self._is_unused:  # the loop must follow something
            return {self.montage.names[int(bad.argmin())]: 1.0}
        if not self._protocol.signal.is_beamformer:
            return with_stand_ins(self._launch.signal, self.montage, bad)
        offsets = self.montage.map_positions() - map_position_of_mni(self._protocol.beamformer.mni)
        distances = np.nan_to_num(np.linalg.norm(offsets, axis=1), nan=9.0)
        return self.montage.names[int((distances + 99 * (bad | ~self.montage.scalp)).argmin())]
