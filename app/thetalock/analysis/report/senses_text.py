"""For the methods: how sounds and flashes were given, by each visit's own rig."""

import tomllib
from collections.abc import Iterator, Sequence

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.report.procedure import variants
from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.model.rig import Flash, Rig, SoundCard
from thetalock.model.stimulus import Output
from thetalock.model.table import normalised, parse


def sounds_text(visits: Sequence[StoredVisit]) -> str:
    def of(visit: StoredVisit) -> Iterator[str]:
        in_scenes = len(visit.chain.table("scene_sounds")) > 0
        if not (in_scenes or _may_give(visit, Output.SOUND)):
            return
        card = parse(SoundCard, _table(visit, "sound"), "The session's rig")
        lag = "with no measured lag" if card.lag_ms is None else f"with a lag of {card.lag_ms:g} ms"
        scale = "no measured level"
        if card.full_scale_db:
            scale = f"{card.full_scale_db:g} dB SPL for a full-scale tone"
        follows = f". A scene's sound followed its picture by {1e3 * card.lead_s:g} ms"
        yield f"{card.ahead_ms:g} ms ahead, {lag} and {scale}{follows if in_scenes else ''}"

    frame = f"Each sound was placed at a sample of one open {SOUND_RATE_HZ / 1e3:g} kHz stream, "
    return variants(visits, frame + "{}.", of)


def flashes_text(visits: Sequence[StoredVisit]) -> str:
    def of(visit: StoredVisit) -> Iterator[str]:
        if _may_give(visit, Output.FLASH):
            yield f"{parse(Flash, _table(visit, 'flash'), 'The rig').lag_ms:g} ms"

    return variants(visits, "A trigger line drove the lamp, allowing for a lag of {}.", of)


def _may_give(visit: StoredVisit, output: Output) -> bool:
    """By the protocol, so that it tells no arm."""
    return any(stimulus.count(output) for stimulus in visit.protocol.stimuli())


def _table(visit: StoredVisit, name: str) -> dict[str, object]:
    rig = normalised(Rig, tomllib.loads(visit.attributes["rig"]), "The session's rig")
    return dict(rig.get(name, {}))
