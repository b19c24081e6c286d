"""The methods text of visits, without their analyses."""

from thetalock.analysis.data.roster import Roster
from thetalock.analysis.report.methods_text import methods_section
from thetalock.analysis.report.sample import Sample


def methods_of(*visits):
    section = methods_section(Sample(list(visits), [], Roster()), {})
    return " ".join(block for block in section.blocks if isinstance(block, str))
