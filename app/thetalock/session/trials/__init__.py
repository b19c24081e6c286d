"""The one runner of trials, and all that stands between a trial and its pulses.

Runs in the session's process and never blocks: it asks through `Guide`, and fires through `Link`.
"""
