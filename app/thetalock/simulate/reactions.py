"""What a pulse does to the virtual subject's EEG, hand and sight."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from thetalock.model.arrays import Complexes, Floats
from thetalock.model.events import Request, VirtualTruth
from thetalock.model.moment.zone import Spot
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.model.motor.virtual_maps import VirtualMap
from thetalock.model.rig import VirtualSubject
from thetalock.model.stimulus import Output, Pulse
from thetalock.simulate import person
from thetalock.simulate.hand import Hand
from thetalock.simulate.head import Place
from thetalock.simulate.motor_cortex import MotorCortex, Plasticity, is_place
from thetalock.simulate.overlay import Overlay
from thetalock.simulate.resting_eeg import (
    ALPHA,
    BETA,
    LEFT_MU,
    MOTOR_PLACE,
    OCCIPITAL_PLACE,
    RIGHT_MU,
    THETA,
    RestingEeg,
)
from thetalock.simulate.train_effects import TrainEffects

_DEFAULT_PLACE = (-0.2, 0.55)
_HAND_AREA = 0.15  # on the flat map
_EMG_ARTIFACT_UV = 150.0
_UNSTATED_PERCENT = 55.0
_RESPONSE_S = 1.0
_SILENT_FROM_MS = 20.0  # the MEP takes over from the voluntary activity
_SPREAD_UV = 400.0
_STILL_S = 40.0  # from a train to the next, the subject does not tense the hand


class Reactions:
    def __init__(
        self,
        eeg: RestingEeg,
        hand: Hand,
        rate_hz: float,
        settings: VirtualSubject,
        sites: Mapping[str, Place],
        seed: int,
    ) -> None:
        self._eeg, self._rate_hz, self._settings = eeg, rate_hz, settings
        self._hand = hand
        self._sites = {MOTOR_SITE: MOTOR_PLACE, **sites}
        self._person = person.Person.draw(settings, seed)
        self._rng = np.random.default_rng([seed, 2])
        self._motor = MotorCortex(settings, self._person, seed)
        self._plasticity: dict[str, Plasticity] = defaultdict(
            lambda: Plasticity(settings.plasticity_effect)
        )
        self._trains: dict[str, TrainEffects] = defaultdict(
            lambda: TrainEffects(settings, eeg.rhythms[ALPHA].hz)
        )
        self._ms = np.arange(round(_RESPONSE_S * rate_hz)) * 1e3 / rate_hz
        self.overlay = Overlay()
        self.spot: Spot | None = None  # of the coil, during a map or a hands-free search
        self.maps = [VirtualMap()]  # of each channel

    def pass_time(self, sample: int) -> None:
        for trains in self._trains.values():
            trains.note_time(sample / self._rate_hz)
        if self._settings.alpha_trains_db:
            self._eeg.alpha_db = sum(trains.alpha_db for trains in self._trains.values())

    def keep_still(self, sample: int) -> None:
        self._eeg.still_until = sample + round(_STILL_S * self._rate_hz)

    def to_pulse(self, line: str, sample: int, request: Request) -> None:
        """The artifact and the evoked response of one pulse."""
        ms, head, place = self._ms, self._eeg.head, self._place(request)
        local, vertex = head.pattern(place), head.pattern((0.0, 0.05), 0.7)
        stimulus = request.stimulus
        if Output(line).dose is Output.TMS:
            strength = _percent(stimulus.test) / 60
            # As with well prepared electrodes: under 150 µV by 30 ms, even at full output.
            artifact = 30_000 * (ms < 1.0) + 2500 * np.exp(-ms / 6) + 80 * np.exp(-ms / 90)
            evoked = self._peaks((30, 5, 5), (45, 6, -7), (60, 8, 6), (105, 18, -10), (185, 30, 7))
            evoked *= self._gain(request.site)
            self._note_train(sample, request)
            waves = [strength * artifact, strength * evoked / stimulus.count(Output.TMS)]
        else:
            waves = [4000 * (ms < 1.0) + 300 * np.exp(-ms / 8), np.zeros_like(ms)]
        pulses = len(stimulus.pulses)
        waves.append(self._peaks((110, 20, -5), (200, 35, 7)) / pulses)  # the click and the tap
        waves.append(_EMG_ARTIFACT_UV * (ms < 1.0))
        patterns = [head.pattern(place, 0.3), local, vertex, self._eeg.hand]
        self.overlay.add(sample, np.array(waves), np.array(patterns))

    def to_burst(self, sample: int, request: Request, rhythms: Complexes) -> VirtualTruth:
        """What follows once from a burst, given the rhythms at its onset."""
        rating, (right, front), motor = 0.0, self._place(request), self._is_motor(request)
        local = rhythms[(RIGHT_MU if right > 0 else LEFT_MU) if motor else THETA]
        tms_pulses = request.stimulus.count(Output.TMS)
        if tms_pulses and motor:
            self._twitches(sample, request, local)
            self._motor.note_pairing(request)
        elif tms_pulses and front < -0.3:
            rating = self._phosphene(sample, request, rhythms)
        if tms_pulses > 2 and not request.stimulus.is_train:
            self._plasticity[request.site].note_burst(local)
        return VirtualTruth(
            request.request, float(np.angle(rhythms[THETA], deg=True)) % 360, rating
        )

    def _is_motor(self, request: Request) -> bool:
        right, front = self._place(request)
        is_near = math.dist((-abs(right), front), MOTOR_PLACE) < _HAND_AREA
        return request.site == MOTOR_SITE or is_near

    def _gain(self, site: str) -> float:
        return self._plasticity[site].gain * self._trains[site].gain

    def _note_train(self, sample: int, request: Request) -> None:
        """Each later pulse of a train twitches the hand as its first did, until that spreads."""
        trains, stimulus = self._trains[request.site], request.stimulus
        trains.note_pulse(sample / self._rate_hz)
        size_uv = _SPREAD_UV if trains.has_spread else 0.0
        if trains.in_train:
            self.keep_still(sample)
        if stimulus.is_train and trains.run_pulses > 1 and self._is_motor(request):
            percent, excitability = _percent(stimulus.test), self._rng.standard_normal()
            size_uv += self._motor.mep_uv(percent, request.site, excitability, tense=False)
        if size_uv:
            wave = self._peaks((27, 2.0, 1.0), (33, 3.5, -0.8))
            self.overlay.add(sample, wave[None] * size_uv / np.ptp(wave), self._eeg.hand[None])

    def _twitches(self, sample: int, request: Request, mu: complex) -> None:
        motor, tense = self._motor, self._eeg.is_tense(sample) or self._hand.is_active(sample)
        gain = motor.rhythm_gain(mu) * self._gain(request.site) * motor.paired_gain(request.site)
        gain *= request.virtual_mep_ratio
        test, first = request.stimulus.test, request.stimulus.conditioning
        pulses = [(test, motor.pair_gain(request))]
        # At a short interval, the conditioning pulse's volley merges with the test pulse's.
        if first and round(test.at_s - first.at_s, 6) > 0.02 and not first.site:
            pulses.append((first, 1.0))
        hand, field, other_hand = self._hand.pattern, 1.0, self._hand.other_pattern
        if other_hand is not None and self._place(request)[0] > 0:
            hand, tense = other_hand, False
        elif tense and (silent_ms := motor.silent_ms(_percent(test), test.output)):
            span_s = test.at_s + np.array([_SILENT_FROM_MS, silent_ms]) / 1e3
            self._hand.silence(range(*(sample + round(s * self._rate_hz) for s in span_s)))
        if self.spot and request.test:
            field = motor.field_in_search(self.spot)
        elif self.spot:
            hand = hand * [each.share(self.spot) for each in self.maps]
        for pulse, own_gain in pulses:
            size_uv = motor.mep_uv(
                field * _percent(pulse),
                request.site,
                self._rng.standard_normal(),
                tense=tense,
                output=pulse.output,
            )
            wave = self._peaks((27 - 2 * tense, 2.0, 1.0), (33 - 2 * tense, 3.5, -0.8))
            wave *= gain * own_gain * size_uv / np.ptp(wave)
            start = sample + round(pulse.at_s * self._rate_hz)
            self.overlay.add(start, wave[None], hand[None])

    def _phosphene(self, sample: int, request: Request, rhythms: Complexes) -> float:
        occipital = self._place(request)[1] < -0.75
        threshold = self._person.occipital_percent if occipital else self._person.parietal_percent
        excitability = self._rng.standard_normal()
        if self._settings.phosphene_effects:
            rhythm = rhythms[ALPHA if occipital else BETA]
            power = -0.45 * (abs(rhythm) - person.MEAN_ENVELOPE) / person.SD_ENVELOPE
            phase = -0.3 * math.cos(np.angle(rhythm)) * occipital
            excitability = 0.87 * excitability + power + phase
        drive = person.drive(_percent(request.stimulus.test), threshold, excitability)
        if drive > 0 and self._settings.phosphene_effects:
            self._see(sample)
        return person.phosphene_rating(drive)

    def _see(self, sample: int) -> None:
        head, seconds = self._eeg.head, sample / self._rate_hz
        radians = 2 * np.pi * 4.5 * self._ms / 1e3 + self._rng.uniform(0, 2 * np.pi)
        slow_burst = self._peaks((270, 80, 8)) * np.cos(radians)
        waves = [self._peaks((200, 20, -5)) + slow_burst, self._peaks((520, 140, 6))]
        patterns = [head.pattern(OCCIPITAL_PLACE, 0.5), head.pattern((0.0, -0.5), 0.6)]
        self.overlay.add(sample, np.array(waves), np.array(patterns))
        for rhythm in (ALPHA, BETA):
            self._eeg.rhythms[rhythm].suppress(seconds + 0.15, seconds + 0.8)

    def _peaks(self, *peaks: tuple[float, float, float]) -> Floats:
        """Each is a latency and a width in ms, and a height in µV."""
        bumps = [uv * np.exp(-0.5 * ((self._ms - at) / width) ** 2) for at, width, uv in peaks]
        return np.asarray(np.sum(bumps, axis=0))

    def _place(self, request: Request) -> Place:
        site = MOTOR_SITE if is_place(request.site) else request.site
        return self._sites.get(site, _DEFAULT_PLACE)


def _percent(pulse: Pulse) -> float:
    return _UNSTATED_PERCENT if math.isnan(pulse.level) else pulse.level
