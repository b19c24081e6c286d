"""The page of the guided bench check.

Runs in the console's process. It shows the check's state and passes answers on.
"""
