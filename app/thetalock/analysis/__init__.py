"""From session files to a report: `catalogue` lists the analyses, and `study` runs them.

Runs in a command, in the console's report process, or in workers. Never changes a session.
"""
