"""The loop on stored samples: replaying a recording, and verifying a session.

Runs in a command's process. It reads files, and touches no device.
"""
