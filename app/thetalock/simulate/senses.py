"""The virtual subject's ERPs: to a sound, a flash, or a scene's onset."""

from collections.abc import Iterable

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.channels import map_position
from thetalock.model.rig import VirtualSubject
from thetalock.simulate.head import SphereHead
from thetalock.simulate.overlay import Overlay

_LASTS_S, _P3_WINDOW_MS = 0.8, (300, 400)


class Senses:
    def __init__(
        self, head: SphereHead, overlay: Overlay, rate_hz: float, settings: VirtualSubject
    ) -> None:
        self._overlay, self._settings = overlay, settings
        ms = np.arange(round(_LASTS_S * rate_hz)) * 1e3 / rate_hz
        self._early = 0.8 * _peak(ms, 190, 25) - _peak(ms, 100, 15)
        late = _peak(ms, 350, 50)
        self._late = late / late[(ms >= _P3_WINDOW_MS[0]) & (ms <= _P3_WINDOW_MS[1])].mean()
        self._patterns = {name: _pattern(head, name) for name in ("Cz", "Oz", "Pz")}

    def perceive(self, sample: int, names: Iterable[str], alpha: complex, *, heard: bool) -> None:
        """`names` are its condition and its trial's facts. `alpha` is that rhythm at its onset."""
        settings, erps = self._settings, self._settings.erps
        gain = 1 - settings.erp_phase_effect * float(np.cos(np.angle(alpha)))
        p3_uv = sum(erps[name].p3_uv for name in set(names) if name in erps)
        waves = [gain * settings.erp_uv * self._early, p3_uv * self._late]
        patterns = [self._patterns["Cz" if heard else "Oz"], self._patterns["Pz"]]
        self._overlay.add(sample, np.array(waves), np.array(patterns))


def _peak(ms: Floats, at_ms: float, width_ms: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((ms - at_ms) / width_ms) ** 2))


def _pattern(head: SphereHead, electrode: str) -> Floats:
    """1 at that electrode, against the amplifier's reference and against the average alike."""
    place = map_position(electrode)
    assert place
    pattern = head.pattern(place, 0.6)
    on_scalp = pattern != 0
    mean = pattern[on_scalp].mean() if on_scalp.sum() > 4 else 0.0
    return np.asarray((pattern - mean * on_scalp) / (1 - mean))
