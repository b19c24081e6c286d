"""The working-memory study: behaviour by condition and by phase.

`measures` runs in a worker and reads the session; the rest runs in the analysis's main process.
"""
