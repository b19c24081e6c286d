"""One module for each kind of step. A step is a generator that the session drives.

Runs in the session's process and never blocks: it asks through `Guide`, and fires through `Link`.
"""
