"""All that is settled before a session's devices are opened.

Runs in the session's process. Reads the protocol, the rig and the study, and enrols the subject.
"""

from thetalock.session.launch.launch import DEFAULT_RIG, Choices, Launch
from thetalock.session.launch.preparation import admit, check_plan, plan_visit, prepare

__all__ = ["DEFAULT_RIG", "Choices", "Launch", "admit", "check_plan", "plan_visit", "prepare"]
