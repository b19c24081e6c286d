"""The subject's PsychoPy screen, with the subject's keys, mouse and button box.

Runs in a process of its own, and knows the session only through `bus`.
"""
