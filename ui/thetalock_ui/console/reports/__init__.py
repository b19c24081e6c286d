"""Reports, exports and the review of cleaning, after a session.

Runs in the console's process, and hands the long work to another. Never changes a session.
"""
