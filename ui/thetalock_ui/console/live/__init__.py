"""The console during a session: Stop, prompts, traces and gates.

Runs on the console's main thread, whose timer drives the session. It touches only that session.
"""
