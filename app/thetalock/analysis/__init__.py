"""From session files to a report: `study` leads the way, and `jobs` spreads the work.

Runs in a command, in the console's report process, or in workers. Never changes a session.
"""
