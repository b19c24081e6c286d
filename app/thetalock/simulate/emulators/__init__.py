"""Devices that exist only as their bytes or functions, on this computer alone."""
