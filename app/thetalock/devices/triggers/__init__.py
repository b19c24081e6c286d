"""Drivers for trigger boxes.

They run in the engine, or in the watchdog after it. Only opening may wait for the port's answer.
"""
