"""Every command: it parses, calls the application and prints.

Runs in the process that the user starts, and holds no logic of its own.
"""
