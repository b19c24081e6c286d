"""From the `[beamformer]` settings to a head model for a montage."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np

from thetalock.calibrate.estimators.inputs import Progress
from thetalock.calibrate.spatial.cross_spectra import LEAST_CHANNELS, inner_channels
from thetalock.calibrate.spatial.region import LeadField, check_target
from thetalock.head import register
from thetalock.head.align import ElectrodeFit, align
from thetalock.head.anatomy import named_places_mm, template_anatomy
from thetalock.head.bem import lead_field, shells
from thetalock.head.cap_places import labels_in, measured_mm, places_mm
from thetalock.head.files import fingerprint
from thetalock.head.forward_file import ForwardFile, read_forward
from thetalock.head.freesurfer import read_anatomy, read_to_mni
from thetalock.head.mesh import Mesh, transform
from thetalock.head.positions import read_positions
from thetalock.model.arrays import Floats, Mask, Samples
from thetalock.model.cap.naming import TEN_FIVE, split_references
from thetalock.model.channels import Montage, canonical
from thetalock.model.errors import InputError
from thetalock.model.head_settings import BeamformerSettings

_LEAST_COVERED_SHARE = 0.75
_SAME_ROW_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Head:
    """Rows are the montage's channels, NaN where the model lacks one. Places are MNI."""

    label: str
    lead_field: LeadField
    electrodes_mm: Floats
    cortex: Mesh
    """For pictures: the model's own surface, or the template's if it has none."""
    fit: ElectrodeFit | None
    notes: tuple[str, ...]
    sources: tuple[str, ...]
    """The files that it was made from."""
    measured_mm: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    """The subject's own electrodes and fiducials, before any fit."""


def check_head_inputs(
    settings: BeamformerSettings, montage: Montage, folder: Path, subject: str
) -> None:
    """Raise what `load_head` would, without solving a head."""
    _prepare(settings, montage, folder, subject)


def load_head(
    settings: BeamformerSettings,
    montage: Montage,
    folder: Path,
    subject: str,
    progress: Progress = lambda share: None,
) -> Head:
    """Paths are relative to `folder`. `progress` may raise to cancel."""
    progress(0.0)
    head = _prepare(settings, montage, folder, subject)(progress)
    progress(1.0)
    return head


def _prepare(
    settings: BeamformerSettings, montage: Montage, folder: Path, subject: str
) -> Callable[[Progress], Head]:
    montage.require_common_reference()
    forward, freesurfer, positions = (
        folder / Path(pattern.replace("{subject}", subject)).expanduser() if pattern else None
        for pattern in (settings.forward, settings.freesurfer, settings.positions)
    )
    if forward:
        head = _from_file(settings, montage, forward, freesurfer)
        return lambda progress: head
    return _from_anatomy(settings, montage, freesurfer, positions)


def _from_anatomy(
    settings: BeamformerSettings, montage: Montage, freesurfer: Path | None, measured: Path | None
) -> Callable[[Progress], Head]:
    anatomy = read_anatomy(freesurfer) if freesurfer else template_anatomy()
    cortex = anatomy.cortex.moved(anatomy.to_mni)
    check_target(cortex.points_mm, settings.mni)
    layers, fit, own_mm = shells(anatomy), None, np.zeros((0, 3))
    sources = [str(freesurfer) if freesurfer else "fsaverage, from MNE and nilearn"]
    if measured:
        positions = read_positions(measured, settings.positions_unit)
        remedy = "Rename the electrodes in it, or give the file measured with this cap."
        labels = labels_in(montage, list(positions.electrodes_mm), measured.name)
        covered, notes = _cover(montage, [*map(bool, labels)], measured.name, remedy)
        names = list(compress(montage.electrodes, covered))
        places = [positions.electrodes_mm[label or ""] for label in compress(labels, covered)]
        renamed = dict(zip(map(canonical, names), places, strict=True))
        fit = align(replace(positions, electrodes_mm=renamed), names, anatomy)
        origin, own_mm = measured.name, measured_mm(montage, positions)
        electrodes, notes = fit.projected_mm, [fit.summary, *notes]
        sources.append(fingerprint(measured))
    else:
        standard = places_mm(montage)
        origins = {c.place_from for c in montage.channels} - {"", TEN_FIVE}
        origin = ", ".join(sorted(origins)) or "10-5 positions"
        remedy = "Give measured positions or a montage, or name the channels by the 10-5 system."
        known = np.isfinite(standard[:, 0]).tolist()
        covered, notes = _cover(montage, known, origin if origins else "The 10-5 system", remedy)
        electrodes = anatomy.on_scalp_mm(standard[covered])

    def finish(progress: Progress) -> Head:
        gain = lead_field(layers, anatomy.cortex, electrodes, progress)[:, :, None]
        return Head(
            label=f"{anatomy.label}, {origin}",
            lead_field=LeadField(_spread(gain, covered).astype(np.float32), cortex.points_mm),
            electrodes_mm=_spread(transform(anatomy.to_mni, electrodes), covered),
            cortex=cortex,
            fit=fit,
            notes=tuple(notes),
            sources=tuple(sources),
            measured_mm=own_mm,
        )

    return finish


def _from_file(
    settings: BeamformerSettings, montage: Montage, path: Path, freesurfer: Path | None
) -> Head:
    model = read_forward(path, settings.forward_unit, settings.forward_frame)
    model = _without_synonyms(model, path)
    keys = [canonical(name) for name in model.names]
    labels = labels_in(montage, keys, path.name)
    remedy = "Give a model made for this cap."
    covered, notes = _cover(montage, [*map(bool, labels)], path.name, remedy)
    sources = [fingerprint(path)]
    if model.frame == "mni" or register.is_template(model.dipoles_mm):
        to_mni = np.eye(4)
    elif model.frame == "mri" and freesurfer:
        to_mni = read_to_mni(freesurfer)
        sources.append(str(freesurfer))
    else:
        to_mni = register.estimate_to_mni(model.dipoles_mm)
        notes.append(
            f"{path.name} is not in MNI space, so its brain was fitted to the template's. "
            "MNI coordinates are approximate: check the region on the cortex."
        )
    mni_mm = transform(to_mni, model.dipoles_mm)
    electrodes = register.locate_electrodes_mm(model.gain, mni_mm)
    register.check_frame(path.name, model.names, electrodes, mni_mm)
    check_target(mni_mm, settings.mni)
    if model.electrodes_mm is not None:
        electrodes = transform(to_mni, model.electrodes_mm)
    elif np.isfinite(standard := named_places_mm(model.names))[:, 0].mean() > 0.5:
        electrodes = np.where(np.isfinite(standard), standard, electrodes)
    rows = [keys.index(label or "") for label in compress(labels, covered)]
    cortex = template_anatomy().cortex if model.triangles is None else Mesh(mni_mm, model.triangles)
    return Head(
        label=path.name,
        lead_field=LeadField(_spread(model.gain[rows], covered).astype(np.float32), mni_mm),
        electrodes_mm=_spread(electrodes[rows], covered),
        cortex=cortex,
        fit=None,
        notes=tuple(notes),
        sources=tuple(sources),
    )


def _without_synonyms(model: ForwardFile, path: Path) -> ForwardFile:
    """Some lead fields list T3 beside T7, or carry the reference in every name."""
    names = split_references(model.names, [True] * len(model.names)).electrodes
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        first = rows.setdefault(canonical(name), row)
        apart = np.linalg.norm(model.gain[row] - model.gain[first])
        if apart > _SAME_ROW_SHARE * np.linalg.norm(model.gain[first]):
            raise InputError(
                f"In {path.name}, {model.names[first]} and {model.names[row]} are one electrode, "
                "which appears twice with different lead fields. Remove one."
            )
    kept, places = list(rows.values()), model.electrodes_mm
    return replace(
        model,
        names=[names[row] for row in kept],
        gain=model.gain[kept] if len(kept) < len(names) else model.gain,
        electrodes_mm=None if places is None else places[kept],
    )


def _cover(montage: Montage, known: list[bool], origin: str, remedy: str) -> tuple[Mask, list[str]]:
    """The scalp channels that a model has. A few may be missing, with a note."""
    covered = montage.scalp & np.array(known)
    for name in compress(montage.names, covered):
        montage.index(name, "the head model")  # refuses a name that appears twice
    inner = inner_channels(montage)
    if inner.sum() < LEAST_CHANNELS:
        raise InputError(
            f"A beamformer needs {LEAST_CHANNELS} scalp channels or more, and there are "
            f"{inner.sum()}. Use an electrode or a Laplacian as the signal."
        )
    missing = list(compress(montage.names, inner & ~covered))
    listed = ", ".join(missing[:10]) + (", ..." if len(missing) > 10 else "")
    if (inner & covered).sum() < max(LEAST_CHANNELS, _LEAST_COVERED_SHARE * inner.sum()):
        raise InputError(
            f"{origin} has other channels than the EEG: it lacks {len(missing)} of "
            f"{inner.sum()} ({listed}). {remedy}"
        )
    return covered, [f"{origin} lacks {listed}: left out of the beamformer."] if missing else []


def _spread(rows: Floats | Samples, covered: Mask) -> Floats:
    spread = np.full((len(covered), *rows.shape[1:]), np.nan)
    spread[covered] = rows
    return spread
