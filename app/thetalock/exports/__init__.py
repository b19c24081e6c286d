"""Sessions in other programs' formats.

Runs in a command or in the console's report process. Reads sessions, and writes only its output
and the record of an unblinding.
"""
