"""WAV files."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.dsp.sounds import samples_of
from thetalock.model.arrays import Floats, Samples
from thetalock.model.errors import InputError
from thetalock.model.sensory import LONGEST_SOUND_S, Sound

MAX_WAV_BYTES = 50_000_000
_MOST_IN_ALL_S = 1800


def load_sounds(sounds: Iterable[Sound], folder: Path) -> dict[str, Samples]:
    """By name. Raises InputError for a file that is missing or cannot be played."""
    loaded, total_s = dict[str, Samples](), 0.0
    for name, sound in {each.name: each for each in sounds}.items():
        recorded = None
        if sound.file:
            recorded = _read(folder / sound.file, SOUND_RATE_HZ, "sound", "Save it as a WAV file")
        loaded[name] = samples_of(sound, recorded)
        total_s += (length_s := len(loaded[name]) / SOUND_RATE_HZ)
        if length_s > LONGEST_SOUND_S or total_s > _MOST_IN_ALL_S:
            raise InputError(
                f"The sound {name} lasts {length_s:.0f} s. One may last {LONGEST_SOUND_S} s, and "
                f"all together {_MOST_IN_ALL_S // 60} min. Shorten it, or set its duration_ms."
            )
    return loaded


def read_wav(path: Path, rate_hz: int) -> Floats:
    """A coil's click: the first channel, resampled to `rate_hz`."""
    return _read(path, rate_hz, "click", "Give a short WAV recording of one click")[:, 0]


def _read(path: Path, rate_hz: int, what: str, remedy: str) -> Floats:
    """Samples × one or two channels."""
    from scipy import signal
    from scipy.io import wavfile

    try:
        if not path.is_file():
            remedy = "Check its name, which counts from the protocol's folder"
            raise ValueError("there is no such file")
        if path.stat().st_size > MAX_WAV_BYTES:
            raise ValueError(f"it is larger than {MAX_WAV_BYTES / 1e6:g} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about tags, not sound
            own_rate_hz, content = wavfile.read(path)
        sound = np.asarray(content, np.float64).reshape(len(content), -1)[:, :2]
        if not 8000 <= own_rate_hz <= 384_000 or not 0 < np.ptp(sound, axis=0).max() < np.inf:
            raise ValueError("it holds no sound at a rate from 8 to 384 kHz")
    except Exception as error:  # SciPy's reader raises several kinds on a damaged file
        raise InputError(f"The {what} {path} cannot be used: {error}. {remedy}.") from None
    return np.asarray(signal.resample_poly(sound - sound.mean(axis=0), rate_hz, own_rate_hz))


def write_wav(path: Path, sound: Floats, rate_hz: int) -> None:
    from scipy.io import wavfile

    wavfile.write(path, rate_hz, np.round(sound * 32767).astype(np.int16))
