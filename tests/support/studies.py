"""Studies for tests: known allocations, and visits that count as a person's."""

from dataclasses import replace

from thetalock.plan.arms import Allocation
from thetalock.session.dose_keeper import DoseKeeper
from thetalock.store.settings_files import load_protocol
from thetalock.study.admission import Admission
from thetalock.study.entries import Enrolment
from thetalock.study.study import open_study


def enrol_by_number(folder, protocol, subject):
    """So that the ID tells the arm."""
    folder.mkdir(exist_ok=True)
    design = load_protocol(protocol).value
    own = Allocation.by_number(design, subject)
    open_study(folder).add(
        Enrolment(protocol=design.name, simulated=True, subject=subject, allocation=own)
    )


def count_as_a_person(monkeypatch):
    """Sessions on the virtual subject then enter the PC's dose record."""
    usual, write = Admission.to, DoseKeeper.write

    def write_now(keeper, **options):
        write(keeper, **options)
        keeper._written.exception()  # or the virtual clock would run on while the disk works

    monkeypatch.setattr(DoseKeeper, "write", write_now)
    monkeypatch.setattr(
        Admission, "to", lambda *a, **k: replace(usual(*a, **k), reaches_person=True)
    )
