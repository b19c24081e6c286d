"""The screen on which the experimenter chooses the subject's spatial filter.

Runs in the console's process, with long work on a thread. It touches only the filter workbench.
"""
