"""Epochs without pulses, bad channels and artifacts, and a person's review of that.

Runs in the analysis's workers; the console imports `review` alone. Writes only review files.
"""
