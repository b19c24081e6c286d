"""Head models: where the cortex and the electrodes are, and the lead field between them.

Runs in a command or on a session's thread. Reads the lab's files, and writes only its cache.
"""
