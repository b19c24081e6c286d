"""WAV files."""

import warnings
from pathlib import Path

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError

MAX_WAV_BYTES = 50_000_000


def read_wav(path: Path, rate_hz: int) -> Floats:
    """The first channel, resampled to `rate_hz`."""
    from scipy import signal
    from scipy.io import wavfile

    try:
        if path.stat().st_size > MAX_WAV_BYTES:
            raise ValueError(f"it is larger than {MAX_WAV_BYTES / 1e6:g} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about tags, not sound
            own_rate_hz, content = wavfile.read(path)
        sound = np.asarray(content, np.float64).reshape(len(content), -1)[:, 0]
        if not 8000 <= own_rate_hz <= 384_000 or not np.ptp(sound) > 0:
            raise ValueError("it holds no sound at a rate from 8 to 384 kHz")
    except Exception as error:  # SciPy's reader raises several kinds on a damaged file
        raise InputError(
            f"The click {path} cannot be used: {error}. Give a short WAV recording of one click."
        ) from None
    return np.asarray(signal.resample_poly(sound - sound.mean(), rate_hz, own_rate_hz))


def write_wav(path: Path, sound: Floats, rate_hz: int) -> None:
    from scipy.io import wavfile

    wavfile.write(path, rate_hz, np.round(sound * 32767).astype(np.int16))
