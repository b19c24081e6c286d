"""Work without a subject: replay, verify, doctor, diagnostics and the bench check.

Runs in a command or on a console's thread. Reads files and may open devices. Only the bench check
fires, and that through a session.
"""
