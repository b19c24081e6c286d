"""Trial plans, scenes and threshold procedures.

Runs in the session and in the subject's screen. Touches no clock, file or port.
"""
