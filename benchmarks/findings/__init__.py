"""How often each test of a report errs, and how often it finds what was planted.

Each study has a module with `measure(run, tally)`; `frame` has what they share. The motor and
memory protocols are rehearsed in `rehearsals`, and get new responses in `drawn_studies`.
"""
