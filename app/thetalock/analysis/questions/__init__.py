"""The protocol's own questions, asked of the outcomes that the analyses have measured.

Runs in the analysis's main process. Only `behaviour` reads sessions.
"""
