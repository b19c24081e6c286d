"""One visit, as the console and a headless run both drive it.

Runs in the console's or the command's process. It starts the others, reaches them through `link`,
and never writes to a trigger line.
"""
