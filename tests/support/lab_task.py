"""A lab's own task with a table as a German Excel saves it, and a picture."""

from PIL import Image

from tests.support import files

TABLE = (
    "\ufeffWort;Set Size;Right Key;Bild;Dauer;Block\r\n"
    "total;2;F;red.png;0,2;a\r\n"
    '"Müll; =1";4;j;red.png;0,3;b\r\n'
    ";;;;;\r\n"
)
SCENES = [
    {"name": "cross", "shape": "cross", "seconds": [0.2, 0.3]},
    {
        "name": "item",
        "picture": "{Bild}",
        "text": "{wort}",
        "seconds": "{dauer}",
        "keys": ["f", "j"],
    }
    | {"ends_on_answer": False, "stimulus_s": 0.1},
    {"name": "wait", "seconds": 1.5, "keys": ["f", "j"]},
    {"name": "sure", "seconds": 5, "text": "How sure?", "rating": {"low": "not", "high": "very"}},
]
ANY_TIME = {"phase_deg": "any", "open_loop": True, "tms": {}}


def write(folder, table=TABLE, trials=8, task=(), block=(), **changes):
    (folder / "trials.csv").write_bytes(table.encode())
    Image.new("RGB", (40, 20), "red").save(folder / "red.png")
    own = {"table": "trials.csv", "scenes": SCENES} | dict(task)
    stage = files.blocks("words", trials, **{"conditions": ["one", "two"]} | dict(block))
    usual = {
        "conditions": {"one": ANY_TIME, "two": ANY_TIME},
        "safety": {"max_tms_percent": 80},
        "intensity": {"tms_percent": 60},
        "lab_tasks": {"words": own},
        "stages": [stage],
    }
    content = files.merged(usual, changes) | {key: None for key in changes if not changes[key]}
    content["conditions"] |= {"active": None, "sham": None}
    return files.write_protocol(folder, **content)


def with_scene(place, **changes):
    return {"scenes": [files.merged(s, changes) if n == place else s for n, s in enumerate(SCENES)]}
