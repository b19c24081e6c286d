"""The phosphene study: ratings against the EEG before and after each pulse.

`measures` runs in a worker and reads the session; the sections run in the analysis's main process.
"""
