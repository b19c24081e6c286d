"""Drivers for EEG amplifiers and streams.

They run in the engine, and wait no longer than `read` allows. Each touches its own socket or file.
"""
