"""Remakes docs/keys.md from the fields of the protocol's and the rig's tables.

    python docs/keys.py

Run it in the environment that `python run.py test` installs.
"""

import json
from pathlib import Path

from thetalock.model.keys.key import keys_of, kind_words
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.table import LARGEST, LONGEST_LIST

PAGE = Path(__file__).with_suffix(".md")
HEAD = f"""# Keys of protocols and rigs

Every key that a [protocol](protocols.md) or a [rig](rig.md) can have. Each meaning begins with its
label in the form. `python docs/keys.py` makes this page from the fields in the source.

Keys and keywords may be written in any case. The names that you give keep theirs, except those of
thresholds and inputs. An accented letter in a name counts the same in either Unicode form. A value
outside its usual range gets a warning. No number may pass {LARGEST:,}, unless its row says so,
and no list {LONGEST_LIST} entries.
"""
BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
REFERS = ("conditions", "sites", "thresholds")
ROLES = {
    ("tms",): "`[tms]` or `[tms2]`",
    ("electrical",): "`[electrical]`",
    ("tms", "electrical"): "Any stimulator",
}


def code(value):
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def bounds(key):
    stated = {}
    for each in key.types:
        for rule in getattr(each, "metadata", [each]):
            stated |= {name: getattr(rule, name) for name in BOUNDS if hasattr(rule, name)}
    if "gt" in stated and "ge" in stated:
        del stated["gt" if stated["ge"] > stated["gt"] else "ge"]
    if "lt" in stated:
        stated.pop("le", None)
    said = [
        f"{BOUNDS[n]} {stated[n]:.10g}" for n in BOUNDS if abs(stated.get(n, LARGEST)) != LARGEST
    ]
    usual = key.about.usual
    if usual:
        most = f" to {usual[1]:g}" if usual[1] < LARGEST else " or more"
        said[-1:] = [f"{''.join(said[-1:])}; usually {usual[0]:g}{most}".lstrip("; ")]
    return " ".join(said)


def row(key):
    default = "required" if key.is_required else ""
    if key.default not in (None, [], "") and (key.holds == "value" or key.default):
        default = code(key.default)
    elif not key.is_required and not key.about.empty.startswith("such as"):
        default = key.about.empty[:1].lower() + key.about.empty[1:]
    takes = [code(word) for word in key.keywords]
    takes += (
        [bounds(key) or ("numbers" if key.lengths else "a number")] if key.takes_numbers else []
    )
    takes += [f"one of the {key.about.refers}"] if key.about.refers in REFERS else []
    worded = [
        f"{code(value)}: {text}."
        for value, text in key.about.choices.items()
        if value in key.keywords and text.lower().replace(" ", "") != str(value).replace("-", "")
    ]
    example = f" ({key.about.empty})" if key.about.empty.startswith("such as") else ""
    meaning = " ".join(filter(None, [f"**{key.label}**{example}.", key.help, *worded]))
    takes = ", ".join(takes).replace("one of the", "names of" if key.lengths else "one of the")
    return f"| `{key.name}` | {default} | {takes} | {meaning} |"


def section(table, path, title, about, seen):
    """A table's keys, and then the tables inside it. One that recurs is given once."""
    keys = [key for key in keys_of(table).values() if key.name != "kind"]
    lines = ["", f"### {title}", *(["", about] if about else [])]
    if table in seen:
        return [*lines, "", f"It has the keys of {seen[table]}."]
    seen[table] = title
    place = path.partition(".")[0].replace("tms2", "tms").replace("electrical", "tms")
    again = [key for key in keys if path and seen.get((place, key.name)) == row(key)]
    seen |= {(place, key.name): row(key) for key in keys}
    if rows := [row(key) for key in keys if key not in again]:
        lines += ["", "| Key | Default | Takes | Meaning |", "|---|---|---|---|", *rows]
    if again:
        names = ", ".join(f"`{key.name}`" for key in again)
        lines += ["", f"It also has these keys, which are described above: {names}."]
    for key in keys:
        own = f"{path}.{key.name}".lstrip(".") + (".NAME" if key.holds == "named" else "")
        name = f"`[[{own}]]`" if key.holds == "listed" else f"`[{own}]`"
        by_table = {}
        for kind, inner in key.tables.items():
            by_table.setdefault(inner, []).append(kind)
        for inner, kinds in by_table.items():
            if kinds == [""] and not (inner in seen and path):
                lines += section(inner, own, name, "", seen)
            elif inner not in seen:
                said = f"{kind_words(inner, kinds[0])}. {keys_of(inner)['kind'].help}".strip()
                roles = ROLES.get(getattr(inner, "serves", None), name)
                lines += section(
                    inner,
                    own,
                    f"{roles} of kind {' or '.join(map(code, kinds))}",
                    said.replace("?.", "?"),
                    seen,
                )
    return lines


def page():
    lines = [HEAD.rstrip()]
    for root in (Protocol, Rig):
        lines += ["", f"## {root.__name__}"]
        lines += section(root, "", f"The top of a {root.__name__.lower()}", "", {})
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
