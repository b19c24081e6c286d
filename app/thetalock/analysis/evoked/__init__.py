"""The evoked-potential study: TEPs, wPLI networks and coupling, active against sham.

`measures` runs in a worker and reads the session; the rest runs in the analysis's main process.
"""
