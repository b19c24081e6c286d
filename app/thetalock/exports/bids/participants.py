"""`participants.tsv`. It keeps each label's ID, so that a later export finds the same label."""

from pathlib import Path

from thetalock.exports.bids import files
from thetalock.exports.bids.files import UNKNOWN, cell
from thetalock.exports.people import Participant
from thetalock.study.ids import folded

_KEY, _ID, _OLDEST_YEARS = "participant_id", "thetalock_id", 89
_COLUMNS = files.described(
    {
        "age": (f"As the study last recorded it; {_OLDEST_YEARS} for anybody older.", "year"),
        "sex": "female, male or other.",
        "handedness": "right, left or ambidextrous.",
        "status": "In the study, when last exported: active, complete, excluded, withdrawn, pilot.",
        "simulated": "1 for a rehearsal, in which no stimulator was driven.",
        _ID: "The subject's ID in the study.",
    }
)


class Participants:
    """Rows and columns that others have written stay as they are."""

    def __init__(self, root: Path) -> None:
        self._path = root / "participants.tsv"
        self._rows = files.read_rows(self._path, _KEY)
        self._sidecar = _COLUMNS | files.read_json(self._path.with_suffix(".json"))
        for folder in root.glob("sub-*/"):
            self._rows.setdefault(folder.name, {_KEY: folder.name})
        self._new: set[str] = set()

    def key_of(self, subject: str, simulated: bool) -> str | None:
        own = folded(cell(subject)), cell(simulated)
        return next((key for key, row in self._rows.items() if _whose(row) == own), None)

    def set_status(self, key: str, status: str) -> None:
        self._rows[key]["status"] = status
        self.write(key.removeprefix("sub-"))

    def admit(self, person: Participant) -> str:
        """Returns their label. One that another person has, in any case, gets a checksum."""
        own = {_ID: cell(person.id), "simulated": cell(person.simulated)}
        key = self.key_of(person.id, person.simulated) or self._free_key(person)
        about = person.demographics
        said = {
            "age": cell(about.age_years and min(about.age_years, _OLDEST_YEARS)),
            "sex": cell(about.sex),
            "handedness": cell(about.handedness.replace("both", "ambidextrous")),
            "status": cell(person.status),
        }
        row = self._rows.setdefault(key, {_KEY: key})
        for name, value in said.items():
            row[name] = row.get(name, UNKNOWN) if value == UNKNOWN else value
        if _whose(row) != _whose(own):
            row |= own
        return key.removeprefix("sub-")

    def write(self, label: str) -> None:
        """With this participant, and without those whose turn has not come."""
        root = self._path.parent
        (root / f"sub-{label}").mkdir(exist_ok=True)
        rows = [
            row for key, row in self._rows.items() if key not in self._new or (root / key).is_dir()
        ]
        files.write_rows(self._path, rows)
        files.write_json(self._path.with_suffix(".json"), self._sidecar)

    def _free_key(self, person: Participant) -> str:
        """A label without an ID is another program's, or an earlier release's, for this ID."""
        key, taken = f"sub-{files.label_of(person.id)}", {k.casefold(): k for k in self._rows}
        while (found := taken.get(key.casefold())) and _whose(self._rows[found])[0] != UNKNOWN:
            key += files.checksum(repr(person.identity))[:6]
        if not found:
            self._new.add(key)
        return found or key


def _whose(row: dict[str, str]) -> tuple[str, str]:
    return folded(row.get(_ID, UNKNOWN)), row.get("simulated", UNKNOWN)
