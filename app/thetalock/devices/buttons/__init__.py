"""Drivers for the subject's button boxes.

They run on a thread of the subject's screen, where they may wait for their port or library.
"""
