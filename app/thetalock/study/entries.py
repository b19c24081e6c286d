"""What only the study holds. An entry is never changed: a later one overrules it."""

import uuid
from datetime import datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter

from thetalock.plan.arms import Allocation
from thetalock.store.record.forms import FilledForm

ACTIVE, COMPLETE, EXCLUDED, WITHDRAWN, PILOT = (
    "active",
    "complete",
    "excluded",
    "withdrawn",
    "pilot",
)
SEXES, HANDS = ("female", "male", "other"), ("right", "left", "both")


class StudyEntry(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="constants")

    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    at: AwareDatetime = Field(default_factory=lambda: datetime.now().astimezone())
    protocol: str = ""  # its name; empty if the entry is about the whole folder
    simulated: bool = False
    subject: str = ""
    by: str = ""  # the experimenter
    reason: str = ""


class Enrolment(StudyEntry):
    kind: Literal["enrolment"] = "enrolment"
    allocation: Allocation
    block: int = 0  # the size of the blocks that it was drawn from; 0 if it follows the ID's number
    replaces: str = ""
    blinded: bool = False  # by the protocol
    pilot: bool = False  # so that no later status gives them a place


class StatusChange(StudyEntry):
    kind: Literal["status"] = "status"
    status: Literal["active", "excluded", "withdrawn", "pilot"]


class Demographics(StudyEntry):
    kind: Literal["demographics"] = "demographics"
    age_years: Annotated[int, Field(ge=0, le=120)] | None = None
    sex: Literal["", "female", "male", "other"] = ""
    handedness: Literal["", "right", "left", "both"] = ""


class AnotherPerson(StudyEntry):
    """The subject is not the one whose ID is near theirs."""

    kind: Literal["another person"] = "another person"
    than: str


class FormBetweenVisits(StudyEntry):
    kind: Literal["form"] = "form"
    form: FilledForm
    visit: int = 0  # at whose end it was entered, once the session file had closed


class ProtocolChange(StudyEntry):
    """Why the protocol became this text. The text itself is in the sessions."""

    kind: Literal["amendment"] = "amendment"
    digest: str


class Unblinding(StudyEntry):
    """Without a subject, of everybody."""

    kind: Literal["unblinding"] = "unblinding"
    how: str  # as in "analyse", "export" or "console"


class SecondFolder(StudyEntry):
    kind: Literal["second folder"] = "second folder"
    path: str  # empty: no copies any more


class FileCopy(StudyEntry):
    kind: Literal["copy"] = "copy"
    file: str  # from the study's folder
    size_bytes: int
    modified_ns: int = 0
    sha256: str
    to: str  # the folder


class LostVisit(StudyEntry):
    """A start whose files are gone counts no more."""

    kind: Literal["lost visit"] = "lost visit"
    started: AwareDatetime


class Rebuilding(StudyEntry):
    """Entries that no session file held were lost before this one."""

    kind: Literal["rebuilding"] = "rebuilding"


AnyEntry = Annotated[
    Enrolment
    | StatusChange
    | Demographics
    | AnotherPerson
    | FormBetweenVisits
    | ProtocolChange
    | Unblinding
    | SecondFolder
    | FileCopy
    | LostVisit
    | Rebuilding,
    Field(discriminator="kind"),
]
ENTRIES = TypeAdapter(
    list[AnyEntry], config=ConfigDict(defer_build=True, ser_json_inf_nan="constants")
)
