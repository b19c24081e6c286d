"""Lead fields made elsewhere: MNE's forward models, FieldTrip's, and plain arrays."""

import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from thetalock.head.files import UnstatedError, check_file, mm_per_unit, reading
from thetalock.head.mesh import Mesh, transform, unit_vectors
from thetalock.model.arrays import Floats, Indices, Samples
from thetalock.model.errors import InputError
from thetalock.store.recordings import matlab

MAX_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
_BRAIN_LENGTH_MM = (90.0, 260.0)
_FRAMES = dict.fromkeys(("mni", "mni152", "mni305", "spm", "fsaverage"), "mni")
_FRAMES |= dict.fromkeys(("ras", "acpc", "tal", "neuromag", "itab", "captrak", "scanras"), "ras")
_FRAMES |= dict.fromkeys(("als", "ctf", "4d", "bti", "eeglab"), "als")
_ALS_TO_RAS = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
_FIELDS = {
    "leadfield": ("leadfield", "lead_field", "gain", "lf"),
    "pos": ("pos", "positions", "gridloc"),
    "label": ("label", "labels", "channels", "ch_names"),
    "normals": ("normals", "nrm", "ori", "gridorient"),
    "unit": ("unit", "units"),
    "coordsys": ("coordsys", "frame"),
}


@dataclass(frozen=True, eq=False)
class ForwardFile:
    names: list[str]
    gain: Samples
    """Channels × dipoles × orientations: one, or three where the file gives no normals."""
    dipoles_mm: Floats
    frame: str
    """`mni`; `mri` for FreeSurfer's surface coordinates; `ras` for any other."""
    electrodes_mm: Floats | None = None
    triangles: Indices | None = None


def read_forward(path: Path, unit: str | None = None, frame: str | None = None) -> ForwardFile:
    check_file(path, "forward model", MAX_BYTES)
    name = path.name.lower()
    if not name.endswith((".fif", ".fif.gz", ".mat", ".npz")):
        raise InputError(
            f"{path.name} is no known kind of forward model. Give a .fif, .mat or .npz file."
        )
    with reading(path, "a forward model"):
        if (size := _unpacked_bytes(path)) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path.name} unpacks to {size / 1e9:.1f} GB, and a forward model may take "
                f"{MAX_UNPACKED_BYTES / 1e9:g} GB. Save it alone, or with fewer dipoles."
            )
        if name.endswith((".mat", ".npz")):
            model = _from_fields(path, _read_fields(path), unit, frame)
        else:
            model = _read_mne(path, frame)
    if not (np.isfinite(model.gain).all() and np.ptp(model.gain, axis=0).any()):
        raise InputError(f"The lead field in {path.name} is empty or has gaps. Compute it again.")
    return model


def _unpacked_bytes(path: Path) -> int:
    match path.suffix.lower():
        case ".mat":
            return matlab.unpacked_bytes(path)
        case ".npz":
            with zipfile.ZipFile(path) as archive:
                return sum(member.file_size for member in archive.infolist())
        case ".gz":
            with path.open("rb") as file:
                file.seek(-4, os.SEEK_END)  # gzip ends with the length
                return int.from_bytes(file.read(), "little")
        case _:
            return path.stat().st_size


def _read_mne(path: Path, frame: str | None) -> ForwardFile:
    forward = mne.read_forward_solution(path, verbose="error")
    picks = mne.pick_types(forward["info"], meg=False, eeg=True, exclude=[])
    if not len(picks):
        raise InputError(f"{path.name} has no EEG channels. Compute it with eeg=True.")
    spaces = forward["src"]
    if spaces.kind == "surface" or (spaces.kind == "discrete" and np.ptp(spaces[0]["nn"], 0).any()):
        mne.convert_forward_solution(forward, force_fixed=True, copy=False, verbose="error")
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    in_head = forward["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD
    dipoles = transform(to_mri, forward["source_rr"]) if in_head else forward["source_rr"]
    electrodes = np.array([forward["info"]["chs"][pick]["loc"][:3] for pick in picks])
    return ForwardFile(
        names=[forward["info"]["ch_names"][pick] for pick in picks],
        gain=forward["sol"]["data"][picks].astype(np.float32).reshape(len(picks), len(dipoles), -1),
        dipoles_mm=dipoles * 1e3,
        frame="mni" if frame == "mni" or spaces[0].get("subject_his_id") == "fsaverage" else "mri",
        electrodes_mm=transform(to_mri, electrodes) * 1e3,
        triangles=_mne_triangles(spaces) if spaces.kind == "surface" else None,
    )


def _mne_triangles(spaces: Any) -> Indices | None:
    """Those between dipoles in use, if they still make a surface."""
    parts, count = [], 0
    for space in spaces:
        numbers = np.full(space["np"], -1)
        numbers[space["vertno"]] = count + np.arange(space["nuse"])
        triangles = numbers[space["tris"] if space["use_tris"] is None else space["use_tris"]]
        parts.append(triangles[triangles.min(axis=1) >= 0])
        count += space["nuse"]
    return np.concatenate(parts) if sum(map(len, parts)) > 1.8 * count else None


def _read_fields(path: Path) -> dict[str, Any]:
    """The structure, at any depth, that holds a lead field beside its positions."""
    if path.suffix.lower() == ".npz":
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            content = dict(archive)
    else:
        content = matlab.load_matlab(path)
    for fields in _structures(content):
        for key, spellings in _FIELDS.items():
            fields[key] = next((fields[name] for name in spellings if name in fields), None)
        if fields["leadfield"] is not None and fields["pos"] is not None:
            if fields["label"] is None:
                raise InputError(f"{path.name} does not name its channels. Add them as 'label'.")
            return fields
    raise InputError(
        f"{path.name} holds no lead field, only: {', '.join(list(content)[:12])}. "
        "Save 'leadfield' with 'pos' and 'label'."
    )


def _structures(content: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield {key.lower(): value for key, value in content.items()}
    for value in content.values():
        if isinstance(value, dict):
            yield from _structures(value)


def _from_fields(
    path: Path, fields: dict[str, Any], unit: str | None, frame: str | None
) -> ForwardFile:
    names = [_text(label) for label in np.ravel(fields["label"])]
    dipoles = _rows_of_three(fields["pos"])
    normals = None if fields["normals"] is None else _rows_of_three(fields["normals"])
    triangles = None
    if fields.get("tri") is not None:
        triangles = _rows_of_three(fields["tri"]).astype(np.intp)
        triangles -= triangles.min()  # MATLAB counts from 1
        normals = Mesh(dipoles, triangles).normals if normals is None else normals
    gain = fields["leadfield"]
    if isinstance(gain, list) or gain.dtype == object:  # FieldTrip: empty outside the brain
        inside = [cell is not None and np.size(cell) >= len(names) for cell in gain]
        cells = [cell for cell, kept in zip(gain, inside, strict=True) if kept]
        gain = np.stack([np.reshape(cell, (len(cell), -1)) for cell in cells], axis=1)
        dipoles, triangles = dipoles[inside], triangles if all(inside) else None
        normals = None if normals is None else normals[inside]
    gain = _channels_first(path, np.asarray(gain, np.float32), len(names), len(dipoles))
    if gain.shape[2] == 3 and normals is not None:
        gain = np.einsum("cdo,do->cd", gain, unit_vectors(normals).astype(np.float32))[:, :, None]
    stated = None if fields["unit"] is None else _text(fields["unit"]).lower()
    length = float(np.ptp(dipoles, axis=0).max())
    dipoles *= mm_per_unit(
        path, stated, unit, "forward_unit", length, _BRAIN_LENGTH_MM, "the brain's length"
    )
    if not (frame := frame or _FRAMES.get(_text(fields["coordsys"]).lower())):
        raise UnstatedError(
            f"{path.name} does not state a known coordinate frame. It may be MNI, or the "
            "subject's own with x to the right (ras) or x to the nose (als).",
            "forward_frame",
            ("mni", "ras", "als"),
        )
    if frame == "als":
        dipoles, frame = dipoles @ _ALS_TO_RAS.T, "ras"
    return ForwardFile(names, gain, dipoles, frame, triangles=triangles)


def _channels_first(path: Path, gain: Samples, channels: int, dipoles: int) -> Samples:
    if gain.ndim == 2 and len(gain) != channels:
        gain = gain.T
    shapes = [(dipoles,), (3 * dipoles,), (dipoles, 1), (dipoles, 2), (dipoles, 3)]
    if len(gain) != channels or gain.shape[1:] not in shapes:
        raise InputError(
            f"The lead field in {path.name} has the shape {gain.shape}, but there are {channels} "
            f"labels and {dipoles} positions. Save it as channels × dipoles, or × dipoles × 3."
        )
    return gain.reshape(channels, dipoles, -1)


def _rows_of_three(values: Any) -> Floats:
    array = np.array(values, np.float64)
    if array.ndim != 2 or 3 not in array.shape or not np.isfinite(array).all():
        raise ValueError(f"expected rows of three numbers, found the shape {array.shape}")
    return array if array.shape[1] == 3 else array.T


def _text(value: Any) -> str:
    item = np.ravel(value)[0]
    return (item.decode() if isinstance(item, bytes) else str(item)).strip()
