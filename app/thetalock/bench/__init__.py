"""Checking a rig without a subject: the doctor, device tests and the bench check.

Runs in the console's or a command's process.
"""
