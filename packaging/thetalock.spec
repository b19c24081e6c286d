# PyInstaller's recipe. build.py runs it, and contents.py decides what goes in.

import sys
from pathlib import Path

sys.path.append(SPECPATH)

import contents
import icon
import notices

work = Path(workpath)
found = Analysis(
    [str(Path(SPECPATH, "launcher.py"))],
    binaries=contents.libraries(),
    hiddenimports=contents.modules(),
    datas=contents.data(work),
    excludes=contents.EXCLUDED,
    module_collection_mode={
        # The forms read each key's help from the docstring under its field.
        "thetalock.model": "pyz+py",
        "thetalock.devices": "pyz+py",
    },
    hooksconfig={"matplotlib": {"backends": ["Agg", "SVG"]}},
)
scripts = [entry for entry in found.scripts if entry[0] not in contents.UNWANTED_HOOKS]
files = contents.wanted([*found.binaries, *found.datas])
sources = [Path(entry[1]) for entry in (*scripts, *found.pure, *files) if entry[1]]
placed = [name for name, _, kind in files if kind != "SYMLINK"]
files.append((notices.NAME, str(notices.write(sources, work, placed)), "DATA"))

archive, utf8 = PYZ(found.pure), [("X utf8", None, "OPTION")]
programs, picture = {"thetalock": True}, None
if sys.platform == "win32":
    programs["thetalockw"] = False  # as pythonw: no terminal, for itself or its children
    picture = str(icon.write(work / "icon.ico"))
COLLECT(
    *(
        EXE(archive, scripts, utf8, exclude_binaries=True, name=name, console=terminal, icon=picture)
        for name, terminal in programs.items()
    ),
    files,
    name="thetalock",
)
