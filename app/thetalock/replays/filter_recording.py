"""Spatial filters from a recording on disk."""

from collections.abc import Sequence
from pathlib import Path

from thetalock.calibrate.estimators.inputs import Progress
from thetalock.calibrate.spatial.cross_spectra import LEAST_CLEAN_S
from thetalock.head.load import load_head
from thetalock.model.cap.naming import TEN_FIVE
from thetalock.model.errors import CalibrationError
from thetalock.model.head_settings import BeamformerSettings
from thetalock.replays.replay import MAX_CALIBRATION_S, Tell, calibration_data, described
from thetalock.session.fitting.filter_workbench import FilterWorkbench
from thetalock.store.recordings.any_format import Recording


def filter_recording(
    recording: Recording,
    settings: BeamformerSettings,
    band_hz: tuple[float, float],
    *,
    seconds: float | None = None,
    bad: Sequence[str] = (),
    with_head: bool = True,
    reference: str | None = None,
    cap: str | None = None,
    tell: Tell = lambda kind, text: None,
    progress: Progress = lambda share: None,
) -> FilterWorkbench:
    """From the first `seconds`, and never more than replay would calibrate on.

    `cap` is a montage of MNE's, or a file of positions.
    """
    if settings.positions and not cap and recording.montage.naming.system != TEN_FIVE:
        cap = settings.positions
    recording = described(recording, reference, cap, tell)
    montage = recording.montage
    marked = [montage.index(name, "--bad") for name in bad]
    seconds = min(recording.seconds, MAX_CALIBRATION_S if seconds is None else seconds)
    if seconds < LEAST_CLEAN_S:
        raise CalibrationError(
            f"Too little clean EEG for a spatial filter: there are only {seconds:.3g} s, and "
            f"{LEAST_CLEAN_S:.0f} clean seconds are needed. Use a longer recording."
        )
    head = None
    if with_head:
        head = load_head(settings, montage, Path(), "", lambda share: progress(0.6 * share))
    data = calibration_data(recording, min(seconds, MAX_CALIBRATION_S), tell, marked)
    return FilterWorkbench(
        settings, data, head, band_hz, progress=lambda share: progress(0.6 + 0.4 * share)
    )
