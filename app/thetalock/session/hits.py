"""The phase that each stimulus really hit."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thetalock.dsp.circular import POOR_BIAS_DEG, POOR_SD_DEG, circular_mean_deg, circular_sd_deg
from thetalock.dsp.hindsight import hindsight_kernel
from thetalock.loop.estimators.at_pulse import HEEDED_S, estimate_at, span_before
from thetalock.model.events import Hit, Request
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.guide import Guide
from thetalock.session.landings import Landings
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Ticket, Waiting

_SPOILT_RATIO = 3.0
_JUDGED_HITS = 20
_WORSE_RATIO = 1.6


class Met(NamedTuple):
    """The phase at a stimulus by the EEG before it, which its artifact cannot hide."""

    request: int
    condition: str
    target_deg: float
    phase_deg: float
    expected_error_deg: float
    timed_by: str


@dataclass
class PhasesHit:
    """Markers and stimuli are measured in different ways, and are never pooled."""

    markers: list[Hit] = field(default_factory=list)  # in hindsight
    stimuli: list[Met] = field(default_factory=list)
    aimed: Counter[str] = field(default_factory=Counter)  # stimuli, measurable or not, by condition
    latest: str = ""  # the condition of the latest aimed stimulus; empty after a marker
    hidden: int = 0  # stimuli that blinding keeps out


class Hits:
    def __init__(
        self, launch: Launch, link: Link, guide: Guide, tuning: Tuning, landings: Landings
    ) -> None:
        self._landings = landings
        self._launch, self._link, self._guide, self._tuning = launch, link, guide, tuning
        self._rate_hz, band_hz = link.stream.rate_hz, launch.protocol.signal.band_hz
        self._kernel = hindsight_kernel(self._rate_hz, band_hz)[::-1]
        self._recent: list[tuple[float, float]] = []  # error, and expected error
        self.found: list[Hit] = []  # in hindsight
        self.phases = PhasesHit()
        self._last_end = -math.inf  # the sample of the latest stimulus's last pulse

    def follow(self, ticket: Ticket) -> Waiting[None]:
        request, half = ticket.request, len(self._kernel) // 2
        if not self._launch.protocol.has_eeg:
            return
        if self._launch.disclosure.hides(request):
            self.phases.hidden += 1
            return  # of hidden stimuli, only sham would be clean enough to show
        landed, timed_by = yield from self._landings.of(ticket, self._link.eeg)
        if not request.is_marker:
            yield from self._estimate(request, landed, timed_by)
            if math.isfinite(request.target_deg):
                self.phases.latest = self._launch.disclosure.condition(request.condition)
                self.phases.aimed[self.phases.latest] += 1
        span_s = -half / self._rate_hz, (half + 1) / self._rate_hz
        if (epoch := (yield from self._link.epoch(round(landed), *span_s))) is None:
            return
        weights = self._tuning.setup.estimator.spatial[:, 0]
        used = epoch[: len(self._kernel), weights != 0]
        if not np.isfinite(used).all():
            return
        source_uv = used @ weights[weights != 0]
        artifact = np.ptp(source_uv[half - 2 :]) > _SPOILT_RATIO * np.ptp(source_uv[: half - 2])
        if request.is_marker or not artifact:
            phase_deg = float(np.angle(source_uv @ self._kernel, deg=True)) % 360
            self.found.append(Hit(request.request, request.target_deg, phase_deg, timed_by))
            self._link.record(self.found[-1])
            if request.is_marker and math.isfinite(request.target_deg):
                self.phases.markers.append(self.found[-1])
                self.phases.latest = ""
            self._note_error(
                phase_deg - request.target_deg, ticket.expected_error_deg, request.ahead_s
            )

    def _estimate(self, request: Request, landed: float, timed_by: str) -> Waiting[None]:
        estimator, rate_hz = self._tuning.setup.estimator, self._rate_hz
        start, stop = span_before(landed, rate_hz)
        crowded = self._last_end >= stop - HEEDED_S * rate_hz
        self._last_end = landed + request.stimulus.length_s * rate_hz
        if crowded or not math.isfinite(request.target_deg):
            return
        stretch = yield from self._link.epoch(start, 0.0, (stop - start) / rate_hz)
        if stretch is not None and (found := estimate_at(estimator, stretch, landed, rate_hz)):
            name = self._launch.disclosure.condition(request.condition)
            aim = request.request, name, request.target_deg
            met = Met(*aim, found.phase_deg, found.expected_error_deg, timed_by)
            self.phases.stimuli.append(met)

    def _note_error(self, error_deg: float, expected_deg: float, ahead_s: float = 0.0) -> None:
        if math.isfinite(error_deg + expected_deg):
            self._recent.append((error_deg, expected_deg))
        if len(self._recent) < _JUDGED_HITS:
            return
        errors_deg, expected = zip(*self._recent, strict=True)
        self._recent.clear()
        sd_deg, bias_deg = circular_sd_deg(errors_deg), circular_mean_deg(errors_deg)
        usual_deg = statistics.fmean(expected)
        scattered = sd_deg > max(_WORSE_RATIO * usual_deg, POOR_SD_DEG)
        if scattered or abs(bias_deg) > max(POOR_BIAS_DEG, usual_deg):
            foresight = (
                f" That figure leaves out that each was settled {1e3 * ahead_s:.0f} ms early, so "
                "first shorten ahead_ms or lag_ms in the rig, if they allow it."
            )
            self._guide.tell(
                "warning",
                f"The last {_JUDGED_HITS} hits scatter by {sd_deg:.0f}° around a bias of "
                f"{bias_deg:+.0f}°, where {usual_deg:.0f}° was expected. Check the electrodes, "
                f"and repeat the calibration.{foresight if ahead_s else ''}",
            )
