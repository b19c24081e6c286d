"""What goes into the bundle besides the imports that PyInstaller sees, and what stays out."""

import fnmatch
import importlib.util
import sys
from pathlib import Path

from PyInstaller.utils import hooks  # type: ignore[import-untyped, import-not-found, unused-ignore]

from thetalock.head.bem import READY_BUILT, write_template
from thetalock.store.manual import manual_folder

Source = tuple[str, str]  # a file, and its folder in the bundle
Entry = tuple[str, str, str]  # the path in the bundle, the file, and PyInstaller's kind

# PsychoPy and MNE import these for features that ThetaLock does not use.
EXCLUDED = [
    *("PyQt6", "tkinter", "pyarrow", "jedi", "imageio", "imageio_ffmpeg", "ffpyplayer", "moviepy"),
    *("tables", "gevent", "zmq", "meshpy", "readline", "setuptools", "nilearn", "soundfile"),
    *("psychopy.demos", "psychopy.tests", "psychopy.iohub", "psychopy.gui", "parallel"),
    *("PySide6.QtNetwork", "PySide6.QtTest", "numexpr"),
]
# This one gives each process an empty font cache, which the subject's screen would wait for.
UNWANTED_HOOKS = ("pyi_rth_mplconfig",)

_OURS = ("thetalock", "thetalock_ui", "thetalock_resources", "thetalock_protocols")
_FOUND_BY_NAME = (
    *_OURS,
    *("mne", "pyxdf", "joblib.externals.loky"),
    *("psychopy.visual", "pyglet", "serial.urlhandler"),
    *("antio", "mffpy", "defusedxml"),  # MNE's readers of vendors' files, like _SINGLE_MODULES
)
_SINGLE_MODULES = ("curryreader",)
_NOT_PRODUCT = {"tests", "conftest", "examples"}
_WITH_DATA = (*_OURS, "mne", "mffpy")
_WITH_VERSION = (  # asked for at run time
    *("numpy", "scipy", "h5py", "mne", "pylsl", "pyserial"),
    *("psychopy-lib", "pyxdf", "scikit-learn", "antio", "curryreader", "mffpy"),
    *("neo", "quantities", "nidaqmx", "nitypes"),
)
_UNUSED_FILES = (
    *("PySide6/*translations/*", "PySide6/*plugins/egldeviceintegrations/*"),
    *("PySide6/*plugins/generic/*", "PySide6/*plugins/wayland-*", "*libQt6Wayland*", "*libQt6Wl*"),
    *("*/libqeglfs.so", "*/libqlinuxfb.so", "*/libqminimal*", "*/libqvnc.so", "*/libqvkkhr*"),
    *("*/libqwayland*", "*/libqgtk3.so", "*libQt6EglFS*", "*libQt6EglFs*", "*qpdf.*"),
    *("*virtualkeyboard*", "psychopy/demos/*", "psychopy/tests/*", "psychopy/psychojs.zip"),
    *("*opengl32sw.dll", "*-asio.dll", "*libportaudio32bit*", "*libportaudioarm*", "mffpy/tests/*"),
    *("*qtiff.*", "*qwebp.*", "*qicns.*", "*qtga.*", "*qwbmp.*"),  # Qt's rarer image formats
)


def modules() -> list[str]:
    """By their files. PyInstaller's way imports them, which PsychoPy's cannot without a screen."""
    found = list(_SINGLE_MODULES)
    for package in _FOUND_BY_NAME:
        top, *inner = package.split(".")
        for path in sorted((folder := _folder_of(top)).joinpath(*inner).rglob("*.py")):
            parts = path.relative_to(folder).with_suffix("").parts
            if not _NOT_PRODUCT.intersection(parts):
                found.append(".".join((top, *parts)).removesuffix(".__init__"))
    return found


def libraries() -> list[Source]:
    found: list[Source] = hooks.collect_dynamic_libs("antio")
    return found


def data(work: Path) -> list[Source]:
    template, revision = work / READY_BUILT.name, work / "GIT_SHA"
    write_template(template)
    # Without one PsychoPy runs git at every start, which on Windows flashes a terminal.
    revision.write_text("unknown", encoding="utf-8")
    cortex = "datasets/data/fsaverage5"
    return [
        (str(template), "thetalock_resources"),
        (str(revision), "psychopy"),
        (str(manual_folder()), "thetalock_resources/manual"),
        (str(_folder_of("nilearn") / cortex / "*.gii.gz"), f"nilearn/{cortex}"),
        *(file for package in _WITH_DATA for file in hooks.collect_data_files(package)),
        *(file for name in _WITH_VERSION for file in hooks.copy_metadata(name)),
    ]


def wanted(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if not (_is_unused(entry) or _is_the_systems(entry))]


def _is_unused(entry: Entry) -> bool:
    name = Path(entry[0]).as_posix()
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in _UNUSED_FILES)


def _is_the_systems(entry: Entry) -> bool:
    """The .deb depends on these: copies would clash with the lab's graphics and sound drivers."""
    name, source, kind = entry
    in_system = source.startswith(("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/"))
    is_library = kind == "BINARY" and "/" not in name and not name.startswith("libpython")
    return sys.platform == "linux" and in_system and is_library


def _folder_of(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    assert spec
    assert spec.origin
    return Path(spec.origin).parent
