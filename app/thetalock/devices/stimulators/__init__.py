"""Drivers that set, arm and read stimulators. None can fire one.

They run in the stimulator link's process, where they may wait for their port or library.
"""
