"""A study across its visits: subjects, their allocation and history, and the PC's dose record.

It runs in the console or in a command. It reads session files, writes only the study's database
and the dose record, and imports no pandas.
"""
