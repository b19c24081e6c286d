"""The phase that each stimulus really hit.

The sample clock aimed it, so that clock would hide its own error. A stimulus is therefore placed
in the EEG by the amplifier's trigger input or by its artifact, wherever there is one.
"""

import math
import statistics
from collections import deque

import numpy as np

from thetalock.dsp.artifacts import first_artifact
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg
from thetalock.dsp.hindsight import hindsight_kernel
from thetalock.model.arrays import Samples
from thetalock.model.events import Hit
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.guide import Guide
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Ticket, Waiting

_SEARCH_S, _SEARCHED_CHANNELS = 0.4, 16
_SPOILT_RATIO = 3.0
_LANDINGS, _NOTABLE_DEG = 5, 10.0
_JUDGED_HITS = 20
_WORSE_RATIO, _POOR_SD_DEG, _POOR_BIAS_DEG = 1.6, 55.0, 35.0


class Hits:
    def __init__(self, launch: Launch, link: Link, guide: Guide, tuning: Tuning) -> None:
        self._launch, self._link, self._guide, self._tuning = launch, link, guide, tuning
        self._rate_hz, band_hz = link.stream.rate_hz, launch.protocol.signal.band_hz
        self._kernel = hindsight_kernel(self._rate_hz, band_hz)[::-1]
        self._deg_per_s = 180 * sum(band_hz)
        search_s = min(_SEARCH_S, launch.protocol.safety.min_interval_s / 2)
        self._search = max(2, round(search_s * self._rate_hz))
        self._landings_s: deque[float] = deque(maxlen=_LANDINGS)
        self._told_s = 0.0
        self._recent: list[tuple[float, float]] = []  # error, and expected error
        self.found: list[Hit] = []

    def follow(self, ticket: Ticket) -> Waiting[None]:
        assert ticket.outcome
        if not self._launch.protocol.has_eeg:  # there is no phase, and an MEP is no artifact
            return
        request, half = ticket.request, len(self._kernel) // 2
        aimed, reach = round(ticket.outcome.onset_sample), half + self._search
        span_s = -reach / self._rate_hz, (reach + 1) / self._rate_hz
        if (epoch := (yield from self._link.epoch(aimed, *span_s))) is None:
            return
        shift, timed_by = self._landing(ticket, epoch[half : len(epoch) - half])
        if timed_by in ("trigger", "artifact"):
            self._note_landing(shift / self._rate_hz)
        if abs(shift) > self._search or self._launch.disclosure.hides(request):
            return  # of hidden stimuli, only sham would be clean enough to show
        weights, first = self._tuning.setup.estimator.spatial[:, 0], self._search + shift
        used = epoch[first : first + len(self._kernel), weights != 0]
        if not np.isfinite(used).all():
            return
        source_uv = used @ weights[weights != 0]
        artifact = np.ptp(source_uv[half - 2 :]) > _SPOILT_RATIO * np.ptp(source_uv[: half - 2])
        if request.is_marker or not artifact:
            phase_deg = float(np.angle(source_uv @ self._kernel, deg=True)) % 360
            self.found.append(Hit(request.request, request.target_deg, phase_deg, timed_by))
            self._link.record(self.found[-1])
            self._note_error(phase_deg - request.target_deg, ticket.expected_error_deg)

    def _landing(self, ticket: Ticket, around: Samples) -> tuple[int, str]:
        """How many samples after the aimed one the stimulus came, and what shows that."""
        assert ticket.outcome
        if seen := ticket.seen:
            later_s = seen.planned_s - ticket.outcome.onset_s
            due = ticket.outcome.onset_sample + later_s * self._rate_hz
            return round(seen.confirmed_sample - due), seen.by
        watched = np.flatnonzero(self._tuning.setup.watched)
        some = watched[:: math.ceil(len(watched) / _SEARCHED_CHANNELS)]
        if not ticket.request.is_marker and (row := first_artifact(around[:, some])) is not None:
            shift = row - self._search
            return shift - (shift > 0), "artifact"  # it shows in the sample after the pulse
        return 0, "loopback" if self._link.board.delay_measured else "clock"

    def _note_landing(self, late_s: float) -> None:
        self._landings_s.append(late_s)
        usual_s = statistics.median(self._landings_s)
        notable_s = max(_NOTABLE_DEG / self._deg_per_s, 2 / self._rate_hz)
        if len(self._landings_s) == _LANDINGS and abs(usual_s - self._told_s) > notable_s:
            self._told_s = usual_s
            if abs(usual_s) > notable_s:
                self._guide.tell(
                    "warning",
                    f"By the EEG itself, pulses land {abs(usual_s) * 1e3:.0f} ms "
                    f"{'later' if usual_s > 0 else 'earlier'} than they are aimed, which is "
                    f"{abs(usual_s) * self._deg_per_s:.0f}°. Wire the loopback, or correct the "
                    "rig's delay_ms, and resume.",
                )

    def _note_error(self, error_deg: float, expected_deg: float) -> None:
        if math.isfinite(error_deg + expected_deg):
            self._recent.append((error_deg, expected_deg))
        if len(self._recent) < _JUDGED_HITS:
            return
        errors_deg, expected = zip(*self._recent, strict=True)
        self._recent.clear()
        sd_deg, bias_deg = circular_sd_deg(errors_deg), circular_mean_deg(errors_deg)
        usual_deg = statistics.fmean(expected)
        scattered = sd_deg > max(_WORSE_RATIO * usual_deg, _POOR_SD_DEG)
        if scattered or abs(bias_deg) > max(_POOR_BIAS_DEG, usual_deg):
            self._guide.tell(
                "warning",
                f"The last {_JUDGED_HITS} hits scatter by {sd_deg:.0f}° around a bias of "
                f"{bias_deg:+.0f}°, where {usual_deg:.0f}° was expected. Check the electrodes, "
                "and repeat the calibration.",
            )
