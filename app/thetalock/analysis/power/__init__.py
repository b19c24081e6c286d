"""Power before the first subject: simulated studies, put to the report's own test.

Runs in a command, or on a thread of the protocol form. Only `pilot` reads sessions.
"""
