"""Work without a subject: replay, verify, doctor and diagnostics.

Runs in a command or on a console's thread. Reads files and may open devices, but fires nothing.
"""
