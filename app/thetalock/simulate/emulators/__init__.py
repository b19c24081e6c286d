"""Devices that exist only as their bytes or functions.

They run on threads of `thetalock emulate` or of a test, on pseudo-terminals and 127.0.0.1 alone.
"""
